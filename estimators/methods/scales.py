"""The scales on which two mean outcomes are compared: their difference, their ratio and their odds ratio.

The two means are those with everyone treated and with no one. Ratios are for binary outcomes, whose means are risks.
Estimators and simulated truths share these definitions, and that of an `Estimand`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

_NO_RISK = 1e-7  # a smaller risk counts as zero: under separation, fitted risks only approach zero


def critical_value(level: float, df: float) -> float:
    """Return the critical value of Student's t for a two-sided interval, or the normal one if `df` is infinite."""
    if df == math.inf:
        return NormalDist().inv_cdf((1 + level) / 2)
    from scipy.special import stdtrit

    return float(stdtrit(df, (1 + level) / 2))


def two_sided_p_value(statistic: float, df: float) -> float:
    """Return the chance of a statistic as far from 0, under Student's t or, if `df` is infinite, the normal."""
    if df == math.inf:
        return math.erfc(abs(statistic) / math.sqrt(2))
    from scipy.special import stdtr

    return 2 * float(stdtr(df, -abs(statistic)))


@dataclass(frozen=True, eq=False)
class Scale:
    """A way of comparing the mean outcome under treatment with that without. `SCALES` holds them all, by name."""

    name: str  # the value of the option `scale`
    title: str  # what the effect on a binary outcome is called
    is_ratio: bool
    divisor: Callable[[float], float] = lambda risk: 1.0  # a ratio compares each risk divided by this function of it

    @property
    def null(self) -> float:
        """The value that means no effect."""
        return 1.0 if self.is_ratio else 0.0

    def compare(self, treated: float, untreated: float) -> tuple[float, float, float]:
        """Return the comparison of two means, and its derivatives by the `treated` and by the `untreated` one.

        Where a risk is 0, or for odds 1, a ratio is 0, infinite or NaN, and its derivatives are NaN.
        """
        if not self.is_ratio:
            return treated - untreated, 1.0, -1.0
        treated_divisor, untreated_divisor = map(self.divisor, (treated, untreated))
        zero = min(treated, untreated_divisor) < _NO_RISK
        infinite = min(untreated, treated_divisor) < _NO_RISK
        if zero and infinite:
            return math.nan, math.nan, math.nan
        if zero or infinite:
            return 0.0 if zero else math.inf, math.nan, math.nan
        value = treated * untreated_divisor / (untreated * treated_divisor)
        return value, value / (treated * treated_divisor), -value / (untreated * untreated_divisor)

    def between(self, first: Any, second: Any) -> Any:
        """Return how two effects, or arrays of them, differ: the first less the second, or for ratios over it."""
        with np.errstate(all="ignore"):
            return np.divide(first, second) if self.is_ratio else first - second

    def wald_interval(self, value: float, se: float, level: float, df: float = math.inf) -> tuple[float, float]:
        """Return the limits estimate ± t × SE. For a ratio they are made on the scale of its logarithm.

        `se` is always that of the value itself. A ratio of 0 or infinity has NaN for its limits.
        """
        margin = critical_value(level, df) * se
        if not self.is_ratio:
            return value - margin, value + margin
        factor = math.exp(min(margin / value, 700.0)) if 0 < value < math.inf else math.nan  # more would overflow
        return value / factor, value * factor

    def wald_p_value(self, value: float, se: float, df: float) -> float:
        """Return the p-value for no effect that goes with `wald_interval`. It is NaN without a positive SE."""
        if not se > 0 or (self.is_ratio and not 0 < value < math.inf):
            return math.nan
        return two_sided_p_value(math.log(value) * value / se if self.is_ratio else value / se, df)


DIFFERENCE = Scale("difference", "risk difference", is_ratio=False)
_RATIOS = (
    Scale("ratio", "risk ratio", is_ratio=True),
    Scale("odds-ratio", "odds ratio", is_ratio=True, divisor=lambda risk: 1 - risk),
)
SCALES = {scale.name: scale for scale in (DIFFERENCE, *_RATIOS)}


class Estimand(NamedTuple):
    """The effect that is meant: on which scale, and among which rows."""

    scale: Scale = DIFFERENCE
    treated_only: bool = False  # whether it is the effect among the treated (ATT), or that among all (ATE)
