"""Compare a run of the paper's bundled scenarios with the bias and SD that the paper published.

Both are simulation results, so they differ by Monte Carlo error. Each difference is given as z, in standard errors of
the difference between two independent studies. A published row counts as reproduced if both z are small.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from estimators.support.errors import InputError
from harness.files.paths import PathLike
from harness.options import Judging
from harness.store.dataset import design_of
from harness.store.design import StudyDesign
from harness.summary.frames import to_frame
from harness.summary.selection import select
from harness.summary.summarize import summarize_rows
from scenarios.bundled import PAPER_SCENARIOS, PAPERS_PROCESS, PUBLISHED_TABLES

PUBLISHED_REPLICATES = 500  # at each of the paper's settings
TOLERANCE = 4  # the largest |z| that counts as agreement
PAPER_PARAMETERS = ["n_clusters", "cluster_size", "gamma3", "beta3", "theta"]  # what identifies a published setting


@cache
def _read_published() -> pd.DataFrame:
    return pd.read_csv(PUBLISHED_TABLES).rename(columns={"bias": "published_bias", "sd": "published_sd"})


def is_from_paper(design: StudyDesign) -> bool:
    """Return whether a store is of one of the paper's scenarios, with the process's other parameters left alone."""
    others = {name: value for name, value in design.fixed.items() if name not in PAPER_PARAMETERS}
    return (
        design.name in PAPER_SCENARIOS
        and design.process == PAPERS_PROCESS
        and not (design.targets or design.choices)
        and all(design.defaults.get(name) == value for name, value in others.items())
        and set(design.swept) <= set(PAPER_PARAMETERS)
    )


def merge_with_published(summary: xr.Dataset) -> pd.DataFrame:
    """Return the published rows of the summary's scenario, with the summary's bias and SD, their z, and `agrees`.

    A row that has not been run has NaN for those numbers, and does not agree. With s the published SD, the standard
    error of a difference in bias is s √(1 / 500 + 1 / n), and that of a difference in SD is smaller by √2.
    """
    published = _read_published()
    rows = published[published["scenario"] == design_of(summary).name]
    keys = [*PAPER_PARAMETERS, "estimator"]
    ours = to_frame(summary)[[*keys, "n", "bias", "sd"]]
    table = rows.merge(ours.astype(rows[keys].dtypes.to_dict()), how="left", on=keys)
    se = table["published_sd"] * np.sqrt(1 / PUBLISHED_REPLICATES + 1 / table["n"])
    table["bias_z"] = (table["bias"] - table["published_bias"]) / se
    table["sd_z"] = (table["sd"] - table["published_sd"]) / (se / np.sqrt(2))
    table["agrees"] = (table["bias_z"].abs() <= TOLERANCE) & (table["sd_z"].abs() <= TOLERANCE)
    return table[["table", *keys, "n", "bias", "published_bias", "bias_z", "sd", "published_sd", "sd_z", "agrees"]]


def compare_with_paper(folder: PathLike) -> pd.DataFrame:
    """Return the table of `merge_with_published` for one of the paper's stores, or for all those in a folder."""
    paths = [Path(folder) / f"{name}.zarr" for name in PAPER_SCENARIOS]
    stores = [path for path in paths if path.exists()]
    if not stores and Path(folder).suffix != ".zarr":
        raise InputError(f"{folder} holds none of the paper's stores. Make them with 'gcomp run paper'.")
    summaries = [summarize_rows(select(store), ["bias", "sd"], Judging()) for store in stores or [Path(folder)]]
    for summary in summaries:
        if not is_from_paper(design_of(summary)):
            raise InputError(f"{summary.attrs['name']} is not one of the paper's scenarios. Run 'gcomp run paper'.")
    return pd.concat(map(merge_with_published, summaries), ignore_index=True)


def agreement_text(table: pd.DataFrame) -> str:
    """Say how many published rows are reproduced, how far off the worst are, and how many have not been run."""
    missing = int(table["bias"].isna().sum())
    return (
        f"{int(table['agrees'].sum())} of {len(table)} published rows are reproduced: bias and SD within {TOLERANCE} "
        f"standard errors (largest {table['bias_z'].abs().max():.1f} and {table['sd_z'].abs().max():.1f})."
        + (f" {missing} have not been run." if missing else "")
    )
