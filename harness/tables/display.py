"""Summaries rounded for reading: the cells that the terminal, Markdown and HTML all show."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from estimators.support.errors import listing
from harness.store.dataset import design_of
from harness.summary.frames import case_columns, parameter_columns, setting_columns, to_frame
from harness.summary.measures import title_of
from harness.summary.published import KEYS
from harness.values import value_label

ABSENT = "-"
_MOST_CASE_COLUMNS = 6
_MOST_TARGETS_APART = 8
_NOISE = 1e-7  # of a column's last place: a smaller error is only rounding


class Column(NamedTuple):
    title: str
    cells: list[str]
    numeric: bool = True


class Table(NamedTuple):
    """The first `keys` columns identify a row."""

    columns: list[Column]
    keys: int
    caption: str = ""


def decimals_for(values: Iterable[float], errors: Iterable[float] = ()) -> int:
    """Enough places to show a typical Monte Carlo error's first digit, and at least 3 for values below 10."""
    sizes, spreads = ([abs(v) for v in numbers if math.isfinite(v) and v] for numbers in (values, errors))
    largest = max(sizes, default=1.0)
    needed = -math.floor(math.log10(np.median(spreads))) if spreads else 2 - math.floor(math.log10(largest))
    needed = min(needed, 6 - math.floor(math.log10(largest)))  # an error that is only rounding says nothing
    return max(needed, min(3, 3 - math.floor(math.log10(largest))), 0)


def decimals_by_row(frame: pd.DataFrame, name: str) -> list[int]:
    """A measure's usual places; but more in a row on a smaller scale, whose value and error those would round away."""
    errors = frame[f"{name}_mcse"]
    usual = decimals_for(frame[name], errors)
    unit = 10.0**-usual
    return [
        -math.floor(math.log10(error)) if _NOISE * unit < error < unit / 2 and abs(value) < 9.5 * unit else usual
        for value, error in zip(frame[name], errors, strict=True)
    ]


def fewest_text(frame: pd.DataFrame, name: str, out_of: "pd.Series[int]") -> str:
    """Where a measure rests on only some replicates, as when others have no SE: the worst case."""
    short = [(count, total) for count, total in zip(frame[f"{name}_n"], out_of, strict=True) if 0 < count < total]
    if name == "failure_rate" or not short:
        return ""
    count, total = min(short, key=lambda pair: pair[0] / pair[1])
    return f"{title_of(name)} rests on as few as {count:,} of {total:,} replicates."


def number(value: float, decimals: int) -> str:
    if math.isnan(value):
        return ABSENT
    if decimals > 8 or abs(value) >= 1e9:
        return f"{value:.3g}"
    return f"{value:z.{decimals}f}"


def label(value: Any) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    return "" if value != value else value_label(value)


def plain_column(title: str, values: "pd.Series[Any]") -> Column:
    numeric = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
    return Column(title, [label(value) for value in values], numeric)


def number_column(title: str, values: Iterable[float], decimals: int | None = None) -> Column:
    values = list(values)
    places = decimals_for(values) if decimals is None else decimals
    return Column(title, [number(value, places) for value in values])


def shown_name(name: str) -> str:
    """A parameter as its user calls it, for places where it cannot be taken for a result."""
    return name.removeprefix("param_")


def fixed_text(summary: xr.Dataset) -> str:
    """The fixed parameters that the scenario states."""
    design = design_of(summary)
    usual = {design.parameter_names[name] for name in design.unstated if name in design.fixed}
    names = [name for name in parameter_columns(summary, []) if name not in usual and shown_name(name) not in usual]
    return ", ".join(f"{shown_name(name)} = {label(summary[name].item())}" for name in names)


def key_columns(summary: xr.Dataset) -> list[str]:
    """What identifies a row for a reader. A case comes with its parameters, if they are few."""
    varied = [name for name in case_columns(summary) if len(set(summary[name].values.tolist())) > 1]
    beside = varied if len(varied) <= _MOST_CASE_COLUMNS else []
    return [column for name in setting_columns(summary) for column in [name, *(beside if name == "case" else ())]]


def null_text(summary: xr.Dataset) -> str:
    """The null value, where one was stated."""
    null = summary.attrs.get("null", design_of(summary).null_value)
    if isinstance(null, dict):
        return "null value " + listing((f"{value:g} for {target}" for target, value in null.items()), most=4)
    return "" if null is None else f"null value {null:g}"


def caption_of(summary: xr.Dataset) -> str:
    attrs = summary.attrs
    fixed = fixed_text(summary)
    what = f"{attrs['first']} minus {attrs['second']}" if "first" in attrs else "Monte Carlo SE in brackets"
    if {"relative_precision", "relative_precision_diff"} & set(attrs["measures"]):
        what += f"; precision relative to {attrs['reference']}"
    basis = [f"{attrs['truth']} truth", f"{100 * attrs['level']:g}% intervals"]
    shown = [name.removesuffix("_diff") for name in attrs["measures"] if summary[name].notnull().any()]
    if shown and all(name in ("rejection", "failure_rate") or name.startswith("mean_") for name in shown):
        basis = [f"tests at the {100 * (1 - attrs['level']):g}% level"] if "rejection" in shown else []
    basis += [null_text(summary)] if "rejection" in shown else []
    return f"{attrs['name']}{f' ({fixed})' if fixed else ''}: " + "; ".join(
        filter(None, [", ".join(filter(None, basis)), what])
    )


