"""Fit a linear model in each group of clusters, and evaluate contrasts of its coefficients.

Matrices here have the intercept as column 0 and the outcome last, and are centred on the group's mean.
"""

from typing import NamedTuple

import numpy as np

from estimators.data.sums import ROWS, SQUARED_WEIGHT, TARGET, WEIGHT, packed
from estimators.models.fits import CLUSTER_VARIANCE, CONTRASTS, EFFECT, LOG_LIKELIHOOD, NOTES, RESIDUAL_VARIANCE
from estimators.models.fits import WEIGHT as GROUP_WEIGHT
from estimators.models.least_squares.algebra import ALIASED, backward, eliminate, estimable, forward
from estimators.models.least_squares.profile import BETWEEN, MASS, SIZE, Profile, best_ratio, criterion
from estimators.support import notes as noted
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.compiled import allocating, helper, kernel

LEAST_SQUARES, REML, ML, FIXED_EFFECTS = range(4)

_DOMINANT = 0.9


class _Group(NamedTuple):
    totals: Floats
    means: Floats
    scatter: Floats
    cluster_weights: Floats
    members: Ints
    centre: Floats


class _Space(NamedTuple):
    """Working arrays, made once for all groups."""

    within: Floats  # W
    classes: Floats
    pooled: Floats  # the factor of M(0)
    demeaned: Floats  # the factor of W
    matrix: Floats  # the factor of M(λ)
    slope: Floats
    pooled_floor: Floats
    demeaned_floor: Floats
    residual: Floats  # [-β, 1]
    contrast: Floats
    work: Floats


@allocating
def _make_space(k: int, clusters: int) -> _Space:
    classes = np.empty((clusters, BETWEEN + packed(k, 0)))
    matrices = np.zeros((5, packed(k, 0)))
    vectors = np.zeros((5, k))
    return _Space(
        within=matrices[0],
        classes=classes,
        pooled=matrices[1],
        demeaned=matrices[2],
        matrix=matrices[3],
        slope=matrices[4],
        pooled_floor=vectors[0],
        demeaned_floor=vectors[1],
        residual=vectors[2],
        contrast=vectors[3],
        work=vectors[4],
    )


@helper
def _accumulate(group: _Group, space: _Space) -> tuple[int, float, float, float]:
    """Fill the centre, W and the classes. Returns the number of classes, the rows, Σvw and Σ(vw)²."""
    totals, means, scatter, cluster_weights, members, centre = group
    within = space.within
    classes = space.classes
    z = space.work
    k = len(centre)
    rows = weight = squared = 0.0
    for a in range(k):
        centre[a] = 0.0
    for j in members:
        v = cluster_weights[j] if cluster_weights.size else 1.0
        rows += totals[j, ROWS]
        weight += v * totals[j, WEIGHT]
        squared += v * v * totals[j, SQUARED_WEIGHT]
        for a in range(1, k):
            centre[a] += v * totals[j, WEIGHT] * (means[j, a - 1] - means[members[0], a - 1])
    for a in range(1, k):
        centre[a] = means[members[0], a - 1] + centre[a] / weight
    for e in range(len(within)):
        within[e] = 0.0
    t = -1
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
    return t + 1, rows, weight, squared


@helper
def _factor_limits(space: _Space, count: int) -> tuple[int, int]:
    """Factor M(0) and W, and take the aliased columns out of the profile. Returns the two ranks."""
    within = space.within
    classes = space.classes
    pooled = space.pooled
    k = len(space.work)
    for e in range(len(within)):
        pooled[e] = space.demeaned[e] = within[e]
    for t in range(count):
        for e in range(len(within)):
            pooled[e] += classes[t, SIZE] * classes[t, BETWEEN + e]
    for c in range(k):
        space.pooled_floor[c] = ALIASED * pooled[packed(c, c)]
        space.demeaned_floor[c] = ALIASED * max(within[packed(c, c)], space.pooled_floor[c])
    rank = eliminate(pooled, k, space.pooled_floor)
    within_rank = eliminate(space.demeaned, k, space.demeaned_floor)
    for c in range(k - 1):
        if pooled[packed(c, c)] == 0:  # an identity column changes neither the fit nor the criterion
            for other in range(k):
                e = packed(max(c, other), min(c, other))
                within[e] = other == c
                for t in range(count):
                    classes[t, BETWEEN + e] = 0.0
    return rank, min(rank, within_rank)


