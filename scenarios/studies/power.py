"""Two tests of a shift between two groups. A test gives no estimate, and the process need give no truth."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, stdtr

Array = NDArray[np.float64]
Errors = Callable[[np.random.Generator, int], Array]


def normal(rng: np.random.Generator, n: int) -> Array:
    return rng.normal(size=n)


def skewed(rng: np.random.Generator, n: int) -> Array:
    return rng.exponential(size=n) - 1


def generate(rng: np.random.Generator, n: int, shift: float, errors: Errors) -> tuple[tuple[Array, Array], None]:
    """`errors` is one of the functions above, as the scenario's choices name them."""
    return (errors(rng, n), errors(rng, n) + shift), None


def t_test(data: tuple[Array, Array]) -> dict[str, float]:
    first, second = data
    n = len(first)
    t = (second.mean() - first.mean()) / np.sqrt((first.var(ddof=1) + second.var(ddof=1)) / n)
    return {"p_value": 2 * stdtr(2 * n - 2, -abs(t))}


def rank_sum(data: tuple[Array, Array]) -> dict[str, float]:
    """Wilcoxon's test, by the normal approximation."""
    first, second = data
    n = len(first)
    wins = np.sum(second[:, None] > first)
    z = (wins - n**2 / 2) / np.sqrt(n**2 * (2 * n + 1) / 12)
    return {"p_value": 2 * ndtr(-abs(z))}
