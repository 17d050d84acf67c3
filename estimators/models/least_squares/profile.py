"""Estimate the variance ratio λ = σ_b²/σ² of a linear random-intercept model, from its profile likelihood.

σ_b² is the variance between clusters and σ² the residual variance. A cluster has the total row weight m, which without
weights is its size, a cluster weight v, and the mean z̄ of [1, x, y]. Clusters of equal m can form one *class*, with
the between matrix B = Σ v z̄z̄'. With W the pooled scatter within clusters, the matrix of the normal equations is

    M(λ) = W + Σ B m / (1 + λm)

Its part for the predictors is M_XX, and eliminating those leaves the residual sum of squares RSS(λ). With β and σ²
profiled out, and N the total weight, -2 times the log-likelihood is a constant plus the *criterion*

    ML:    N log RSS(λ) + Σ v log(1 + λm)
    REML:  (N - rank) log RSS(λ) + Σ v log(1 + λm) + log det M_XX(λ)

Both read count · log RSS + penalty. The criterion can have several local minima, so its slope in λ is followed along a
grid until no further one is possible, and every minimum that the grid brackets is refined.
"""

from typing import NamedTuple

import numpy as np

from estimators.data.sums import packed
from estimators.models.least_squares.algebra import eliminate_with_slope
from estimators.support.arrays import Floats
from estimators.support.compiled import helper
from estimators.support.lanes import WIDTH, filled, load, store

SIZE, MASS, BETWEEN = range(3)  # the columns of `classes`: m, Σv, and from BETWEEN on the packed B

#: The rows of `Profile.grid`: λ, the three results of `_evaluate`, and from GRID_MATRICES on M(λ) and its derivative.
_RATIO, _SLOPE, _PENALTY_SLOPE, _RSS, GRID_MATRICES = range(5)

_FIRST = 0.1
_STEP = 2.5  # the grid starts at λ·max(m) = _FIRST and grows by the factor _STEP
_LAST = 1e18  # at λ·min(m) = _LAST the fit is the fixed-effects fit to every digit


class Profile(NamedTuple):
    """The data that define one group's criterion, and the arrays in which it is evaluated. Matrices are packed."""

    k: int  # the number of columns, of which the outcome is the last
    within: Floats  # W
    classes: Floats  # a row for each class
    effective_rows: float  # the count: N, or N - rank for REML
    restricted: bool  # whether the likelihood is REML
    matrix: Floats  # room for the factor of M(λ)
    slope: Floats  # room for its derivative by λ
    grid: Floats  # room for all that at several λs, with one in each lane


@helper
def _evaluate(profile: Profile, ratio: float) -> tuple[float, float, float]:
    """Factor M(λ) into `profile.matrix`, and return the criterion's slope, the penalty's slope and RSS at λ."""
    k, within, classes, count, restricted, matrix, slope, _ = profile
    for e in range(len(within)):
        matrix[e] = within[e]
        slope[e] = 0.0
    penalty_slope = 0.0
    for t in range(len(classes)):
        shrunk = classes[t, SIZE] / (1.0 + ratio * classes[t, SIZE])
        penalty_slope += classes[t, MASS] * shrunk
        for e in range(len(within)):
            term = shrunk * classes[t, BETWEEN + e]
            matrix[e] += term
            slope[e] -= shrunk * term
    log_det_slope = eliminate_with_slope(matrix, slope, k)
    if restricted:
        penalty_slope += log_det_slope
    last = len(within) - 1
    return count * slope[last] / matrix[last] + penalty_slope, penalty_slope, matrix[last]


@helper
def _evaluate_grid(profile: Profile) -> None:
    """Do just what `_evaluate` does, to the last bit, at all the λs in `profile.grid` at once.

    Most of a search's evaluations are on the grid, and this saves a tenth of a random-intercept bootstrap (the
    benchmark `replicates`).
    """
    k, within, classes, count, restricted, _, _, grid = profile
    matrix = grid[GRID_MATRICES:]
    slope = matrix[len(within) :]
    for e in range(len(within)):
        store(matrix, e, 0, filled(within[e]))
        store(slope, e, 0, filled(0.0))
    penalty_slope = log_det_slope = filled(0.0)
    for t in range(len(classes)):
        shrunk = classes[t, SIZE] / (1.0 + load(grid, _RATIO, 0) * classes[t, SIZE])
        penalty_slope += classes[t, MASS] * shrunk
        for e in range(len(within)):
            term = shrunk * classes[t, BETWEEN + e]
            store(matrix, e, 0, load(matrix, e, 0) + term)
            store(slope, e, 0, load(slope, e, 0) - shrunk * term)
    for c in range(k - 1):
        inverse = 1.0 / load(matrix, packed(c, c), 0)
        relative = load(slope, packed(c, c), 0) * inverse
        log_det_slope += relative
        for i in range(c + 1, k):
            ratio = load(matrix, packed(i, c), 0) * inverse
            ratio_slope = load(slope, packed(i, c), 0) * inverse - ratio * relative
            for j in range(c + 1, i + 1):
                e, above = packed(i, j), load(matrix, packed(j, c), 0)
                store(matrix, e, 0, load(matrix, e, 0) - ratio * above)
                store(slope, e, 0, load(slope, e, 0) - (ratio_slope * above + ratio * load(slope, packed(j, c), 0)))
    if restricted:
        penalty_slope += log_det_slope
    rss = load(matrix, len(within) - 1, 0)
    store(grid, _SLOPE, 0, count * load(slope, len(within) - 1, 0) / rss + penalty_slope)
    store(grid, _PENALTY_SLOPE, 0, penalty_slope)
    store(grid, _RSS, 0, rss)