@helper
def _cluster_form(group: _Group, j: int, ratio: float, left: Floats, right: Floats) -> float:
    """l'M_j r, with cluster j's part of M(λ), M_j = v (C + z̄z̄' m / (1 + λm))."""
    totals, means, scatter, cluster_weights, _, centre = group
    inside = 0.0
    along_left = left[0]
    along_right = right[0]
    for a in range(1, len(centre)):
        z = means[j, a - 1] - centre[a]
        along_left += left[a] * z
        along_right += right[a] * z
        inside += scatter[j, packed(a - 1, a - 1)] * left[a] * right[a]
        for b in range(1, a):
            inside += scatter[j, packed(a - 1, b - 1)] * (left[a] * right[b] + left[b] * right[a])
    form = inside + along_left * along_right * totals[j, WEIGHT] / (1.0 + ratio * totals[j, WEIGHT])
    return float(form * (cluster_weights[j] if cluster_weights.size else 1.0))


@helper
def _sandwich(group: _Group, ratio: float, direction: Floats, residual: Floats) -> float:
    """Σ (h'M_j [-β, 1])² with h = M_XX⁻¹c; or NaN if one cluster all but decides c'β, and so hides its error."""
    total = information = largest = 0.0
    for j in group.members:
        total += _cluster_form(group, j, ratio, direction, residual) ** 2
        own = _cluster_form(group, j, ratio, direction, direction)
        information = information + own
        largest = max(largest, own)
    return total if largest <= _DOMINANT * information else np.nan


@helper
def _mean_contrast(group: _Group, treated_only: bool, contrast: Floats) -> float:
    """Fill in the mean of X(1) - X(0) over the group's target rows, and return their total weight."""
    width = (group.totals.shape[1] - TARGET) // 2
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


@helper
def _fit(
    group: _Group,
    space: _Space,
    method: int,
    robust: bool,
    treated_only: bool,
    contrasts: Floats,
    results: Floats,
    kept: Bools,
) -> None:
    """Fit one group, and fill its row of the table."""
    for column in range(len(results)):
        results[column] = np.nan
    k = len(group.centre)
    clusters = len(group.members)
    last = len(space.within) - 1
    classes, rows, weight, squared = _accumulate(group, space)
    rank, within_rank = _factor_limits(space, classes)
    saturated = clusters <= rank - within_rank  # the cluster-level columns fit every cluster's mean
    factor = space.pooled
    floor = space.pooled_floor
    ratio = 0.0
    used = rank
    notes = 0
    mixed = LEAST_SQUARES < method < FIXED_EFFECTS
    if method == FIXED_EFFECTS:
        factor = space.demeaned
        floor = space.demeaned_floor
        ratio = np.inf
        used = within_rank + clusters
    for c in range(1, k - 1):
        kept[c - 1] = factor[packed(c, c)] > 0
        notes |= 0 if kept[c - 1] else noted.ALIASED_COLUMNS
    reference = factor
    reference_floor = floor
    if factor[last] <= 1e-3 * floor[k - 1] or rows <= used:
        notes |= noted.EXACT_FIT
    elif mixed and clusters == 1:
        notes |= noted.ONE_CLUSTER
    elif mixed and (saturated or rows <= clusters + within_rank):
        notes |= noted.VARIANCE_NOT_IDENTIFIED
    elif mixed:
        count = weight - rank if method == REML else weight
        profile = Profile(k, space.within, space.classes[:classes], count, method == REML, space.matrix, space.slope)
        ratio = best_ratio(profile, max(space.demeaned[last], 0.0))
        results[LOG_LIKELIHOOD] = -0.5 * (criterion(profile, ratio) + count * (1 + np.log(2 * np.pi / count)))
        factor = space.matrix
        notes |= noted.ZERO_VARIANCE if ratio == 0 else 0
        notes |= noted.EXACT_FIT if space.demeaned[last] <= 1e-3 * space.demeaned_floor[k - 1] else 0
    spare = rows - used if rows > used else np.nan
    variance = max(factor[last], 0.0) / weight * (1.0 if method == ML else rows / spare)
    results[RESIDUAL_VARIANCE] = variance
    if mixed and not notes & (noted.ONE_CLUSTER | noted.VARIANCE_NOT_IDENTIFIED):
        results[CLUSTER_VARIANCE] = ratio * variance

    inflation = clusters / (clusters - 1.0)
    if not mixed:  # CR1S; cluster intercepts are nested in the clusters, so they count as one
        inflation *= (rows - 1) / (spare + (clusters - 1 if method == FIXED_EFFECTS else 0))
    if robust and (clusters == 1 or (saturated and method != FIXED_EFFECTS)):
        robust = False
        notes = notes | noted.MODEL_BASED_SE
    if saturated and space.demeaned[packed(1, 1)] == 0:
        variance = np.nan  # treatment is given to whole clusters, and none is left to judge chance by

    residual = space.residual
    contrast = space.contrast
    work = space.work
    for c in range(k - 1):
        residual[c] = -factor[packed(k - 1, c)]
    backward(factor, k, residual)
    residual[k - 1] = 1.0
    results[GROUP_WEIGHT] = _mean_contrast(group, treated_only, contrast)
    for asked in range(-1, len(contrasts)):  # the effect comes first
        value = 0.0
        column = EFFECT if asked < 0 else CONTRASTS + 2 * asked
        if asked >= 0:
            value = contrasts[asked, 0] * group.centre[k - 1]
            for c in range(k - 1):
                contrast[c] = contrasts[asked, c] - contrasts[asked, 0] * group.centre[c]
        if not estimable(reference, k, reference_floor, contrast, work):
            notes |= noted.NOT_ESTIMABLE if asked < 0 else 0
            continue
        for c in range(k - 1):
            work[c] = contrast[c] if reference[packed(c, c)] > 0 else 0.0
            value -= work[c] * residual[c]
        results[column] = value
        results[column + 1] = forward(factor, k, work) * variance * squared / weight
        if robust:
            backward(factor, k, work)
            work[k - 1] = 0.0
            sandwich = _sandwich(group, ratio, work, residual)
            if not np.isnan(sandwich):
                results[column + 1] = inflation * sandwich
            elif asked >= 0 or (space.demeaned[packed(1, 1)] == 0 and not mixed):
                results[column + 1] = np.nan  # least squares would ignore that one cluster's own effect
            else:
                notes |= noted.MODEL_BASED_SE
    results[NOTES] = notes


