"""The bundled study `variable-selection`, which compares three ways to choose the predictors of a linear model.

Nothing is estimated. Each method returns only extras (named numbers besides an estimate), and their means over the
replicates are the study's measures.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr
from sklearn.feature_selection import SelectFpr, f_regression
from sklearn.linear_model import Lasso

Data = tuple[NDArray[np.float64], NDArray[np.float64]]


def generate(rng: np.random.Generator, n: int, p: int, signal: list[float]) -> tuple[Data, None]:
    """Draw n rows of p independent normal predictors and an outcome, and give no truth.

    The first predictors have the coefficients in `signal`, and the rest have no effect.
    """
    x = rng.normal(size=(n, p))
    return (x, x[:, : len(signal)] @ signal + rng.normal(size=n)), None


def score(selected: NDArray[np.bool_], setting: Mapping[str, Any]) -> dict[str, float]:
    """Return the shares of the real predictors and of the null ones that were selected."""
    real = len(setting["signal"])
    return {"sensitivity": selected[:real].mean(), "false_positive_rate": selected[real:].mean()}


def lasso(data: Data, setting: Mapping[str, Any]) -> dict[str, float]:
    """Score the predictors that the lasso keeps, with the penalty √(2 log p / n).

    An estimator that has an argument `setting` is given the parameters.
    """
    penalty = np.sqrt(2 * np.log(setting["p"]) / setting["n"])
    return score(Lasso(penalty).fit(*data).coef_ != 0, setting)


def one_at_a_time(data: Data, setting: Mapping[str, Any]) -> dict[str, float]:
    """Score the predictors that have p < 0.05 in a regression on each one alone."""
    return score(SelectFpr(f_regression, alpha=0.05).fit(*data).get_support(), setting)


def full_model(data: Data, setting: Mapping[str, Any]) -> dict[str, float]:
    """Score the predictors that have p < 0.05 in a least-squares fit of all of them."""
    x, y = data
    weights = np.linalg.pinv(x)
    df = setting["n"] - setting["p"]
    variance = np.sum((y - x @ (weights @ y)) ** 2) / df
    t = weights @ y / np.sqrt(variance * np.sum(weights**2, axis=1))
    return score(2 * stdtr(df, -abs(t)) < 0.05, setting)
