"""Estimation from files: the MICS bootstrap, and growth to two million rows."""

import os
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from estimators import estimate
from harness import read_table
from tests.benchmarks.tools import GCOMP, measure, median_of, show

COVARIATES = [f"x{i}" for i in range(20)]
OPTIONS = ["--outcome", "y", "--treatment", "a", "--cluster", "cluster", "--weights", "weight", "--psu", "psu"]
OPTIONS += ["--adjust", ",".join(COVARIATES)]


def survey(rows, path):
    """100 rows a PSU and 200 clusters, written with every digit."""
    rng, psu = np.random.default_rng(0), np.arange(rows) // 100
    cluster = psu % 200
    u = rng.normal(size=200)[cluster]
    frame = pd.DataFrame(rng.normal(size=(rows, 20)), columns=COVARIATES)
    a = (rng.logistic(size=rows) < 0.5 * u + frame["x0"]).astype(int)
    frame = frame.assign(
        y=a + u + frame["x0"] + rng.normal(size=rows), a=a, cluster=cluster, psu=psu, weight=rng.gamma(4, 0.25, rows)
    )
    pyarrow.csv.write_csv(pa.Table.from_pandas(frame), path)
    return path


def run(folder):
    files = [survey(rows, folder / f"{rows}.csv") for rows in (200_000, 2_000_000)]
    measure(GCOMP, "estimate", files[0], *OPTIONS)  # so that the kernels are compiled
    small, large = (measure(GCOMP, "estimate", file, *OPTIONS) for file in files)
    show("200,000 rows from CSV, 1,000 draws", small.seconds, "s")
    show("2,000,000 rows in 20,000 PSUs from CSV, 1,000 draws", large.seconds, "s")
    show("ratio of the two", large.seconds / small.seconds, at_most=12)
    show("peak memory", large.largest_megabytes, "MB", at_most=2000)
    unchecked = measure(GCOMP, "estimate", files[1], *OPTIONS, "--no-checks")
    show("2,000,000 rows with --no-checks", unchecked.seconds, "s")
    show("its peak memory", unchecked.largest_megabytes, "MB")
    if not (data := os.environ.get("GCOMP_REFERENCE_DATA")):
        print("  The MICS bootstrap needs GCOMP_REFERENCE_DATA.")
        return
    frame = read_table(Path(data) / "bangladesh_mics_2019.csv")
    roles = {"outcome": "haz", "treatment": "adp", "cluster": "district", "weights": "weight", "psu": "psu"}
    seconds = timeit.repeat(lambda: estimate(frame, adjust=["wealth", "residence", "education"], **roles), number=1)
    show("MICS estimate with 1,000 draws, after start-up, median of 5", median_of(seconds), "s", at_most=3)
    command = [GCOMP, "estimate", Path(data) / "bangladesh_mics_2019.csv", "--adjust", "wealth,residence,education"]
    command += [word for role, column in roles.items() for word in (f"--{role}", column)]
    turns = [[measure(*command, flag).seconds for flag in ("--checks", "--no-checks")] for _ in range(7)]
    checked, plain = np.median(turns, axis=0)
    show("the whole command on MICS, median of 7", checked, "s")
    show("over that with --no-checks", checked / plain, at_most=1.5)
