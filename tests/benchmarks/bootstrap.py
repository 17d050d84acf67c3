"""Bootstraps that need the rows, on the MICS file, against one glmer fit."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.tools import GCOMP, HERE, ONE_THREAD, measure, show, show_memory

ROLES = ["--treatment", "a", "--cluster", "cluster", "--psu", "psu", "--weights", "weight"]
COVARIATES = "wealth,residence,education"
BINARY = ["--outcome", "y", "--family", "binomial"]


def mics_file(folder):
    if not (data := os.environ.get("GCOMP_REFERENCE_DATA")):
        print("  MICS needs GCOMP_REFERENCE_DATA.")
        return None
    frame = pd.read_csv(Path(data) / "bangladesh_mics_2019.csv").rename(columns={"adp": "a", "district": "cluster"})
    frame = frame.assign(y=(frame["haz"] < -2).astype(int), x=np.random.default_rng(0).normal(size=len(frame)))
    frame.to_csv(folder / "mics.csv", index=False)
    frame[["y", "a", "cluster", *COVARIATES.split(",")]].to_csv(folder / "for-r.csv", index=False)
    return folder / "mics.csv"


def run(folder):
    if not mics_file(folder):
        return

    def estimate(*options):
        arguments = [GCOMP, "estimate", folder / "mics.csv", *ROLES, *options]
        measure(*arguments, "--bootstrap", 20)  # so that its kernels are compiled
        return measure(*arguments)

    glmer = float(measure("Rscript", HERE / "logistic_fit.R", folder / "for-r.csv", env=ONE_THREAD).stdout.split()[0])
    runs = [estimate(*BINARY, "--adjust", COVARIATES)]
    show("one glmer fit at 15 points", glmer, "s")
    show("a binary outcome with 1,000 PSU draws, ratio", runs[0].seconds / glmer, at_most=1)
    others = {
        "with a continuous covariate": [*BINARY, "--adjust", f"{COVARIATES},x"],
        "context": ["--outcome", "haz", "--adjust", COVARIATES, "--estimator", "context"],
    }
    for name, options in others.items():
        runs.append(estimate(*options))
        show(name, runs[-1].seconds, "s")
    show_memory(runs)