@helper
def _criterion(profile: Profile, ratio: float) -> float:
    """Return the criterion at λ = `ratio`, and leave the factor of M(λ) in `profile.matrix`."""
    value = profile.effective_rows * np.log(_evaluate(profile, ratio)[2])
    for t in range(len(profile.classes)):
        value += profile.classes[t, MASS] * np.log1p(ratio * profile.classes[t, SIZE])
    if profile.restricted:
        for c in range(profile.k - 1):
            value += np.log(profile.matrix[packed(c, c)])
    return float(value)


@helper
def _root(profile: Profile, offset: float, low: float, low_slope: float, high: float, high_slope: float) -> float:
    """Return the λ between `low` and `high` at which the criterion's slope crosses zero.

    The method is false position, with the Anderson-Björck correction. The slope is multiplied by (λ + offset)², with
    offset = 1/m, which makes it nearly a straight line. `near` is the latest λ, and `far` the other end of the bracket.
    """
    far = low
    at_far = low_slope * (low + offset) ** 2
    near = high
    at_near = high_slope * (high + offset) ** 2
    for _ in range(100):
        ratio = near - at_near * (near - far) / (at_near - at_far)
        if abs(ratio - near) <= 1e-10 * (ratio + offset):
            return ratio
        value = _evaluate(profile, ratio)[0] * (ratio + offset) ** 2
        if value * at_near < 0:
            far = near
            at_far = at_near
        else:
            shrink = 1.0 - value / at_near
            at_far *= shrink if shrink > 0 else 0.5
        near = ratio
        at_near = value
    return near


@helper
def best_ratio(profile: Profile, least_rss: float) -> tuple[float, float]:
    """Return the λ ≥ 0 with the lowest criterion, and that criterion. Leave the factor of M(λ) in `profile.matrix`.

    `least_rss` is RSS(∞), that of the fixed-effects fit. Beyond λ, the first term falls by at most
    count · (1 - RSS(∞)/RSS(λ)) per unit of log λ, and the penalty rises by at least its present rate. Once the second
    exceeds the first, the search is over.
    """
    smallest = np.inf
    largest = 0.0
    for t in range(len(profile.classes)):
        smallest = min(smallest, profile.classes[t, SIZE])
        largest = max(largest, profile.classes[t, SIZE])
    if not 0 < _FIRST / largest < np.inf:  # the weights are beyond the range of numbers
        return 0.0, _criterion(profile, 0.0)
    grid = profile.grid
    best = low = coming = low_slope = 0.0
    lowest = np.inf
    is_factored = False  # whether the last λ that was factored is the best
    lane = WIDTH
    while True:
        if lane == WIDTH:  # go on to the grid's next points, which begin with 0
            for place in range(WIDTH):
                grid[_RATIO, place] = coming
                coming = coming * _STEP if coming else _FIRST / largest
            _evaluate_grid(profile)
            lane = 0
        ratio, slope = grid[_RATIO, lane], grid[_SLOPE, lane]
        penalty_slope, rss = grid[_PENALTY_SLOPE, lane], grid[_RSS, lane]
        lane += 1
        exhausted = ratio * smallest > _LAST or not rss > 0
        candidate = -1.0  # a local minimum in this step of the grid; negative if there is none
        if not ratio:
            candidate = 0.0 if slope >= 0 else -1.0
        elif exhausted and not slope >= 0:
            candidate = low
        elif low_slope < 0 <= slope:
            candidate = _root(profile, 2.0 / (smallest + largest), low, low_slope, ratio, slope)
        if not candidate < 0:  # a search that ends in NaN has also overwritten the factor
            value = _criterion(profile, candidate)
            is_factored = value < lowest or not ratio
            if is_factored:
                best = candidate
                lowest = value
        is_over = exhausted or (slope >= 0 and profile.effective_rows * (1.0 - least_rss / rss) < ratio * penalty_slope)
        if ratio and is_over:
            return best, lowest if is_factored else _criterion(profile, best)
        low = ratio
        low_slope = slope
