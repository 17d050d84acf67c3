"""Tables of text, and the rounding of numbers for their cells.

A `Table` is built once, and then set out for the terminal, Markdown, LaTeX or HTML, so that all show the same cells.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from harness.tables.labels import format_label

ABSENT = "-"  # the text of a cell with no value


class Column(NamedTuple):
    """A column of a table, as text. A numeric one is aligned to the right."""

    title: str
    cells: list[str]
    numeric: bool = True
    above: tuple[str, ...] = ()  # the headings over its title, from the top, which it may share with its neighbours


class Table(NamedTuple):
    """A table whose cells are already text, and so can be set out in any format."""

    columns: list[Column]
    keys: int  # how many columns, from the left, identify a row
    caption: str = ""
    name: str = ""  # from which LaTeX's label and a page's title are made


class Span(NamedTuple):
    """A heading over the columns from `start` up to `stop`. Its text is empty over columns that have none."""

    text: str
    start: int
    stop: int


def spans(columns: Sequence[Column]) -> list[list[Span]]:
    """Return the headings that stand above the columns' titles, line by line from the top."""
    levels = []
    for level in range(max((len(column.above) for column in columns), default=0)):
        line: list[Span] = []
        for headings, group in itertools.groupby(column.above[: level + 1] for column in columns):
            start = line[-1].stop if line else 0
            line.append(Span(headings[-1] if headings else "", start, start + len(list(group))))
        levels.append(line)
    return levels


def rows_in_groups(table: Table, lines_per_row: int = 1) -> Iterator[tuple[list[str], bool]]:
    """Yield each line's cells as a paper shows them, and whether the line begins a later group of rows.

    Leading keys that are those of the row before are blank. With several keys, rows that share the first are a group.
    """
    outer = max(table.keys - 1, 0)
    is_grouped = outer > 0 and len(set(table.columns[0].cells[::lines_per_row])) * lines_per_row < len(
        table.columns[0].cells
    )
    before: tuple[str, ...] = ()
    for number, cells in enumerate(zip(*(column.cells for column in table.columns), strict=True)):
        if number % lines_per_row:
            yield list(cells), False
            continue
        same = next((i for i in range(outer) if cells[i : i + 1] != before[i : i + 1]), outer)
        yield [""] * same + list(cells[same:]), is_grouped and bool(before) and not same
        before = cells


def decimals_for(values: Iterable[float], errors: Iterable[float] = ()) -> int:
    """Return the decimal places for a column of values with these Monte Carlo standard errors.

    They are enough to show the first digit of the median error or, without errors, three digits of the largest value.
    There are at least 3 if all the values are below 10, unless that would show over two digits of the error.
    """
    sizes, spreads = ([abs(v) for v in numbers if math.isfinite(v) and v] for numbers in (values, errors))
    magnitude = math.floor(math.log10(max(sizes, default=1.0)))
    needed = -math.floor(math.log10(np.median(spreads))) if spreads else 2 - magnitude
    needed = min(needed, 6 - magnitude)  # an error that is only rounding says nothing
    return max(needed, min(3, 3 - magnitude, needed + 1), 0)


def format_number(value: float, decimals: int) -> str:
    """Return a number with so many decimal places, or with three significant digits if it would be too long."""
    if math.isnan(value):
        return ABSENT
    if decimals > 8 or abs(value) >= 1e9:
        return f"{value:.3g}"
    return f"{value:z.{decimals}f}"


def plain_column(title: str, values: "pd.Series[Any]") -> Column:
    """Return a column of keys or counts, which are not rounded."""
    numeric = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
    return Column(title, [format_label(value) for value in values], numeric)


def number_column(title: str, values: Iterable[float], decimals: int | None = None) -> Column:
    """Return a column of rounded numbers. By default the decimal places suit the largest."""
    values = list(values)
    places = decimals_for(values) if decimals is None else decimals
    return Column(title, [format_number(value, places) for value in values])
