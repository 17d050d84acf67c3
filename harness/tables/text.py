"""What the commands print, in each format."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from harness.files.write import csv
from harness.summary.frames import to_frame
from harness.tables import display, formats, latex


def usual_measures(form: str) -> Sequence[str]:
    return {"csv": ["all"], "latex": ["bias", "sd"]}.get(form, display.HEADLINE_MEASURES)


def _csv(frame: pd.DataFrame) -> str:
    return csv(frame).removesuffix("\n")


def _rounded(table: display.Table, form: str, width: int) -> str:
    if form == "markdown":
        return formats.markdown(table)
    return latex.plain_table(table) if form == "latex" else formats.terminal(table, width)


def summary_text(summary: xr.Dataset, form: str, width: int) -> str:
    if form == "latex":
        return latex.summary_table(summary)
    return _csv(to_frame(summary)) if form == "csv" else _rounded(display.summary_table(summary), form, width)


def comparison_text(comparison: xr.Dataset, form: str, width: int) -> str:
    return _csv(to_frame(comparison)) if form == "csv" else _rounded(display.comparison_table(comparison), form, width)


def published_text(rows: pd.DataFrame, form: str, width: int) -> str:
    return _csv(rows) if form == "csv" else _rounded(display.published_table(rows), form, width)
