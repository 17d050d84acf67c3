"""The random-slopes model, from the clusters' sums, and its variance by restricted maximum likelihood (REML).

The model has a fixed intercept and a random effect of the treatment A for each cluster. A cluster's scatter splits into
what its treatment explains, s zz', and the rest. Here s = Σ(A - Ā)², and z holds each column's difference between the
treated and the untreated. With v the cluster's weight, and λ the variance of the effects over the residual variance σ²,
the matrix of the normal equations is

    M(λ) = rest + Σ v zz' s / (1 + λs)

That is the random-intercept criterion, with s for a cluster's size and the treatment for its intercept. So the search
for λ in `estimators.models.least_squares.profile` serves here too.

Every array has a first axis of groups, which have the same number of clusters and the same columns. NumPy works on such
a *stack* one matrix at a time, so a group's numbers do not depend on the others.
"""

import numpy as np

from estimators.data.sample import Sample
from estimators.data.sums import ROWS, SQUARED_WEIGHT, TARGET, TREATED, WEIGHT, packed
from estimators.models.least_squares.algebra import eliminate
from estimators.models.least_squares.linearised import multiply_packed, unpack
from estimators.models.least_squares.profile import BETWEEN, GRID_MATRICES, MASS, SIZE, Profile, best_ratio
from estimators.support import notes
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.compiled import kernel
from estimators.support.lanes import WIDTH

_NEGLIGIBLE = 1e-9  # a smaller sum of squares, of columns that are scaled to 1, counts as zero
_MOST_INFLATION = 10  # the factor by which the terms in prevalence may raise the variance of the effect


def dot(left: Floats, right: Floats) -> Floats:
    """Return the dot product of each group's two vectors."""
    return np.asarray((left[:, None] @ right[:, :, None])[:, 0, 0])


def row_times(vectors: Floats, matrices: Floats) -> Floats:
    """Return each group's vector times its matrix."""
    return np.asarray((vectors[:, None] @ matrices)[:, 0])


def times_column(matrices: Floats, vectors: Floats) -> Floats:
    """Return each group's matrix times its vector."""
    return np.asarray((matrices @ vectors[:, :, None])[:, :, 0])


@kernel
def _restricted_ratios(
    rest: Floats, z: Floats, sizes: Floats, weights: Floats, has_both: Bools, counts: Floats, least_rss: Floats
) -> Floats:
    """Return each group's λ that is best by REML, or 0 if its count is NaN. Each cluster is a class of `Profile`."""
    restricted = True
    k = z.shape[2]
    ratios = np.zeros(len(z))
    matrices = np.empty((3, packed(k, 0)))
    grid = np.empty((GRID_MATRICES + 2 * packed(k, 0), WIDTH))
    classes = np.empty((z.shape[1], BETWEEN + packed(k, 0)))
    for g in range(len(z)):
        if np.isnan(counts[g]):
            continue
        t = 0
        for j in range(z.shape[1]):
            classes[t, SIZE] = sizes[g, j]
            classes[t, MASS] = weights[g, j]
            for a in range(k):
                for b in range(a + 1):
                    classes[t, BETWEEN + packed(a, b)] = weights[g, j] * z[g, j, a] * z[g, j, b]
            t += has_both[g, j]
        for a in range(k):
            for b in range(a + 1):
                matrices[0, packed(a, b)] = rest[g, a, b]
        profile = Profile(k, matrices[0], classes[:t], counts[g], restricted, matrices[1], matrices[2], grid)
        ratios[g], _ = best_ratio(profile, max(least_rss[g], 0.0))
    return ratios


