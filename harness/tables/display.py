"""Summaries rounded for reading: the cells that the terminal, Markdown and HTML all show."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from harness.store.read import layout_of
from harness.summary.frames import parameter_columns, setting_columns, to_frame
from harness.summary.measures import title_of
from harness.summary.paired import DIFFERENCES
from harness.summary.published import KEYS
from harness.values import value_label

HEADLINE_MEASURES = ("bias", "sd", "rmse", "coverage")
ABSENT = "-"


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
    layout = layout_of(summary)
    usual = {layout.parameter_names[name] for name in layout.unstated if name in layout.fixed}
    names = [name for name in parameter_columns(summary, []) if name not in usual and shown_name(name) not in usual]
    return ", ".join(f"{shown_name(name)} = {label(summary[name].item())}" for name in names)


def caption_of(summary: xr.Dataset) -> str:
    attrs = summary.attrs
    fixed = fixed_text(summary)
    what = f"{attrs['first']} minus {attrs['second']}" if "first" in attrs else "Monte Carlo SE in brackets"
    if "relative_precision" in attrs["measures"]:
        what += f"; precision relative to {attrs['reference']}"
    return (
        f"{attrs['name']}{f' ({fixed})' if fixed else ''}: "
        f"{attrs['truth']} truth, {100 * attrs['level']:g}% intervals; {what}"
    )


def _counts(frame: pd.DataFrame, keys: list[str]) -> list[Column]:
    columns = [plain_column(name, frame[name]) for name in [*keys, "n"]]
    return columns + [plain_column(name[2:], frame[name]) for name in ("n_failed", "n_pending") if frame[name].any()]


def summary_table(summary: xr.Dataset, most_rows: int | None = None) -> Table:
    """A measure that is absent everywhere, such as coverage without SEs, is left out unless it is alone."""
    frame = to_frame(summary).iloc[:most_rows]
    keys = [*setting_columns(summary), "estimator"]
    columns = _counts(frame, keys)
    measures = summary.attrs["measures"]
    for name in [name for name in measures if frame[name].notna().any()] or measures:
        places = decimals_for(frame[name], frame[f"{name}_mcse"])
        cells = [
            ABSENT if math.isnan(value) else f"{number(value, places)} ({number(mcse, places)})"
            for value, mcse in zip(frame[name], frame[f"{name}_mcse"], strict=True)
        ]
        columns.append(Column(title_of(name), cells))
        counts = frame[f"{name}_n"]
        if name != "failure_rate" and ((counts != frame["n"]) & (counts > 0)).any():
            columns.append(plain_column("its n", counts))
        if f"{name}_needed" in frame:
            columns.append(number_column("needed", frame[f"{name}_needed"], 0))
    return Table(columns, len(keys), caption_of(summary))


def overview_table(summary: xr.Dataset) -> Table:
    """One row for each estimator, with the range of each measure over the settings."""
    groups = to_frame(summary).groupby("estimator", sort=False)
    columns = [Column("estimator", [str(name) for name in groups.groups], numeric=False)]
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
    return Table(columns, 1, f"{summary.attrs['name']}: range over {groups.size().max():,} settings")


def comparison_table(comparison: xr.Dataset) -> Table:
    frame = to_frame(comparison)
    keys = setting_columns(comparison)
    columns = _counts(frame, keys)
    for name, title in DIFFERENCES.items():
        places = decimals_for(frame[name], frame[f"{name}_mcse"])
        parts = zip(*([number(v, places) for v in frame[name + end]] for end in ("", "_lower", "_upper")), strict=True)
        columns.append(
            Column(title, [ABSENT if value == ABSENT else f"{value} [{low}, {high}]" for value, low, high in parts])
        )
    first = comparison.attrs["first"]
    second = comparison.attrs["second"]
    better = np.select([frame["rmse_diff_upper"] < 0, frame["rmse_diff_lower"] > 0], [first, second], "unclear")
    return Table([*columns, Column("lower RMSE", better.tolist(), numeric=False)], len(keys), caption_of(comparison))


def published_table(rows: pd.DataFrame) -> Table:
    short = dict(zip(["table", *KEYS, "estimator"], ["table", "J", "n", "γ3", "β3", "θ", "estimator"], strict=True))
    columns = [plain_column(title, rows[name]) for name, title in short.items()]
    for name in ("bias", "sd"):
        columns += [number_column(title_of(name), rows[name], 3), number_column("paper", rows[f"published_{name}"], 3)]
        columns.append(number_column("z", rows[f"{name}_z"], 1))
    columns.append(Column("agrees", ["yes" if ok else "NO" for ok in rows["agrees"]], numeric=False))
    return Table(columns, len(short))
