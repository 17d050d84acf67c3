"""CSV and its relatives, read as text. Rows are numbered as a spreadsheet would show them."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from estimators.arrays import Ints
from estimators.errors import InputError
from estimators.frames.text import decimal_evidence, parse_numbers, tidy
from harness.data.header import ROWS_SEARCHED, chosen_columns, find_header, is_wordy, names_found
from harness.files import FALLBACK_ENCODING, detect_encoding

_DELIMITERS = ",;\t|"
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 500, 4_000_000


class Cells(NamedTuple):
    """A table whose columns are still text."""

    names: list[str]
    columns: list[Any]  # Arrow arrays
    rows: Ints
    decimal: str | None
    notes: list[str]


class _Dialect(NamedTuple):
    delimiter: str
    header: int  # its row, from 0
    names: list[str]
    below: list[list[str]]


def _sniff(lines: list[str], wanted: Collection[str]) -> _Dialect:
    """The delimiter that shows the wanted names, under a header of words, with rows of the same length."""

    def read_with(delimiter: str) -> _Dialect:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        header = find_header(rows, wanted)
        return _Dialect(delimiter, header, rows[header], [row for row in rows[header + 1 :] if "".join(row).strip()])

    def merit(dialect: _Dialect) -> tuple[Any, ...]:
        even = sum(len(row) == len(dialect.names) for row in dialect.below) / max(len(dialect.below), 1)
        return (
            names_found(dialect.names, wanted),
            len(dialect.names) > 1 and is_wordy(dialect.names),
            round(even, 1),
            -dialect.header,
            len(dialect.names),
        )

    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])
    return max(map(read_with, declared[1] if declared else _DELIMITERS), key=merit)


def decimal_mark(cells: list[str], semicolons: bool) -> str | None:
    """The mark that a sample of cells shows. Only semicolons are proof enough that 3.250 is over a thousand."""
    text = tidy(pd.Series(cells, dtype="str"))
    shown = [mark for mark, count in decimal_evidence(text).items() if count]
    if (
        shown == ["comma"]
        and not semicolons
        and parse_numbers(text[~text.str.contains(",")], "unknown").ambiguous.any()
    ):
        return "unknown"
    return shown[0] if len(shown) == 1 else "unknown" if semicolons else None


def _check_quotes(path: Path, encoding: str, dialect: _Dialect, records: int) -> None:
    """A stray quote makes one cell of many rows. It shows as more lines than records."""
    with path.open(encoding=encoding, errors="replace") as file:
        lines = sum(block.count("\n") for block in iter(lambda: file.read(1 << 22), ""))
    if lines <= records:
        return
    csv.field_size_limit(2**31 - 1)
    with path.open(encoding=encoding, errors="replace", newline="") as file:
        for number, row in enumerate(csv.reader(file, delimiter=dialect.delimiter), 1):
            for cell in row:
                later = cell.splitlines()[1:]
                if (
                    later
                    and max(line.count(dialect.delimiter) for line in later) >= len(dialect.names) - 1
                    and len(row) + cell.count(dialect.delimiter) >= 2 * len(dialect.names) - 1
                ):
                    raise InputError(
                        f"{path}, row {number}: a quote is not closed, so later rows became one cell. "
                        "Close or remove it."
                    )


def read_delimited(path: Path, wanted: Collection[str], given_encoding: str | None) -> Cells:
    notes = []
    encoding = given_encoding or detect_encoding(path)
    if encoding == FALLBACK_ENCODING and not given_encoding:
        notes.append(
            f"{path} is not UTF-8, and was read as Windows-1252. If names look wrong, give the option encoding."
        )
    try:
        codecs.lookup(encoding)
        with path.open(encoding=encoding, errors="replace", newline="") as file:
            sample = file.read(_SAMPLE_CHARACTERS).removeprefix("\ufeff")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}. Use a name such as utf-8, cp1250 or cp1251.") from None
    if not sample.strip():
        raise InputError(f"{path} is empty. Save the data with a header row.")
    if "\0" in sample[:2000]:
        raise InputError(f"{path} is not text, nor SPSS, Stata, SAS, Excel or Parquet. If it is compressed, unpack it.")
    csv.field_size_limit(2**31 - 1)
    dialect = _sniff(list(itertools.islice(io.StringIO(sample, newline=""), _SAMPLE_LINES + ROWS_SEARCHED)), wanted)
    names, width = list(dialect.names), len(dialect.names)
    usual = Counter(map(len, dialect.below)).most_common(1)[0][0] if dialect.below else width
    if usual != width and not any("".join(row[min(usual, width) :]).strip() for row in [names, *dialect.below]):
        names, width = [*names, *[""] * usual][:usual], usual  # delimiters that only trail

    chosen, skipped, ragged = chosen_columns(names, wanted), list[int](), list[Any]()
    with path.open(
        encoding=encoding, errors="surrogateescape" if encoding == FALLBACK_ENCODING else "strict", newline=""
    ) as file:
        try:
            next(
                itertools.islice(
                    csv.reader(file, delimiter=dialect.delimiter, skipinitialspace=True), dialect.header, None
                )
            )
            table = _parse(_Utf8(file), dialect.delimiter, width, chosen, skipped, ragged)
        except UnicodeError:
            raise InputError(
                f"{path} is not valid {encoding} text. Give its encoding with the option encoding."
            ) from None
        except pa.ArrowInvalid as error:
            if ragged:
                row = ragged[0]
                raise InputError(
                    f"{path}, row {dialect.header + 1 + row.number}: "
                    f"{row.actual_columns} cells where the header has {width}, "
                    f"in {row.text[:60]!r}. Remove the row, or quote cells that hold {dialect.delimiter!r}."
                ) from None
            cause = (
                "has no rows below its header"
                if "Empty CSV" in str(error)
                else f"cannot be read ({error}); look for a quote that is not closed"
            )
            raise InputError(f"{path} {cause}.") from None
    _check_quotes(path, encoding, dialect, dialect.header + 1 + len(table) + len(skipped))
    rows = dialect.header + 1 + np.delete(np.arange(1, len(table) + len(skipped) + 1), np.array(skipped, int) - 1)
    # Only the columns in use count: another may hold answers such as "1,3".
    cells = [row[i] for row in dialect.below for i in chosen if i < len(row)]
    return Cells([names[i] for i in chosen], table.columns, rows, decimal_mark(cells, dialect.delimiter == ";"), notes)


class _Utf8(io.RawIOBase):
    """The rest of a text file, as UTF-8."""

    def __init__(self, file: io.TextIOBase) -> None:
        self.file = file

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        return (
            self.file.read(max(size // 4, 1) if size > 0 else -1)
            .removesuffix("\x1a")
            .encode("utf-8", "backslashreplace")
        )


def _parse(stream: _Utf8, delimiter: str, width: int, chosen: list[int], skipped: list[int], ragged: list[Any]) -> Any:
    def handle(row: Any) -> str:
        if row.text.strip(f"{delimiter} \t\r\n"):
            ragged.append(row)
            return "error"
        skipped.append(row.number)
        return "skip"

    names = [str(i) for i in range(width)]
    return pyarrow.csv.read_csv(
        stream,
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=handle
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()),
            include_columns=[names[i] for i in chosen],
            null_values=[""],
            strings_can_be_null=True,
        ),
        memory_pool=pa.system_memory_pool(),  # which hands memory back as each column becomes numbers
    )