@kernel
def fit_groups(
    totals: Floats,
    means: Floats,
    scatter: Floats,
    cluster_weights: Floats,
    members: Ints,
    bounds: Ints,
    method: int,
    robust: bool,
    treated_only: bool,
    contrasts: Floats,
) -> tuple[Floats, Bools, bool]:
    """Fit the groups `members[bounds[g] : bounds[g + 1]]`.

    Returns their table, the columns that they kept, and whether the overall effect is estimable.
    """
    k = means.shape[1] + 1
    groups = len(bounds) - 1
    table = np.empty((groups, CONTRASTS + 2 * len(contrasts)))
    kept = np.zeros((groups, k - 2), np.bool_)
    space = _make_space(k, len(members))
    centre = np.zeros((1, k))[0]  # each new kind of call takes long to compile
    weighed = failed = False
    for g in range(groups):
        group = _Group(totals, means, scatter, cluster_weights, members[bounds[g] : bounds[g + 1]], centre)
        _fit(group, space, method, robust, treated_only, contrasts, table[g], kept[g])
        if table[g, GROUP_WEIGHT] > 0:  # a group with nobody treated has no part in the effect among the treated
            weighed = True
            failed |= int(table[g, NOTES]) & noted.NOT_ESTIMABLE != 0
    return table, kept, weighed and not failed


@kernel
def information_within(
    totals: Floats,
    means: Floats,
    scatter: Floats,
    cluster_weights: Floats,
    members: Ints,
    bounds: Ints,
    treated_only: bool,
) -> tuple[Floats, Floats]:
    """Each group's weight in the average, and σ² over the variance of its effect from within its clusters.

    With no covariates or weights that is Σ n p (1 - p). It is 0 if such comparisons cannot tell the treatment
    from the covariates. A modifier's level that they say nothing of is passed over.
    """
    k = means.shape[1] + 1
    modifiers = (totals.shape[1] - TARGET) // 2 - 1
    weights, information = np.zeros((2, len(bounds) - 1))
    space = _make_space(k, len(members))
    centre = np.zeros(k)
    for g in range(len(weights)):
        group = _Group(totals, means, scatter, cluster_weights, members[bounds[g] : bounds[g + 1]], centre)
        classes, _, weight, squared = _accumulate(group, space)
        _factor_limits(space, classes)
        weights[g] = _mean_contrast(group, treated_only, space.contrast)
        if weights[g] > 0 and estimable(
            space.demeaned, k - modifiers, space.demeaned_floor, space.contrast, space.work
        ):
            information[g] = weight / squared / forward(space.demeaned, k, space.contrast)
    return weights, information
