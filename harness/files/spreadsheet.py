"""Excel workbooks, read as text, so that their cells are judged as those of a CSV file are."""

import warnings
from collections.abc import Collection
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from estimators.support.errors import InputError, listing, suggest
from harness.files.cells import Cells, filled_rows
from harness.files.header import ROWS_SEARCHED, chosen_columns, find_header, names_found


def _cells(book: pd.ExcelFile, sheet: str, count: int | None = None) -> list[list[Any]]:
    frame = pd.read_excel(book, sheet, header=None, dtype=object, na_filter=False, nrows=count)
    return [["" if cell != cell else cell for cell in row] for row in frame.to_numpy().tolist()]


def _as_text(rows: list[list[Any]]) -> list[list[str]]:
    return [list(map(str, row)) for row in rows[:ROWS_SEARCHED]]


def _column(cells: list[Any]) -> Any:
    if {type(cell) for cell in cells if cell != ""} == {datetime}:
        return pa.chunked_array([[cell or None for cell in cells]], pa.timestamp("us"))
    return pa.chunked_array([[str(cell) or None for cell in cells]], pa.string())


def _choose_sheet(path: Path, book: pd.ExcelFile, wanted: Collection[str]) -> str:
    """The one sheet with data, or the one with most of the wanted columns."""
    merits = {}
    for sheet in map(str, book.sheet_names):
        if rows := _as_text(_cells(book, sheet, ROWS_SEARCHED)):
            merits[sheet] = max(names_found(row, wanted) for row in rows)
    best = [sheet for sheet, merit in merits.items() if merit == max(merits.values())]
    if len(best) != 1:
        raise InputError(
            f"{path} has data on the sheets {listing(best)}. Choose one with the option sheet."
            if best
            else f"{path} is empty. Save the data with a header row."
        )
    return best[0]


def read_spreadsheet(path: Path, wanted: Collection[str], sheet: str | None) -> Cells:
    with warnings.catch_warnings(action="ignore"), pd.ExcelFile(path) as book:
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"{path} has no sheet {sheet!r}. {suggest(sheet, book.sheet_names)}")
        rows = _cells(book, sheet or _choose_sheet(path, book, wanted))
    if not rows:
        raise InputError(f"the sheet {sheet!r} of {path} is empty. Choose another.")
    header = find_header(_as_text(rows), wanted)
    names = _as_text(rows)[header]
    below = rows[header + 1 :]
    chosen = chosen_columns(names, wanted)
    columns = [_column([row[i] for row in below]) for i in chosen]
    filled = filled_rows(columns, len(below))
    columns = [c.filter(filled) if pa.types.is_string(c.type) else c.to_numpy()[filled] for c in columns]
    return Cells([names[i] for i in chosen], columns, np.flatnonzero(filled) + header + 2, None)
