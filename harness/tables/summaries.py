"""Build the long tables of a study's performance measures, rounded for reading.

They are those of a summary, of a paired comparison of two estimators, and of a comparison with the paper's values. Each
has a row for every setting. `layout.py` arranges the same cells as a paper does. A `frame` here is a summary as
`to_frame` gives it.
"""

import math

import numpy as np
import pandas as pd
import xarray as xr

from harness.summary.catalogue import COUNTS, companion, title_of
from harness.summary.frames import case_columns, setting_columns, to_frame
from harness.summary.published import PAPER_PARAMETERS
from harness.tables.captions import caption_of, labels_of
from harness.tables.cells import ABSENT, Column, Table, decimals_for, format_number, number_column, plain_column
from harness.tables.labels import Labels, shown_name

_MOST_CASE_COLUMNS = 6  # if more of a case's parameters vary, the case is shown by its name alone
_NOISE = 1e-7  # a Monte Carlo SE below this share of a column's last decimal place is only rounding


def key_columns(summary: xr.Dataset) -> list[str]:
    """Return the columns that identify a setting for a reader. A case comes with its parameters, if few vary."""
    varied = [name for name in case_columns(summary) if len(set(summary[name].values.tolist())) > 1]
    with_case = varied if len(varied) <= _MOST_CASE_COLUMNS else []
    return [column for name in setting_columns(summary) for column in [name, *(with_case if name == "case" else ())]]


def decimals_by_row(frame: pd.DataFrame, name: str) -> list[int]:
    """Return the decimal places for a measure in each row of a summary's table.

    Most rows have the column's usual number. A row on a smaller scale has more, where the usual places would round its
    Monte Carlo standard error to 0 and leave at most one digit of its value.
    """
    errors = frame[companion(frame, name, "mcse")]
    usual = decimals_for(frame[name], errors)
    unit = 10.0**-usual
    return [
        -math.floor(math.log10(error)) if _NOISE * unit < error < unit / 2 and abs(value) < 9.5 * unit else usual
        for value, error in zip(frame[name], errors, strict=True)
    ]


def measures_with_values(summary: xr.Dataset, frame: pd.DataFrame) -> list[str]:
    """Return a summary's measures, less any that is absent everywhere, as coverage is without SEs, unless all are."""
    measures = list(summary.attrs["measures"])
    return [name for name in measures if frame[name].notna().any()] or measures


def key_column(frame: pd.DataFrame, name: str, labels: Labels) -> Column:
    """Return the column of a parameter, of the estimators or of another key, with the study's labels."""
    plain = plain_column(labels.name(name), frame[name])
    cells = [labels.value(name, value) for value in frame[name]] if labels.given else plain.cells
    return plain._replace(cells=cells, numeric=plain.numeric and cells == plain.cells)


def measure_column(frame: pd.DataFrame, name: str, labels: Labels, digits: int | None = None) -> Column:
    """Return a measure's column, whose cells read "value (Monte Carlo SE)". `digits` fixes the decimal places."""

    def cell(value: float, error: float, places: int) -> str:
        unit = 10.0**-places
        is_lost = places <= 8 and _NOISE * unit < error < unit / 2  # it would read as no error at all
        in_brackets = f"<{unit:.{places}f}" if is_lost else format_number(error, places)
        return ABSENT if math.isnan(value) else f"{format_number(value, places)} ({in_brackets})"

    places = decimals_by_row(frame, name) if digits is None else [digits] * len(frame)
    return Column(labels.measure(name), list(map(cell, frame[name], frame[companion(frame, name, "mcse")], places)))


def other_count_columns(frame: pd.DataFrame) -> list[Column]:
    """Return the columns of the replicates that failed, were left out or are pending, where there are any."""
    others = [name for name in COUNTS[1:] if name in frame and frame[name].any()]
    return [plain_column(name.removeprefix("n_").replace("_", " "), frame[name]) for name in others]


def needed_column(frame: pd.DataFrame, name: str, measures: list[str], title: str = "needed") -> list[Column]:
    """Return a list with the column of the replicates that a measure needs, or an empty one if that was not asked."""
    needed = companion(frame, name, "needed")
    return [number_column(title, frame[needed], 0)] if needed in frame and needed not in measures else []


