"""Fit a cubic smoothing spline to observations with known variances, with a standard error at every point.

The spline is the posterior mean of a straight line plus an integrated Wiener process, whose generalised covariance is
s |t - t'|³. A small s gives a straight line, and a large one interpolates. The fit is averaged over s, by its
restricted likelihood. So its standard error allows for a bend that the observations can neither show nor rule out.
"""

from typing import NamedTuple

import numpy as np

from estimators.support.arrays import Floats

_ROUGHNESSES = 60  # the values of s, which are evenly spaced in the logarithm
_LEAST_BEND = 0.1  # the variance that the smallest s adds to the best-seen bend, relative to that of its noise


class Smoothed(NamedTuple):
    """The fitted curve at some positions."""

    mean: Floats
    se: Floats


def smooth(positions: Floats, values: Floats, variances: Floats, at: Floats) -> Smoothed:
    """Return the spline through observations at three or more distinct `positions`, evaluated `at` others."""
    roots = variances**-0.5
    centre = np.average(positions, weights=roots**2)
    line = np.column_stack([roots, roots * (positions - centre)])
    # The weighted least-squares line gives each position a first prediction, as a combination of the observations.
    first = np.column_stack([np.ones(len(at)), at - centre]) @ np.linalg.pinv(line) * roots
    among = np.abs(positions[:, None] - positions) ** 3
    across = np.abs(at[:, None] - positions) ** 3

    # The line's residuals make independent contrasts, each with the variance 1 + s × size. They correct the prediction.
    residuals = np.linalg.svd(line)[0][:, 2:] * roots[:, None]
    sizes, axes = np.linalg.eigh(residuals.T @ among @ residuals)
    sizes = np.maximum(sizes, 1e-14 * sizes[-1])
    contrasts = residuals @ axes
    seen = values @ contrasts
    largest = 100 * np.max((1 + seen**2) / sizes)
    roughness = np.geomspace(_LEAST_BEND / sizes[-1], largest, _ROUGHNESSES)[:, None]
    spreads = 1 + roughness * sizes
    likelihood = -0.5 * np.sum(np.log(spreads) + seen**2 / spreads, axis=1)
    weights = np.exp(likelihood - likelihood.max())
    weights /= weights.sum()

    covariances = (across - first @ among) @ contrasts  # of each first prediction's error with each contrast, over s
    means = first @ values + (roughness * seen / spreads) @ covariances.T
    of_process = np.sum(first * (first @ among - 2 * across), axis=1)
    remaining = roughness * of_process - (roughness**2 / spreads) @ (covariances**2).T + first**2 @ variances
    mean = weights @ means
    return Smoothed(mean, np.sqrt(weights @ (np.maximum(remaining, 1e-12 * variances.min()) + (means - mean) ** 2)))
