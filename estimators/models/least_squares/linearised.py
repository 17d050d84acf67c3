"""What each cluster adds to a linear fit: influences, CR2, and Satterthwaite's degrees of freedom.

Cluster j's part of the normal equations is M_j = v (C + z̄z̄' m / (1 + λm)), with λ infinite for fixed effects.
Everything is whitened, so that the parts G_j of the predictors add up to the identity. Then Bell and McCaffrey's
(I - H_jj)^(-1/2), which has a row for each row of data, acts on a contrast as (I - G_j)^(-1/2) does.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from estimators.data.rows import Rows
from estimators.data.sample import Sample
from estimators.data.sums import ROWS, SQUARED_WEIGHT, TARGET, WEIGHT, packed
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.compiled import kernel

_NEGLIGIBLE = 1e-9  # an eigenvalue of a whitened matrix
_CELLS_AT_ONCE = 2**22


@kernel
def multiply(scatter: Floats, vectors: Floats) -> Floats:
    """Each packed matrix times its own vector."""
    products = np.zeros(vectors.shape)
    for j in range(len(scatter)):
        for a in range(vectors.shape[1]):
            for b in range(a):
                products[j, a] += scatter[j, packed(a, b)] * vectors[j, b]
                products[j, b] += scatter[j, packed(a, b)] * vectors[j, a]
            products[j, a] += scatter[j, packed(a, a)] * vectors[j, a]
    return products


def unpack(scatter: Floats, k: int) -> Floats:
    """Full matrices of k columns, of which the first is the intercept's and has no scatter."""
    full = np.zeros((*scatter.shape[:-1], k, k))
    i, j = np.tril_indices(k - 1)
    full[..., i + 1, j + 1] = scatter
    full[..., j + 1, i + 1] = scatter
    return full


