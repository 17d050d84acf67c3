"""Build the normal equations of a linear model from the sums of one group's clusters. `fit` solves them.

A row is z = [1, x, y], centred on the group's mean, with the treatment first in x. It has the weight w. Cluster j has
the weight v, and its rows have the total weight m = Σw, the mean z̄ and the scatter C about that mean. With λ the ratio
of the cluster variance to the residual variance, generalised least squares has the cross-products

    M(λ) = Σ M_j,   where   M_j = v (C + z̄z̄' m / (1 + λm))

M(0) is that of ordinary least squares. M(∞) is W = Σ vC, the scatter within clusters, which is that of fixed effects.
Consecutive clusters of equal m form one *class*, whose Σ v z̄z̄' is added up once for all λ. X(a) is a row's predictors
with its treatment set to a.

Matrices have k columns and are packed, and a *factor* is one that `algebra` has eliminated. All of this but
`make_room` is only for kernels to call.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numba.extending import register_jitable

from estimators.data.sums import ROWS, SQUARED_WEIGHT, TARGET, WEIGHT, packed
from estimators.models.least_squares.algebra import ALIASED, eliminate
from estimators.models.least_squares.profile import BETWEEN, GRID_MATRICES, MASS, SIZE
from estimators.support.arrays import Floats, Ints
from estimators.support.compiled import expanded, filling, helper
from estimators.support.lanes import WIDTH

Room: TypeAlias = tuple[Floats, Floats, Floats, Floats]  # the memory of `WorkArrays`


class GroupSums(NamedTuple):
    """The sums of all the sample's clusters, as in `Sums`, and which of those clusters form one group."""

    totals: Floats
    means: Floats
    scatter: Floats
    cluster_weights: Floats  # v, or empty if all are 1
    members: Ints  # the group's clusters
    centre: Floats  # the group's weighted mean of each column, with 0 for the intercept; `accumulate` fills it in


class WorkArrays(NamedTuple):
    """The working arrays of a fit. They are made once, and each group overwrites them."""

    within: Floats  # W
    classes: Floats  # a row for each class, with the columns that `profile` names
    pooled: Floats  # the factor of M(0)
    demeaned: Floats  # the factor of W
    matrix: Floats  # the factor of M(λ)
    slope: Floats  # its derivative by λ
    grid: Floats  # that of `Profile`
    pooled_floor: Floats  # for each column, the pivot at or below which it is aliased in M(0)
    demeaned_floor: Floats  # and in W
    residual: Floats  # [-β, 1]
    contrast: Floats  # c
    work: Floats  # scratch space
    centre: Floats  # that of `GroupSums`


@filling
def _largest_group(bounds: Ints) -> int:
    """Return the most clusters that any group has."""
    most = 0
    for g in range(len(bounds) - 1):
        most = max(most, bounds[g + 1] - bounds[g])
    return most


def make_room(k: int, bounds: Ints) -> Room:
    """Allocate the working arrays for k columns, and for any one of the groups that have these `bounds`."""
    size = k * (k + 1) // 2
    classes = np.empty((_largest_group(bounds), BETWEEN + size))
    return np.zeros((5, size)), np.zeros((6, k)), classes, np.empty((GRID_MATRICES + 2 * size, WIDTH))


register_jitable(make_room)  # so that kernels can call it, as well as Python


@expanded
def work_arrays(room: Room) -> WorkArrays:
    """Return the working arrays that lie in the `room`."""
    matrices, vectors, classes, grid = room
    return WorkArrays(
        within=matrices[0],
        classes=classes,
        pooled=matrices[1],
        demeaned=matrices[2],
        matrix=matrices[3],
        slope=matrices[4],
        grid=grid,
        pooled_floor=vectors[0],
        demeaned_floor=vectors[1],
        residual=vectors[2],
        contrast=vectors[3],
        work=vectors[4],
        centre=vectors[5],
    )


