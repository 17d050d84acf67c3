"""A sheet of an Excel workbook as cells. Numbers and dates stay as they are, and text is judged as in a CSV file."""

import datetime
import warnings
from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from estimators.frames.numbers import parse_numbers, shown_decimal_mark, unambiguous_text
from estimators.frames.text import tidy
from estimators.support.arrays import Ints
from estimators.support.errors import InputError, counted, listing, suggest
from estimators.support.messages import warn
from harness.files.cells import Cells, warn_of_none
from harness.files.header import ROWS_SEARCHED, Wanted, find_header, names_found
from harness.files.workbooks import Marks, Workbook, Xls, Xlsx
from harness.options import Reading

_ERRORS = frozenset(["#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#SPILL!", "#CALC!"])


def _is_number(cell: Any) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def _as_text(cell: Any, decimal: str | None = None) -> str:
    return "" if cell is None else unambiguous_text(cell, decimal) if _is_number(cell) else str(cell)


def _first_rows(book: Workbook, sheet: str) -> list[list[str]]:
    """As text, with the blank ones between."""
    rows = {number: list(map(_as_text, row)) for number, row in book.rows(sheet, last=ROWS_SEARCHED)}
    return [rows.get(number, []) for number in range(1, max(rows, default=0) + 1)]


def _choose_sheet(path: Path, book: Workbook, wanted: Collection[str]) -> str:
    """The one sheet with data, or the one with most of the wanted columns."""
    merits = {}
    for sheet in book.names:
        if rows := _first_rows(book, sheet):
            merits[sheet] = max(names_found(row, wanted) for row in rows)
    best = [sheet for sheet, merit in merits.items() if merit == max(merits.values())]
    if len(best) != 1:
        raise InputError(
            f"{path} has data on the sheets {listing(best)}. Choose one with the option sheet."
            if best
            else f"{path} is empty. Save the data with a header row."
        )
    return best[0]


class _Table:
    """The chosen columns below the header, without their blank rows."""

    def __init__(self, path: Path, book: Workbook, sheet: str, wanted: Wanted) -> None:
        self.path = path
        if not (top := _first_rows(book, sheet)):
            raise InputError(f"the sheet {sheet!r} of {path} is empty. Choose another.")
        self.header = find_header(top, wanted.columns) + 1
        self.places = wanted.places(top[self.header - 1])
        self.names = [top[self.header - 1][place] for place in self.places]
        numbers = []
        rows = []
        for number, row in book.rows(sheet, first=self.header + 1, width=max(self.places, default=0) + 1):
            cells = [None if isinstance(cell := row[i], str) and not cell.strip() else cell for i in self.places]
            if cells.count(None) < len(cells):
                numbers.append(number)
                rows.append(cells)
        self.rows: Ints = np.array(numbers, np.int64)
        self.columns = list(np.array(rows, object).reshape(len(rows), len(self.places)).T)
        marks = book.marks(sheet)
        self._refuse_unsaved_formulas(marks)
        self._spread_merged_cells(marks)
        self._drop_errors()

    def _refuse_unsaved_formulas(self, marks: Marks) -> None:
        for place, name in zip(self.places, self.names, strict=True):
            if rows := [row for row in marks.unsaved.get(place, ()) if row > self.header]:
                raise InputError(
                    f"{self.path}, row {rows[0]}: {name!r} has {counted(len(rows), 'formula')} with no saved value. "
                    "Open the file in a spreadsheet, and save it again."
                )

    def _spread_merged_cells(self, marks: Marks) -> None:
        """A cell that is merged down a column holds for each of its rows. One merged across columns is in the first."""
        across = []
        for top, bottom, left, right in marks.merged:
            start, stop = np.searchsorted(self.rows, [top, bottom + 1])
            if top <= self.header or start == stop:
                continue
            if left in self.places and self.rows[start] == top:
                column = self.columns[self.places.index(left)]
                column[start:stop] = column[start]
            across += [
                (top, name) for place, name in zip(self.places, self.names, strict=True) if left < place <= right
            ]
        if across:
            row, name = min(across)
            warn(f"{self.path}, row {row}: merged cells span several columns, and count as empty in {name!r}.")

    def _drop_errors(self) -> None:
        for name, column in zip(self.names, self.columns, strict=True):
            if errors := [i for i, cell in enumerate(column) if isinstance(cell, str) and cell in _ERRORS]:
                warn(
                    f"{self.path}, row {self.rows[errors[0]]}: {name!r} has {column[errors[0]]}. Such errors were read "
                    f"as missing, in {counted(len(errors), 'row')}."
                )
                column[errors] = None

    def decimal_mark(self) -> str:
        """Of the numbers that are stored as text. A sheet is written in any country's way, so it has no usual one."""
        texts = {cell for column in self.columns for cell in column if isinstance(cell, str)}
        return shown_decimal_mark(tidy(pd.Series(list(texts), dtype="str")))


def _column(cells: Any, name: str, decimal: str, *, as_text: bool, verbatim: bool) -> Any:
    """Arrow text, for the rules of CSV files; or an array that needs no more reading."""
    is_number = np.array([_is_number(cell) for cell in cells], bool)
    is_date = np.array([isinstance(cell, datetime.date | datetime.timedelta) for cell in cells], bool)
    is_text = ~(is_number | is_date)
    if as_text or is_text.all():
        return pa.chunked_array([[_as_text(cell, decimal) or None for cell in cells]], pa.string())
    texts = tidy(pd.Series([_as_text(cell) for cell in cells[is_text]], dtype="str"))
    parsed = parse_numbers(texts, decimal)
    is_read = not (parsed.stray | parsed.ambiguous).any() and not (verbatim and (texts != "").any())
    if is_read and not is_date.any() and np.abs(cells[is_number]).max() < 2**53:
        warn_of_none(name, texts)
        numbers = np.empty(len(cells))
        numbers[is_number] = cells[is_number]
        numbers[is_text] = parsed.values
        return numbers
    if is_read and not is_number.any() and np.isnan(parsed.values).all():
        kinds = {isinstance(cell, datetime.date) for cell in cells[is_date]}
        if len(kinds) == 1:
            times = [cell if dated else None for cell, dated in zip(cells, is_date, strict=True)]
            return np.array(times, "datetime64[us]" if kinds.pop() else "timedelta64[us]")
    mixed = cells.copy()
    mixed[is_text] = [text or None for text in texts]
    return mixed


def read_spreadsheet(path: Path, kind: str, wanted: Wanted, reading: Reading) -> Cells:
    with warnings.catch_warnings(action="ignore"), ExitStack() as stack:
        book = Xlsx(path, stack) if kind == "xlsx" else Xls(path, stack, reading.encoding)
        if reading.sheet is not None and reading.sheet not in book.names:
            raise InputError(f"{path} has no sheet {reading.sheet!r}. {suggest(reading.sheet, book.names)}")
        table = _Table(path, book, reading.sheet or _choose_sheet(path, book, wanted.columns), wanted)
    decimal = reading.decimal or table.decimal_mark()
    columns = [
        _column(cells, name, decimal, as_text=wanted.is_text(name), verbatim=wanted.is_verbatim(name))
        for name, cells in zip(table.names, table.columns, strict=True)
    ]
    return Cells(table.names, columns, table.rows, decimal)
