"""Tables of text, and the rounding of numbers and labels for their cells.

A `Table` is built once, and then set out for the terminal, Markdown, LaTeX or HTML, so that all show the same cells.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from harness.values import value_label

ABSENT = "-"  # the text of a cell with no value


class Column(NamedTuple):
    """A column of a table, as text. A numeric one is aligned to the right."""

    title: str
    cells: list[str]
    numeric: bool = True


class Table(NamedTuple):
    """A table whose cells are already text, and so can be set out in any format."""

    columns: list[Column]
    keys: int  # how many columns, from the left, identify a row
    caption: str = ""


def decimals_for(values: Iterable[float], errors: Iterable[float] = ()) -> int:
    """Return the decimal places for a column of values with these Monte Carlo standard errors.

    They are enough to show the first digit of the median error or, without errors, three digits of the largest value.
    There are at least 3 if all the values are below 10.
    """
    sizes, spreads = ([abs(v) for v in numbers if math.isfinite(v) and v] for numbers in (values, errors))
    magnitude = math.floor(math.log10(max(sizes, default=1.0)))
    needed = -math.floor(math.log10(np.median(spreads))) if spreads else 2 - magnitude
    needed = min(needed, 6 - magnitude)  # an error that is only rounding says nothing
    return max(needed, min(3, 3 - magnitude), 0)


def format_number(value: float, decimals: int) -> str:
    """Return a number with so many decimal places, or with three significant digits if it would be too long."""
    if math.isnan(value):
        return ABSENT
    if decimals > 8 or abs(value) >= 1e9:
        return f"{value:.3g}"
    return f"{value:z.{decimals}f}"


def format_label(value: Any) -> str:
    """Return the value of a parameter or another key as text, or "" for NaN."""
    value = value.item() if isinstance(value, np.generic) else value
    return "" if value != value else value_label(value)


def plain_column(title: str, values: "pd.Series[Any]") -> Column:
    """Return a column of keys or counts, which are not rounded."""
    numeric = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
    return Column(title, [format_label(value) for value in values], numeric)


def number_column(title: str, values: Iterable[float], decimals: int | None = None) -> Column:
    """Return a column of rounded numbers. By default the decimal places suit the largest."""
    values = list(values)
    places = decimals_for(values) if decimals is None else decimals
    return Column(title, [format_number(value, places) for value in values])


def shown_name(name: str) -> str:
    """Return a parameter's name without the prefix param_, for places where it cannot be taken for a result."""
    return name.removeprefix("param_")
