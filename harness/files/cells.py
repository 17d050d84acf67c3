"""Turn the cells of a text file or a sheet into a DataFrame, giving each column its type.

A column becomes numbers only if every cell is a number or is missing. Any other stays text, so that a stray cell can
later be reported with its row, if an analysis needs the column as numbers.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from estimators.frames.numbers import parse_numbers, plain_numbers
from estimators.frames.text import TEXT, distinct_text, is_missing_word, tidy
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.messages import warn
from harness.files.header import WantedColumns


class RawTable(NamedTuple):
    """The columns that were read from a text file or a sheet, before those that are text are given a type."""

    names: list[str]
    columns: list[Any]  # Arrow text, or NumPy arrays that need no more reading
    rows: Ints  # each row's number in the file, from 1, as a spreadsheet shows it
    decimal: str | None  # the decimal mark, as `parse_numbers` takes it


def filled_rows(columns: list[Any], count: int) -> Bools:
    """Return a mask of the rows that are not blank, for Arrow columns of `count` rows."""
    filled = np.zeros(count, bool)
    for column in columns:
        if not filled.all():
            text = pc.utf8_trim_whitespace(column.cast(pa.string()))
            filled |= np.asarray(pc.fill_null(pc.not_equal(text, ""), False))
    return filled


def warn_of_none(name: str, texts: "pd.Series[str]") -> None:
    """Warn if a column that is read as numbers has the word "none", which is missing but may well mean 0."""
    words = texts[texts.str.lower() == "none"].tolist()
    if words:
        warn(
            f"{name}: {words[0]} among numbers was read as missing. If it is a category, use the option keep "
            f"{name}={words[0]}. If it is 0, write that."
        )


def _as_numbers(column: Any, decimal: str | None, name: str) -> Floats | None:
    """Parse Arrow text as numbers. Return None if a cell is stray or ambiguous, or if no cell is a number."""
    numbers = plain_numbers(column, decimal)
    if numbers is None:
        codes, texts = distinct_text(pd.Series(column.to_pandas(), dtype=TEXT))
        parsed = parse_numbers(texts, decimal)
        if (parsed.stray | parsed.ambiguous).any() or np.isnan(parsed.values).all():
            return None
        warn_of_none(name, texts)
        numbers = parsed.values[codes]
    return None if np.isnan(numbers).all() else numbers


def _merges_cells(column: Any, numbers: Floats) -> bool:
    """Return whether distinct cells, such as 1.1 and 1.10 or two long identifiers, would become one number."""
    known = ~np.isnan(numbers)
    spellings: int = pc.count_distinct(pc.utf8_trim_whitespace(column.filter(known))).as_py()
    return spellings > len(pd.unique(numbers[known]))


def _convert_column(column: Any, decimal: str | None, name: str, wanted: WantedColumns) -> Any:
    """Return a column as integers, floats or tidied text. An array of another type is left as it is.

    If no identifiers are named, any column may be one, so it stays text where numbers would merge distinct cells. In a
    column that is wanted as text, only an empty cell is missing. In other text, a word such as NA is missing too.
    """
    if not isinstance(column, np.ndarray):
        as_text = wanted.is_text(name) or wanted.is_verbatim(name)
        numbers = None if as_text else _as_numbers(column, decimal, name)
        if numbers is None or (not wanted.text and _merges_cells(column, numbers)):
            codes, texts = distinct_text(pd.Series(column.to_pandas(), dtype=TEXT))
            is_missing = texts == "" if as_text else texts.map(is_missing_word).astype(bool)
            return texts.mask(is_missing).array.take(codes)
        column = numbers
    whole = column.dtype.kind == "f" and np.array_equal(column, column.round()) and (np.abs(column) < 2**53).all()
    return column.astype(np.int64) if whole else column


def to_frame(cells: RawTable, wanted: WantedColumns) -> pd.DataFrame:
    """Return the table as a DataFrame, indexed by the file's row numbers and with its decimal mark in `attrs`."""
    names = tidy(pd.Series(cells.names, dtype=TEXT)).tolist()
    typed = {i: _convert_column(cells.columns[i], cells.decimal, name, wanted) for i, name in enumerate(names)}
    frame = pd.DataFrame(typed, index=cells.rows, copy=False).set_axis(names, axis="columns")
    frame.attrs["decimal"] = cells.decimal
    return frame
