"""The bundled study `regression`: a linear model whose design matrix is drawn once and then held fixed.

It shows how one fit estimates several targets, which here are the three coefficients.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
TRUTH = {"intercept": 1.0, "dose": 0.5, "group": -1.0}


def design(rng: np.random.Generator, n: int) -> Array:
    """Draw the design matrix, whose columns are an intercept, a dose and a group.

    This is the scenario's `prepare`, so what it returns reaches any function that has an argument `prepared`.
    """
    return np.column_stack([np.ones(n), rng.uniform(0, 4, n), np.arange(n) % 2])


def generate(rng: np.random.Generator, prepared: Array, unequal_variances: bool) -> tuple[Any, dict[str, float]]:
    """Draw the outcomes for the fixed design, and return the data with the true value of each target.

    With `unequal_variances`, the errors' SD grows with the dose.
    """
    x = prepared
    sd = np.exp(x[:, 1] - 2) if unequal_variances else 1.0
    y = x @ list(TRUTH.values()) + sd * rng.normal(size=len(x))
    return (x, y), TRUTH


def least_squares(data: tuple[Array, Array], robust: bool = False) -> dict[str, Any]:
    """Fit by least squares, with the usual standard errors or, if `robust`, those of HC3.

    The arrays are in the order of the targets. Since the result has `df`, intervals use Student's t.
    """
    x, y = data
    weights = np.linalg.pinv(x)
    estimate = weights @ y
    residuals = y - x @ estimate
    df = len(y) - x.shape[1]
    leverage = np.sum(x * weights.T, axis=1)
    variances = (residuals / (1 - leverage)) ** 2 if robust else np.full(len(y), residuals @ residuals / df)  # HC3
    return {"estimate": estimate, "se": np.sqrt(weights**2 @ variances), "df": df}
