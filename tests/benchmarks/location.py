"""A mean and a median of 50 values."""

import numpy as np


def generate(rng):
    return rng.normal(size=50), 0.0


def mean(data):
    return {"estimate": data.mean(), "se": data.std(ddof=1) / len(data) ** 0.5}


def median(data):
    return np.median(data)
