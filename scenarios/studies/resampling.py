"""Treat a data file as the population. This one has 400 made-up hospital stays: put your own in its place."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[np.float64]


def population(rng: np.random.Generator) -> Array:
    """It names no parameter, so the file is read once in a run."""
    return pd.read_csv("stays.csv")["days"].to_numpy(float)


def generate(rng: np.random.Generator, prepared: Array, n: int) -> tuple[Array, float]:
    return rng.choice(prepared, n, replace=False), prepared.mean()


def mean(data: Array, prepared: Array, corrected: bool = False) -> dict[str, float]:
    """The correction allows for the share of the population that was sampled."""
    unsampled = 1 - len(data) / len(prepared) if corrected else 1
    return {"estimate": data.mean(), "se": np.sqrt(unsampled * data.var(ddof=1) / len(data)), "df": len(data) - 1}
