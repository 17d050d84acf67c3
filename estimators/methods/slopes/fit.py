"""Fit the random-slopes model from the clusters' sums.

A cluster's scatter splits into what its treatment explains, s zz', and the rest. Here s = Σ(A - Ā)², and z holds each
column's difference between the treated and the untreated. With λ the variance of the effects over σ²,

    M(λ) = rest + Σ v zz' s / (1 + λs)

That is the random-intercept criterion, with s for a cluster's size and the treatment for its intercept.
"""

import contextlib
import functools

import numpy as np

from estimators.data.sample import Sample
from estimators.data.sums import SQUARED_WEIGHT, TARGET, WEIGHT
from estimators.models import fits
from estimators.models.fits import NO_CONTRASTS, Grouped, GroupFits, Influences
from estimators.models.least_squares import LeastSquares
from estimators.models.least_squares.linearised import multiply, unpack
from estimators.models.least_squares.profile import Profile, best_ratio
from estimators.spec import Spec
from estimators.support import notes as noted
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.compiled import kernel

_NEGLIGIBLE = 1e-9  # of a standardised sum of squares
_MOST_INFLATION = 10  # of the variance, by the terms in prevalence


_lower_triangle = functools.cache(np.tril_indices)


@kernel
def _restricted_ratio(k: int, rest: Floats, classes: Floats, count: float, least_rss: float) -> float:
    restricted = True
    return best_ratio(Profile(k, rest, classes, count, restricted, rest.copy(), rest.copy()), least_rss)


def _regress(matrix: Floats) -> tuple[float, int]:
    """The last column on the others, which may be aliased: the residual sum of squares, and their rank."""
    sizes, axes = np.linalg.eigh(matrix[:-1, :-1])
    spans = sizes > _NEGLIGIBLE
    return float(matrix[-1, -1] - (matrix[-1, :-1] @ axes[:, spans]) ** 2 @ (1 / sizes[spans])), int(spans.sum())


