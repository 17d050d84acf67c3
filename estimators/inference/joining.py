"""Join the groups that have too little contrast between treated and untreated rows to give an effect of their own.

This is the option `sparse_groups: merge`. A group's information S is σ², the residual variance, over the variance of
its effect from comparisons within its clusters. With w its share of the rows, the grouped estimate has a variance of
about σ² Σ w² / S. A group is *sparse* if its S is small. It then joins the group of nearest prevalence, and so
*borrows* its effect.

The kernels take the `clusters` that are used, with the `labels` of the groups in which they were first put. For each of
those first groups, they update in place which group it is `joined_to`, and whether it `borrows`.
"""

from typing import NamedTuple

import numpy as np

from estimators.data.sample import Sample
from estimators.data.sums import ROWS, TREATED
from estimators.grouping.partition import Joining, Partition, Partitions, arrange
from estimators.models.fits import EFFECT_VARIANCE, NO_CONTRASTS, RESIDUAL_VARIANCE
from estimators.models.least_squares.fit import ML, fit_groups, information_within
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.compiled import kernel
from estimators.support.notes import JOINED_GROUPS

LEAST_INFORMATION = 5.0  # a group with less is sparse; this is the information of 10 treated and 10 untreated rows
MOST_INFLATION = 2.0  # the factor by which groups may raise the variance, against one group of all the clusters
MOST_INFLATION_OVER_POOLED = 2.5  # and against a pooled random-intercept model, which also compares clusters


class Information(NamedTuple):
    """How much each group counts in the estimate, and how well its own rows can tell its effect."""

    shares: Floats  # w: each group's weight in the average of the effects
    within: Floats  # S: each group's information, from comparisons within its clusters

    @property
    def variances(self) -> Floats:
        """Each group's part in the variance of the estimate, over σ²."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.shares > 0, self.shares**2 / self.within, 0.0)

    @property
    def is_sparse(self) -> Bools:
        """Whether each group has a part in the effect, but too little information for it."""
        return (self.shares > 0) & (self.within < LEAST_INFORMATION)


def group_information(sample: Sample, groups: Partition, *, treated_only: bool) -> Information:
    """Return each group's share and information. With `treated_only`, the shares are those of the treated rows."""
    clusters = (sample.cluster_weights, groups.members, groups.bounds)
    weights, within = information_within(*sample.sums, *clusters, treated_only)
    return Information(weights / (weights.sum() or 1.0), within)


def as_one_group(groups: Partition) -> Partition:
    """Return a partition that has the same clusters in a single group."""
    return Partition(np.sort(groups.members), groups.bounds[[0, -1]])


def join_sparse(sample: Sample, groups: Partition, *, treated_only: bool) -> Partition:
    """Join the worst group to its nearer neighbour, while any is sparse or the variance is inflated.

    Return the groups that are left, or `groups` itself if none was joined. If no grouping could do well enough, return
    one group of all the clusters, which is marked as pooled.
    """
    joining = _unjoined(groups)
    clusters, labels = _clusters_in_order(groups)
    data = (*sample.sums, sample.cluster_weights, clusters)
    (most,) = _most_variances(sample, Partition(clusters, groups.bounds[[0, -1]]), treated_only=treated_only)
    if np.isnan(most):
        pooled = Joining(groups, joined_to=0 * joining.joined_to, borrows=~joining.borrows, is_pooled=True)
        return as_one_group(groups)._replace(notes=JOINED_GROUPS, joining=pooled)
    _join_while_sparse(*data, labels, treated_only, most, joining.joined_to, joining.borrows)
    return _partition_after(joining, clusters, labels) if joining.borrows.any() else groups


def join_group(sample: Sample, groups: Partition, g: int, *, treated_only: bool) -> Partition | None:
    """Return the partition with group `g` joined to a neighbour, or None if it has none."""
    before = groups.joining or _unjoined(groups)
    joining = before._replace(joined_to=before.joined_to.copy(), borrows=before.borrows.copy())
    clusters, labels = _clusters_in_order(joining.first)
    if not _join_one(sample.sums.totals, clusters, labels, treated_only, g, joining.joined_to, joining.borrows):
        return None
    return _partition_after(joining, clusters, labels)


def join_all(groups: Partition) -> Partition:
    """Return one group that is joined from all those first formed. They then share their slopes, but no intercept."""
    before = groups.joining or _unjoined(groups)
    if before.is_pooled or len(before.joined_to) == 1:
        return groups
    return _partition_after(before._replace(joined_to=0 * before.joined_to), *_clusters_in_order(before.first))


def names_before_joining(sample: Sample, groups: Partition, given_names: list[str] | None) -> list[str]:
    """Return the name of each group as it was first formed: the user's name if there is one, or its number from 1."""
    first = groups.joining.first if groups.joining else groups
    numbers = [str(g + 1) for g in range(len(first.bounds) - 1)]
    if sample.given_groups is None or given_names is None:
        return numbers
    return [
        given_names[sample.given_groups[members[0]]] or number
        for number, members in zip(numbers, first.groups(), strict=True)
    ]


