"""Fit the random-slopes model by restricted maximum likelihood (REML), from the clusters' sums.

The model has a fixed intercept and a random effect of the treatment A for each cluster. A cluster's scatter splits into
what its treatment explains, s zz', and the rest. Here s = Σ(A - Ā)², and z holds each column's difference between the
treated and the untreated. With v the cluster's weight, and λ the variance of the effects over the residual variance σ²,
the matrix of the normal equations is

    M(λ) = rest + Σ v zz' s / (1 + λs)

That is the random-intercept criterion, with s for a cluster's size and the treatment for its intercept. So the search
for λ in `estimators.models.least_squares.profile` serves here too.
"""

import contextlib
import functools

import numpy as np

from estimators.data.sample import Sample
from estimators.data.sums import SQUARED_WEIGHT, TARGET, WEIGHT
from estimators.models import fits
from estimators.models.fits import NO_CONTRASTS, GroupedSample, GroupFits, Influences
from estimators.models.least_squares import LeastSquares
from estimators.models.least_squares.linearised import multiply_packed, unpack
from estimators.models.least_squares.profile import Profile, best_ratio
from estimators.spec import Spec
from estimators.support import notes
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.compiled import kernel

_NEGLIGIBLE = 1e-9  # a smaller sum of squares, of columns that are scaled to 1, counts as zero
_MOST_INFLATION = 10  # the factor by which the terms in prevalence may raise the variance of the effect


_lower_triangle = functools.cache(np.tril_indices)


@kernel
def _restricted_ratio(k: int, rest: Floats, classes: Floats, count: float, least_rss: float) -> float:
    """Return the λ that is best by REML. The arguments are those of `Profile` and `best_ratio`."""
    restricted = True
    return best_ratio(Profile(k, rest, classes, count, restricted, rest.copy(), rest.copy()), least_rss)


def _regress(matrix: Floats) -> tuple[float, int]:
    """Regress the last column on the others, which may be aliased, from their `matrix` of cross-products.

    Return the residual sum of squares, and the rank of those others.
    """
    sizes, axes = np.linalg.eigh(matrix[:-1, :-1])
    spans = sizes > _NEGLIGIBLE
    return float(matrix[-1, -1] - (matrix[-1, :-1] @ axes[:, spans]) ** 2 @ (1 / sizes[spans])), int(spans.sum())


