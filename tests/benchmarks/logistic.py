"""The logistic random-intercept fit against glmer, each from a data frame and at 15 quadrature points."""

import os
import timeit
from pathlib import Path

import numpy as np
import pandas as pd

from estimators import estimate
from scenarios.unmeasured_context.generate import UnmeasuredContextGenerator
from scenarios.unmeasured_context.parameters import UnmeasuredContextParameters
from tests.benchmarks.tools import HERE, ONE_THREAD, measure, show


def data_sets():
    for clusters, size in ((50, 20), (100, 150)):
        parameters = UnmeasuredContextParameters(n_clusters=clusters, cluster_size=size, outcome="binary", beta0_mean=0)
        yield (
            f"{clusters} clusters of {size}",
            UnmeasuredContextGenerator(parameters)(np.random.SeedSequence(0).generate_state(4, np.uint64)[None])
            .copy()
            .astype({"y": int}),
        )
    if data := os.environ.get("GCOMP_REFERENCE_DATA"):
        frame = pd.read_csv(Path(data) / "bangladesh_mics_2019.csv").rename(columns={"adp": "a", "district": "cluster"})
        yield (
            "MICS",
            frame.assign(y=(frame["haz"] < -2).astype(int))[["y", "a", "cluster", "wealth", "residence", "education"]],
        )


def run(folder):
    for name, frame in data_sets():

        def fit(frame=frame):
            adjust = frame.columns.difference(["y", "a", "cluster"])
            return estimate(
                frame,
                outcome="y",
                treatment="a",
                cluster="cluster",
                adjust=adjust,
                estimator="rem",
                family="binomial",
                bootstrap=0,
                checks=False,  # which are further fits, and have no counterpart in glmer
            )

        ours, seconds = (
            fit().groups[0]["coefficients"]["a"]["estimate"],
            np.median(timeit.repeat(fit, number=1, repeat=9)),
        )
        frame.to_csv(folder / "data.csv", index=False)
        theirs_seconds, theirs = map(
            float, measure("Rscript", HERE / "logistic_fit.R", folder / "data.csv", env=ONE_THREAD).stdout.split()
        )
        show(f"{name}: estimators.estimate", 1000 * seconds, "ms")
        show(f"{name}: glmer", 1000 * theirs_seconds, "ms")
        show(f"{name}: times faster", theirs_seconds / seconds, at_least=20)
        show(f"{name}: difference in the log odds ratio, in millionths", 1e6 * abs(ours - theirs), at_most=1000)