def names_of_parts(sample: Sample, groups: Partition, given_names: list[str] | None) -> list[list[str]]:
    """Return, for each group, the names of the groups that were joined to make it. One not joined has only its own."""
    names = np.array(names_before_joining(sample, groups, given_names), object)
    joined_to = groups.joining.joined_to if groups.joining else np.arange(len(names))
    return [names[joined_to == g].tolist() for g in range(len(groups.bounds) - 1)]


def group_names(sample: Sample, groups: Partition, given_names: list[str] | None) -> list[str]:
    """Return the name of each group after any joining, such as 1+2, 3 and 4+5."""
    return ["+".join(parts) for parts in names_of_parts(sample, groups, given_names)]


def _unjoined(groups: Partition) -> Joining:
    """Return the record of joining for groups of which none has yet been joined."""
    count = len(groups.bounds) - 1
    return Joining(groups, joined_to=np.arange(count), borrows=np.zeros(count, bool), is_pooled=False)


def _clusters_in_order(groups: Partition) -> tuple[Ints, Ints]:
    """Return the clusters in the sample's order, and the group of each."""
    order = groups.members.argsort()
    return groups.members[order], groups.labels()[order]


def _partition_after(joining: Joining, clusters: Ints, labels: Ints) -> Partition:
    """Return the partition that results from the `joining`."""
    members, bounds = arrange(clusters, joining.joined_to[labels])
    return Partition(members, bounds, joining.first.notes | JOINED_GROUPS, joining)


def _most_variances(pool: Sample, whole: Partition, *, treated_only: bool) -> Floats:
    """Return the greatest Σ w² / S that groups may have, in each of the sets of clusters that `whole` has as groups.

    That is NaN if even one group of all a set's clusters is too sparse: it has too little information, or is itself too
    variable against the pooled model. Only this looks at the outcome, and only for the ratio of its variances between
    and within clusters.
    """
    data = (*pool.sums, pool.cluster_weights, whole.members, whole.bounds)
    _, within = information_within(*data, treated_only)
    robust = False
    table, *_ = fit_groups(*data, ML, robust, treated_only, NO_CONTRASTS)
    with np.errstate(all="ignore"):
        residual = table[:, RESIDUAL_VARIANCE]
        pooled = np.where(residual > 0, table[:, EFFECT_VARIANCE] / residual, 1 / within)
        most = np.fmin(MOST_INFLATION / within, MOST_INFLATION_OVER_POOLED * pooled)
        return np.where((within >= LEAST_INFORMATION) & (most >= 1 / within), most, np.nan)


def may_need_joining(pool: Sample, groups: Partitions, *, treated_only: bool) -> Bools:
    """Return, for each sample of a batch, False only if it has one group or `join_sparse` would surely join none."""
    counts = np.diff(groups.firsts)
    sample_of = np.arange(len(counts)).repeat(counts)
    weights, within = information_within(*pool.sums, pool.cluster_weights, groups.members, groups.bounds, treated_only)
    with np.errstate(all="ignore"):
        information = Information(weights / np.bincount(sample_of, weights, len(counts))[sample_of], within)
    variances = np.bincount(sample_of, information.variances, len(counts))
    most = np.zeros(len(counts))
    whole = Partition(groups.trimmed.members, np.unique(groups.trimmed.bounds))  # without the samples that are empty
    most[counts > 0] = _most_variances(pool, whole, treated_only=treated_only)
    is_clear = (np.bincount(sample_of, information.is_sparse, len(counts)) == 0) & (variances < most * (1 - 1e-9))
    return np.asarray((counts > 1) & ~is_clear)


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
    """Join one group at a time to a neighbour, until none is sparse and Σ w² / S is at most `most_variance`.

    The sparsest goes first. When none is sparse, it is the one that adds most to the variance.
    """
    worst = 0
    while worst >= 0:
        members, bounds = arrange(clusters, joined_to[labels])
        weights, within = information_within(totals, means, scatter, cluster_weights, members, bounds, treated_only)
        sparsest = most_variable = -1
        variance = largest = total = 0.0
        for weight in weights:  # not weights.sum(), which would import SciPy's linear algebra
            total += weight
        for g in range(len(weights)):
            if weights[g] == 0:
                continue
            if within[g] < (LEAST_INFORMATION if sparsest < 0 else within[sparsest]):
                sparsest = g
            part = (weights[g] / total) ** 2 / within[g]
            variance += part
            if part > largest:
                largest = part
                most_variable = g
        worst = sparsest if sparsest >= 0 or variance <= most_variance else most_variable
        if worst >= 0 and not _join_one(totals, clusters, labels, treated_only, worst, joined_to, borrows):
            return


@kernel
def _join_one(
    totals: Floats, clusters: Ints, labels: Ints, treated_only: bool, g: int, joined_to: Ints, borrows: Bools
) -> bool:
    """Join `g` to the group of nearest mean prevalence that has a part in the effect. Return False if there is none."""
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
    """Return whether some sparse group alone adds over `MOST_INFLATION` times the variance of the ungrouped estimate.

    This is a quick form of `estimators.checks.sparse_groups`, for simulations. It takes the information to be Σ n p (1
    - p), over clusters of n rows and prevalence p, and so ignores covariates and weights.
    """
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
