"""Fit a linear model in each group of clusters, and evaluate contrasts c'β of its coefficients, compiled.

All the models are generalised least squares at some ratio λ of the cluster variance to the residual variance σ². It is
0 for ordinary least squares, infinite for fixed effects, and estimated by REML or maximum likelihood for a random
intercept. M(λ) is the matrix of the normal equations and M_j is cluster j's part of it, as `normal_equations` defines
them. With w a row's weight and v its cluster's, for J clusters, N rows and p coefficients:

    the coefficients       β = M_XX⁻¹ M_Xy
    model-based variance   σ² c'M_XX⁻¹c Σ(vw)² / Σvw
    sandwich variance      J/(J - 1) Σ (h'M_j [-β, 1])², where h = M_XX⁻¹c

Without a random intercept the sandwich is also multiplied by (N - 1)/(N - p), which makes it CR1S. The effect is the
contrast in which c is the mean of X(1) - X(0), the predictors under treatment less those without.

Matrices here have k columns: the intercept, the treatment, the other predictors, and last the outcome. They are centred
on the group's mean, and packed as lower triangles. A *factor* is such a matrix after the elimination in `algebra`.
"""

import numpy as np

from estimators.data.sums import TARGET, packed
from estimators.models.fits import CLUSTER_VARIANCE, CONTRASTS, EFFECT, LOG_LIKELIHOOD, NOTES, RESIDUAL_VARIANCE
from estimators.models.fits import WEIGHT as GROUP_WEIGHT
from estimators.models.least_squares.algebra import is_estimable, solve_backward, solve_forward
from estimators.models.least_squares.normal_equations import (
    GroupSums,
    Room,
    WorkArrays,
    accumulate,
    cluster_forms,
    factor_limits,
    make_room,
    mean_contrast,
    work_arrays,
)
from estimators.models.least_squares.profile import Profile, best_ratio
from estimators.support import notes as noted
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.compiled import expanded, filling, helper, kernel

LEAST_SQUARES, REML, ML, FIXED_EFFECTS = range(4)  # the values of `method`

_DOMINANT = 0.9  # a sandwich is not trusted if one cluster has more than this share of a contrast's information


@helper
def _sandwich(group: GroupSums, ratio: float, direction: Floats, residual: Floats) -> float:
    """Return the uncorrected sandwich variance of c'β, Σ (h'M_j [-β, 1])², where h = M_XX⁻¹c is `direction`.

    Return NaN if one cluster all but decides c'β, since its residuals then hide its error.
    """
    total = information = largest = 0.0
    for j in group.members:
        score, own = cluster_forms(group, j, ratio, direction, residual)
        total += score**2
        information = information + own
        largest = max(largest, own)
    return total if largest <= _DOMINANT * information else np.nan


