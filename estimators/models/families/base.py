"""The interface of outcome distributions. Solvers ask a family for what they need, and never for its name."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any

from estimators.support.arrays import Bools, Floats
from estimators.support.discovery import implementations
from estimators.support.errors import EstimationError, OptionError, suggest


class Family(ABC):
    """An exponential family with its canonical link."""

    name: str  # the value of the option `family`
    regression: str  # as in "logistic regression"
    statsmodels_name: str
    lowest = -math.inf
    highest = math.inf
    scales: tuple[str, ...] = ("difference",)  # on which two of its means can be compared
    is_binary = False  # whether its column is read as yes or no
    is_linear = False  # whether least squares is its maximum likelihood

    @abstractmethod
    def link(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def mean(self, eta: Floats) -> Floats: ...

    @abstractmethod
    def variance(self, mean: Floats, weights: Floats | float = 1.0) -> Floats:
        """The variance function, which is also the slope of the mean in η, times the weights."""

    @abstractmethod
    def log_likelihood(self, outcome: Floats, eta: Floats) -> Floats:
        """Of each row, up to a constant."""

    def reference_mean(self, eta: Floats) -> Floats:
        """The mean as the statsmodels engine computes it, which may differ in the last digit."""
        return self.mean(eta)

    def check_outcome(self, outcome: Floats) -> None:  # noqa: B027
        """Raise an `EstimationError` for values that the family cannot have."""

    def has_finite_link(self, least: Floats, greatest: Floats) -> Bools:
        """Whether outcomes with these extremes are off the ends of the range, where an intercept is infinite."""
        return (greatest > self.lowest) & (least < self.highest)

    def random_intercept_likelihood(self) -> Callable[..., Any]:
        """The kernel that integrates a normal intercept out of the likelihood, as `binomial.quadrature` does."""
        raise EstimationError(f"there is no {self.regression} random-intercept fit. Use another model.")


@cache
def family_named(name: str) -> Family:
    """Return the family that the option `family` names."""
    known: dict[str, type[Family]] = {family.name: family for family in implementations(Family)}
    if name not in known:
        raise OptionError("family", f"unknown family {name!r}. {suggest(name, known)}")
    return known[name]()
