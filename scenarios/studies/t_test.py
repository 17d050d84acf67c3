"""The bundled study `t-test`: Student's and Welch's intervals for the difference of two normal means."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

Samples = tuple[NDArray[np.float64], NDArray[np.float64]]


# A process returns the data, in any form, and the truth. It draws every random number from `rng`.
def generate(rng: np.random.Generator, n1: int, n2: int, sd_ratio: float, difference: float) -> tuple[Samples, float]:
    """Draw n1 values from N(0, 1), and n2 from a normal distribution with the mean difference and the SD sd_ratio."""
    first = rng.normal(0, 1, n1)
    second = rng.normal(difference, sd_ratio, n2)
    return (first, second), difference


def t_interval(data: Samples, variance: float, df: float) -> dict[str, float]:
    """Return the difference in means with its 95% t interval, given its variance and degrees of freedom.

    An estimator returns a number, or a mapping like this one with `estimate` and anything else worth keeping.
    """
    estimate, se = data[1].mean() - data[0].mean(), variance**0.5
    margin = stdtrit(df, 0.975) * se
    return {"estimate": estimate, "se": se, "lower": estimate - margin, "upper": estimate + margin, "df": df}


def student(data: Samples) -> dict[str, float]:
    """Return Student's interval, which pools the two variances."""
    df = sum(len(sample) - 1 for sample in data)
    pooled = sum(len(sample) * sample.var() for sample in data) / df
    return t_interval(data, sum(pooled / len(sample) for sample in data), df)


def welch(data: Samples) -> dict[str, float]:
    """Return Welch's interval, which keeps the variances apart and has Satterthwaite's degrees of freedom."""
    parts = [sample.var(ddof=1) / len(sample) for sample in data]
    df = sum(parts) ** 2 / sum(part**2 / (len(sample) - 1) for part, sample in zip(parts, data, strict=True))
    return t_interval(data, sum(parts), df)
