"""The bundled study `power`, which compares two tests of a shift between two groups.

It shows that an estimator may return only a p-value, and that the process then need give no truth.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, stdtr

Array = NDArray[np.float64]
Errors = Callable[[np.random.Generator, int], Array]


def normal(rng: np.random.Generator, n: int) -> Array:
    """Draw n standard normal errors."""
    return rng.normal(size=n)


def skewed(rng: np.random.Generator, n: int) -> Array:
    """Draw n exponential errors, moved to have mean 0. Their variance is 1."""
    return rng.exponential(size=n) - 1


def generate(rng: np.random.Generator, n: int, shift: float, errors: Errors) -> tuple[tuple[Array, Array], None]:
    """Draw two groups of n values, the second higher by `shift`, and give no truth.

    `errors` is one of the functions above, as the scenario's choices name them.
    """
    return (errors(rng, n), errors(rng, n) + shift), None


def t_test(data: tuple[Array, Array]) -> dict[str, float]:
    """Return the two-sided p-value of Student's t test, for two groups of equal size."""
    first, second = data
    n = len(first)
    t = (second.mean() - first.mean()) / np.sqrt((first.var(ddof=1) + second.var(ddof=1)) / n)
    return {"p_value": 2 * stdtr(2 * n - 2, -abs(t))}


def rank_sum(data: tuple[Array, Array]) -> dict[str, float]:
    """Return the two-sided p-value of Wilcoxon's rank-sum test, by the normal approximation."""
    first, second = data
    n = len(first)
    wins = np.sum(second[:, None] > first)
    z = (wins - n**2 / 2) / np.sqrt(n**2 * (2 * n + 1) / 12)
    return {"p_value": 2 * ndtr(-abs(z))}
