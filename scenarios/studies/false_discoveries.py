"""The bundled study `false-discoveries`, which compares ways of testing many hypotheses at once.

It shows one function that gives several methods' results, and measures that are taken across the targets.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

Array = NDArray[np.float64]

HYPOTHESES = 50  # the number of the scenario's targets


def generate(rng: np.random.Generator, false_nulls: int, rho: float, signal: float) -> tuple[Array, Array]:
    """Draw a z statistic for each hypothesis, with correlation `rho`. The truths are their means, 0 or `signal`."""
    means = np.where(np.arange(HYPOTHESES) < false_nulls, float(signal), 0.0)
    return means + np.sqrt(rho) * rng.normal() + np.sqrt(1 - rho) * rng.normal(size=HYPOTHESES), means


def tests(data: Array, alpha: float = 0.05) -> dict[str, dict[str, NDArray[np.bool_]]]:
    """Return each method's decisions, from the same two-sided p-values."""
    p = 2 * ndtr(-abs(data))
    ordered = np.sort(p)
    passing = ordered[ordered <= alpha * np.arange(1, len(p) + 1) / len(p)]
    return {
        "unadjusted": {"reject": p <= alpha},
        "bonferroni": {"reject": p <= alpha / len(p)},
        "benjamini-hochberg": {"reject": p <= passing.max(initial=-1)},
    }