@expanded
def _fit_group(
    group: GroupSums,
    arrays: WorkArrays,
    method: int,
    robust: bool,
    treated_only: bool,
    contrasts: Floats,
    results: Floats,
    kept: Bools,
) -> None:
    """Fit one group. Fill in `results`, its row of the table, and `kept`, which marks the predictors not aliased.

    A random intercept whose variance cannot be estimated is left out, and a sandwich that cannot be trusted gives way
    to the model-based variance. The notes record both. A value or a variance that cannot be estimated is NaN.
    """
    for column in range(len(results)):
        results[column] = np.nan
    k = len(group.centre)
    clusters = len(group.members)
    last = len(arrays.within) - 1  # where a factor holds the residual sum of squares
    classes, rows, weight, squared_weight = accumulate(group, arrays)
    rank, within_rank = factor_limits(arrays, classes)
    saturated = clusters <= rank - within_rank  # the cluster-level columns fit every cluster's mean

    # Choose λ, and with it the factor of M(λ). Least squares is the default.
    factor = arrays.pooled
    floor = arrays.pooled_floor
    ratio = 0.0  # λ
    parameters = rank
    notes = 0
    mixed = LEAST_SQUARES < method < FIXED_EFFECTS  # REML or ML: there is a random intercept
    if method == FIXED_EFFECTS:
        factor = arrays.demeaned
        floor = arrays.demeaned_floor
        ratio = np.inf
        parameters = within_rank + clusters
    for c in range(1, k - 1):
        kept[c - 1] = factor[packed(c, c)] > 0
        notes |= 0 if kept[c - 1] else noted.ALIASED_COLUMNS
    aliasing = factor  # stays the factor that marks the aliased columns, as that of M(λ) does not
    aliasing_floor = floor
    # The floor is 1e-11 of the outcome's sum of squares, so a thousandth of it is mere rounding error.
    if factor[last] <= 1e-3 * floor[k - 1] or rows <= parameters:
        notes |= noted.EXACT_FIT
    elif mixed and clusters == 1:
        notes |= noted.ONE_CLUSTER
    elif mixed and (saturated or rows <= clusters + within_rank):
        notes |= noted.VARIANCE_NOT_IDENTIFIED
    elif mixed:
        count = weight - rank if method == REML else weight
        profile = Profile(
            k, arrays.within, arrays.classes[:classes], count, method == REML, arrays.matrix, arrays.slope, arrays.grid
        )
        ratio, criterion = best_ratio(profile, max(arrays.demeaned[last], 0.0))
        results[LOG_LIKELIHOOD] = -0.5 * (criterion + count * (1 + np.log(2 * np.pi / count)))
        factor = arrays.matrix
        notes |= noted.ZERO_VARIANCE if ratio == 0 else 0
        notes |= noted.EXACT_FIT if arrays.demeaned[last] <= 1e-3 * arrays.demeaned_floor[k - 1] else 0
    residual_df = rows - parameters if rows > parameters else np.nan
    variance = max(factor[last], 0.0) / weight * (1.0 if method == ML else rows / residual_df)  # σ²
    results[RESIDUAL_VARIANCE] = variance
    if mixed and not notes & (noted.ONE_CLUSTER | noted.VARIANCE_NOT_IDENTIFIED):
        results[CLUSTER_VARIANCE] = ratio * variance

    # Choose the kind of variance, and the sandwich's small-sample correction.
    correction = clusters / (clusters - 1.0)
    if not mixed:  # CR1S; cluster intercepts are nested in the clusters, so they count as one
        correction *= (rows - 1) / (residual_df + (clusters - 1 if method == FIXED_EFFECTS else 0))
    if robust and (clusters == 1 or (saturated and method != FIXED_EFFECTS)):
        robust = False
        notes = notes | noted.MODEL_BASED_SE
    if saturated and arrays.demeaned[packed(1, 1)] == 0:
        variance = np.nan  # treatment is given to whole clusters, and none is left to judge chance by

    # Solve for β, and evaluate the effect and then each contrast that was asked for.
    residual = arrays.residual
    contrast = arrays.contrast
    work = arrays.work
    for c in range(k - 1):
        residual[c] = -factor[packed(k - 1, c)]
    solve_backward(factor, k, residual)
    residual[k - 1] = 1.0
    results[GROUP_WEIGHT] = mean_contrast(group, treated_only, contrast)
    for asked in range(-1, len(contrasts)):  # -1 stands for the effect
        value = 0.0
        column = EFFECT if asked < 0 else CONTRASTS + 2 * asked
        if asked >= 0:  # express the contrast in the group's centred columns
            value = contrasts[asked, 0] * group.centre[k - 1]
            for c in range(k - 1):
                contrast[c] = contrasts[asked, c] - contrasts[asked, 0] * group.centre[c]
        if not is_estimable(aliasing, k, aliasing_floor, contrast, work):
            notes |= noted.NOT_ESTIMABLE if asked < 0 else 0
            continue
        for c in range(k - 1):
            work[c] = contrast[c] if aliasing[packed(c, c)] > 0 else 0.0
            value -= work[c] * residual[c]
        results[column] = value
        results[column + 1] = solve_forward(factor, k, work) * variance * squared_weight / weight
        if robust:
            solve_backward(factor, k, work)
            work[k - 1] = 0.0
            sandwich = _sandwich(group, ratio, work, residual)
            if not np.isnan(sandwich):
                results[column + 1] = correction * sandwich
            elif asked >= 0 or (arrays.demeaned[packed(1, 1)] == 0 and not mixed):
                results[column + 1] = np.nan  # least squares would ignore that one cluster's own effect
            else:
                notes |= noted.MODEL_BASED_SE
    results[NOTES] = notes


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
) -> tuple[Floats, Bools, Floats, bool]:
    """Fit the model that `method` names in each of the groups `members[bounds[g] : bounds[g + 1]]`.

    The first three arguments are the fields of `Sums`. `robust` asks for sandwich variances, and `treated_only` for the
    effect among the treated. Return the `table` and `kept` of a `GroupFits`, and each group's [-β, 1]. Its intercept is
    that of the columns as the sums have them, and an aliased column has a zero. Last, return whether the overall effect
    is estimable, which it is if some group has weight and the effect is estimable in all that do.
    """
    k = means.shape[1] + 1
    groups = len(bounds) - 1
    results = (
        np.empty((groups, CONTRASTS + 2 * len(contrasts))),
        np.zeros((groups, k - 2), bool),
        np.empty((groups, k)),
    )
    room = make_room(k, bounds)
    sums = (totals, means, scatter, cluster_weights)
    return *results, _fit_each(sums, members, bounds, method, robust, treated_only, contrasts, room, results)


