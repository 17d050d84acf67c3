"""The record of one part of a displayed result, and the table of effects that several parts have."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from estimators.inference.formatting import format_p_value, rounded


class Section(NamedTuple):
    """One titled part of a displayed result. It has a table, lines of text, or both."""

    name: str  # in the name of its CSV file, and of its place in a page
    title: str
    table: pd.DataFrame | None = None  # of text, as it is shown
    lines: Sequence[str] = ()  # of text, which follow the table
    records: Sequence[Mapping[str, Any]] = ()  # the table's numbers with all their digits, for a CSV file
    worded: tuple[str, ...] = ()  # the table's columns that hold phrases, and so are aligned on the left
    command: str = ""  # follows the lines, and is never wrapped
    entries: Mapping[str, str] = {}  # lines that each begin with a name; they come before any others

    @property
    def is_empty(self) -> bool:
        """Whether it has nothing to show."""
        return self.table is None and not (self.lines or self.entries or self.command)


def effects_table(title: str, effects: Iterable[tuple[str, Mapping[str, Any]]], key: str = "estimate") -> pd.DataFrame:
    """Tabulate named effects, each with its SE and limits, and with its degrees of freedom and p-value if it has any.

    `title` heads the column of names, and `key` is that of the estimate in each effect's mapping.
    """
    rows = []
    for name, effect in effects:
        columns = {"estimate": key, "SE": "se", "lower": "lower", "upper": "upper"}
        row = {title: name} | {heading: rounded(effect[column], effect["se"]) for heading, column in columns.items()}
        if "p_value" in effect:
            df = effect["df"]
            row |= {
                "df": f"{df:,.{int(df < 100)}f}" if math.isfinite(df) else "-",
                "p": format_p_value(effect["p_value"]),
            }
        rows.append(row)
    return pd.DataFrame(rows)
