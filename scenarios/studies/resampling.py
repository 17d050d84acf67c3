"""The bundled study `resampling`, which treats a data file as the population and draws samples from it.

The file has 400 made-up hospital stays: put your own in its place.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[np.float64]


def population(rng: np.random.Generator) -> Array:
    """Read the length of every stay, which the other functions receive as `prepared`.

    This function names no parameter, so the file is read once in a run.
    """
    return pd.read_csv("stays.csv")["days"].to_numpy(float)


def generate(rng: np.random.Generator, prepared: Array, n: int) -> tuple[Array, float]:
    """Draw n stays without replacement. The truth is the mean of all the stays."""
    return rng.choice(prepared, n, replace=False), prepared.mean()


def mean(data: Array, prepared: Array, corrected: bool = False) -> dict[str, float]:
    """Estimate the mean, with its standard error and degrees of freedom.

    With `corrected`, the finite population correction allows for the share of the population that was sampled.
    """
    unsampled = 1 - len(data) / len(prepared) if corrected else 1
    return {"estimate": data.mean(), "se": np.sqrt(unsampled * data.var(ddof=1) / len(data)), "df": len(data) - 1}
