"""A continuous outcome with normal errors."""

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
        return mean

    def mean(self, eta: Floats) -> Floats:
        return eta

    def variance(self, mean: Floats, weights: Floats | float = 1.0) -> Floats:
        return weights * np.ones_like(mean)

    def log_likelihood(self, outcome: Floats, eta: Floats) -> Floats:
        return -0.5 * (outcome - eta) ** 2
