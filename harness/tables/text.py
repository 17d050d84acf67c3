"""What the commands print, in each format."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from estimators.support.options import build, options_of, taken_from
from harness.files.text import PathLike
from harness.files.write import csv
from harness.options import Judging, Selecting
from harness.summary.frames import to_frame
from harness.summary.leading import USUAL
from harness.summary.summarize import MeasureLike, choose, summarize_rows
from harness.tables import display, formats, latex


def _csv(frame: pd.DataFrame) -> str:
    return csv(frame).removesuffix("\n")


def _rounded(table: display.Table, form: str, width: int) -> str:
    if form == "markdown":
        return formats.markdown(table)
    return latex.plain_table(table) if form == "latex" else formats.terminal(table, width)


def summary_text(
    store: PathLike, measures: list[MeasureLike], options: Mapping[str, Any], form: str, width: int
) -> str:
    """The options are those of `summarize`. The table is made from its rows, as its grid may be mostly empty."""
    judging = build(Judging, {name: value for name, value in options.items() if name in options_of(Judging)})
    rows = choose(store, taken_from(options, Selecting), judging)
    chosen = measures or ("all" if form == "csv" else None)
    usual = ("bias", "sd") if form == "latex" else USUAL
    summary = summarize_rows(rows, chosen, judging, options.get("target_mcse"), usual=usual)
    if form == "latex":
        return latex.summary_table(summary)
    return _csv(to_frame(summary)) if form == "csv" else _rounded(display.summary_table(summary), form, width)


def comparison_text(comparison: xr.Dataset, form: str, width: int) -> str:
    return _csv(to_frame(comparison)) if form == "csv" else _rounded(display.comparison_table(comparison), form, width)


def published_text(rows: pd.DataFrame, form: str, width: int) -> str:
    return _csv(rows) if form == "csv" else _rounded(display.published_table(rows), form, width)