class Linearised:
    """One group's fit. Columns are the intercept, the predictors and the outcome, centred on the group's mean."""

    def __init__(self, sample: Sample, clusters: Ints, kept: Bools, *, ratio: float, treated_only: bool) -> None:
        totals, means, scatter = (part[clusters] for part in sample.sums)
        weights = sample.cluster_weights[clusters] if sample.cluster_weights.size else np.ones(len(clusters))
        sizes = totals[:, WEIGHT]
        self.clusters = clusters
        self.rows = float(totals[:, ROWS].sum())
        self.ratio = ratio
        self.centre = np.average(means - means[0], axis=0, weights=weights * sizes) + means[0]
        self._means = np.column_stack([np.ones(len(clusters)), means - self.centre])
        self._scatter = scatter * weights[:, None]
        self._between = weights * sizes / (1 + ratio * sizes)
        self._spread = weights * totals[:, SQUARED_WEIGHT] / sizes  # a score's variance, over what M_j implies
        total = self._sum(np.ones(len(clusters)))
        used = np.flatnonzero(np.append(np.isfinite(ratio), kept))
        scale = np.sqrt(total.diagonal()[used])
        factor = np.linalg.cholesky(total[np.ix_(used, used)] / np.outer(scale, scale))
        self._whiten = np.zeros((len(used), len(total)))
        self._whiten[:, used] = np.linalg.inv(factor) / scale
        self._coefficients = self._whiten @ total[:, -1]
        self._residual = -self._coefficients @ self._whiten  # [-β, 1]
        self._residual[-1] = 1.0
        self._scores = self._times(self._residual)
        self._sizes = sizes

        targets = np.split(totals[:, TARGET:].sum(axis=0), 2)[treated_only]
        self.weight = float(targets[0])
        self.contrast = np.zeros(len(total) - 1)  # the mean of X(1) - X(0)
        self.contrast[1] = 1.0
        self.contrast[len(total) - len(targets) :] = targets[1:] / targets[0]
        self._direction = self._whiten[:, :-1] @ self.contrast

    def _sum(self, factors: Floats) -> Floats:
        """Σ f_j M_j."""
        between = (self._means.T * (factors * self._between)) @ self._means
        return unpack(factors @ self._scatter, len(between)) + between

    def _times(self, vectors: Floats) -> Floats:
        """M_j times a vector, or its own vector, whitened."""
        vectors = np.broadcast_to(vectors, self._means.shape)
        products = self._means * (self._between * np.sum(self._means * vectors, axis=1))[:, None]
        products[:, 1:] += multiply(self._scatter, np.array(vectors[:, 1:], order="C"))
        return np.asarray(products @ self._whiten.T)

    @property
    def effect(self) -> float:
        return float(self._direction @ self._coefficients)

    @property
    def influences(self) -> Floats:
        """Each cluster's part in the error of the effect."""
        return self._scores @ self._direction

    def residuals(self, rows: Rows) -> Floats:
        """Of the group's rows: that within the cluster, and what its predicted intercept leaves of the cluster's."""
        counts = np.diff(rows.starts)
        firsts = rows.starts[:-1]
        values = self._residual[1:] @ (rows.columns - np.repeat(rows.columns[:, firsts], counts, axis=1))
        means = np.add.reduceat(values * rows.weights if rows.weights.size else values, firsts) / self._sizes
        left = self._means @ self._residual / (1 + self.ratio * self._sizes)
        return np.asarray(values + np.repeat(left - means, counts))

    @cached_property
    def variance_parts(self) -> Floats:
        """Each cluster's part in the variance of the effect, over σ², if the model holds."""
        return np.asarray(self._spread * (self._times(self._direction @ self._whiten) @ self._direction))

    def _adjusted(self, directions: Floats) -> Iterator[tuple[slice, Floats]]:
        """(I - G_j)^(-1/2) times each column of `directions`, for some clusters at a time."""
        k = self._means.shape[1]
        step = max(1, _CELLS_AT_ONCE // k**2)
        for start in range(0, len(self.clusters), step):
            some = slice(start, start + step)
            between = self._between[some, None, None] * self._means[some, :, None] * self._means[some, None, :]
            leverages, axes = np.linalg.eigh(self._whiten @ (unpack(self._scatter[some], k) + between) @ self._whiten.T)
            left = 1 - leverages
            factors = (left > _NEGLIGIBLE) / np.sqrt(np.maximum(left, _NEGLIGIBLE))
            yield some, (axes * factors[:, None, :]) @ (axes.mT @ directions)

    def cr2_variances(self, contrasts: Floats) -> Floats:
        """For each row of `contrasts`, of the intercept and the centred predictors."""
        variances = np.zeros(len(contrasts))
        for some, adjusted in self._adjusted(self._whiten[:, :-1] @ contrasts.T):
            variances += np.sum(np.einsum("jk,jkc->jc", self._scores[some], adjusted) ** 2, axis=0)
        return variances

    def sandwich_df(self, *, cr2: bool) -> float:
        """(tr P)² / Σ P², with P the covariance of the clusters' estimated influences if the model holds.

        P is a diagonal plus `left` times the transpose of `right`, and is never formed.
        """
        directions = np.tile(self._direction, (len(self.clusters), 1))
        if cr2:
            directions = np.concatenate([each[:, :, 0] for _, each in self._adjusted(self._direction[:, None])])
        pulls = self._times(directions @ self._whiten)
        spread_pulls = self._spread[:, None] * pulls
        diagonal = np.sum(directions * spread_pulls, axis=1)
        left = np.hstack([pulls, spread_pulls])
        right = np.hstack([pulls @ self._whiten @ self._sum(self._spread) @ self._whiten.T - spread_pulls, -pulls])
        on_diagonal = np.sum(left * right, axis=1)
        trace = diagonal.sum() + on_diagonal.sum()
        squares = diagonal @ diagonal + 2 * diagonal @ on_diagonal + np.sum((left.T @ left) * (right.T @ right))
        return float(trace**2 / squares) if trace > _NEGLIGIBLE * diagonal.sum() else 1.0

    def model_df(self, *, random_intercept: bool) -> float:
        """The residual degrees of freedom; or those within and between clusters, by their parts of the variance."""
        clusters = len(self.clusters)
        rank = len(self._whiten)
        if not random_intercept:
            return max(self.rows - rank - (clusters if np.isinf(self.ratio) else 0), 1.0)
        within = self._whiten @ unpack(self._scatter.sum(axis=0), self._means.shape[1]) @ self._whiten.T
        within_rank = int(np.sum(np.linalg.eigvalsh(within) > _NEGLIGIBLE))
        share = self._direction @ within @ self._direction / (self._direction @ self._direction)
        within_df = max(self.rows - clusters - within_rank, 1)
        between_df = max(clusters - (rank - within_rank), 1)
        return float(1 / (share**2 / within_df + (1 - share) ** 2 / between_df))
