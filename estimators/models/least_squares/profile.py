"""Find the variance ratio λ = σ_b²/σ² of a random-intercept model.

Clusters of equal weight m form one class, with total cluster weight v and between matrix B = Σ v z̄z̄'.
With W the pooled scatter within clusters,

    M(λ) = W + Σ B m / (1 + λm)
    ML:    N log RSS(λ) + Σ v log(1 + λm)
    REML:  (N - rank) log RSS(λ) + Σ v log(1 + λm) + log det M_XX(λ)

Both read count · log RSS + penalty. The criterion can have several local minima, so its slope is followed
along a grid until no further one is possible, and every minimum that the grid brackets is refined.
"""

from typing import NamedTuple

import numpy as np

from estimators.data.sums import packed
from estimators.models.least_squares.algebra import eliminate_with_slope
from estimators.support.arrays import Floats
from estimators.support.compiled import helper

SIZE, MASS, BETWEEN = range(3)  # columns of `classes`: m, v, and from BETWEEN on the packed B

_FIRST = 0.1
_STEP = 2.5  # the grid starts at λ·max(m) = _FIRST and grows by the factor _STEP
_LAST = 1e18  # at λ·min(m) = _LAST the fit is the fixed-effects fit to every digit


class Profile(NamedTuple):
    """The criterion of one group, and room to evaluate it."""

    k: int
    within: Floats
    classes: Floats
    effective_rows: float  # N, or N - rank
    restricted: bool
    matrix: Floats
    slope: Floats


@helper
def _evaluate(profile: Profile, ratio: float) -> tuple[float, float, float]:
    """Factor M(λ) into `profile.matrix`. Returns the criterion's slope, the penalty's slope and RSS."""
    k, within, classes, count, restricted, matrix, slope = profile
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
def criterion(profile: Profile, ratio: float) -> float:
    """The criterion at λ. Leaves the factor of M(λ) in `profile.matrix`."""
    value = profile.effective_rows * np.log(_evaluate(profile, ratio)[2])
    for t in range(len(profile.classes)):
        value += profile.classes[t, MASS] * np.log1p(ratio * profile.classes[t, SIZE])
    if profile.restricted:
        for c in range(profile.k - 1):
            value += np.log(profile.matrix[packed(c, c)])
    return float(value)


@helper
def _root(profile: Profile, offset: float, low: float, falls: float, high: float, rises: float) -> float:
    """Where the slope crosses zero in a bracket, by false position with the Anderson-Björck correction.

    The slope is multiplied by (λ + offset)², with offset = 1/m, which makes it nearly a straight line.
    """
    far = low
    at_far = falls * (low + offset) ** 2
    near = high
    at_near = rises * (high + offset) ** 2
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
def best_ratio(profile: Profile, least_rss: float) -> float:
    """The λ ≥ 0 with the lowest criterion. `least_rss` is RSS(∞).

    Beyond λ, the first term falls by at most count · (1 - RSS(∞)/RSS(λ)) per unit of log λ, and the penalty
    rises by at least its present rate. Once the second exceeds the first, the search is over.
    """
    smallest = np.inf
    largest = 0.0
    for t in range(len(profile.classes)):
        smallest = min(smallest, profile.classes[t, SIZE])
        largest = max(largest, profile.classes[t, SIZE])
    best = 0.0
    lowest = np.inf
    low = 0.0
    high = _FIRST / largest
    before = _evaluate(profile, low)[0]
    if before >= 0:
        lowest = criterion(profile, low)
    while True:
        slope, penalty_slope, rss = _evaluate(profile, high)
        exhausted = high * smallest > _LAST or not rss > 0
        candidate = -1.0
        if exhausted and not slope >= 0:
            candidate = low
        elif before < 0 <= slope:
            candidate = _root(profile, 2.0 / (smallest + largest), low, before, high, slope)
        if candidate >= 0:
            value = criterion(profile, candidate)
            if value < lowest:
                best = candidate
                lowest = value
        if exhausted or (slope >= 0 and profile.effective_rows * (1.0 - least_rss / rss) < high * penalty_slope):
            return best
        low = high
        high *= _STEP
        before = slope
