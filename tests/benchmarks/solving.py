"""Searches for a sample size: their errors and coverage on known curves, and a cluster trial against a loop of lmer."""

import json
from functools import partial

import numpy as np
from loky import get_reusable_executor

import harness
from harness.solving.findings import warnings_of
from tests.benchmarks.tools import GCOMP, ONE_THREAD, by_turns, measure, show
from tests.harness.solving.known_curves import NOT_TUNED_ON, TUNED_ON, KnownCurve, cluster_trial, search

SEARCHES = 1000
CURVES = TUNED_ON | NOT_TUNED_ON
#: It has the least that a user would write, without the degrees of freedom that lmerTest would add.
LOOP = """
suppressMessages(library(lme4))
one <- function(clusters, effect) {{
  cluster <- rep(seq_len(clusters), each = 30)
  a <- sample(rep_len(0:1, clusters))[cluster]
  y <- effect * a + rnorm(clusters, sd = sqrt(0.05))[cluster] + rnorm(30 * clusters, sd = sqrt(0.95))
  abs(coef(summary(suppressMessages(lmer(y ~ a + (1 | cluster)))))["a", "t value"]) > qt(0.975, clusters - 2)
}}
cells <- read.csv("{cells}")
rejected <- unlist(parallel::mcmapply(one, cells$n_clusters, cells$effect, mc.cores = 2))
stopifnot(is.logical(rejected))
"""


def one_search(name, seed):
    found, rounds = search(CURVES[name], seed)
    said = " ".join(warnings_of(found, "n", "measure"))
    return *(found.root or [np.nan] * 3), rounds, "levels off" in said, "rises and falls" in said


def known_curves():
    for name, curve in CURVES.items():
        found = get_reusable_executor(env=ONE_THREAD).map(partial(one_search, name), range(SEARCHES), chunksize=20)
        value, lower, upper, rounds, levels_off, turns = np.array(list(found)).T
        root = curve.root
        print(f"  {name}, whose root is {root:.4g}{'' if name in TUNED_ON else ' (not tuned on)'}")
        show("  coverage", 100 * np.mean((lower < root) & (root < upper)), "%", at_least=93)
        show("  RMSE, as a share of the root", 100 * np.sqrt(np.mean((value - root) ** 2)) / root, "%")
        show("  said to level off", 100 * levels_off.mean(), "%")
        show("  said to rise and fall", 100 * turns.mean(), "%")
        if name == "t test, d = 0.5":
            show("  RMSE", np.sqrt(np.mean((value - root) ** 2)), at_most=0.65)
            show("  most rounds", rounds.max(), at_most=10)


def against_lmer(folder):
    ours = [GCOMP, "solve", "cluster-trial", "--for", "n_clusters", "--between", "6,200", "--measure", "power"]
    ours += ["--equals", 0.8, "--out", folder, "--overwrite", "--workers", 2, "--format", "json"]
    runs = by_turns({"search": [*ours, "--no-report"], "with its report": ours})
    answer = json.loads(runs["search"].stdout)[-1]
    show("clusters for 80% power, by the noncentral t", KnownCurve(lambda k: cluster_trial(k, 30), 6, 200, 0.8).root)
    for key in ("value", "lower", "upper"):
        show(f"the search's {key}", answer[key])
    cells = harness.open_store(folder / "cluster-trial-solve-n_clusters.zarr")["estimate"].to_series().dropna()
    cells = cells.reset_index()
    cells[["n_clusters", "effect"]].to_csv(folder / "cells.csv")
    (folder / "loop.R").write_text(LOOP.format(cells=folder / "cells.csv"))
    loop = measure("Rscript", folder / "loop.R", env=ONE_THREAD)
    show(f"{len(cells):,} replicates in a loop of lmer, on two cores", loop.seconds, "s")
    for name, run in runs.items():
        show(f"gcomp solve as a whole command: {name}", run.seconds, "s")
        show("times faster", loop.seconds / run.seconds, at_least=20)


def run(folder):
    against_lmer(folder)
    known_curves()