@helper
def accumulate(group: GroupSums, arrays: WorkArrays) -> tuple[int, float, float, float]:
    """Fill in the group's centre, its scatter W within clusters, and its classes of clusters.

    Return the number of classes, the number of rows, Σvw and Σ(vw)².
    """
    totals, means, scatter, cluster_weights, members, centre = group
    within = arrays.within
    classes = arrays.classes
    z = arrays.work
    k = len(centre)
    rows = weight = squared_weight = 0.0
    for a in range(k):
        centre[a] = 0.0
    for j in members:
        v = cluster_weights[j] if cluster_weights.size else 1.0
        rows += totals[j, ROWS]
        weight += v * totals[j, WEIGHT]
        squared_weight += v * v * totals[j, SQUARED_WEIGHT]
        for a in range(1, k):
            centre[a] += v * totals[j, WEIGHT] * (means[j, a - 1] - means[members[0], a - 1])
    for a in range(1, k):
        centre[a] = means[members[0], a - 1] + centre[a] / weight
    for e in range(len(within)):
        within[e] = 0.0
    t = -1  # the current class
    z[0] = 1.0
    for j in members:
        v = cluster_weights[j] if cluster_weights.size else 1.0
        if t < 0 or classes[t, SIZE] != totals[j, WEIGHT]:
            t += 1
            for e in range(classes.shape[1]):
                classes[t, e] = 0.0
            classes[t, SIZE] = totals[j, WEIGHT]
        classes[t, MASS] += v
        classes[t, BETWEEN] += v
        for a in range(1, k):
            z[a] = means[j, a - 1] - centre[a]
            classes[t, BETWEEN + packed(a, 0)] += v * z[a]
            for b in range(1, a + 1):
                classes[t, BETWEEN + packed(a, b)] += v * z[a] * z[b]
                within[packed(a, b)] += v * scatter[j, packed(a - 1, b - 1)]
    return t + 1, rows, weight, squared_weight


@helper
def factor_limits(arrays: WorkArrays, count: int) -> tuple[int, int]:
    """Factor the two limits of M(λ), which are M(0) and W, given the `count` of classes. Return their ranks.

    The ranks are those of the predictors' columns. Columns that are aliased in M(0) are then taken out of W and the
    classes, so that the profile likelihood can treat M(λ) as of full rank.
    """
    within = arrays.within
    classes = arrays.classes
    pooled = arrays.pooled
    k = len(arrays.work)
    for e in range(len(within)):
        pooled[e] = arrays.demeaned[e] = within[e]
    for t in range(count):
        for e in range(len(within)):
            pooled[e] += classes[t, SIZE] * classes[t, BETWEEN + e]
    for c in range(k):
        arrays.pooled_floor[c] = ALIASED * pooled[packed(c, c)]
        arrays.demeaned_floor[c] = ALIASED * max(within[packed(c, c)], arrays.pooled_floor[c])
    rank = eliminate(pooled, k, arrays.pooled_floor)
    within_rank = eliminate(arrays.demeaned, k, arrays.demeaned_floor)
    for c in range(k - 1):
        if pooled[packed(c, c)] == 0:  # an identity column changes neither the fit nor the criterion
            for other in range(k):
                e = packed(max(c, other), min(c, other))
                within[e] = other == c
                for t in range(count):
                    classes[t, BETWEEN + e] = 0.0
    return rank, min(rank, within_rank)


@expanded
def cluster_forms(group: GroupSums, j: int, ratio: float, left: Floats, right: Floats) -> tuple[float, float]:
    """Return left' M_j right and left' M_j left, where M_j is cluster j's part of M(λ) and λ is `ratio`."""
    totals, means, scatter, cluster_weights, _, centre = group
    across = own = 0.0
    along_left = left[0]
    along_right = right[0]
    for a in range(1, len(centre)):
        z = means[j, a - 1] - centre[a]
        along_left += left[a] * z
        along_right += right[a] * z
        across += scatter[j, packed(a - 1, a - 1)] * left[a] * right[a]
        own += scatter[j, packed(a - 1, a - 1)] * left[a] * left[a]
        for b in range(1, a):
            across += scatter[j, packed(a - 1, b - 1)] * (left[a] * right[b] + left[b] * right[a])
            own += scatter[j, packed(a - 1, b - 1)] * (left[a] * left[b] + left[b] * left[a])
    m = totals[j, WEIGHT]
    v = cluster_weights[j] if cluster_weights.size else 1.0
    across += along_left * along_right * m / (1.0 + ratio * m)
    own += along_left * along_left * m / (1.0 + ratio * m)
    return across * v, own * v


@helper
def mean_contrast(group: GroupSums, treated_only: bool, contrast: Floats) -> float:
    """Fill `contrast` with the mean of X(1) - X(0) over the group's target rows, and return their total weight.

    That mean is 1 for the treatment, the mean of its modifier for each interaction, and 0 for the rest.
    """
    width = (group.totals.shape[1] - TARGET) // 2  # 1 + the number of modifiers
    first = TARGET + width * treated_only
    k = len(contrast)
    for c in range(k):
        contrast[c] = 0.0
    weight = 0.0
    for j in group.members:
        weight += group.totals[j, first]
        for m in range(1, width):
            contrast[k - 1 - width + m] += group.totals[j, first + m]
    for m in range(1, width):
        contrast[k - 1 - width + m] /= weight
    contrast[1] = 1.0
    return weight
