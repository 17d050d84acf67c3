"""Set a store beside the tables of the paper that it reproduces."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from estimators.support.errors import InputError
from harness.files.text import PathLike
from harness.store.dataset import design_of
from harness.store.design import StudyDesign
from harness.summary.frames import to_frame
from harness.summary.summarize import summarize
from scenarios.bundled import PAPER, PAPERS_PROCESS, PUBLISHED_TABLES

PUBLISHED_REPLICATES = 500
TOLERANCE = 4  # standard errors of the difference between two simulation studies
KEYS = ["n_clusters", "cluster_size", "gamma3", "beta3", "theta"]


@cache
def _published() -> pd.DataFrame:
    return pd.read_csv(PUBLISHED_TABLES).rename(columns={"bias": "published_bias", "sd": "published_sd"})


def is_from_paper(design: StudyDesign) -> bool:
    """Whether a store is of one of the paper's scenarios, with the process's other parameters left alone."""
    others = {name: value for name, value in design.fixed.items() if name not in KEYS}
    unchanged = not (design.targets or design.choices) and all(
        design.defaults.get(name) == value for name, value in others.items()
    )
    return design.name in PAPER and design.process == PAPERS_PROCESS and unchanged and set(design.swept) <= set(KEYS)


def beside_published(summary: xr.Dataset) -> pd.DataFrame:
    """The published rows of the summary's scenario, with our values and their distances in standard errors."""
    rows = _published()[_published()["scenario"] == design_of(summary).name]
    ours = to_frame(summary)[[*KEYS, "estimator", "n", "bias", "sd"]]
    table = rows.merge(ours.astype(rows[[*KEYS, "estimator"]].dtypes.to_dict()), how="left", on=[*KEYS, "estimator"])
    error = table["published_sd"] * np.sqrt(1 / PUBLISHED_REPLICATES + 1 / table["n"])
    table["bias_z"] = (table["bias"] - table["published_bias"]) / error
    table["sd_z"] = (table["sd"] - table["published_sd"]) / (error / np.sqrt(2))
    table["agrees"] = (table["bias_z"].abs() <= TOLERANCE) & (table["sd_z"].abs() <= TOLERANCE)
    return table[
        ["table", *KEYS, "estimator", "n", "bias", "published_bias", "bias_z", "sd", "published_sd", "sd_z", "agrees"]
    ]


def compare_with_paper(folder: PathLike) -> pd.DataFrame:
    """The comparison for one of the paper's stores, or for all those in a folder."""
    stores = [path for name in PAPER if (path := Path(folder) / f"{name}.zarr").exists()]
    if not stores and Path(folder).suffix != ".zarr":
        raise InputError(f"{folder} holds none of the paper's stores. Make them with 'gcomp run paper'.")
    summaries = [summarize(store, ["bias", "sd"]) for store in stores or [Path(folder)]]
    for summary in summaries:
        if not is_from_paper(design_of(summary)):
            raise InputError(f"{summary.attrs['name']} is not one of the paper's scenarios. Run 'gcomp run paper'.")
    return pd.concat(map(beside_published, summaries), ignore_index=True)


def verdict(table: pd.DataFrame) -> str:
    missing = int(table["bias"].isna().sum())
    return (
        f"{int(table['agrees'].sum())} of {len(table)} published rows are reproduced: bias and SD within {TOLERANCE} "
        f"standard errors (largest {table['bias_z'].abs().max():.1f} and {table['sd_z'].abs().max():.1f})."
        + (f" {missing} have not been run." if missing else "")
    )
