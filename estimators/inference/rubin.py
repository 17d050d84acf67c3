"""Pool the estimates from several completed data sets by Rubin's rules.

With m data sets, W the mean of their variances and B the variance among their estimates, the pooled estimate is their
mean and its variance is T = W + (1 + 1/m) B. Ratios are pooled on the scale of their logarithms. The degrees of freedom
are those of Barnard and Rubin (1999), which allow for those of a complete data set.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimators.inference.analytic import Interval
from estimators.methods.scales import Scale, critical_value

FEWEST_DRAWS = 20  # of the bootstrap, in each data set
_LEAST_SHARE = 1e-4  # of T that is due to imputation, as in R's mice; it keeps the degrees of freedom finite


class PooledEstimate(NamedTuple):
    """The result of Rubin's rules, on the scale on which they were applied."""

    estimate: float
    within: float  # W
    between: float  # B
    se: float  # √T
    df: float
    missing_information: float  # the fraction of the information that is missing


def rubins_rules(estimates: Sequence[float], errors: Sequence[float], dfs: Sequence[float]) -> PooledEstimate:
    """Pool estimates with these SEs and degrees of freedom. A single estimate is returned as it is."""
    count = len(estimates)
    if count == 1:
        return PooledEstimate(estimates[0], errors[0] ** 2, 0.0, errors[0], dfs[0], 0.0)
    within = float(np.mean(np.square(errors)))
    between = float(np.var(estimates, ddof=1))
    total = within + (1 + 1 / count) * between
    share = 1 - within / total if total > 0 else 0.0
    floored = min(max(share, _LEAST_SHARE), 1 - _LEAST_SHARE)
    complete = float(np.mean(dfs))
    observed = (complete + 1) / (complete + 3) * complete * (1 - floored) if math.isfinite(complete) else math.inf
    df = 1 / (floored**2 / (count - 1) + 1 / observed)
    missing_information = share + (1 - share) * 2 / (df + 3)
    return PooledEstimate(float(np.mean(estimates)), within, between, math.sqrt(total), df, missing_information)


def pool_values(scale: Scale, values: Sequence[float]) -> float:
    """Return the pooled estimate alone: the mean, or for ratios the geometric mean."""
    if len(values) == 1:
        return values[0]
    with np.errstate(all="ignore"):
        return float(np.exp(np.mean(np.log(values))) if scale.is_ratio else np.mean(values))


def pool_parts(scale: Scale, intervals: Sequence[Interval], level: float) -> PooledEstimate:
    """Apply Rubin's rules to intervals. Each SE is taken from its interval's width, so it allows for few units."""
    with np.errstate(all="ignore"):
        points = np.array([(each.estimate, each.lower, each.upper) for each in intervals])
        estimates, lower, upper = (np.log(points) if scale.is_ratio else points).T
        dfs = [each.df for each in intervals]
        errors = (upper - lower) / [2 * critical_value(level, df) for df in dfs]
        return rubins_rules(estimates.tolist(), errors.tolist(), dfs)


def pool_intervals(scale: Scale, intervals: Sequence[Interval], level: float) -> Interval:
    """Return the pooled estimate with its interval, which it lacks if any data set does. One is returned as it is."""
    if len(intervals) == 1:
        return intervals[0]
    value = pool_values(scale, [each.estimate for each in intervals])
    pooled = pool_parts(scale, intervals, level)
    if not math.isfinite(pooled.se):
        return Interval(value)
    return Interval.wald(scale, value, pooled.se * value if scale.is_ratio else pooled.se, level=level, df=pooled.df)


def share_of_draws(draws: float, data_sets: int) -> float:
    """Return how many of the bootstrap's draws each data set gets. W is a mean, so it is as precise as with all."""
    return draws if data_sets == 1 else min(draws, max(math.ceil(draws / data_sets), FEWEST_DRAWS))
