"""Read CSV and other delimited text files.

Arrow parses the file a block at a time, and columns of plain numbers are converted as they come, so that the text of a
large file need not be held whole. A row of the wrong length and a quote that is not closed are errors that name the
row.
"""

import csv
import functools
import io
import itertools
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from estimators.frames.numbers import plain_numbers
from estimators.support.arrays import Bools
from estimators.support.errors import InputError
from harness.files.cells import RawTable, filled_rows
from harness.files.dialect import Dialect, detect_dialect, with_doubled_quotes
from harness.files.encoding import FALLBACK_ENCODING
from harness.files.further_headers import TopRows
from harness.files.header import WantedColumns

_BLOCK_BYTES = 1 << 23
_RELEASE_SECONDS = 2  # the longest wait for Arrow to let go of a Python object


class _Utf8Stream(io.RawIOBase):
    """The rest of an open text file, as a stream of UTF-8 bytes for Arrow to read."""

    def __init__(self, file: io.TextIOBase, delimiter: str) -> None:
        self.file = file
        self.delimiter = delimiter

    def readable(self) -> bool:
        """Return True, as the stream can be read."""
        return True

    def read(self, size: int = -1) -> bytes:
        """Return the next bytes, or all the rest if `size` is not positive. The end-of-file mark of DOS is dropped.

        A character takes up to four bytes, so a quarter as many characters as `size` are read.
        """
        text = self.file.read(max(size // 4 - 1, 1) if size > 0 else -1)
        if text.endswith("\\"):  # it may escape the next character
            text += self.file.read(1)
        return with_doubled_quotes(text, self.delimiter).removesuffix("\x1a").encode("utf-8", "backslashreplace")


class _RowStream:
    """One pass through the rows below a file's header. Iterate over `blocks`, and then read `skipped`."""

    def __init__(self, path: Path, dialect: Dialect, top: TopRows) -> None:
        self.path = path
        self.dialect = dialect
        self.top = top
        self.skipped: list[int] = []  # rows of the wrong length that are no data, counted from 1 below the header
        self._ragged: Any = None  # the row of the wrong length that stopped the reading
        self._released: list[threading.Event] = []  # one for each Python object that Arrow holds, set when it is freed

    def _handle_wrong_length(self, row: Any) -> str:
        """Tell Arrow what to do with a row of the wrong length: skip it if it is blank or a top row, or else fail."""
        delimiter = self.dialect.delimiter
        cells = next(csv.reader([row.text], delimiter=delimiter), [])
        if row.text.strip(f"{delimiter} \t\r\n") and not self.top.includes(cells):
            self._ragged = row
            return "error"
        self.skipped.append(row.number)
        return "skip"

    def _open(self, file: io.TextIOBase, chosen: list[int]) -> Any:
        """Return Arrow's reader of the `chosen` columns in the rest of an open file."""
        delimiter = self.dialect.delimiter
        stream, handler = _Utf8Stream(file, delimiter), self._handle_wrong_length
        for lent in (stream, handler):
            self._released.append(threading.Event())
            weakref.finalize(lent, self._released[-1].set)
        keys = [str(i) for i in range(len(self.dialect.names))]
        reading = pyarrow.csv.ReadOptions(column_names=keys, use_threads=False, block_size=_BLOCK_BYTES)
        parsing = pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False)
        parsing.invalid_row_handler = handler
        as_text = pyarrow.csv.ConvertOptions(null_values=[""], strings_can_be_null=True)
        as_text.column_types = dict.fromkeys(keys, pa.string())
        as_text.include_columns = [keys[i] for i in chosen]
        return pyarrow.csv.open_csv(stream, reading, parsing, as_text)

    def blocks(self, chosen: list[int]) -> Iterator[Any]:
        """Yield the columns at the `chosen` positions as text, in Arrow record batches.

        Raise an `InputError` if the file cannot be decoded or parsed.
        """
        encoding = self.dialect.encoding
        errors = "surrogateescape" if encoding == FALLBACK_ENCODING else "strict"
        fault = None
        with self.path.open(encoding=encoding, errors=errors, newline="") as file:
            try:
                top_rows = csv.reader(file, delimiter=self.dialect.delimiter, skipinitialspace=True)
                next(itertools.islice(top_rows, self.dialect.top - 1, None))  # move past the header
                yield from self._open(file, chosen)
            except UnicodeError:
                fault = f"{self.path} is not valid {encoding} text. Name its own with the option encoding."
            except pa.ArrowInvalid as error:
                fault = self._explain(error)
            # Arrow reads ahead in a thread, which aborts the process if it frees a Python object as Python exits.
            for released in self._released:
                released.wait(_RELEASE_SECONDS)
        if fault:
            raise InputError(fault)

    def _explain(self, error: Exception) -> str:
        """Return the user's message for an error of Arrow's parser."""
        row = self._ragged
        if row:
            return (
                f"{self.path}, row {self.dialect.top + row.number}: {row.actual_columns} cells where the header "
                f"has {row.expected_columns}, in {row.text[:60]!r}. Remove the row, or quote cells that hold "
                f"{self.dialect.delimiter!r}."
            )
        if "Empty CSV" in str(error):
            return f"{self.path} has no rows below its header. Check that it was saved in full."
        return f"{self.path} cannot be read ({error}). Look for a quote that is not closed."


def _holds_rows(cell: str, dialect: Dialect) -> bool:
    """Return whether a cell has a row's delimiters for each of its line breaks, as free text seldom has."""
    lines = [line for line in cell.split("\n") if line.strip()]
    expected = (len(lines) - 1) * (len(dialect.names) - 1)
    return len(lines) > 1 and expected <= cell.count(dialect.delimiter)


def _check_quotes(path: Path, dialect: Dialect, records: int) -> None:
    """Raise an `InputError` if a stray quote has made one cell of many rows.

    That shows as more lines in the file than the `records` that were parsed. Only then are the cells searched.
    """
    with path.open(encoding=dialect.encoding, errors="replace") as file:
        if sum(block.count("\n") for block in iter(lambda: file.read(_BLOCK_BYTES), "")) <= records:
            return
        file.seek(0)
        for number, row in enumerate(csv.reader(file, delimiter=dialect.delimiter), 1):
            if any(_holds_rows(cell, dialect) for cell in row):
                raise InputError(
                    f"{path}, row {number}: a quote is not closed, so later rows became one cell. Close or remove it."
                )


def _repeated_top_rows(block: Any, top: TopRows) -> Bools:
    """Return a mask of a block's rows that repeat the header. Only those whose first cell suits one are looked at."""
    repeated = np.zeros(len(block), bool)
    if top.first_cells:
        firsts = pc.utf8_lower(pc.utf8_trim(pc.fill_null(block.column(0), ""), ' "\ufeff'))
        places = np.flatnonzero(pc.is_in(firsts, pa.array(top.first_cells)))
        rows = zip(*(pc.fill_null(column, "").to_pylist() for column in block.take(places).columns), strict=True)
        repeated[places] = list(map(functools.cache(top.repeats), rows))
    return repeated


def read_delimited(path: Path, wanted: WantedColumns, encoding: str | None, decimal: str | None) -> RawTable:
    """Read the wanted columns of a delimited text file, without its blank rows and any repeats of its header.

    An `encoding` or `decimal` mark that is None is detected. If `wanted` names the identifiers, the other columns
    become numbers as they are read, where they can. Otherwise any column may be an identifier, so all stay text for
    `cells.to_frame` to judge.
    """
    dialect = detect_dialect(path, wanted, encoding)
    chosen = wanted.places(dialect.names)
    decimal = decimal or dialect.decimal_mark(chosen)
    parts: dict[int, list[Any]] = {i: [] for i in chosen}
    as_text = {i for i in chosen if wanted.is_text(dialect.names[i]) or wanted.is_verbatim(dialect.names[i])}
    numeric = set(chosen) - as_text if wanted.text else set()
    top = TopRows(
        path, dialect.names, dialect.rows[: dialect.header] + dialect.rows[dialect.header + 1 : dialect.top], chosen
    )

    # Read every chosen column, and give up on one as soon as a block of it is not plain numbers.
    first = _RowStream(path, dialect, top)
    filled = []  # for each block, a mask of the rows that hold data
    for block in first.blocks(chosen):
        filled.append(filled_rows(block.columns, len(block)) & ~_repeated_top_rows(block, top))
        for i, column in zip(chosen, block.filter(filled[-1]).columns, strict=True):
            if i in parts:
                parts[i].append(plain_numbers(column, decimal) if i in numeric else column)
                if parts[i][-1] is None:
                    del parts[i]

    # Read again, as text, the columns that were given up, and those with no number at all.
    reread = [i for i in chosen if i not in parts or (i in numeric and all(np.isnan(p).all() for p in parts[i]))]
    if reread:
        blocks = [
            block.filter(keep)
            for block, keep in zip(_RowStream(path, dialect, top).blocks(reread), filled, strict=True)
        ]
        parts |= {i: [block.column(place) for block in blocks] for place, i in enumerate(reread)}

    keep = np.concatenate([np.empty(0, bool), *filled])
    # The position below the header of each row that Arrow gave, allowing for those that it skipped.
    positions = np.delete(np.arange(len(keep) + len(first.skipped)), np.array(first.skipped, int) - 1)
    _check_quotes(path, dialect, dialect.top + len(keep) + len(first.skipped))
    columns = []
    for i in chosen:
        is_numbers = i in numeric and i not in reread
        columns.append(np.concatenate(parts.pop(i)) if is_numbers else pa.chunked_array(parts.pop(i), pa.string()))
        pa.default_memory_pool().release_unused()
    names = [dialect.names[i] for i in chosen]
    return RawTable(names=names, columns=columns, rows=dialect.top + 1 + positions[keep], decimal=decimal)
