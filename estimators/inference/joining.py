"""Join the groups that have too little contrast between treated and untreated rows to give an effect of their own.

A group's information S is σ² over the variance of its effect from comparisons within its clusters. With w its
share of the rows, the grouped estimate has a variance of about σ² Σ w² / S.
"""

from typing import NamedTuple

import numpy as np

from estimators.data.sample import Sample
from estimators.data.sums import ROWS, TREATED
from estimators.grouping.partition import Joining, Partition, arrange
from estimators.models.fits import EFFECT_VARIANCE, NO_CONTRASTS, RESIDUAL_VARIANCE
from estimators.models.least_squares.fit import ML, fit_groups, information_within
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.compiled import kernel
from estimators.support.notes import JOINED_GROUPS

LEAST_INFORMATION = 5.0  # that of 10 treated and 10 untreated rows
MOST_INFLATION = 2.0  # of the variance, against one group of all the clusters
MOST_INFLATION_OVER_POOLED = 2.5  # against a pooled random-intercept model, which also compares clusters


class Information(NamedTuple):
    shares: Floats
    within: Floats

    @property
    def variances(self) -> Floats:
        """Each group's part in the variance of the estimate, over σ²."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.shares > 0, self.shares**2 / self.within, 0.0)

    @property
    def is_sparse(self) -> Bools:
        return (self.shares > 0) & (self.within < LEAST_INFORMATION)


def information(sample: Sample, groups: Partition, *, treated_only: bool) -> Information:
    clusters = (sample.cluster_weights, groups.members, groups.bounds)
    weights, within = information_within(*sample.sums, *clusters, treated_only)
    return Information(weights / (weights.sum() or 1.0), within)


def as_one_group(groups: Partition) -> Partition:
    return Partition(np.sort(groups.members), groups.bounds[[0, -1]])


def join_sparse(sample: Sample, groups: Partition, *, treated_only: bool) -> Partition:
    """Join the worst group to its nearer neighbour, while any is sparse or the variance is inflated."""
    joining = _unjoined(groups)
    clusters, labels = _in_order(groups)
    data = (*sample.sums, sample.cluster_weights, clusters)
    most = _most_variance(sample, clusters, treated_only=treated_only)
    if most is None:
        pooled = Joining(groups, 0 * joining.joined_to, ~joining.borrows, is_pooled=True)
        return as_one_group(groups)._replace(notes=JOINED_GROUPS, joining=pooled)
    _join_while_sparse(*data, labels, treated_only, most, joining.joined_to, joining.borrows)
    return _joined(joining, clusters, labels) if joining.borrows.any() else groups


def join(sample: Sample, groups: Partition, g: int, *, treated_only: bool) -> Partition | None:
    """With group `g` joined to a neighbour, if it has one."""
    before = groups.joining or _unjoined(groups)
    joining = before._replace(joined_to=before.joined_to.copy(), borrows=before.borrows.copy())
    clusters, labels = _in_order(joining.first)
    if not _join_one(sample.sums.totals, clusters, labels, treated_only, g, joining.joined_to, joining.borrows):
        return None
    return _joined(joining, clusters, labels)


def _unjoined(groups: Partition) -> Joining:
    count = len(groups.bounds) - 1
    return Joining(groups, np.arange(count), np.zeros(count, bool), is_pooled=False)


def _in_order(groups: Partition) -> tuple[Ints, Ints]:
    """The clusters in the sample's order, and the group of each."""
    order = groups.members.argsort()
    return groups.members[order], groups.labels()[order]


def _joined(joining: Joining, clusters: Ints, labels: Ints) -> Partition:
    members, bounds = arrange(clusters, joining.joined_to[labels])
    return Partition(members, bounds, joining.first.notes | JOINED_GROUPS, joining)


def _most_variance(sample: Sample, clusters: Ints, *, treated_only: bool) -> float | None:
    """The greatest Σ w² / S that groups may have, or None if even one group of all the clusters is too sparse.

    Only this looks at the outcome, and only for the ratio of its variances between and within clusters.
    """
    data = (*sample.sums, sample.cluster_weights, clusters, np.array([0, len(clusters)]))
    _, (within,) = information_within(*data, treated_only)
    if within < LEAST_INFORMATION:
        return None
    robust = False
    (fit,), _, _ = fit_groups(*data, ML, robust, treated_only, NO_CONTRASTS)
    pooled = fit[EFFECT_VARIANCE] / fit[RESIDUAL_VARIANCE] if fit[RESIDUAL_VARIANCE] > 0 else 1 / within
    most = min(MOST_INFLATION / within, MOST_INFLATION_OVER_POOLED * pooled)
    return float(most) if most >= 1 / within else None


@kernel
def _join_while_sparse(
    totals: Floats,
    means: Floats,
    scatter: Floats,
    cluster_weights: Floats,
    clusters: Ints,
    labels: Ints,
    treated_only: bool,
    most_variance: float,
    joined_to: Ints,
    borrows: Bools,
) -> None:
    worst = 0
    while worst >= 0:
        members, bounds = arrange(clusters, joined_to[labels])
        weights, within = information_within(totals, means, scatter, cluster_weights, members, bounds, treated_only)
        sparsest = loosest = -1
        variance = largest = 0.0
        for g in range(len(weights)):
            if weights[g] == 0:
                continue
            if within[g] < (LEAST_INFORMATION if sparsest < 0 else within[sparsest]):
                sparsest = g
            part = (weights[g] / weights.sum()) ** 2 / within[g]
            variance += part
            if part > largest:
                largest = part
                loosest = g
        worst = sparsest if sparsest >= 0 or variance <= most_variance else loosest
        if worst >= 0 and not _join_one(totals, clusters, labels, treated_only, worst, joined_to, borrows):
            return


@kernel
def _join_one(
    totals: Floats, clusters: Ints, labels: Ints, treated_only: bool, g: int, joined_to: Ints, borrows: Bools
) -> bool:
    """Join `g` to the group of nearest mean prevalence that has a part in the effect. False if there is none."""
    sums, sizes = np.zeros((2, len(joined_to)))
    for i in range(len(clusters)):
        sums[joined_to[labels[i]]] += totals[clusters[i], TREATED] / totals[clusters[i], ROWS]
        sizes[joined_to[labels[i]]] += 1
    nearest = -1
    least = np.inf
    for other in range(len(sizes)):
        gap = abs(sums[other] / sizes[other] - sums[g] / sizes[g])
        if other != g and gap < least and (sums[other] > 0 or not treated_only):
            nearest = other
            least = gap
    if nearest < 0:
        return False
    for first in range(len(joined_to)):
        borrows[first] |= joined_to[first] == g
        if joined_to[first] == max(g, nearest):
            joined_to[first] = min(g, nearest)
        elif joined_to[first] > max(g, nearest):
            joined_to[first] -= 1
    return True


@kernel
def few_rows_carry_a_group(totals: Floats, members: Ints, bounds: Ints) -> bool:
    """Whether some sparse group alone adds more variance than the pooled estimate has. It is quick, for simulations."""
    rows = contrast = worst = 0.0
    for g in range(len(bounds) - 1):
        own_rows = own_contrast = 0.0
        for j in members[bounds[g] : bounds[g + 1]]:
            own_rows += totals[j, ROWS]
            own_contrast += totals[j, TREATED] * (1 - totals[j, TREATED] / totals[j, ROWS])
        rows += own_rows
        contrast += own_contrast
        if 0 < own_contrast < LEAST_INFORMATION:
            worst = max(worst, own_rows**2 / own_contrast)
    return worst * contrast > MOST_INFLATION * rows**2
