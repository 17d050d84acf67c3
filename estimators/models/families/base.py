"""The interface of outcome distributions, which are the families of generalised linear models.

η (`eta`) is the linear predictor and μ the mean, so that η = link(μ). Solvers ask a family for what they need, and
never for its name. To add a family, define a subclass in a module of this folder.
"""

import math
from abc import ABC, abstractmethod
from functools import cache

from estimators.support.arrays import Bools, Floats
from estimators.support.discovery import implementations
from estimators.support.errors import OptionError, suggest


class Family(ABC):
    """An exponential family with its canonical link. Its methods work on arrays, element by element."""

    name: str  # the value of the option `family`
    regression: str  # the word for its regression, as in "logistic regression"
    statsmodels_name: str  # its class in `statsmodels.api.families`
    lowest = -math.inf  # the lower end of the outcome's range
    highest = math.inf  # the upper end
    scales: tuple[str, ...] = ("difference",)  # the scales on which two of its means can be compared
    is_binary = False  # whether its column is read as yes or no
    is_linear = False  # whether least squares is its maximum likelihood

    @abstractmethod
    def link(self, mean: Floats) -> Floats:
        """Return the linear predictor η that gives the mean μ."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """Return the mean μ at the linear predictor η. This is the inverse of the link."""

    @abstractmethod
    def variance(self, mean: Floats, weights: Floats | float = 1.0) -> Floats:
        """Return the weights times the variance function V(μ), which under a canonical link is also dμ/dη."""

    @abstractmethod
    def log_likelihood(self, outcome: Floats, eta: Floats) -> Floats:
        """Return each row's log-likelihood, up to a constant."""

    def reference_mean(self, eta: Floats) -> Floats:
        """Return the mean as the statsmodels engine computes it, which may differ from `mean` in the last digit."""
        return self.mean(eta)

    def check_outcome(self, outcome: Floats) -> None:  # noqa: B027
        """Raise an `EstimationError` if the outcome has values that the family does not allow."""

    def has_finite_link(self, least: Floats, greatest: Floats) -> Bools:
        """Return whether outcomes with these extremes give a finite intercept.

        They do not if they all lie at one end of the family's range, as when a binary outcome is always 0.
        """
        return (greatest > self.lowest) & (least < self.highest)


@cache
def family_named(name: str) -> Family:
    """Return the family that the option `family` names."""
    known: dict[str, type[Family]] = {family.name: family for family in implementations(Family)}
    if name not in known:
        raise OptionError("family", f"unknown family {name!r}. {suggest(name, known)}")
    return known[name]()
