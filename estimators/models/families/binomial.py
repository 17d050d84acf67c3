"""The binomial family: an outcome of 0 or 1, whose mean μ is a risk and whose linear predictor η is its log odds."""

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
        """Return the log odds, η = log(μ / (1 - μ))."""
        return np.log(mean / (1 - mean))

    def mean(self, eta: Floats) -> Floats:
        """Return the risk, μ = 1 / (1 + exp(-η)). η is held at -700 or above, so that exp does not overflow."""
        return np.asarray(1.0 / (1.0 + np.exp(-np.maximum(eta, -700.0))))

    def reference_mean(self, eta: Floats) -> Floats:
        """Return the risk by SciPy's `expit`, for the statsmodels engine."""
        from scipy.special import expit

        return np.asarray(expit(eta))

    def variance(self, mean: Floats, weights: Floats | float = 1.0) -> Floats:
        """Return the weights times μ(1 - μ)."""
        return weights * mean * (1 - mean)

    def log_likelihood(self, outcome: Floats, eta: Floats) -> Floats:
        """Return y log μ + (1 - y) log(1 - μ) for each row, in a form that does not overflow."""
        return -np.logaddexp(0.0, (1 - 2 * outcome) * eta)

    def check_outcome(self, outcome: Floats) -> None:
        """Raise an `EstimationError` unless every outcome is 0 or 1."""
        if not np.isin(outcome, (0.0, 1.0)).all():
            raise EstimationError("family 'binomial' needs an outcome of 0 and 1. Use 'gaussian' for this one.")
