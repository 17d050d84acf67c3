"""The process of the bundled study `coverage`: clustered data of the kinds that `gcomp estimate` meets.

Each data set has a cluster, the covariates x and w, a treatment a and an outcome y, and comes with the effect in its
population. A cluster's unmeasured context U confounds the effect. A PSU is a survey's primary sampling unit.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

STRATA = 10
PSUS = 6  # in each cluster of a survey


def generate(
    rng: np.random.Generator,
    clusters: int,
    size: int,
    effect_sd: float = 0.0,
    exposure: float = 0.0,
    theta: float = 0.0,
    sampling: str = "simple",
    binary: bool = False,
) -> tuple[pd.DataFrame, float]:
    """Draw a data set from a variant of the process `unmeasured-context`, and return it with the true effect.

    A cluster's effect is 1 + effect_sd × a normal deviate + theta × (U² - 1). `exposure` is the intercept of the log
    odds of treatment. With `binary`, the outcome's mean becomes its log odds, and the truth a risk difference.

    A "stratified" sample draws clusters within strata. In a "survey" the clusters are fixed, and PSUs are drawn within
    them. In both, weights are unequal, and the sampled units have effects of their own.

    The truth is right for the cases of coverage.yaml. It is not if `binary` is combined with `theta` or with another
    sampling, or a "survey" with `effect_sd` or `theta`. A survey's `size` must be a multiple of 6.
    """
    cluster = np.repeat(np.arange(clusters), size)
    rows = len(cluster)
    lasting = np.random.default_rng(clusters) if sampling == "survey" else rng
    u, w, level, leaning, deviate = lasting.normal(size=(5, clusters))[:, cluster]
    x = rng.normal(size=rows)
    effect = 1 + effect_sd * deviate + theta * (u**2 - 1)
    untreated = level + x + w + 1.5 * u
    log_odds = exposure + 0.5 * leaning - x - w + 1.5 * u
    frame = pd.DataFrame({"cluster": cluster, "x": x, "w": w})
    if sampling != "simple":
        frame["psu"] = np.arange(rows) // (size // PSUS) if sampling == "survey" else cluster
        frame["stratum"] = cluster if sampling == "survey" else cluster % STRATA
        shared = rng.normal(size=(4, frame["psu"].max() + 1))[:, frame["psu"]]
        frame["weight"] = np.exp(0.3 * shared[0]) * (0.5 + cluster % STRATA / STRATA)
        untreated += 0.5 * shared[1]
        log_odds += 0.5 * shared[2]
        effect += 0.3 * shared[3]
    frame["a"] = (rng.logistic(size=rows) < log_odds).astype(int)
    mean = untreated + frame["a"] * effect
    if not binary:
        return frame.assign(y=mean + rng.normal(size=rows)), 1.0
    return frame.assign(y=(rng.logistic(size=rows) < mean).astype(int)), _risk_difference(effect_sd)


def _risk_difference(effect_sd: float) -> float:
    """Return the population's risk difference by Gauss-Hermite quadrature, for simple sampling and theta = 0.

    The log odds without treatment are then normal, and treatment adds a normal effect with mean 1.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    variance = 3 + 1.5**2
    risks = expit(1 + np.sqrt(variance + effect_sd**2) * nodes) - expit(np.sqrt(variance) * nodes)
    return float(np.average(risks, weights=weights))
