"""Read one sheet of an Excel workbook as a table.

This module chooses the sheet, finds its header, and deals with merged cells, failed formulas and formulas with no saved
result. Numbers and dates stay as they are stored, and text is judged as in a CSV file. `workbooks.py` gives the cells.
"""

import datetime
import warnings
from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from estimators.frames.numbers import holds_lists, parse_numbers, shown_decimal_marks, unambiguous_text
from estimators.frames.text import TEXT, tidy
from estimators.support.arrays import Ints
from estimators.support.errors import InputError, counted, listing, suggest
from estimators.support.messages import warn
from harness.files.cells import RawTable, warn_of_none
from harness.files.further_headers import TopRows, count_further_rows
from harness.files.header import ROWS_SEARCHED, WantedColumns, count_names_found, find_header
from harness.files.workbooks import SheetMarkup, Workbook, Xls, Xlsx
from harness.options import Reading

#: What Excel shows for a formula that failed. #N/A is not here, as it is one of the usual words for missing.
_ERRORS = frozenset(["#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#SPILL!", "#CALC!"])


def _is_number(cell: Any) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def _is_whole(cell: Any) -> bool:
    return _is_number(cell) and float(cell).is_integer()


def _as_text(cell: Any, decimal: str | None = None) -> str:
    """Return a cell as text, which is empty for an empty cell. A number is written to suit the decimal mark."""
    if cell is None:
        return ""
    return unambiguous_text(cell, decimal) if _is_number(cell) else str(cell)


def _first_rows(book: Workbook, sheet: str) -> list[list[str]]:
    """Return, as text, the rows that are searched for the header. A blank row among them is an empty list."""
    rows = {number: list(map(_as_text, row)) for number, row in book.rows(sheet, last=ROWS_SEARCHED)}
    return [rows.get(number, []) for number in range(1, max(rows, default=0) + 1)]


def _choose_sheet(path: Path, book: Workbook, wanted: Collection[str]) -> str:
    """Return the one sheet with data, or the one with the most wanted columns.

    Raise an `InputError` on a tie or none.
    """
    merits = {}
    for sheet in book.names:
        rows = _first_rows(book, sheet)
        if rows:
            merits[sheet] = max(count_names_found(row, wanted) for row in rows)
    best = [sheet for sheet, merit in merits.items() if merit == max(merits.values())]
    if len(best) != 1:
        raise InputError(
            f"{path} has data on the sheets {listing(best)}. Choose one with the option sheet."
            if best
            else f"{path} is empty. Save the data with a header row."
        )
    return best[0]


class _SheetTable:
    """The wanted columns of a sheet below its header, without their blank rows and any repeats of the header.

    `columns` has an array of cells for each of `names`, `places` has their positions in the sheet, and `rows` has the
    sheet's number for each row.
    """

    def __init__(self, path: Path, book: Workbook, sheet: str, wanted: WantedColumns) -> None:
        self.path = path
        top = _first_rows(book, sheet)
        if not top:
            raise InputError(f"the sheet {sheet!r} of {path} is empty. Choose another.")
        header = find_header(top, wanted.columns)
        further = 0 if wanted.all_as_text else count_further_rows(path, top, header)
        self.header = header + further + 1  # the number of the header's last row, from 1
        self.places = wanted.places(top[header])
        self.names = [top[header][place] for place in self.places]
        top_rows = TopRows(path, top[header], top[:header] + top[header + 1 : self.header], self.places)
        numbers = []
        rows = []
        for number, row in book.rows(sheet, first=self.header + 1, width=max(self.places, default=0) + 1):
            cells = [None if isinstance(row[i], str) and not row[i].strip() else row[i] for i in self.places]
            is_text = all(isinstance(cell, str | None) for cell in cells)
            if cells.count(None) < len(cells) and not (is_text and top_rows.repeats(list(map(_as_text, cells)))):
                numbers.append(number)
                rows.append(cells)
        self.rows: Ints = np.array(numbers, np.int64)
        self.columns = list(np.array(rows, object).reshape(len(rows), len(self.places)).T)
        markup = book.markup(sheet)
        self._refuse_unsaved_formulas(markup)
        self._spread_merged_cells(markup)
        self._drop_errors()

    def _refuse_unsaved_formulas(self, markup: SheetMarkup) -> None:
        """Raise an `InputError` if a wanted column has a formula with no saved result."""
        for place, name in zip(self.places, self.names, strict=True):
            rows = [row for row in markup.unsaved.get(place, ()) if row > self.header]
            if rows:
                raise InputError(
                    f"{self.path}, row {rows[0]}: {name!r} has {counted(len(rows), 'formula')} with no saved value. "
                    "Open the file in a spreadsheet, and save it again."
                )

    def _spread_merged_cells(self, markup: SheetMarkup) -> None:
        """Copy a cell that is merged down a column into each of its rows.

        A cell that is merged across columns counts only in the first, with a warning.
        """
        across = []
        for merged in markup.merged:
            start, stop = np.searchsorted(self.rows, [merged.first_row, merged.last_row + 1])
            if merged.first_row <= self.header or start == stop:
                continue
            if merged.first_column in self.places and self.rows[start] == merged.first_row:
                column = self.columns[self.places.index(merged.first_column)]
                column[start:stop] = column[start]
            across += [
                (merged.first_row, name)
                for place, name in zip(self.places, self.names, strict=True)
                if merged.first_column < place <= merged.last_column
            ]
        if across:
            row, name = min(across)
            warn(f"{self.path}, row {row}: merged cells span several columns, and count as empty in {name!r}.")

    def _drop_errors(self) -> None:
        """Make cells such as #DIV/0! missing, with a warning for each column that has any."""
        for name, column in zip(self.names, self.columns, strict=True):
            errors = [i for i, cell in enumerate(column) if isinstance(cell, str) and cell in _ERRORS]
            if errors:
                warn(
                    f"{self.path}, row {self.rows[errors[0]]}: {name!r} has {column[errors[0]]}. Such errors were read "
                    f"as missing, in {counted(len(errors), 'row')}."
                )
                column[errors] = None

    def decimal_mark(self) -> str:
        """Return the decimal mark of the numbers that are stored as text, or "unknown".

        A sheet may be written in any country's way, so no mark is assumed.
        """
        columns = ({cell for cell in column if isinstance(cell, str) or _is_whole(cell)} for column in self.columns)
        shown = shown_decimal_marks(tidy(pd.Series(list(map(_as_text, cells)), dtype=TEXT)) for cells in columns)
        return shown[0] if len(shown) == 1 else "unknown"