class _Slopes:
    """One group. Its columns are the kept predictors, the treatment times terms in prevalence, and the outcome."""

    def __init__(self, sample: Sample, clusters: Ints, kept: Bools, *, treated_only: bool) -> None:
        totals, _, scatter = (part[clusters] for part in sample.sums)
        to_effective = totals[:, WEIGHT] / totals[:, SQUARED_WEIGHT]
        weights = (sample.cluster_weights[clusters] if sample.cluster_weights.size else 1.0) / to_effective
        self.weights = weights / weights.mean()
        self.scatter = scatter * to_effective[:, None]
        k = len(kept) + 1
        with_treatment = self.scatter[:, np.arange(k) * np.arange(1, k + 1) // 2]
        self.contrasts = with_treatment[:, 0]
        self.has_both = sample.prevalence[clusters] % 1 > 0
        self.own = np.append(np.flatnonzero(kept), k - 1)
        self._differences = with_treatment / np.where(self.has_both, self.contrasts, np.inf)[:, None]
        self._within = unpack(self.weights @ self.scatter, k + 1)[1:, 1:][np.ix_(self.own, self.own)]
        self.rows = float(self.weights @ (totals[:, WEIGHT] * to_effective - 1))  # less one for each intercept

        targets = np.split(totals[:, TARGET:], 2, axis=1)[treated_only]
        self.shares = targets[:, 0] / targets[:, 0].sum()
        self._mean_modifiers = np.zeros(k)  # the mean of X(1) - X(0)
        self._mean_modifiers[0] = 1.0
        self._mean_modifiers[k - targets.shape[1] : -1] = targets[:, 1:].sum(axis=0) / targets[:, 0].sum()

        centred = sample.prevalence[clusters] - sample.prevalence[clusters] @ self.contrasts / self.contrasts.sum()
        most = min(len(np.unique(centred[self.has_both])) - 1, 2)
        self._lay_out(centred[:, None] ** np.arange(1, most + 1))
        self.degree = self._supported_degree(most)
        if self.degree < most:
            self._lay_out(centred[:, None] ** np.arange(1, self.degree + 1))
        self._pooled_rss, _ = _regress(self.matrix(0.0))
        self._least_rss, told_within = _regress(self.rest)
        #: The clusters with both treatments, less the coefficients that only their effects can tell.
        self.spare_clusters = int(self.has_both.sum()) - (len(self.contrast) - told_within)

    def _supported_degree(self, most: int) -> int:
        """A term is left out if it is aliased, or if it must be carried far beyond the prevalences that show it.

        With L L' the matrix of the predictors, the squares of L⁻¹c add up to the variance, one term after another.
        """
        matrix = self.matrix(0.0)
        for degree in range(most, 0, -1):
            count = len(self.contrast) - most + degree
            with contextlib.suppress(np.linalg.LinAlgError):
                factor = np.linalg.cholesky(matrix[:count, :count])
                parts = np.linalg.solve(factor, self.contrast[:count]) ** 2
                is_apart = factor.diagonal()[-degree:].min() ** 2 > _NEGLIGIBLE
                if is_apart and parts.sum() <= _MOST_INFLATION * parts[:-degree].sum():
                    return degree
        return 0

    def _lay_out(self, terms: Floats) -> None:
        """Columns are scaled to a sum of squares of 1."""
        own = self._differences[:, self.own]
        z = np.column_stack([own[:, :-1], terms * self.has_both[:, None], own[:, -1]])
        self.places = np.append(np.arange(len(self.own) - 1), z.shape[1] - 1)  # of the sample's own columns
        rest = np.zeros((z.shape[1], z.shape[1]))
        rest[np.ix_(self.places, self.places)] = self._within - (own.T * self.weights * self.contrasts) @ own
        squares = rest.diagonal() + (self.weights * self.contrasts) @ z**2
        self.scale = np.sqrt(np.where(squares > 0, squares, 1.0))
        self.z = z / self.scale
        self.rest = rest / np.outer(self.scale, self.scale)
        self.contrast = np.append(self._mean_modifiers[self.own[:-1]], self.shares @ terms) / self.scale[:-1]

    def precisions(self, ratio: float) -> Floats:
        return np.asarray(self.weights * self.contrasts / (1 + ratio * self.contrasts))

    def matrix(self, ratio: float) -> Floats:
        return np.asarray(self.rest + (self.z.T * self.precisions(ratio)) @ self.z)

    def variance_ratio(self) -> tuple[float, int]:
        """λ, and notes on it."""
        if self._pooled_rss <= 1e-3 * _NEGLIGIBLE:
            return 0.0, noted.EXACT_FIT
        count = self.rows - len(self.contrast)
        if not 0 < self.spare_clusters < count:
            return 0.0, noted.VARIANCE_NOT_IDENTIFIED
        lower = _lower_triangle(len(self.rest))
        z = self.z[self.has_both]
        weights = self.weights[self.has_both]
        products = weights[:, None] * z[:, lower[0]] * z[:, lower[1]]
        classes = np.ascontiguousarray(np.column_stack([self.contrasts[self.has_both], weights, products]))
        ratio = _restricted_ratio(len(self.rest), self.rest[lower], classes, count, max(self._least_rss, 0.0))
        return ratio, noted.ZERO_VARIANCE * (ratio == 0)

    def scores_within(self, residual: Floats) -> Floats:
        """Each cluster's part of `rest`, times [-β, 1]."""
        unscaled = np.zeros(self._differences.shape)
        unscaled[:, self.own] = (residual / self.scale)[self.places]
        explained = self._differences * (self.contrasts * np.sum(self._differences * unscaled, axis=1))[:, None]
        scores = np.zeros(self.z.shape)
        scores[:, self.places] = (multiply(self.scatter, unscaled) - explained)[:, self.own]
        return np.asarray(self.weights[:, None] * scores / self.scale)


def fit_slopes(spec: Spec, data: Grouped) -> GroupFits:
    """The effect is the average of the clusters' predicted effects."""
    # Fixed effects find the aliased columns, and explain a group in which the effect is not estimable.
    fixed_effects = LeastSquares(Spec(model="fixed-effects", estimand=spec.estimand))
    linear = fixed_effects.fit_groups(data._replace(contrasts=NO_CONTRASTS))
    assert linear.kept is not None
    fitted = GroupFits.empty(len(linear.table))
    influences = {}
    for g, clusters in enumerate(data.groups.groups()):
        if not (weight := linear.table[g, fits.WEIGHT]):
            continue
        group = _Slopes(data.sample, clusters, linear.kept[g], treated_only=spec.treated_only)
        ratio, notes = group.variance_ratio()
        matrix = group.matrix(ratio)
        residual = np.append(-np.linalg.solve(matrix[:-1, :-1], matrix[:-1, -1]), 1.0)
        unit = group.scale[-1]  # of the outcome
        unexplained = group.z @ residual  # of each cluster's own effect
        pulls = group.shares * ratio * group.contrasts / (1 + ratio * group.contrasts)
        effect = unit * (pulls @ unexplained - group.contrast @ residual[:-1])
        spare_rows = group.rows - len(group.contrast)
        variance = unit**2 * max(residual @ matrix @ residual, 0.0) / spare_rows if spare_rows > 0 else np.nan
        results = fitted.table[g]
        results[[fits.WEIGHT, fits.EFFECT, fits.RESIDUAL_VARIANCE]] = weight, effect, variance
        results[fits.CLUSTER_VARIANCE] = np.nan if notes & noted.VARIANCE_NOT_IDENTIFIED else ratio * variance
        notes |= noted.ALIASED_COLUMNS * (not linear.kept[g].all()) | noted.SIMPLER_CURVE * (group.degree < 2)
        if data.sample.source is None:
            direction = np.linalg.solve(matrix[:-1, :-1], group.contrast - pulls @ group.z[:, :-1])
            leverage = pulls + group.precisions(ratio) * (group.z[:, :-1] @ direction)
            errors = unit * (leverage * unexplained + group.scores_within(residual)[:, :-1] @ direction)
            parts = leverage**2 * (ratio + 1 / np.where(group.has_both, group.contrasts, np.inf))
            spare = group.spare_clusters
            df = max(min(spare, parts.sum() ** 2 / (parts @ parts) - 1), 1.0)
            results[fits.EFFECT_VARIANCE] = group.has_both.sum() / spare * errors @ errors if spare > 0 else np.nan
            influences[g] = Influences(weight, effect, clusters, errors, parts, df)
        results[fits.NOTES] = notes
    return fitted._replace(kept=linear.kept, fitted_to=data, influences=influences)
