"""A user's process that returns a DataFrame of 1,000 rows."""

import numpy as np
import pandas as pd


def generate(rng):
    cluster = np.repeat(np.arange(50), 20)
    u, w = rng.normal(size=(2, 50))[:, cluster]
    x = rng.normal(size=1000)
    site = rng.integers(3, size=1000)
    a = (rng.random(1000) < 1 / (1 + np.exp(-0.5 * (u + x)))).astype(int)
    y = u + w + x + a + rng.normal(size=1000)
    return pd.DataFrame({"cluster": cluster, "x": x, "w": w, "site": site, "a": a, "y": y}), 1.0


def trivial(data):
    return data["y"].mean()
