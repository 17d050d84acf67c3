"""The bundled study `bayesian-calibration`: simulation-based calibration of a posterior (Talts and others, 2018).

The truth is drawn from the prior in each replicate. If the posterior is right, the truth's rank among its draws is
uniform. The study shows a score, which alone sees both the draws and the truth.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

DRAWS = 99  # so that the rank takes 100 values


def generate(rng: np.random.Generator, n: int) -> tuple[Array, float]:
    """Draw a mean from its standard normal prior, and then n observations about it with an SD of 1."""
    mean = rng.normal()
    return rng.normal(mean, size=n), mean


def posterior(data: Array, rng: np.random.Generator, assumed_sd: float) -> Array:
    """Return draws from the posterior of the mean, which is right only if `assumed_sd` is 1."""
    precision = 1 + len(data) / assumed_sd**2
    return rng.normal(data.sum() / assumed_sd**2 / precision, precision**-0.5, DRAWS)


def score(result: Array, truth: float, level: float = 0.9) -> dict[str, float]:
    """Return the truth's rank among the draws, with their mean, their SD and their central interval."""
    lower, upper = np.quantile(result, [(1 - level) / 2, (1 + level) / 2], method="weibull")  # exact for 99 draws
    summary = {"estimate": result.mean(), "se": result.std(ddof=1), "lower": lower, "upper": upper}
    return summary | {"rank": float(np.sum(result < truth))}