@filling
def _fit_each(
    sums: tuple[Floats, Floats, Floats, Floats],
    members: Ints,
    bounds: Ints,
    method: int,
    robust: bool,
    treated_only: bool,
    contrasts: Floats,
    room: Room,
    results: tuple[Floats, Bools, Floats],
) -> bool:
    """Fill in the first three `results` of `fit_groups`, and return the last."""
    totals, means, scatter, cluster_weights = sums
    table, kept, residuals = results
    arrays = work_arrays(room)
    centre = arrays.centre
    any_weight = failed = False
    for g in range(len(table)):
        group = GroupSums(totals, means, scatter, cluster_weights, members[bounds[g] : bounds[g + 1]], centre)
        _fit_group(group, arrays, method, robust, treated_only, contrasts, table[g], kept[g])
        residuals[g, 0] = arrays.residual[0]
        for c in range(1, len(centre)):
            residuals[g, c] = arrays.residual[c]
            residuals[g, 0] -= arrays.residual[c] * centre[c]
        if table[g, GROUP_WEIGHT] > 0:  # a group with nobody treated has no part in the effect among the treated
            any_weight = True
            failed |= int(table[g, NOTES]) & noted.NOT_ESTIMABLE != 0
    return any_weight and not failed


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
    """Return each group's weight in the average, and its information from comparisons within its clusters.

    The information is σ² over the variance of the group's effect under fixed effects. With no covariates or weights
    that is Σ n p (1 - p), for clusters of n rows and prevalence p. It is 0 if such comparisons cannot tell the
    treatment from the covariates. A modifier's level that they say nothing of is passed over.
    """
    k = means.shape[1] + 1
    modifiers = (totals.shape[1] - TARGET) // 2 - 1
    weights, information = np.zeros((2, len(bounds) - 1))
    arrays = work_arrays(make_room(k, bounds))
    centre = arrays.centre
    for g in range(len(weights)):
        group = GroupSums(totals, means, scatter, cluster_weights, members[bounds[g] : bounds[g + 1]], centre)
        classes, _, weight, squared_weight = accumulate(group, arrays)
        factor_limits(arrays, classes)
        weights[g] = mean_contrast(group, treated_only, arrays.contrast)
        if weights[g] > 0 and is_estimable(
            arrays.demeaned, k - modifiers, arrays.demeaned_floor, arrays.contrast, arrays.work
        ):
            information[g] = weight / squared_weight / solve_forward(arrays.demeaned, k, arrays.contrast)
    return weights, information
