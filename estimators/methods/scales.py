"""The scales on which two mean outcomes are compared."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

_NO_RISK = 1e-7  # under separation, fitted risks only approach zero


def critical_value(level: float, df: float) -> float:
    """Of Student's t, for a two-sided interval."""
    if df == math.inf:
        return NormalDist().inv_cdf((1 + level) / 2)
    from scipy.special import stdtrit

    return float(stdtrit(df, (1 + level) / 2))


@dataclass(frozen=True, eq=False)
class Scale:
    name: str
    title: str
    is_ratio: bool
    divisor: Callable[[float], float] = lambda risk: 1.0  # a ratio compares each risk divided by this function of it

    @property
    def null(self) -> float:
        return 1.0 if self.is_ratio else 0.0

    def compare(self, treated: float, untreated: float) -> tuple[float, float, float]:
        """The comparison, and its derivatives by each of the two means."""
        if not self.is_ratio:
            return treated - untreated, 1.0, -1.0
        below_treated, below_untreated = map(self.divisor, (treated, untreated))
        zero = min(treated, below_untreated) < _NO_RISK
        infinite = min(untreated, below_treated) < _NO_RISK
        if zero or infinite:
            return math.nan if zero and infinite else 0.0 if zero else math.inf, math.nan, math.nan
        value = treated * below_untreated / (untreated * below_treated)
        return value, value / (treated * below_treated), -value / (untreated * below_untreated)

    def between(self, first: Any, second: Any) -> Any:
        """How two effects differ: ratios by their ratio."""
        with np.errstate(all="ignore"):
            return np.divide(first, second) if self.is_ratio else first - second

    def wald_interval(self, value: float, se: float, level: float, df: float = math.inf) -> tuple[float, float]:
        """Estimate ± t × SE; for a ratio, on the scale of its logarithm."""
        margin = critical_value(level, df) * se
        if not self.is_ratio:
            return value - margin, value + margin
        factor = math.exp(min(margin / value, 700.0)) if 0 < value < math.inf else math.nan
        return value / factor, value * factor


DIFFERENCE = Scale("difference", "risk difference", is_ratio=False)
_RATIOS = (
    Scale("ratio", "risk ratio", is_ratio=True),
    Scale("odds-ratio", "odds ratio", is_ratio=True, divisor=lambda risk: 1 - risk),
)
SCALES = {scale.name: scale for scale in (DIFFERENCE, *_RATIOS)}


class Estimand(NamedTuple):
    """Which effect is meant."""

    scale: Scale = DIFFERENCE
    treated_only: bool = False
