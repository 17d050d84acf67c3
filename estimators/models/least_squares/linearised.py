"""Split a linear fit into what each cluster adds: for influences, CR2 variances and degrees of freedom.

A cluster has the weight v, and its rows have the total weight m, the mean z̄ and the scatter C, where z = [1, x, y].
With λ the ratio of the cluster variance to the residual variance σ², cluster j's part of the normal equations is

    M_j = v (C + z̄z̄' m / (1 + λm))

λ is 0 for ordinary least squares and infinite for fixed effects. The effect is a contrast c'β of the coefficients.

Everything is *whitened*: the predictors are transformed so that their parts G_j of the M_j add up to the identity. CR2
is Bell and McCaffrey's bias-reduced sandwich, which multiplies a cluster's residuals by (I - H_jj)^(-1/2), with H the
hat matrix. That matrix has a row for each row of data, but it acts on a contrast as the small (I - G_j)^(-1/2) does.
Degrees of freedom are Satterthwaite's.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from estimators.data.sample import Sample
from estimators.data.sums import ROWS, SQUARED_WEIGHT, TARGET, WEIGHT, packed
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.compiled import kernel
from estimators.support.errors import EstimationError

_NEGLIGIBLE = 1e-9  # an eigenvalue of a whitened matrix below this counts as zero
_CELLS_AT_ONCE = 2**22  # limits the memory that the clusters' full matrices take
_lower_triangle = lru_cache(4)(np.tril_indices)  # finding these anew took a tenth of a small fit with its interval


@kernel
def multiply_packed(scatter: Floats, vectors: Floats) -> Floats:
    """Return each packed symmetric matrix `scatter[j]` times its own vector `vectors[j]`."""
    products = np.zeros(vectors.shape)
    for j in range(len(scatter)):
        for a in range(vectors.shape[1]):
            for b in range(a):
                products[j, a] += scatter[j, packed(a, b)] * vectors[j, b]
                products[j, b] += scatter[j, packed(a, b)] * vectors[j, a]
            products[j, a] += scatter[j, packed(a, a)] * vectors[j, a]
    return products


def unpack(scatter: Floats, k: int) -> Floats:
    """Expand packed scatters into full k × k matrices, with a first row and column of zeros for the intercept."""
    full = np.zeros((*scatter.shape[:-1], k, k))
    i, j = _lower_triangle(k - 1)
    full[..., i + 1, j + 1] = scatter
    full[..., j + 1, i + 1] = scatter
    return full


class LinearisedFit:
    """One group's linear fit, with each cluster's part in it.

    It solves the normal equations again, at the variance ratio and with the columns `kept` that the compiled fit found.
    The columns are the intercept, the predictors and the outcome, centred on the group's mean.
    """

    def __init__(self, sample: Sample, clusters: Ints, kept: Bools, *, ratio: float, treated_only: bool) -> None:
        totals = sample.sums.totals[clusters]
        means = sample.sums.means[clusters]
        scatter = sample.sums.scatter[clusters]
        weights = sample.cluster_weights[clusters] if sample.cluster_weights.size else np.ones(len(clusters))
        sizes = totals[:, WEIGHT]
        self.clusters = clusters
        self.rows = float(totals[:, ROWS].sum())
        self.ratio = ratio  # λ
        masses = (weights * sizes)[:, None]
        self.centre = ((means - means[0]) * masses).sum(axis=0) / masses.sum() + means[0]
        self._means = np.concatenate([np.ones_like(masses), means - self.centre], axis=1)  # z̄
        self._scatter = scatter * weights[:, None]  # vC
        self._between = weights * sizes / (1 + ratio * sizes)  # v m / (1 + λm)
        self._spread = weights * totals[:, SQUARED_WEIGHT] / sizes  # a score's variance, over what M_j implies

        total = self._sum(np.ones(len(clusters)))  # M = Σ M_j
        used = np.array([ratio < np.inf, *kept]).nonzero()[0]  # fixed effects absorb the intercept
        scale = np.sqrt(total.diagonal()[used])
        try:
            factor = np.linalg.cholesky(total[used[:, None], used] / (scale[:, None] * scale))
        except np.linalg.LinAlgError:
            raise EstimationError("the model's terms are too nearly collinear. Use fewer of them.") from None
        self._whiten = np.zeros((len(used), len(total)))  # T, such that T M T' is the identity
        self._whiten[:, used] = np.linalg.inv(factor) / scale
        self._coefficients = self._whiten @ total[:, -1]  # whitened
        self._residual = -self._coefficients @ self._whiten  # [-β, 1]
        self._residual[-1] = 1.0
        self._scores = self._times(self._residual)  # each cluster's M_j [-β, 1], whitened

        # Σt·[1, modifiers], where t is a row's weight in the average of the predictions.
        over_all, over_treated = totals[:, TARGET:].sum(axis=0).reshape(2, -1)
        targets = over_treated if treated_only else over_all
        self.weight = float(targets[0])  # the group's weight in the overall average
        self.contrast = np.zeros(len(total) - 1)  # c, the mean of the predictors under treatment less those without
        self.contrast[1] = 1.0
        self.contrast[len(total) - len(targets) :] = targets[1:] / targets[0]
        self._direction = self._whiten[:, :-1] @ self.contrast  # c, whitened

    def _sum(self, factors: Floats) -> Floats:
        """Return Σ f_j M_j, with one factor f_j for each cluster."""
        between = (self._means.T * (factors * self._between)) @ self._means
        return np.asarray(unpack(factors @ self._scatter, len(between)) + between)

    def _times(self, vectors: Floats) -> Floats:
        """Return M_j times a vector, whitened, for each cluster j. `vectors` is one for all, or a row for each."""
        vectors = vectors + np.zeros(self._means.shape)
        products = self._means * (self._between * (self._means * vectors).sum(axis=1))[:, None]
        products[:, 1:] += multiply_packed(self._scatter, np.array(vectors[:, 1:], order="C"))
        return np.asarray(products @ self._whiten.T)

    @property
    def effect(self) -> float:
        """The group's estimated effect, c'β."""
        return float(self._direction @ self._coefficients)

    @property
    def influences(self) -> Floats:
        """Each cluster's part in the error of the effect. Their squares add up to the uncorrected sandwich variance."""
        return self._scores @ self._direction

    @cached_property
    def variance_parts(self) -> Floats:
        """Each cluster's part in the variance of the effect, over σ², if the model holds."""
        return np.asarray(self._spread * (self._times(self._direction @ self._whiten) @ self._direction))

    def _adjusted(self, directions: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yield a slice of the clusters at a time, with each one's (I - G_j)^(-1/2) times the columns of `directions`.

        Where a cluster has a leverage of 1, the inverse is a generalised one.
        """
        k = self._means.shape[1]
        step = max(1, _CELLS_AT_ONCE // k**2)
        for start in range(0, len(self.clusters), step):
            chunk = slice(start, start + step)
            between = self._between[chunk, None, None] * self._means[chunk, :, None] * self._means[chunk, None, :]
            leverages, axes = np.linalg.eigh(
                self._whiten @ (unpack(self._scatter[chunk], k) + between) @ self._whiten.T
            )
            complements = 1 - leverages
            factors = (complements > _NEGLIGIBLE) / np.sqrt(np.maximum(complements, _NEGLIGIBLE))
            yield chunk, (axes * factors[:, None, :]) @ (axes.mT @ directions)

    def cr2_variances(self, contrasts: Floats) -> Floats:
        """Return the CR2 variance of each row of `contrasts`, a contrast of the intercept and centred slopes."""
        variances = np.zeros(len(contrasts))
        for chunk, adjusted in self._adjusted(self._whiten[:, :-1] @ contrasts.T):
            variances += np.sum(np.einsum("jk,jkc->jc", self._scores[chunk], adjusted) ** 2, axis=0)
        return variances

    def sandwich_df(self, *, cr2: bool) -> float:
        """Return Satterthwaite's degrees of freedom for the effect's sandwich variance, plain or CR2.

        They are (tr P)² / Σ P_ij², with P the covariance of the clusters' estimated influences if the model holds, or 1
        if P is all but zero. P is a diagonal plus `left` times the transpose of `right`, and is never formed.
        """
        directions = np.tile(self._direction, (len(self.clusters), 1))
        if cr2:
            directions = np.concatenate([each[:, :, 0] for _, each in self._adjusted(self._direction[:, None])])
        pulls = self._times(directions @ self._whiten)  # G_j times the cluster's direction
        spread_pulls = self._spread[:, None] * pulls
        diagonal = np.sum(directions * spread_pulls, axis=1)
        left = np.hstack([pulls, spread_pulls])
        right = np.hstack([pulls @ self._whiten @ self._sum(self._spread) @ self._whiten.T - spread_pulls, -pulls])
        on_diagonal = np.sum(left * right, axis=1)
        trace = diagonal.sum() + on_diagonal.sum()
        squares = diagonal @ diagonal + 2 * diagonal @ on_diagonal + np.sum((left.T @ left) * (right.T @ right))
        return float(trace**2 / squares) if trace > _NEGLIGIBLE * diagonal.sum() else 1.0

    def model_df(self, *, random_intercept: bool) -> float:
        """Return the degrees of freedom for the effect's model-based variance.

        Without a random intercept they are the residual degrees of freedom. With one, Satterthwaite's formula combines
        those within and between clusters, by their shares of the variance.
        """
        clusters = len(self.clusters)
        rank = len(self._whiten)
        if not random_intercept:
            return max(self.rows - rank - (clusters if np.isinf(self.ratio) else 0), 1.0)
        within = self._whiten @ unpack(self._scatter.sum(axis=0), self._means.shape[1]) @ self._whiten.T
        within_rank = int((np.linalg.eigvalsh(within) > _NEGLIGIBLE).sum())
        within_share = self._direction @ within @ self._direction / (self._direction @ self._direction)
        within_df = max(self.rows - clusters - within_rank, 1)
        between_df = max(clusters - (rank - within_rank), 1)
        return float(1 / (within_share**2 / within_df + (1 - within_share) ** 2 / between_df))
