"""The text that `gcomp summarize`, `gcomp compare` and `gcomp published` print.

`form` is the value of `--format`: "table" for a terminal that is `width` characters wide, "markdown", "latex" or "csv".
CSV keeps every digit, and the others are rounded.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from estimators.support.options import build, options_of, taken_from
from harness.files.paths import PathLike
from harness.files.write import format_csv
from harness.options import Judging, Selecting
from harness.summary.catalogue import MeasureLike
from harness.summary.frames import to_frame
from harness.summary.leading_measures import USUAL_MEASURES
from harness.summary.summarize import select_for_summary, summarize_rows
from harness.tables import formats, latex, summaries
from harness.tables.cells import Table


def _csv(frame: pd.DataFrame) -> str:
    return format_csv(frame).removesuffix("\n")


def _set_out(table: Table, form: str, width: int) -> str:
    """Return a table as Markdown or LaTeX, or else for the terminal."""
    if form == "markdown":
        return formats.to_markdown(table)
    return latex.table_to_latex(table) if form == "latex" else formats.to_terminal(table, width)


def summary_text(
    store: PathLike, measures: list[MeasureLike], options: Mapping[str, Any], form: str, width: int
) -> str:
    """Summarise a store, and return the table as text. The options are those of `summarize`.

    With no measures, CSV has all of them, and the other forms have the study's leading ones. The table is made from the
    summary's rows, as its grid may be mostly empty.
    """
    judging = build(Judging, {name: value for name, value in options.items() if name in options_of(Judging)})
    rows = select_for_summary(store, taken_from(options, Selecting), judging)
    chosen = measures or ("all" if form == "csv" else None)
    usual = ("bias", "sd") if form == "latex" else USUAL_MEASURES
    summary = summarize_rows(rows, chosen, judging, options.get("target_mcse"), usual=usual)
    if form == "latex":
        return latex.summary_to_latex(summary)
    return _csv(to_frame(summary)) if form == "csv" else _set_out(summaries.summary_table(summary), form, width)


def comparison_text(comparison: xr.Dataset, form: str, width: int) -> str:
    """Return the table of a paired comparison of two estimators as text."""
    return (
        _csv(to_frame(comparison)) if form == "csv" else _set_out(summaries.comparison_table(comparison), form, width)
    )


def published_text(rows: pd.DataFrame, form: str, width: int) -> str:
    """Return the table that compares a run with the paper's published values as text."""
    return _csv(rows) if form == "csv" else _set_out(summaries.published_table(rows), form, width)