def _with_durations(cells: Any) -> Any:
    """Return a column with durations in place of its times, if some of those pass a day.

    Under a format such as h:mm the library gives less than a day as a time of day, and more as a date early in 1900.
    """
    from openpyxl.utils.datetime import to_excel

    is_short = np.array([isinstance(cell, datetime.time) for cell in cells], bool)
    is_long = np.array([isinstance(cell, datetime.datetime) and cell.year < 1904 for cell in cells], bool)
    if not (is_short.any() and (is_long.any() or any(isinstance(cell, datetime.timedelta) for cell in cells))):
        return cells
    cells = cells.copy()
    cells[is_short | is_long] = [datetime.timedelta(days=to_excel(cell)) for cell in cells[is_short | is_long]]
    return cells


def _convert_column(cells: Any, name: str, decimal: str, *, as_text: bool, verbatim: bool) -> Any:
    """Return a sheet's column as Arrow text, for the rules of CSV files, or as an array that needs no more reading.

    It is Arrow text if it is wanted `as_text`, or has no number or date. It is an array of numbers, dates or durations
    if all its cells can be read as one of those, and otherwise an array of mixed objects. With `verbatim`, a cell of
    text is never read as a number or as missing.
    """
    cells = _with_durations(cells)
    is_number = np.array([_is_number(cell) for cell in cells], bool)
    is_date = np.array([isinstance(cell, datetime.date | datetime.timedelta) for cell in cells], bool)
    is_text = ~(is_number | is_date)
    if as_text or is_text.all():
        return pa.chunked_array([[_as_text(cell, decimal) or None for cell in cells]], pa.string())
    texts = tidy(pd.Series([_as_text(cell) for cell in cells[is_text]], dtype=TEXT))
    parsed = parse_numbers(texts, decimal)
    # Whether each cell of text can be taken as a number, or as missing.
    is_read = not (parsed.stray | parsed.ambiguous).any() and not (verbatim and (texts != "").any())
    if is_read and texts.str.contains(",").any():  # the numbers beside such cells may show them to be lists of answers
        is_read = not holds_lists(tidy(pd.Series(list(map(_as_text, set(cells))), dtype=TEXT)), decimal)
    if is_read and not is_date.any() and np.abs(cells[is_number]).max() < 2**53:
        warn_of_none(name, texts)
        numbers = np.empty(len(cells))
        numbers[is_number] = cells[is_number]
        numbers[is_text] = parsed.values
        return numbers
    if is_read and not is_number.any() and np.isnan(parsed.values).all():
        kinds = {isinstance(cell, datetime.date) for cell in cells[is_date]}  # True for dates, False for durations
        if len(kinds) == 1:
            times = [cell if dated else None for cell, dated in zip(cells, is_date, strict=True)]
            return np.array(times, "datetime64[us]" if kinds.pop() else "timedelta64[us]")
    mixed = cells.copy()
    mixed[is_text] = [text or None for text in texts]
    return mixed


def read_spreadsheet(path: Path, kind: str, wanted: WantedColumns, reading: Reading) -> RawTable:
    """Read the wanted columns of the sheet that the user named, or else of the one that holds the data.

    `kind` is "xlsx" or "xls".
    """
    with warnings.catch_warnings(action="ignore"), ExitStack() as stack:
        book = Xlsx(path, stack) if kind == "xlsx" else Xls(path, stack, reading.encoding)
        if reading.sheet is not None and reading.sheet not in book.names:
            raise InputError(f"{path} has no sheet {reading.sheet!r}. {suggest(reading.sheet, book.names)}")
        table = _SheetTable(path, book, reading.sheet or _choose_sheet(path, book, wanted.columns), wanted)
    decimal = reading.decimal or table.decimal_mark()
    columns = [
        _convert_column(cells, name, decimal, as_text=wanted.is_text(name), verbatim=wanted.is_verbatim(name))
        for name, cells in zip(table.names, table.columns, strict=True)
    ]
    return RawTable(names=table.names, columns=columns, rows=table.rows, decimal=decimal)
