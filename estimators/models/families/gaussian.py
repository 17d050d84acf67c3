"""The Gaussian family: a continuous outcome with normal errors. It is the default."""

import numpy as np

from estimators.models.families.base import Family
from estimators.support.arrays import Floats


class Gaussian(Family):
    """The normal distribution with the identity link, as in linear regression."""

    name = "gaussian"
    regression = "linear"
    statsmodels_name = "Gaussian"
    is_linear = True

    def link(self, mean: Floats) -> Floats:
        """Return η = μ."""
        return mean

    def mean(self, eta: Floats) -> Floats:
        """Return μ = η."""
        return eta

    def variance(self, mean: Floats, weights: Floats | float = 1.0) -> Floats:
        """Return the weights, one for each mean, since the variance function is 1."""
        return weights * np.ones_like(mean)

    def log_likelihood(self, outcome: Floats, eta: Floats) -> Floats:
        """Return -(y - η)²/2 for each row, which is its log-likelihood at unit variance, up to a constant."""
        return -0.5 * (outcome - eta) ** 2
