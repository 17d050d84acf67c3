"""Variable selection. Nothing is estimated: each method returns further numbers, whose means are the measures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr
from sklearn.feature_selection import SelectFpr, f_regression
from sklearn.linear_model import Lasso

Data = tuple[NDArray[np.float64], NDArray[np.float64]]


def generate(rng: np.random.Generator, n: int, p: int, signal: list[float]) -> tuple[Data, None]:
    """The first predictors have the coefficients in `signal`, and the rest have none."""
    x = rng.normal(size=(n, p))
    return (x, x[:, : len(signal)] @ signal + rng.normal(size=n)), None


def score(selected: NDArray[np.bool_], setting: Mapping[str, Any]) -> dict[str, float]:
    real = len(setting["signal"])
    return {"sensitivity": selected[:real].mean(), "false_positive_rate": selected[real:].mean()}


def lasso(data: Data, setting: Mapping[str, Any]) -> dict[str, float]:
    """An estimator that has an argument `setting` is given the parameters."""
    penalty = np.sqrt(2 * np.log(setting["p"]) / setting["n"])
    return score(Lasso(penalty).fit(*data).coef_ != 0, setting)


def one_at_a_time(data: Data, setting: Mapping[str, Any]) -> dict[str, float]:
    return score(SelectFpr(f_regression, alpha=0.05).fit(*data).get_support(), setting)


def full_model(data: Data, setting: Mapping[str, Any]) -> dict[str, float]:
    """Keeps the predictors with p < 0.05 in a least-squares fit of all of them."""
    x, y = data
    weights = np.linalg.pinv(x)
    df = setting["n"] - setting["p"]
    variance = np.sum((y - x @ (weights @ y)) ** 2) / df
    t = weights @ y / np.sqrt(variance * np.sum(weights**2, axis=1))
    return score(2 * stdtr(df, -abs(t)) < 0.05, setting)
