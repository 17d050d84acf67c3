"""Build the tables that show a study's performance measures, rounded for reading, and their captions.

There are tables for a summary, an overview of a large one, a paired comparison of two estimators, and a comparison with
the paper's values. The terminal, Markdown and HTML all show them, and figures reuse the phrases of their captions. A
`frame` here is a summary as `to_frame` gives it.
"""

import math

import numpy as np
import pandas as pd
import xarray as xr

from estimators.support.errors import counted, listing
from harness.store.dataset import design_of
from harness.summary.catalogue import COUNTS, OF_DECISIONS, companion, title_of
from harness.summary.frames import case_columns, parameter_columns, setting_columns, to_frame
from harness.summary.published import PAPER_PARAMETERS
from harness.tables.cells import (
    ABSENT,
    Column,
    Table,
    decimals_for,
    format_label,
    format_number,
    number_column,
    plain_column,
    shown_name,
)

_MOST_CASE_COLUMNS = 6  # if more of a case's parameters vary, the case is shown by its name alone
_MOST_TARGETS_APART = 8  # if there are more, an overview pools them
_OF_EXTRAS = ("mean_", "sd_", "median_")  # how the names of the measures of extras begin
_NOISE = 1e-7  # a Monte Carlo SE below this share of a column's last decimal place is only rounding


def fixed_parameters_text(summary: xr.Dataset) -> str:
    """Return the fixed parameters as "name = value, ...", without those that the scenario leaves at their defaults."""
    design = design_of(summary)
    unstated = {design.parameter_names[name] for name in design.unstated if name in design.fixed}
    fixed = parameter_columns(summary, [])
    names = [name for name in fixed if name not in unstated and shown_name(name) not in unstated]
    return ", ".join(f"{shown_name(name)} = {format_label(summary[name].item())}" for name in names)


def null_text(summary: xr.Dataset) -> str:
    """Return a phrase that gives the null value, or "" if none was stated."""
    null = summary.attrs.get("null", design_of(summary).null_value)
    if isinstance(null, dict):
        return "null value " + listing((f"{value:g} for {target}" for target, value in null.items()), most=4)
    return "" if null is None else f"null value {null:g}"


def denominator_text(frame: pd.DataFrame, name: str, out_of: "pd.Series[int]") -> str:
    """Return a sentence on the worst row, if a measure rests on only some replicates, as when others have no SE.

    Otherwise return "". `out_of` is the number of replicates that each row could have had.
    """
    counts = frame[companion(frame, name, "n")]
    short = [(count, total) for count, total in zip(counts, out_of, strict=True) if 0 < count < total]
    if name == "failure_rate" or not short:
        return ""
    count, total = min(short, key=lambda pair: pair[0] / pair[1])
    return f"{title_of(name)} rests on as few as {count:,} of {total:,} replicates."


def caption_of(summary: xr.Dataset) -> str:
    """Return the caption of a summary or a comparison.

    It names the study and its fixed parameters, says how the replicates were judged, and says what the cells hold.
    """
    attrs = summary.attrs
    fixed = fixed_parameters_text(summary)
    study = f"{attrs['name']} ({fixed})" if fixed else attrs["name"]
    contents = f"{attrs['first']} minus {attrs['second']}" if "first" in attrs else "Monte Carlo SE in brackets"
    if {"relative_precision", "relative_precision_diff"} & set(attrs["measures"]):
        contents += f"; precision relative to {attrs['reference']}"
    shown = [name.removesuffix("_diff") for name in attrs["measures"] if summary[name].notnull().any()]
    basis = scope_phrases(summary)
    needs_no_interval = (*OF_DECISIONS, "failure_rate", *(design_of(summary).own_measures or ()))
    if not shown or not all(name in needs_no_interval or name.startswith(_OF_EXTRAS) for name in shown):
        basis += [f"{attrs['truth']} truth"] * ("two" in attrs["truths"]) + [f"{100 * attrs['level']:g}% intervals"]
    if not set(shown).isdisjoint(OF_DECISIONS):
        basis += [tests_text(summary, beside_intervals=any("intervals" in each for each in basis)), null_text(summary)]
    if "varying" in attrs["truths"] and {"model_se_error", "relative_precision"} & set(shown):
        contents += "; the truth varies, so model SEs and precision are held against the SD of the errors"
    return f"{study}: " + "; ".join(filter(None, [", ".join(filter(None, basis)), contents]))


def scope_phrases(summary: xr.Dataset) -> list[str]:
    """Return phrases that say if the targets are pooled, and if only some of the replicates were used."""
    attrs = summary.attrs
    phrases = [f"over {counted(attrs['targets'], 'target')}"] if "over" in attrs else []
    phrases += [f"given {attrs['given']}"] if "given" in attrs else []
    return phrases + (["complete cases"] if attrs.get("complete_cases") else [])


def tests_text(summary: xr.Dataset, *, beside_intervals: bool = False) -> str:
    """Return a phrase that says how the tests were decided. It is "" if the intervals' level says that."""
    attrs = summary.attrs
    decided_by = attrs["decided_by"]
    usual = round(1 - attrs["level"], 12)
    alpha = attrs["alpha"] if "p-values" in decided_by else usual
    if "decisions" in decided_by:
        return "tests by their own decisions" + (f" or at the {100 * alpha:g}% level" if len(decided_by) > 1 else "")
    return "" if beside_intervals and alpha == usual else f"tests at the {100 * alpha:g}% level"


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


