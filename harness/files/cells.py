"""From the cells of a text file or a sheet to a DataFrame. A column becomes numbers only if all of it is."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from estimators.frames.numbers import parse_numbers, plain_numbers
from estimators.frames.text import distinct_text, is_missing_word, tidy
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.messages import warn
from harness.files.header import Wanted


class Cells(NamedTuple):
    names: list[str]
    columns: list[Any]  # Arrow text, or NumPy arrays that need no more reading
    rows: Ints  # as a spreadsheet numbers them
    decimal: str | None


def filled_rows(columns: list[Any], count: int) -> Bools:
    """The rows that are not blank."""
    filled = np.zeros(count, bool)
    for column in columns:
        if not filled.all():
            text = pc.utf8_trim_whitespace(column.cast(pa.string()))
            filled |= np.asarray(pc.fill_null(pc.not_equal(text, ""), False))
    return filled


def warn_of_none(name: str, texts: "pd.Series[str]") -> None:
    """For a column that is read as numbers. In a count, the word may well mean 0."""
    if words := texts[texts.str.lower() == "none"].tolist():
        warn(
            f"{name}: {words[0]} among numbers was read as missing. If it is a category, use the option keep "
            f"{name}={words[0]}. If it is 0, write that."
        )


def _numbers(column: Any, decimal: str | None, name: str) -> Floats | None:
    if (numbers := plain_numbers(column, decimal)) is None:
        codes, texts = distinct_text(pd.Series(column.to_pandas(), dtype="str"))
        parsed = parse_numbers(texts, decimal)
        if (parsed.stray | parsed.ambiguous).any() or np.isnan(parsed.values).all():
            return None
        warn_of_none(name, texts)
        numbers = parsed.values[codes]
    return None if np.isnan(numbers).all() else numbers


def _merges_cells(column: Any, numbers: Floats) -> bool:
    """Whether cells such as 1.1 and 1.10, or long identifiers, would become one number."""
    known = ~np.isnan(numbers)
    spellings: int = pc.count_distinct(pc.utf8_trim_whitespace(column.filter(known))).as_py()
    return spellings > len(pd.unique(numbers[known]))


def _typed(column: Any, decimal: str | None, name: str, wanted: Wanted) -> Any:
    if not isinstance(column, np.ndarray):
        as_text = wanted.is_text(name) or wanted.is_verbatim(name)
        numbers = None if as_text else _numbers(column, decimal, name)
        if numbers is None or (not wanted.text and _merges_cells(column, numbers)):
            codes, texts = distinct_text(pd.Series(column.to_pandas(), dtype="str"))
            return texts.mask(texts == "" if as_text else texts.map(is_missing_word).astype(bool)).array.take(codes)
        column = numbers
    whole = column.dtype.kind == "f" and np.array_equal(column, column.round()) and (np.abs(column) < 2**53).all()
    return column.astype(np.int64) if whole else column


def to_frame(cells: Cells, wanted: Wanted) -> pd.DataFrame:
    names = tidy(pd.Series(cells.names, dtype="str")).tolist()
    typed = {i: _typed(cells.columns[i], cells.decimal, name, wanted) for i, name in enumerate(names)}
    frame = pd.DataFrame(typed, index=cells.rows, copy=False).set_axis(names, axis="columns")
    frame.attrs["decimal"] = cells.decimal
    return frame
