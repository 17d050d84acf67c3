"""A binary outcome, with the logit link."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estimators.models.families.base import Family
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError


class Binomial(Family):
    """The Bernoulli distribution with the logit link, as in logistic regression."""

    name = "binomial"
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
        from estimators.models.families.binomial.quadrature import likelihood

        return likelihood