def _counts(frame: pd.DataFrame, keys: list[str]) -> list[Column]:
    """The keys as their user calls them. Where one is called n, the count of replicates gives way."""
    columns = [plain_column(name if shown_name(name) in keys else shown_name(name), frame[name]) for name in keys]
    columns.append(plain_column("replicates" if "param_n" in frame else "n", frame["n"]))
    return columns + [plain_column(name[2:], frame[name]) for name in ("n_failed", "n_pending") if frame[name].any()]


def _own_count(frame: pd.DataFrame, name: str) -> list[Column]:
    """A column for a measure that rests on fewer replicates than succeeded."""
    counts = frame[f"{name}_n"]
    if name.startswith("failure_rate") or not ((counts != frame["n"]) & (counts > 0)).any():
        return []
    return [plain_column("its replicates" if "param_n" in frame else "its n", counts)]


def summary_table(summary: xr.Dataset, most_rows: int | None = None) -> Table:
    """A measure that is absent everywhere, such as coverage without SEs, is left out unless it is alone."""
    frame = to_frame(summary).iloc[:most_rows]
    keys = [*key_columns(summary), "estimator"]
    columns = _counts(frame, keys)
    measures = summary.attrs["measures"]
    for name in [name for name in measures if frame[name].notna().any()] or measures:
        cells = [
            ABSENT if math.isnan(value) else f"{number(value, places)} ({number(mcse, places)})"
            for value, mcse, places in zip(
                frame[name], frame[f"{name}_mcse"], decimals_by_row(frame, name), strict=True
            )
        ]
        columns += [Column(title_of(name), cells), *_own_count(frame, name)]
        if f"{name}_needed" in frame:
            columns.append(number_column("needed", frame[f"{name}_needed"], 0))
    return Table(columns, len(keys), caption_of(summary))


def overview_table(summary: xr.Dataset) -> Table:
    """One row for each estimator, and each of a few targets, with the range of each measure over the rest."""
    frame = to_frame(summary)
    has_targets = "target" in setting_columns(summary) and bool(design_of(summary).targets)
    by_target = has_targets and frame["target"].nunique() <= _MOST_TARGETS_APART
    groups = frame.groupby(["target", "estimator"] if by_target else ["estimator"], sort=False)
    keys = groups.size().index.to_frame()
    columns = [plain_column(str(name), keys[name]) for name in keys]
    if (failed := groups["n_failed"].sum()).any():
        columns.append(plain_column("failed", failed))
    for name in summary.attrs["measures"]:
        low = groups[name].min()
        high = groups[name].max()
        places = decimals_for([*low, *high])
        ranges = [
            ABSENT if math.isnan(a) else f"{number(a, places)} to {number(b, places)}"
            for a, b in zip(low, high, strict=True)
        ]
        if low.notna().any():
            columns.append(Column(title_of(name), ranges))
    over = "settings × targets" if has_targets and not by_target else "settings"
    return Table(columns, keys.shape[1], f"{summary.attrs['name']}: range over {groups.size().max():,} {over}")


def comparison_table(comparison: xr.Dataset) -> Table:
    frame = to_frame(comparison)
    keys = key_columns(comparison)
    columns = _counts(frame, keys)
    measures = comparison.attrs["measures"]
    for name in [name for name in measures if frame[name].notna().any()] or measures:
        title = "|Bias|" if name == "abs_bias_diff" else title_of(name.removesuffix("_diff"))
        places = decimals_by_row(frame, name)
        parts = zip(*(map(number, frame[name + end], places) for end in ("", "_lower", "_upper")), strict=True)
        cells = [ABSENT if value == ABSENT else f"{value} [{low}, {high}]" for value, low, high in parts]
        columns += [Column(title, cells), *_own_count(frame, name)]
    first = comparison.attrs["first"]
    second = comparison.attrs["second"]
    if "rmse_diff" in frame and frame["rmse_diff"].notna().any():
        better = np.select([frame["rmse_diff_upper"] < 0, frame["rmse_diff_lower"] > 0], [first, second], "unclear")
        columns.append(Column("lower RMSE", better.tolist(), numeric=False))
    return Table(columns, len(keys), caption_of(comparison))


def published_table(rows: pd.DataFrame) -> Table:
    short = dict(zip(["table", *KEYS, "estimator"], ["table", "J", "n", "γ3", "β3", "θ", "estimator"], strict=True))
    columns = [plain_column(title, rows[name]) for name, title in short.items()]
    for name in ("bias", "sd"):
        columns += [number_column(title_of(name), rows[name], 3), number_column("paper", rows[f"published_{name}"], 3)]
        columns.append(number_column("z", rows[f"{name}_z"], 1))
    columns.append(Column("agrees", ["yes" if ok else "NO" for ok in rows["agrees"]], numeric=False))
    return Table(columns, len(short))