@kernel
def _eliminate_each(matrices: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """Return the pivots D of each group's M_XX = L D L', and L⁻¹c for its vector c. No pivot is below 0."""
    k = matrices.shape[1]
    factor = np.zeros(packed(k, 0))
    floor = np.zeros(k)
    pivots = np.empty(vectors.shape)
    solved = np.empty(vectors.shape)
    for g in range(len(matrices)):
        for a in range(k - 1):
            factor[packed(k - 1, a)] = vectors[g, a]
            for b in range(a + 1):
                factor[packed(a, b)] = matrices[g, a, b]
        eliminate(factor, k, floor)
        for a in range(k - 1):
            pivots[g, a] = factor[packed(a, a)]
            solved[g, a] = factor[packed(k - 1, a)]
    return pivots, solved


def _regress(matrices: Floats) -> tuple[Floats, Ints]:
    """Regress the last column on the others, which may be aliased, from each group's matrix of cross-products.

    Return the residual sums of squares, and the ranks of those others.
    """
    sizes, axes = np.linalg.eigh(matrices[:, :-1, :-1])
    spans = sizes > _NEGLIGIBLE
    explained = row_times(matrices[:, -1, :-1], axes) ** 2 / np.where(spans, sizes, np.inf)
    return matrices[:, -1, -1] - explained.sum(axis=1), spans.sum(axis=1)


class SlopesModel:
    """The random-slopes model of some groups of clusters, ready to be evaluated at any λ.

    Its columns are the predictors that were `kept`, the treatment times a polynomial of some `degree` in prevalence,
    and the outcome. They are scaled to a sum of squares of 1. `clusters` has a row for each group.
    """

    def __init__(self, sample: Sample, clusters: Ints, kept: Bools, *, degree: int, treated_only: bool) -> None:
        self.degree = degree
        totals = sample.sums.totals[clusters]
        # Row weights are scaled to each cluster's effective size, and the cluster's weight makes up for that.
        to_effective = totals[..., WEIGHT] / totals[..., SQUARED_WEIGHT]
        weights = (sample.cluster_weights[clusters] if sample.cluster_weights.size else 1.0) / to_effective
        self.weights = weights / weights.mean(axis=1, keepdims=True)
        self.scatter = sample.sums.scatter.take(clusters, axis=0)
        self.scatter *= to_effective[..., None]
        k = len(kept) + 1
        with_treatment = self.scatter[..., np.arange(k) * np.arange(1, k + 1) // 2]  # each packed matrix's first column
        self.treatment_scatter = with_treatment[..., 0]  # s
        self._prevalence = prevalence = totals[..., TREATED] / totals[..., ROWS]
        self.has_both = (prevalence > 0) & (prevalence < 1)  # whether a cluster has both treatments
        self.used = np.array([*kept.nonzero()[0], k - 1])  # the sample's columns that are used, with the outcome
        self._differences = with_treatment / np.where(self.has_both, self.treatment_scatter, np.inf)[..., None]
        self.rows = dot(self.weights, totals[..., WEIGHT] * to_effective - 1)  # less one for each intercept

        targets = totals[..., TARGET:].reshape(*clusters.shape, 2, -1)[:, :, int(treated_only)]
        target = targets[..., 0].sum(axis=1, keepdims=True)
        self.shares = targets[..., 0] / target  # of the clusters, in the average of their effects
        mean_modifiers = np.zeros((len(clusters), k))  # the mean of X(1) - X(0)
        mean_modifiers[:, 0] = 1.0
        mean_modifiers[:, k - targets.shape[2] : -1] = targets[..., 1:].sum(axis=1) / target

        mean_prevalence = dot(prevalence, self.treatment_scatter) / self.treatment_scatter.sum(axis=1)
        terms = (prevalence - mean_prevalence[:, None])[..., None] ** np.arange(1, degree + 1)
        self._build_columns(terms)
        # c: these combine the coefficients into the mean of the clusters' effects.
        self.contrast = np.hstack([mean_modifiers[:, self.used[:-1]], row_times(self.shares, terms)])
        self.contrast = np.ascontiguousarray(self.contrast / self.scale[:, :-1])
        self._pooled = self.matrix(np.zeros(len(clusters)))
        self._least_rss, rank_within = _regress(self.rest)
        #: The clusters with both treatments, less the coefficients that only their effects can tell.
        self.spare_clusters = self.has_both.sum(axis=1) - (self.contrast.shape[1] - rank_within)

    def _build_columns(self, terms: Floats) -> None:
        """Set `z`, `rest` and the columns' `scale`, for these terms in prevalence."""
        own = self._differences[..., self.used]
        z = np.concatenate([own[..., :-1], terms * self.has_both[..., None], own[..., -1:]], axis=2)
        self.places = np.array([*range(len(self.used) - 1), z.shape[2] - 1])  # of the sample's own columns
        within = unpack(row_times(self.weights, self.scatter), self._differences.shape[2] + 1)
        explained = (own.mT * self.weights[:, None] * self.treatment_scatter[:, None]) @ own
        rest = np.zeros((len(z), z.shape[2], z.shape[2]))
        rest[:, self.places[:, None], self.places] = within[:, 1 + self.used[:, None], 1 + self.used] - explained
        squares = rest.diagonal(axis1=1, axis2=2) + row_times(self.weights * self.treatment_scatter, z**2)
        self.scale = np.sqrt(np.where(squares > 0, squares, 1.0))
        self.z = z / self.scale[:, None]
        self.rest = rest / (self.scale[..., None] * self.scale[:, None])

    def supports_degree(self) -> Bools:
        """Return whether each group's data support the polynomial in prevalence.

        They do not if a term is aliased, or if it must be carried far beyond the prevalences that show it. The squares
        of L⁻¹c, each over its pivot, add up to the variance, one term after another.
        """
        if not self.degree:
            return np.ones(len(self.z), bool)
        pivots, solved = _eliminate_each(self._pooled, self.contrast)
        parts = solved**2 / np.where(pivots > 0, pivots, np.nan)
        is_apart = pivots[:, -self.degree :].min(axis=1) > _NEGLIGIBLE
        is_steady = parts.sum(axis=1) <= _MOST_INFLATION * parts[:, : -self.degree].sum(axis=1)
        rises = np.diff(np.sort(np.where(self.has_both, self._prevalence, np.nan)), axis=1) > 0
        return np.asarray((rises.sum(axis=1) >= self.degree) & is_apart & is_steady)

    def precisions(self, ratios: Floats) -> Floats:
        """Return each cluster's v s / (1 + λs), the weight of its own effect in the fit, at each group's λ."""
        return np.asarray(self.weights * self.treatment_scatter / (1 + ratios[:, None] * self.treatment_scatter))

    def matrix(self, ratios: Floats) -> Floats:
        """Return each group's M(λ)."""
        return np.asarray(self.rest + (self.z.mT * self.precisions(ratios)[:, None]) @ self.z)

    def variance_ratios(self) -> tuple[Floats, Ints]:
        """Return each group's REML estimate of λ, and the notes on it. It is 0 if it cannot be estimated."""
        counts = self.rows - self.contrast.shape[1]
        is_identified = (self.spare_clusters > 0) & (self.spare_clusters < counts)
        is_exact = _regress(self._pooled)[0] <= 1e-3 * _NEGLIGIBLE
        noted = np.where(is_exact, notes.EXACT_FIT, notes.VARIANCE_NOT_IDENTIFIED * ~is_identified)
        z, sizes = np.ascontiguousarray(self.z), np.ascontiguousarray(self.treatment_scatter)
        counts[noted > 0] = np.nan
        ratios = _restricted_ratios(self.rest, z, sizes, self.weights, self.has_both, counts, self._least_rss)
        return ratios, np.where(noted, noted, notes.ZERO_VARIANCE * (ratios == 0))

    def scores_within(self, residuals: Floats) -> Floats:
        """Return each cluster's part of `rest` times its group's vector of `residuals`, which is [-β, 1]."""
        unscaled = np.zeros(self._differences.shape)
        unscaled[..., self.used] = (residuals / self.scale)[:, None, self.places]
        along = self.treatment_scatter * np.sum(self._differences * unscaled, axis=2)
        by_cluster = (each.reshape(along.size, -1) for each in (self.scatter, unscaled))
        products = multiply_packed(*by_cluster).reshape(unscaled.shape)
        scores = np.zeros(self.z.shape)
        scores[..., self.places] = (products - self._differences * along[..., None])[..., self.used]
        return np.asarray(self.weights[..., None] * scores / self.scale[:, None])
