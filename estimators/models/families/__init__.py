"""The distributions that an outcome may have. Solvers ask a family for what they need, and never for its name."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from estimators.support.arrays import Bools, Floats
from estimators.support.errors import EstimationError


class Family(ABC):
    """An exponential family with its canonical link."""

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
        """The kernel that integrates a normal intercept out of the likelihood, as `logit_quadrature` does."""
        raise EstimationError(f"there is no {self.regression} random-intercept fit. Use another model.")


class Gaussian(Family):
    regression = "linear"
    statsmodels_name = "Gaussian"
    is_linear = True

    def link(self, mean: Floats) -> Floats:
        return mean

    def mean(self, eta: Floats) -> Floats:
        return eta

    def variance(self, mean: Floats, weights: Floats | float = 1.0) -> Floats:
        return weights * np.ones_like(mean)

    def log_likelihood(self, outcome: Floats, eta: Floats) -> Floats:
        return -0.5 * (outcome - eta) ** 2


class Binomial(Family):
    regression = "logistic"
    statsmodels_name = "Binomial"
    lowest = 0.0
    highest = 1.0
    scales = ("difference", "ratio", "odds-ratio")
    is_binary = True

    def link(self, mean: Floats) -> Floats:
        return np.log(mean / (1 - mean))

    def mean(self, eta: Floats) -> Floats:
        return np.asarray(1.0 / (1.0 + np.exp(-np.maximum(eta, -700.0))))

    def reference_mean(self, eta: Floats) -> Floats:
        from scipy.special import expit

        return np.asarray(expit(eta))

    def variance(self, mean: Floats, weights: Floats | float = 1.0) -> Floats:
        return weights * mean * (1 - mean)

    def log_likelihood(self, outcome: Floats, eta: Floats) -> Floats:
        return -np.logaddexp(0.0, (1 - 2 * outcome) * eta)

    def check_outcome(self, outcome: Floats) -> None:
        if not np.isin(outcome, (0.0, 1.0)).all():
            raise EstimationError("family 'binomial' needs an outcome of 0 and 1. Use 'gaussian' for this one.")

    def random_intercept_likelihood(self) -> Callable[..., Any]:
        from estimators.models.families.logit_quadrature import likelihood

        return likelihood


FAMILIES: dict[str, Family] = {"gaussian": Gaussian(), "binomial": Binomial()}
