"""The process and the estimator of the bundled study `assumptions`, which measures the checks of `gcomp estimate`.

Each data set has a cluster, a treatment a, an outcome y and four covariates: x and age for each row, w for each
cluster, and the category kind. A design breaks none, one or two of the assumptions of the default estimator.
"""

import functools
import logging
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit

import estimators

ROWS_FOR_TRUTH = 2_000_000  # the population's effect is the average over about so many simulated rows


class StudyCase(NamedTuple):
    """The parameters of a design. `generate` explains them."""

    clusters: int
    size: int
    assignment: str = "context"
    faults: str = "none"
    exposure: float = 0.0
    theta: float = 0.0
    effect_sd: float = 0.0
    unequal: bool = False
    weighted: bool = False
    binary: bool = False


class Simulated(NamedTuple):
    """A data set, with what its analyst does not see."""

    frame: pd.DataFrame
    effects: NDArray[np.float64]  # each row's effect on the mean of its outcome


def simulate(rng: np.random.Generator, case: StudyCase) -> Simulated:
    """Draw a data set from a design."""
    broken = case.faults.split(" and ")
    sizes = np.full(case.clusters, case.size)
    if case.unequal:
        sizes = np.maximum(np.rint(sizes * rng.gamma(1.5, 1 / 1.5, case.clusters)), 2).astype(int)
    cluster = np.repeat(np.arange(case.clusters), sizes)
    rows = len(cluster)
    u, w, level, leaning, deviate, sampling, coin = rng.normal(size=(7, case.clusters))[:, cluster]
    if "skew" in broken:
        u = (np.exp(0.6 * u) - np.exp(0.18)) / np.sqrt((np.exp(0.36) - 1) * np.exp(0.36))
    own = rng.normal(size=rows)
    age = rng.uniform(20, 80, rows)
    kind = rng.choice(3, rows, p=[0.5, 0.3, 0.2])
    decades = (age - 50) / 10
    frame = pd.DataFrame({"cluster": cluster, "x": own, "w": w, "age": age})
    frame["kind"] = pd.Categorical.from_codes(kind, pd.Index(["A", "B", "C"]))
    if case.weighted:
        frame["weight"] = 500 * np.exp(0.6 * sampling + 0.3 * rng.normal(size=rows))

    log_odds = case.exposure + 0.5 * leaning - own - w + 1.5 * u + 0.1 * decades + 0.3 * (kind == 1)
    untreated = level + own + w + 1.5 * u + 0.2 * decades + 0.5 * (kind == 1)
    effect = 1 + case.effect_sd * deviate + case.theta * (u**2 - 1)
    if case.assignment == "coin":
        log_odds = np.zeros(rows)
    elif case.assignment == "covariate":
        log_odds = case.exposure + own
    elif case.assignment == "cluster":
        log_odds = np.where(coin > 0, np.inf, -np.inf)
        untreated = 0.4 * level + own + w + 0.2 * decades + 0.5 * (kind == 1)
    if "modifier" in broken:
        effect -= 0.7 * own
    if "means" in broken:
        frame["x"] += 0.5 * (level + 1.5 * u)
    if "curve" in broken:
        log_odds += 0.2 * (decades**2 - 3)
        untreated += 0.15 * (decades**2 - 3)
    if "size" in broken:
        effect += 0.6 * np.log(np.bincount(cluster)[cluster] / case.size)
    if "weights" in broken:
        effect -= sampling
    if "threshold" in broken:
        log_odds = np.where(age >= 65, np.inf, -np.inf)
        untreated += 0.15 * (decades**2 - 3)

    frame["a"] = (rng.logistic(size=rows) < log_odds).astype(int)
    mean = untreated + frame["a"] * effect
    if not case.binary:
        return Simulated(frame.assign(y=mean + rng.normal(size=rows)), effect)
    outcome = (rng.logistic(size=rows) < mean).astype(int)
    return Simulated(frame.assign(y=outcome), expit(untreated + effect) - expit(untreated))


@functools.cache
def true_effect(case: StudyCase) -> float:
    """Return the average effect in the population of a design, which for a binary outcome is the risk difference."""
    parts = []
    rng = np.random.default_rng(0)
    for _ in range(10):
        data = simulate(rng, case._replace(clusters=ROWS_FOR_TRUTH // 10 // case.size))
        parts.append(np.average(data.effects, weights=data.frame.get("weight")))
    return float(np.mean(parts))


def generate(
    rng: np.random.Generator,
    clusters: int,
    size: int,
    *,
    assignment: str = "context",
    faults: str = "none",
    exposure: float = 0.0,
    theta: float = 0.0,
    effect_sd: float = 0.0,
    unequal: bool = False,
    weighted: bool = False,
    binary: bool = False,
) -> tuple[pd.DataFrame, float]:
    """Draw a data set from a variant of the process `unmeasured-context`, and return it with the true effect.

    Treatment is assigned as in that process ("context"), by the toss of a "coin", by the "covariate" x alone, or at
    random to each whole "cluster". `exposure` is the intercept of its log odds. A cluster's effect is 1 + effect_sd × a
    normal deviate + theta × (U² - 1), for its context U. `unequal` sizes have a gamma distribution. With `binary`, the
    outcome's mean becomes its log odds. `faults` has any of these words, joined by "and":

        modifier    x modifies the effect
        means       the cluster mean of x follows the cluster's level of the outcome
        curve       age is U-shaped in both treatment and outcome
        size        large clusters have larger effects
        weights     clusters with large weights have smaller effects
        threshold   everyone aged 65 or more is treated, and nobody else
        skew        the context is log-normal
    """
    case = StudyCase(clusters, size, assignment, faults, exposure, theta, effect_sd, unequal, weighted, binary)
    return simulate(rng, case).frame, true_effect(case)


def default_analysis(data: pd.DataFrame, setting: dict[str, Any], draws: int = 30) -> dict[str, float]:
    """Analyse a data set as a user would who follows what is suggested. Return the first estimate, and how both fared.

    The interval is the default one, from the bootstrap's SE. To save hours, that SE comes from only so many `draws`.
    """
    # The warnings are counted, and need not be shown.
    logging.getLogger("gcomp").setLevel(logging.ERROR)  # noqa: TID251
    case = StudyCase(**{name: setting[name] for name in StudyCase._fields if name in setting})
    options: dict[str, Any] = {"outcome": "y", "treatment": "a", "cluster": "cluster", "workers": 1}
    options["adjust"] = ["x", "w", "age", "kind"]
    options |= {"family": "binomial" if case.binary else "gaussian", "bootstrap": draws}
    options |= {"weights": "weight"} if case.weighted else {}
    first = estimators.estimate(data, **options)
    last = estimators.estimate(data, **options | first.suggested, checks=False) if first.suggested else first

    truth = true_effect(case)  # only to score the two analyses, neither of which sees it
    flagged = any(check["flagged"] for check in first.checks)
    return {
        "estimate": first.ate,
        "se": first.se,
        "lower": first.lower,
        "upper": first.upper,
        "flagged": flagged,
        "warned": bool(first.warnings),
        "silent_miss": not flagged and not first.lower <= truth <= first.upper,
        "remedied_covers": last.lower <= truth <= last.upper,
    }
