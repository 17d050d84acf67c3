"""Pooled analyses: the time for MICS with 20 imputations, and coverage and false alarms with proper imputations."""

import logging
import os
from pathlib import Path

import numpy as np
import pandas as pd
from loky import get_reusable_executor

from estimators import estimate
from tests.benchmarks.tools import GCOMP, ONE_THREAD, by_turns, show

DATA_SETS = 1000


def impute(frame, lost, design, copies, rng):
    """Proper draws of the lost outcomes from a normal linear model, in the long layout with the incomplete copy."""
    known = design[~lost]
    beta, (squares,), *_ = np.linalg.lstsq(known, frame.y[~lost], rcond=None)
    root = np.linalg.cholesky(np.linalg.inv(known.T @ known))
    outcomes = [frame.y.mask(lost)]
    for _ in range(copies):
        sd = np.sqrt(squares / rng.chisquare(len(known) - len(beta)))
        drawn = design @ (beta + sd * root @ rng.normal(size=len(beta))) + sd * rng.normal(size=len(frame))
        outcomes.append(frame.y.mask(lost, drawn))
    return pd.concat([frame.assign(y=y, imp=number) for number, y in enumerate(outcomes)], ignore_index=True)


def one_data_set(seed):
    """40 clusters of 30 with an effect of 1. A third of the outcomes are lost, as an auxiliary column decides."""
    logging.getLogger("gcomp").setLevel(logging.ERROR)
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(40), 30)
    context = rng.normal(size=40)[cluster]
    x, auxiliary = rng.normal(size=(2, 1200))
    a = (rng.logistic(size=1200) < 0.5 * (context + x)) * 1
    y = a + x + context + 0.6 * auxiliary + 0.8 * rng.normal(size=1200)
    frame = pd.DataFrame({"cluster": cluster, "x": x, "a": a, "y": y})
    lost = rng.logistic(size=1200) < -1 + 0.5 * x + 1.5 * a * auxiliary
    design = np.column_stack([a, x, a * x, auxiliary, np.eye(40)[cluster]])
    options = {"outcome": "y", "treatment": "a", "cluster": "cluster", "adjust": ["x"], "workers": 1, "seed": seed}
    long = impute(frame, lost, design, 10, rng)
    results = [
        estimate(long, imputation="imp", **options),
        estimate(frame, **options),
        estimate(frame[~lost], **options),
    ]
    return [(each.lower < 1 < each.upper, any(check["flagged"] for check in each.checks)) for each in results]


def mics(folder, data):
    frame = pd.read_csv(Path(data) / "bangladesh_mics_2019.csv").rename(columns={"haz": "y"})
    rng = np.random.default_rng(0)
    design = pd.get_dummies(frame[["adp", "wealth", "residence", "education", "district"]], drop_first=True)
    long = impute(frame, rng.random(len(frame)) < 0.2, design.assign(one=1).to_numpy(float), 20, rng)
    frame.to_csv(folder / "one.csv", index=False)
    long.to_csv(folder / "long.csv", index=False)
    usual = ["--treatment", "adp", "--cluster", "district", "--weights", "weight", "--psu", "psu"]
    usual += ["--adjust", "wealth,residence,education"]
    outcomes = {
        "continuous": ["--outcome", "y"],
        "binary": ["--define", "stunted = y < -2", "--outcome", "stunted", "--family", "binomial"],
    }
    for kind, outcome in outcomes.items():
        one = [GCOMP, "estimate", folder / "one.csv", *usual, *outcome]
        runs = by_turns({"one": one, "all": [*one[:2], folder / "long.csv", *one[3:], "--imputation", "imp"]})
        show(f"MICS with a {kind} outcome, one analysis", runs["one"].seconds, "s")
        show("with 20 imputations, over that", runs["all"].seconds / runs["one"].seconds, at_most=5)


def run(folder):
    if data := os.environ.get("GCOMP_REFERENCE_DATA"):
        mics(folder, data)
    else:
        print("  MICS needs GCOMP_REFERENCE_DATA.")
    rates = 100 * np.mean(list(get_reusable_executor(env=ONE_THREAD).map(one_data_set, range(DATA_SETS))), axis=0)
    for name, (coverage, flagged) in zip(("10 imputations", "no values lost", "complete cases"), rates, strict=True):
        show(f"coverage with {name}", coverage, "%")
        show("any check flagged", flagged, "%")