def _key_and_count_columns(frame: pd.DataFrame, keys: list[str], labels: Labels) -> list[Column]:
    """Return the columns of the keys and the number of replicates, and of any others, such as the failed.

    The keys have the names that the user gave them. Where a parameter is called n, the count is headed "replicates".
    """
    columns = [key_column(frame, name, labels) for name in keys]
    for place, name in enumerate(keys):
        if name != shown_name(name) and shown_name(name) in keys and not labels.has(name):
            columns[place] = columns[place]._replace(title=name)
    is_taken = "param_n" in frame or any(column.title == "n" for column in columns)
    return [*columns, plain_column("replicates" if is_taken else "n", frame["n"]), *other_count_columns(frame)]


def _denominator_column(frame: pd.DataFrame, name: str) -> list[Column]:
    """Return a list with the column of a measure's denominators, or an empty one if it uses every success or none."""
    counts = frame[companion(frame, name, "n")]
    if name.startswith("failure_rate") or not ((counts != frame["n"]) & (counts > 0)).any():
        return []
    return [plain_column("its replicates" if "param_n" in frame else "its n", counts)]


def summary_table(summary: xr.Dataset, most_rows: int | None = None, digits: int | None = None) -> Table:
    """Return a table with a row for each setting, target and estimator, and a column for each measure."""
    frame = to_frame(summary).iloc[:most_rows]
    labels = labels_of(summary)
    keys = [*key_columns(summary), "estimator"]
    columns = _key_and_count_columns(frame, keys, labels)
    for name in measures_with_values(summary, frame):
        columns += [measure_column(frame, name, labels, digits), *_denominator_column(frame, name)]
        columns += needed_column(frame, name, summary.attrs["measures"])
    return Table(columns, keys=len(keys), caption=caption_of(summary))


def comparison_table(comparison: xr.Dataset) -> Table:
    """Return the table of a paired comparison, whose cells read "difference [lower, upper]".

    If RMSEs are compared, a last column names the estimator whose RMSE is lower, where the interval excludes 0.
    """
    frame = to_frame(comparison)
    labels = labels_of(comparison)
    keys = key_columns(comparison)
    columns = _key_and_count_columns(frame, keys, labels)
    for name in measures_with_values(comparison, frame):
        title = f"|{labels.measure('bias')}|" if name == "abs_bias_diff" else labels.measure(name.removesuffix("_diff"))
        places = decimals_by_row(frame, name)
        parts = zip(*(map(format_number, frame[name + end], places) for end in ("", "_lower", "_upper")), strict=True)
        cells = [ABSENT if value == ABSENT else f"{value} [{low}, {high}]" for value, low, high in parts]
        columns += [Column(title, cells), *_denominator_column(frame, name)]
    pair = [comparison.attrs["first"], comparison.attrs["second"]]
    if "rmse_diff" in frame and frame["rmse_diff"].notna().any():
        is_lower = [frame["rmse_diff_upper"] < 0, frame["rmse_diff_lower"] > 0]
        better = np.select(is_lower, list(map(labels.estimator, pair)), "unclear")
        columns.append(Column("lower RMSE", better.tolist(), numeric=False))
    name = f"{comparison.attrs['name']} {pair[0]} minus {pair[1]}"
    return Table(columns, keys=len(keys), caption=caption_of(comparison), name=name)


def published_table(rows: pd.DataFrame, labels: Labels | None = None) -> Table:
    """Return the table that sets a run's bias and SD beside the paper's, from the rows of `merge_with_published`."""
    keys = ["table", *PAPER_PARAMETERS, "estimator"]
    titles = ["table", "J", "n", "γ3", "β3", "θ", "estimator"]
    columns = [plain_column(title, rows[name]) for name, title in zip(keys, titles, strict=True)]
    for place, name in enumerate(keys):
        if labels and (labels.has(name) or name == "estimator"):
            columns[place] = key_column(rows, name, labels)
    for name in ("bias", "sd"):
        columns += [number_column(title_of(name), rows[name], 3), number_column("paper", rows[f"published_{name}"], 3)]
        columns.append(number_column("z", rows[f"{name}_z"], 1))
    columns.append(Column("agrees", ["yes" if ok else "NO" for ok in rows["agrees"]], numeric=False))
    return Table(columns, keys=len(keys), caption="The published values beside this run's.", name="published")