class _SlopesModel:
    """The random-slopes model of one group of clusters, ready to be evaluated at any λ.

    Its columns are the predictors that were `kept`, the treatment times terms in prevalence, and the outcome.
    """

    def __init__(self, sample: Sample, clusters: Ints, kept: Bools, *, treated_only: bool) -> None:
        totals = sample.sums.totals[clusters]
        # Row weights are scaled to each cluster's effective size, and the cluster's weight makes up for that.
        to_effective = totals[:, WEIGHT] / totals[:, SQUARED_WEIGHT]
        weights = (sample.cluster_weights[clusters] if sample.cluster_weights.size else 1.0) / to_effective
        self.weights = weights / weights.mean()
        self.scatter = sample.sums.scatter[clusters] * to_effective[:, None]
        k = len(kept) + 1
        with_treatment = self.scatter[:, np.arange(k) * np.arange(1, k + 1) // 2]  # each packed matrix's first column
        self.treatment_scatter = with_treatment[:, 0]  # s
        prevalence = sample.prevalence[clusters]
        self.has_both = prevalence % 1 > 0  # whether a cluster has both treatments
        self.used = np.array([*kept.nonzero()[0], k - 1])  # the sample's columns that are used, with the outcome
        self._differences = with_treatment / np.where(self.has_both, self.treatment_scatter, np.inf)[:, None]
        self._within = unpack(self.weights @ self.scatter, k + 1)[1 + self.used[:, None], 1 + self.used]
        self.rows = float(self.weights @ (totals[:, WEIGHT] * to_effective - 1))  # less one for each intercept

        targets = totals[:, TARGET:].reshape(len(totals), 2, -1)[:, int(treated_only)]
        self.shares = targets[:, 0] / targets[:, 0].sum()  # of the clusters, in the average of their effects
        self._mean_modifiers = np.zeros(k)  # the mean of X(1) - X(0)
        self._mean_modifiers[0] = 1.0
        self._mean_modifiers[k - targets.shape[1] : -1] = targets[:, 1:].sum(axis=0) / targets[:, 0].sum()

        centred = prevalence - prevalence @ self.treatment_scatter / self.treatment_scatter.sum()
        most = min(len(set(centred[self.has_both].tolist())) - 1, 2)  # the highest degree that they could show
        self._build_columns(centred[:, None] ** np.arange(1, most + 1))
        self.degree = self._supported_degree(most)
        if self.degree < most:
            self._build_columns(centred[:, None] ** np.arange(1, self.degree + 1))
        self._pooled_rss, _ = _regress(self.matrix(0.0))
        self._least_rss, rank_within = _regress(self.rest)
        #: The clusters with both treatments, less the coefficients that only their effects can tell.
        self.spare_clusters = int(self.has_both.sum()) - (len(self.contrast) - rank_within)

    def _supported_degree(self, most: int) -> int:
        """Return the highest degree of polynomial in prevalence, up to `most`, that the data support.

        A term is left out if it is aliased, or if it must be carried far beyond the prevalences that show it. With L L'
        the matrix of the predictors, the squares of L⁻¹c add up to the variance, one term after another.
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

    def _build_columns(self, terms: Floats) -> None:
        """Set `z`, `rest` and `contrast` for these terms in prevalence. Columns are scaled to a sum of squares of 1."""
        own = self._differences[:, self.used]
        z = np.column_stack([own[:, :-1], terms * self.has_both[:, None], own[:, -1]])
        self.places = np.array([*range(len(self.used) - 1), z.shape[1] - 1])  # of the sample's own columns
        rest = np.zeros((z.shape[1], z.shape[1]))
        rest[self.places[:, None], self.places] = self._within - (own.T * self.weights * self.treatment_scatter) @ own
        squares = rest.diagonal() + (self.weights * self.treatment_scatter) @ z**2
        self.scale = np.sqrt(np.where(squares > 0, squares, 1.0))
        self.z = z / self.scale
        self.rest = rest / (self.scale[:, None] * self.scale)
        # c: these combine the coefficients into the mean of the clusters' effects.
        self.contrast = np.append(self._mean_modifiers[self.used[:-1]], self.shares @ terms) / self.scale[:-1]

    def precisions(self, ratio: float) -> Floats:
        """Return each cluster's v s / (1 + λs), the weight of its own effect in the fit, where λ is `ratio`."""
        return np.asarray(self.weights * self.treatment_scatter / (1 + ratio * self.treatment_scatter))

    def matrix(self, ratio: float) -> Floats:
        """Return M(λ), where λ is `ratio`."""
        return np.asarray(self.rest + (self.z.T * self.precisions(ratio)) @ self.z)

    def variance_ratio(self) -> tuple[float, int]:
        """Return the REML estimate of λ, and the notes on it. It is 0 if it cannot be estimated."""
        if self._pooled_rss <= 1e-3 * _NEGLIGIBLE:
            return 0.0, notes.EXACT_FIT
        count = self.rows - len(self.contrast)
        if not 0 < self.spare_clusters < count:
            return 0.0, notes.VARIANCE_NOT_IDENTIFIED
        lower = _lower_triangle(len(self.rest))
        z = self.z[self.has_both]
        weights = self.weights[self.has_both]
        products = weights[:, None] * z[:, lower[0]] * z[:, lower[1]]
        classes = np.ascontiguousarray(np.column_stack([self.treatment_scatter[self.has_both], weights, products]))
        ratio = _restricted_ratio(len(self.rest), self.rest[lower], classes, count, max(self._least_rss, 0.0))
        return ratio, notes.ZERO_VARIANCE * (ratio == 0)

    def scores_within(self, residual: Floats) -> Floats:
        """Return each cluster's part of `rest` times the vector `residual`, which is [-β, 1]."""
        unscaled = np.zeros(self._differences.shape)
        unscaled[:, self.used] = (residual / self.scale)[self.places]
        explained = self._differences * (self.treatment_scatter * np.sum(self._differences * unscaled, axis=1))[:, None]
        scores = np.zeros(self.z.shape)
        scores[:, self.places] = (multiply_packed(self.scatter, unscaled) - explained)[:, self.used]
        return np.asarray(self.weights[:, None] * scores / self.scale)


def fit_slopes(spec: Spec, data: GroupedSample) -> GroupFits:
    """Fit the model in each group. A group's effect is the average of its clusters' predicted effects."""
    # Fixed effects find the aliased columns, and explain a group in which the effect is not estimable.
    fixed_effects = LeastSquares(Spec(model="fixed-effects", estimand=spec.estimand))
    linear = fixed_effects.fit_groups(data._replace(contrasts=NO_CONTRASTS))
    assert linear.kept is not None
    fitted = GroupFits.empty(len(linear.table))
    influences = {}
    for g, clusters in enumerate(data.groups.groups()):
        weight = linear.table[g, fits.WEIGHT]
        if not weight:
            continue
        group = _SlopesModel(data.sample, clusters, linear.kept[g], treated_only=spec.treated_only)
        ratio, group_notes = group.variance_ratio()
        matrix = group.matrix(ratio)
        residual = np.append(-np.linalg.solve(matrix[:-1, :-1], matrix[:-1, -1]), 1.0)  # [-β, 1]
        unit = group.scale[-1]  # of the outcome
        unexplained = group.z @ residual  # of each cluster's own effect
        # A cluster's predicted effect keeps λs / (1 + λs) of that, and counts by the cluster's share.
        pulls = group.shares * ratio * group.treatment_scatter / (1 + ratio * group.treatment_scatter)
        effect = unit * (pulls @ unexplained - group.contrast @ residual[:-1])
        spare_rows = group.rows - len(group.contrast)
        variance = unit**2 * max(residual @ matrix @ residual, 0.0) / spare_rows if spare_rows > 0 else np.nan
        results = fitted.table[g]
        results[[fits.WEIGHT, fits.EFFECT, fits.RESIDUAL_VARIANCE]] = weight, effect, variance
        results[fits.CLUSTER_VARIANCE] = np.nan if group_notes & notes.VARIANCE_NOT_IDENTIFIED else ratio * variance
        group_notes |= notes.ALIASED_COLUMNS * (not linear.kept[g].all()) | notes.SIMPLER_CURVE * (group.degree < 2)
        if data.sample.source is None:  # a bootstrap draw needs no sandwich variance
            direction = np.linalg.solve(matrix[:-1, :-1], group.contrast - pulls @ group.z[:, :-1])
            leverage = pulls + group.precisions(ratio) * (group.z[:, :-1] @ direction)
            errors = unit * (leverage * unexplained + group.scores_within(residual)[:, :-1] @ direction)
            parts = leverage**2 * (ratio + 1 / np.where(group.has_both, group.treatment_scatter, np.inf))
            spare = group.spare_clusters
            df = max(min(spare, parts.sum() ** 2 / (parts @ parts) - 1), 1.0)
            results[fits.EFFECT_VARIANCE] = group.has_both.sum() / spare * errors @ errors if spare > 0 else np.nan
            influences[g] = Influences(weight, effect, clusters, influences=errors, variance_parts=parts, df=df)
        results[fits.NOTES] = group_notes
    return fitted._replace(kept=linear.kept, fitted_to=data, influences=influences)
