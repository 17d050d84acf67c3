"""Formulaic's B-spline basis, compiled for the many frames of a simulation. A test holds the two equal to the bit."""

from collections.abc import Iterable

import numpy as np

from estimators.support.arrays import Floats
from estimators.support.compiled import helper, kernel


def b_splines(x: Floats, df: int | None = None, knots: Iterable[float] | None = None, degree: int = 3) -> Floats:
    """A column for each function but the first. With `df`, the inner knots are at quantiles."""
    inner = [] if knots is None else list(knots)
    if df and df > degree:
        inner = np.quantile(x, np.linspace(0, 1, df - degree + 2)[1:-1]).tolist()
    every = np.array([x.min()] * (degree + 1) + inner + [x.max()] * (degree + 1), np.float64)
    return _basis(np.array(x, np.float64), every, degree)[1:].T


@helper
def _rise(x: float, low: float, high: float) -> float:
    return (x - low) / (high - low) if high != low else 0.0


@kernel
def _basis(x: Floats, knots: Floats, degree: int) -> Floats:
    """By the recursion of Cox and de Boor. The last interval includes its end."""
    count = len(knots) - degree - 1
    basis = np.empty((len(knots) - 1, len(x)))
    for k in range(len(knots) - 1):
        for i in range(len(x)):
            basis[k, i] = knots[k] <= x[i] and (x[i] <= knots[k + 1] if k + 1 == count else x[i] < knots[k + 1])
    for d in range(1, degree + 1):
        for k in range(len(knots) - d - 1):
            for i in range(len(x)):
                rising = _rise(x[i], knots[k], knots[k + d])
                falling = 1 - _rise(x[i], knots[k + 1], knots[k + d + 1])
                basis[k, i] = rising * basis[k, i] + falling * basis[k + 1, i]
    return basis[:count]
