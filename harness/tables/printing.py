"""The text that `gcomp summarize`, `gcomp compare` and `gcomp published` print.

`form` is the value of `--format`: "table" for the terminal, "markdown", "latex", "html" or "csv". CSV keeps every
digit, and the others are rounded.
"""

import pandas as pd
import xarray as xr

from estimators.support.messages import warn
from harness.files.write import format_csv
from harness.options import TableFormat, Tabulating
from harness.summary.frames import to_frame
from harness.tables import summaries
from harness.tables.cells import Table
from harness.tables.formats import to_markdown, to_terminal
from harness.tables.html import to_html
from harness.tables.latex import PREAMBLE, fit_to_page, to_latex
from harness.tables.latex_text import warn_of_unprintable
from harness.tables.layout import Layout
from harness.terminal import terminal_size


def _csv(frame: pd.DataFrame) -> str:
    return format_csv(frame).removesuffix("\n")


def _set_out(table: Table, form: TableFormat) -> str:
    """Return a table as Markdown, HTML or LaTeX, or else for the terminal."""
    if form == "latex":
        text = f"{PREAMBLE}\n{to_latex(table)}"
        warn_of_unprintable(text)
        return text
    if form == "markdown":
        return to_markdown(table)
    return to_html(table) if form == "html" else to_terminal(table, terminal_size().columns)


def summary_text(summary: xr.Dataset, asked: Tabulating, form: TableFormat) -> str:
    """Return a summary over rows as text.

    Unless a layout is asked for, LaTeX and HTML have the estimators side by side, and the other forms are long.
    """
    if form == "csv":
        if asked != Tabulating():
            warn("CSV always has the same columns and all the digits. For a layout, choose another format.")
        return _csv(to_frame(summary))
    if asked.rows or asked.columns:
        table = Layout(summary, asked.digits).table(asked.rows, asked.columns)
    elif form in ("latex", "html"):
        table = min(Layout(summary, asked.digits).for_a_paper(), key=lambda each: fit_to_page(each).cost)
    else:
        table = summaries.summary_table(summary, digits=asked.digits)
    return _set_out(table, form)


def comparison_text(comparison: xr.Dataset, form: TableFormat) -> str:
    """Return the table of a paired comparison of two estimators as text."""
    return _csv(to_frame(comparison)) if form == "csv" else _set_out(summaries.comparison_table(comparison), form)


def published_text(rows: pd.DataFrame, form: TableFormat) -> str:
    """Return the table that compares a run with the paper's published values as text."""
    return _csv(rows) if form == "csv" else _set_out(summaries.published_table(rows), form)