def _key_and_count_columns(frame: pd.DataFrame, keys: list[str]) -> list[Column]:
    """Return the columns of the keys and the number of replicates, and of any others, such as the failed.

    The keys have the names that the user gave them. Where a parameter is called n, the count is headed "replicates".
    """
    columns = [plain_column(name if shown_name(name) in keys else shown_name(name), frame[name]) for name in keys]
    columns.append(plain_column("replicates" if "param_n" in frame else "n", frame["n"]))
    others = [name for name in COUNTS[1:] if name in frame and frame[name].any()]
    return columns + [plain_column(name.removeprefix("n_").replace("_", " "), frame[name]) for name in others]


def _denominator_column(frame: pd.DataFrame, name: str) -> list[Column]:
    """Return a list with the column of a measure's denominators, or an empty one if it uses every success or none."""
    counts = frame[companion(frame, name, "n")]
    if name.startswith("failure_rate") or not ((counts != frame["n"]) & (counts > 0)).any():
        return []
    return [plain_column("its replicates" if "param_n" in frame else "its n", counts)]


def summary_table(summary: xr.Dataset, most_rows: int | None = None) -> Table:
    """Return a table with a row for each setting, target and estimator, whose cells read "value (Monte Carlo SE)".

    A measure that is absent everywhere, such as coverage without SEs, is left out unless all of them are.
    """
    frame = to_frame(summary).iloc[:most_rows]
    keys = [*key_columns(summary), "estimator"]
    columns = _key_and_count_columns(frame, keys)
    measures = summary.attrs["measures"]
    for name in [name for name in measures if frame[name].notna().any()] or measures:
        cells = [
            ABSENT if math.isnan(value) else f"{format_number(value, places)} ({format_number(mcse, places)})"
            for value, mcse, places in zip(
                frame[name], frame[companion(frame, name, "mcse")], decimals_by_row(frame, name), strict=True
            )
        ]
        columns += [Column(title_of(name), cells), *_denominator_column(frame, name)]
        needed = companion(frame, name, "needed")
        if needed in frame and needed not in measures:
            columns.append(number_column("needed", frame[needed], 0))
    return Table(columns, keys=len(keys), caption=caption_of(summary))


def overview_table(summary: xr.Dataset) -> Table:
    """Return a short table of each measure's range over the settings, with a row for each estimator.

    If the targets are few, each has its own rows. Otherwise the ranges are over the targets too.
    """
    frame = to_frame(summary)
    has_targets = "target" in setting_columns(summary) and bool(design_of(summary).targets)
    by_target = has_targets and frame["target"].nunique() <= _MOST_TARGETS_APART
    groups = frame.groupby(["target", "estimator"] if by_target else ["estimator"], sort=False)
    keys = groups.size().index.to_frame()
    columns = [plain_column(str(name), keys[name]) for name in keys]
    failed = groups["n_failed"].sum()
    if failed.any():
        columns.append(plain_column("failed", failed))
    for name in summary.attrs["measures"]:
        low = groups[name].min()
        high = groups[name].max()
        places = decimals_for([*low, *high])
        ranges = [
            ABSENT if math.isnan(a) else f"{format_number(a, places)} to {format_number(b, places)}"
            for a, b in zip(low, high, strict=True)
        ]
        if low.notna().any():
            columns.append(Column(title_of(name), ranges))
    over = "settings × targets" if has_targets and not by_target else "settings"
    ranges_over = f"range over {groups.size().max():,} {over}"
    caption = f"{summary.attrs['name']}: " + ", ".join([*scope_phrases(summary), ranges_over])
    return Table(columns, keys=keys.shape[1], caption=caption)


def comparison_table(comparison: xr.Dataset) -> Table:
    """Return the table of a paired comparison, whose cells read "difference [lower, upper]".

    If RMSEs are compared, a last column names the estimator whose RMSE is lower, where the interval excludes 0.
    """
    frame = to_frame(comparison)
    keys = key_columns(comparison)
    columns = _key_and_count_columns(frame, keys)
    measures = comparison.attrs["measures"]
    for name in [name for name in measures if frame[name].notna().any()] or measures:
        title = "|Bias|" if name == "abs_bias_diff" else title_of(name.removesuffix("_diff"))
        places = decimals_by_row(frame, name)
        parts = zip(*(map(format_number, frame[name + end], places) for end in ("", "_lower", "_upper")), strict=True)
        cells = [ABSENT if value == ABSENT else f"{value} [{low}, {high}]" for value, low, high in parts]
        columns += [Column(title, cells), *_denominator_column(frame, name)]
    first = comparison.attrs["first"]
    second = comparison.attrs["second"]
    if "rmse_diff" in frame and frame["rmse_diff"].notna().any():
        better = np.select([frame["rmse_diff_upper"] < 0, frame["rmse_diff_lower"] > 0], [first, second], "unclear")
        columns.append(Column("lower RMSE", better.tolist(), numeric=False))
    return Table(columns, keys=len(keys), caption=caption_of(comparison))


def published_table(rows: pd.DataFrame) -> Table:
    """Return the table that sets a run's bias and SD beside the paper's, from the rows of `merge_with_published`."""
    keys = ["table", *PAPER_PARAMETERS, "estimator"]
    titles = ["table", "J", "n", "γ3", "β3", "θ", "estimator"]
    columns = [plain_column(title, rows[name]) for name, title in zip(keys, titles, strict=True)]
    for name in ("bias", "sd"):
        columns += [number_column(title_of(name), rows[name], 3), number_column("paper", rows[f"published_{name}"], 3)]
        columns.append(number_column("z", rows[f"{name}_z"], 1))
    columns.append(Column("agrees", ["yes" if ok else "NO" for ok in rows["agrees"]], numeric=False))
    return Table(columns, keys=len(keys))
