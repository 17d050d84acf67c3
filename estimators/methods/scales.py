"""The scales on which two mean outcomes are compared."""

import math
from abc import ABC, abstractmethod
from statistics import NormalDist
from typing import NamedTuple

_NO_RISK = 1e-7  # under separation, fitted risks only approach zero


class Comparison(NamedTuple):
    """Its value, and the derivatives of that by each of the two means."""

    value: float
    by_treated: float
    by_untreated: float


class Scale(ABC):
    null: float  # the value of no effect
    is_ratio: bool

    def __init__(self, name: str, title: str) -> None:
        self.name = name
        self.title = title

    @abstractmethod
    def compare(self, treated: float, untreated: float) -> Comparison: ...

    @abstractmethod
    def _limits(self, value: float, margin: float) -> tuple[float, float]: ...

    def wald_interval(self, value: float, se: float, level: float) -> tuple[float, float]:
        return self._limits(value, NormalDist().inv_cdf((1 + level) / 2) * se)


class _Difference(Scale):
    null = 0.0
    is_ratio = False

    def compare(self, treated: float, untreated: float) -> Comparison:
        return Comparison(treated - untreated, 1.0, -1.0)

    def _limits(self, value: float, margin: float) -> tuple[float, float]:
        return value - margin, value + margin


class _Ratio(Scale):
    null = 1.0
    is_ratio = True

    def _complement(self, risk: float) -> float:
        return 1.0

    def compare(self, treated: float, untreated: float) -> Comparison:
        spared_treated = self._complement(treated)
        spared_untreated = self._complement(untreated)
        zero = min(treated, spared_untreated) < _NO_RISK
        infinite = min(untreated, spared_treated) < _NO_RISK
        if zero or infinite:
            return Comparison(math.nan if zero and infinite else 0.0 if zero else math.inf, math.nan, math.nan)
        value = treated * spared_untreated / (untreated * spared_treated)
        return Comparison(value, value / (treated * spared_treated), -value / (untreated * spared_untreated))

    def _limits(self, value: float, margin: float) -> tuple[float, float]:
        """Symmetric on the scale of the logarithm."""
        factor = math.exp(min(margin / value, 700.0)) if 0 < value < math.inf else math.nan
        return value / factor, value * factor


class _OddsRatio(_Ratio):
    def _complement(self, risk: float) -> float:
        return 1 - risk


DIFFERENCE = _Difference("difference", "risk difference")
SCALES: dict[str, Scale] = {
    scale.name: scale for scale in (DIFFERENCE, _Ratio("ratio", "risk ratio"), _OddsRatio("odds-ratio", "odds ratio"))
}


class Estimand(NamedTuple):
    """Which effect is meant."""

    scale: Scale = DIFFERENCE
    treated_only: bool = False
