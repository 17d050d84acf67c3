"""The paper's study, against plain loops in R and statsmodels and against only drawing its random numbers."""

import time
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.cluster.vq import kmeans2
from scipy.special import expit

from harness.scenario.study import load_studies
from tests.benchmarks.tools import GCOMP, HERE, ONE_THREAD, measure, median_of, show

WORKERS, REPLICATES = 2, 500


def settings():
    studies = load_studies("paper")
    return pd.DataFrame(
        [each.design.fixed | each.design.swept_values(i) for each in studies for i in each.wanted.settings]
    )


def statsmodels_replicate(s, rng):
    cluster = np.repeat(np.arange(s.n_clusters), s.cluster_size)
    u, w, treatment_level, outcome_level = rng.normal(size=(4, s.n_clusters))[:, cluster]
    x = rng.normal(size=len(cluster))
    a = rng.random(len(x)) < expit(0.5 * treatment_level - x - w + s.gamma3 * u)
    y = 5 + outcome_level + x + w + s.beta3 * u + a * (1 + s.theta * (u**2 - np.mean(u**2))) + rng.normal(size=len(x))
    prevalence = np.bincount(cluster, a) / s.cluster_size
    kept = (prevalence > 0.05) & (prevalence < 0.95)
    group = np.full(s.n_clusters, -1)
    group[kept] = kmeans2(prevalence[kept], rng.choice(np.unique(prevalence[kept]), 5, replace=False), minit="matrix")[
        1
    ]
    for rows in [kept[cluster], *(group[cluster] == g for g in np.unique(group[kept]))]:
        design = np.column_stack([np.ones(len(x)), a, x, w])[rows]
        sm.OLS(y[rows], design).fit()
        if len(np.unique(cluster[rows])) > 2:
            sm.MixedLM(y[rows], design, cluster[rows]).fit()


def per_replicate(function, grid, count):
    """The seconds that the whole study would take, from `count` replicates of every setting."""
    rng, start = np.random.default_rng(1), time.perf_counter()
    for setting in grid.itertuples():
        for _ in range(count):
            function(setting, rng)
    return (time.perf_counter() - start) / count * REPLICATES


def draw(s, rng):
    rows = s.n_clusters * s.cluster_size
    rng.standard_normal(4 * s.n_clusters + 2 * rows), rng.random(rows)


def run(folder):
    command = [GCOMP, "run", "paper", "--no-report", "--workers", WORKERS, "--out"]
    cache = {"NUMBA_CACHE_DIR": str(folder / "cache")}
    cold = measure(*command, folder / "cold", env=cache)
    grid = settings()
    grid.to_csv(folder / "settings.csv")
    runs, in_r = [], []
    for turn in range(5):  # by turns, since a shared machine's speed drifts
        runs.append(measure(*command, folder / f"warm{turn}", env=cache))
        timings = measure("Rscript", HERE / "paper_loop.R", folder / "settings.csv", 1, env=ONE_THREAD).stdout
        in_r.append(sum(map(float, timings.split())) * REPLICATES)
    warm, in_r = median_of(runs), median_of(in_r)
    with warnings.catch_warnings(action="ignore"):
        in_python = per_replicate(statsmodels_replicate, grid, 1)
    drawing = per_replicate(draw, grid, 50)

    show("gcomp run paper, whole process, median of 5", warm.seconds, "s")
    show("R loop on one core, scaled from 1 replicate a setting, median of 5", in_r, "s")
    show("statsmodels loop on one core, scaled from 1", in_python, "s")
    show("NumPy drawing the random numbers on one core, scaled from 50", drawing, "s")
    show("times faster than R on both cores", in_r / WORKERS / warm.seconds, at_least=500)
    show("times faster than statsmodels on both cores", in_python / WORKERS / warm.seconds)
    show("times the cost of the random numbers on both cores", warm.seconds / (drawing / WORKERS))
    show("added by the first run's compilation", cold.seconds - warm.seconds, "s", at_most=30)
    show("largest process", warm.largest_megabytes, "MB", at_most=500)
    show("largest process while compiling", cold.largest_megabytes, "MB", at_most=500)
    show("gcomp --help", median_of([measure(GCOMP, "--help") for _ in range(5)]).seconds, "s")
