"""Estimation from files: the MICS bootstrap, and growth to two million rows."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from tests.benchmarks.tools import GCOMP, measure, median_of, show

COVARIATES = [f"x{i}" for i in range(20)]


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
    options = [
        "--outcome",
        "y",
        "--treatment",
        "a",
        "--cluster",
        "cluster",
        "--adjust",
        ",".join(COVARIATES),
        "--weights",
        "weight",
        "--psu",
        "psu",
    ]
    files = [survey(rows, folder / f"{rows}.csv") for rows in (200_000, 2_000_000)]
    measure(GCOMP, "estimate", files[0], *options)  # so that the kernels are compiled
    small, large = (measure(GCOMP, "estimate", file, *options) for file in files)
    show("200,000 rows from CSV, 1,000 draws", small.seconds, "s")
    show("2,000,000 rows in 20,000 PSUs from CSV, 1,000 draws", large.seconds, "s")
    show("ratio of the two", large.seconds / small.seconds, at_most=12)
    show("peak memory", large.largest_megabytes, "MB", at_most=2000)
    if not (data := os.environ.get("GCOMP_REFERENCE_DATA")):
        print("  The MICS bootstrap needs GCOMP_REFERENCE_DATA.")
        return
    options = (
        "--outcome haz --treatment adp --cluster district --adjust wealth,residence,education --weights weight "
        "--psu psu"
    )
    command = [GCOMP, "estimate", Path(data) / "bangladesh_mics_2019.csv", *options.split(), "--bootstrap"]
    without, drawn = (median_of([measure(*command, draws) for _ in range(5)]).seconds for draws in (0, 1000))
    show("MICS with no bootstrap, whole process, median of 5", without, "s")
    show("added by 1,000 draws", drawn - without, "s", at_most=3)
