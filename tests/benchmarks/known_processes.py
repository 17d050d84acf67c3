"""Processes to calibrate to. Each data set comes with its rows' own effects."""

import numpy as np
import pandas as pd
from scipy.special import expit


def _frame(cluster, a, y, effects, **others):
    return pd.DataFrame({"cluster": cluster, "a": a.astype(int), "y": y, **others}), float(np.mean(effects))


def _papers(rng, theta, clusters=100, size=30, draw=None, shape=np.square):
    cluster = np.repeat(np.arange(clusters), size)
    w, of_treatment, of_outcome = rng.normal(size=(3, clusters))[:, cluster]
    u = (draw(clusters) if draw else rng.normal(size=clusters))[cluster]
    x = rng.normal(size=len(cluster))
    a = rng.logistic(size=len(x)) < 0.5 * of_treatment - x - w + 1.5 * u
    effects = 1 + theta * (shape(u) - shape(u).mean())
    return _frame(
        cluster, a, 5 + of_outcome + x + w + 1.5 * u + a * effects + rng.normal(size=len(x)), effects, x=x, w=w
    )


def constant_effect(rng):
    """The paper's, at θ = 0."""
    return _papers(rng, 0)


def strong_modification(rng):
    """The paper's, at θ = -1.5."""
    return _papers(rng, -1.5)


def small_unequal_clusters(rng):
    """200 clusters of 3 to 17, with a rare treatment whose effect is linear in the context and varies by chance."""
    cluster = np.repeat(np.arange(200), 3 + np.arange(200) % 15)
    u, w, b, e = rng.normal(size=(4, 200))[:, cluster]
    x = rng.normal(size=len(cluster))
    a = rng.logistic(size=len(x)) < -1.2 + 0.5 * x + 0.3 * w + u
    effects = 0.5 + 0.4 * u + 0.5 * e
    return _frame(
        cluster, a, x + 0.5 * w + 0.8 * u + 0.5 * b + a * effects + rng.normal(size=len(x)), effects, x=x, w=w
    )


def weighted_survey(rng):
    """100 clusters of 6 PSUs of 6, with weights."""
    psu = np.repeat(np.arange(600), 6)
    cluster = psu // 6
    u, w, b = rng.normal(size=(3, 100))[:, cluster]
    on_treatment, on_outcome = rng.normal(size=(2, 600))[:, psu]
    x = rng.normal(size=len(psu))
    a = rng.logistic(size=len(x)) < -0.3 + 0.5 * x + 0.8 * u + 0.5 * on_treatment
    effects = 0.3 - 0.2 * u**2
    y = x + 0.3 * w + 0.5 * u + 0.3 * b + 0.4 * on_outcome + a * effects + rng.normal(size=len(x))
    weight = rng.gamma(5, 0.2, 600)[psu]
    return _frame(cluster, a, y, effects, x=x, w=w, psu=psu, weight=weight)


def binary_outcome(rng):
    """100 clusters of 30. The truth is the risk difference."""
    cluster = np.repeat(np.arange(100), 30)
    u, w, b = rng.normal(size=(3, 100))[:, cluster]
    x = rng.normal(size=len(cluster))
    a = rng.logistic(size=len(x)) < 0.5 * x + u
    untreated = -1 + 0.5 * x + 0.3 * w + 0.7 * u + 0.4 * b
    treated = untreated + 0.7 - 0.3 * (u**2 - 1)
    y = (rng.logistic(size=len(x)) < np.where(a, treated, untreated)).astype(int)
    return _frame(cluster, a, y, expit(treated) - expit(untreated), x=x, w=w)


def outside_the_form(rng):
    """The paper's, with a skewed context, and an effect that steps where it passes 1."""
    return _papers(rng, -1, draw=lambda count: (rng.gamma(2, size=count) - 2) / 2**0.5, shape=lambda u: 1.0 * (u > 1))


def wrong_covariates(rng):
    """Also outside the form: x² confounds, and the model has only x."""
    cluster = np.repeat(np.arange(100), 30)
    u, w, b = rng.normal(size=(3, 100))[:, cluster]
    x = rng.normal(size=len(cluster))
    a = rng.logistic(size=len(x)) < 0.5 * x + 0.3 * (x**2 - 1) + u
    return _frame(cluster, a, x + 0.3 * x**2 + w + u + 0.5 * b + a + rng.normal(size=len(x)), 1.0, x=x, w=w)


#: Each with the options that it is analysed with.
PROCESSES = {
    constant_effect: {},
    strong_modification: {},
    small_unequal_clusters: {},
    weighted_survey: {"weights": "weight", "psu": "psu"},
    binary_outcome: {"family": "binomial"},
    outside_the_form: {},
    wrong_covariates: {},
}
