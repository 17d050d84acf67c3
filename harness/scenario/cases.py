"""Read a scenario's `cases`: a design that is written as a table, with one row of parameter values for each case.

The table may be a list or a mapping in the scenario, a DataFrame, or a data file. Its rows become one dimension of the
study, called `case`, which is crossed with any swept parameters. A row's *place* says where it is written, for
messages.
"""

import itertools
import json
import math
import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, NamedTuple

from estimators.support.errors import InputError, OptionError, listing
from estimators.support.messages import warn
from estimators.support.words import is_word
from harness.files.document import Document
from harness.options import Reading
from harness.scenario.generation import DataGeneration
from harness.scenario.words import WordReader
from harness.store.format import MOST_SETTINGS
from harness.values import is_number, plain, value_key

if TYPE_CHECKING:
    import pandas as pd


MOST_COLUMNS = 200
_NAME_COLUMNS = ("name", "case")  # either may hold the cases' names
#: Matches the name of a column of remarks, in lower case.
_REMARKS = r"(^|[\W_])(remark|note|comment|description|explanation|rationale)s?($|[\W_\d])|^#"
_MISSING_WORDS = ("na", "nan", "n/a", "#n/a", ".")  # what other programs write in an empty cell
#: The words that stand for a value other than text, as they would in a scenario.
_LITERALS = {"true": True, "false": False, "null": None, "inf": float("inf"), "-inf": float("-inf")}


class Case(NamedTuple):
    """One row of the table of cases."""

    name: str | None  # None if the user gave it no name
    values: dict[str, Any]  # by parameter, without the empty cells
    place: str  # where it is written in the scenario or the table, for messages


class CaseTable:
    """The cases of a scenario, in the order in which they are written.

    A case may leave some parameters out. `columns` fills those in, once their defaults are known.
    """

    def __init__(self, document: Document, written: Any, generation: DataGeneration) -> None:
        """Read what is written under `cases`, and refuse a table that is empty or too large."""
        known = generation.parameter_names()
        self.rows = [_make_case(values, place, known) for values, place in _read_rows(document, written, generation)]
        _refuse_a_total(self.rows)
        self.parameter_names = list(dict.fromkeys(name for row in self.rows for name in row.values))
        if not 0 < len(self.parameter_names) <= MOST_COLUMNS or len(self.rows) > MOST_SETTINGS:
            raise OptionError(
                "cases",
                f"there are {len(self.rows):,} cases of {len(self.parameter_names):,} parameters. Give from 1 to "
                f"{MOST_SETTINGS:,} cases, of 1 to {MOST_COLUMNS} parameters.",
            )

    def first_case_with(self, name: str) -> Case:
        """Return the first case that gives a value to this parameter."""
        return next(row for row in self.rows if name in row.values)

    def read_words(self, name: str, words: WordReader) -> None:
        """Read the words such as no and None in one parameter's column."""
        rows = [row for row in self.rows if name in row.values]
        try:
            values = words.values(name, [row.values[name] for row in rows])
        except OptionError as error:
            first = next(row for row in rows if is_word(row.values[name]))
            raise InputError(f"{first.place}: {error}") from None
        for row, value in zip(rows, values, strict=True):
            row.values[name] = value

    def labels(self) -> list[Any]:
        """Return each case's label in the store: its name, or else its position, counted from 0.

        The labels are integers if no case has a name, and otherwise they are all text.
        """
        if all(row.name is None for row in self.rows):
            return list(range(len(self.rows)))
        labels = [str(place) if row.name is None else row.name for place, row in enumerate(self.rows)]
        self._refuse_repeats(labels, "the name {key!r} is also that of the case at {first}. Rename one.")
        return labels

    def columns(self, defaults: Mapping[str, Any]) -> dict[str, list[Any]]:
        """Return each parameter's value in every case, with `defaults` in the empty cells.

        An empty cell that has no default is refused, and so are two cases with the same values.
        """
        for row in self.rows:
            lacking = [name for name in self.parameter_names if name not in row.values and name not in defaults]
            if lacking:
                raise InputError(
                    f"{row.place}: this case has no {listing(lacking)}, and there is no default. Give a value."
                )
        columns = {
            name: [row.values.get(name, defaults.get(name)) for row in self.rows] for name in self.parameter_names
        }
        keys = [value_key(values) for values in zip(*columns.values(), strict=True)]
        self._refuse_repeats(keys, "this case repeats the one at {first}. Remove one.")
        return columns

    def _refuse_repeats(self, keys: list[str], fault: str) -> None:
        """Refuse two cases that have the same key. `fault` is the message, with the fields {key} and {first}."""
        firsts: dict[str, Case] = {}
        for key, row in zip(keys, self.rows, strict=True):
            first = firsts.setdefault(key, row)
            if first is not row:
                raise InputError(f"{row.place}: " + fault.format(key=key, first=first.place))


def _make_case(values: dict[str, Any], place: str, known: Collection[str]) -> Case:
    """Return the case that a row stands for, with its name set apart from its parameters."""
    label = next((values[key] for key in _NAME_COLUMNS if key in values), None)
    name = None if label is None else str(label)
    if name is not None and (not name.strip() or not name.isprintable()):
        raise InputError(f"{place}: {name!r} cannot name a case. Use one line of text.")
    not_parameters = {"case"} | ({"name"} - set(known))  # a function that has an argument `name` gets it too
    try:
        parameters = {str(key): plain(str(key), value) for key, value in values.items() if key not in not_parameters}
    except OptionError as error:
        raise InputError(f"{place}: {error} Put those under parameters, and their labels in the cases.") from None
    return Case(name=name, values=parameters, place=place)


def _refuse_a_total(rows: list[Case]) -> None:
    """Refuse a last row that is called a total, and has the sum of a column, as a spreadsheet's last row may."""
    if len(rows) < 3 or not re.search(r"(?i)\b(totals?|sum)\b", rows[-1].name or ""):
        return
    for name, total in rows[-1].values.items():
        above = [row.values[name] for row in rows[:-1] if name in row.values]
        if all(map(is_number, [total, *above])) and len(above) > 1 and math.isclose(sum(above), total, rel_tol=1e-6):
            raise InputError(f"{rows[-1].place}: this row has the total of {name}, so it is no case. Remove it.")


def _read_rows(document: Document, written: Any, generation: DataGeneration) -> list[tuple[dict[str, Any], str]]:
    """Return each row's values and its place, from a file, a DataFrame, a mapping of named rows, or a list."""
    if isinstance(written, str) or hasattr(written, "__fspath__"):
        from harness.files.header import WantedColumns
        from harness.files.read import read_columns

        # The reader finds the header by these names. No column is called "", so it then reads every column.
        wanted = WantedColumns([*generation.parameter_names(), *_NAME_COLUMNS, ""], all_as_text=True)
        table = read_columns(document.folder / written, wanted, Reading())
        return _rows_of_table(_parameter_columns(table, generation, str(written)), f"{written}, row")
    if hasattr(written, "columns"):  # a DataFrame, whose index may hold the cases' names
        table = _parameter_columns(written, generation, "cases")
        is_named = table.index.inferred_type == "string" and not set(_NAME_COLUMNS) & set(table.columns)
        return _rows_of_table(table.assign(case=table.index) if is_named else table, "cases, row")
    if isinstance(written, Mapping) and all(isinstance(row, Mapping) for row in written.values()):
        return [
            ({**row, "case": name}, f"{document.place(('cases', name))} (case {name})") for name, row in written.items()
        ]
    if not isinstance(written, list | tuple) or not all(isinstance(row, Mapping) for row in written):
        raise OptionError(
            "cases", "write cases as a list of rows, such as [{n: 20, p: 5}, {n: 50, p: 9}], or name a file."
        )
    return [(dict(row), f"{document.place(('cases', i))} (case {row.get('name', i)})") for i, row in enumerate(written)]


def _parameter_columns(table: "pd.DataFrame", generation: DataGeneration, source: str) -> "pd.DataFrame":
    """Return a table with its columns named in the letter case of the parameters, and without its remarks.

    A column that no function takes holds remarks if its name says so. So it does, with a warning, if it holds phrases
    and its name is not like a parameter's. Any other is left, to be refused as an unknown parameter.
    """
    known = generation.parameter_names()
    renamed = {}
    remarks = []
    for name in table.columns:
        lower = str(name).lower()
        alike = [other for other in known if other.lower() == lower]
        if name in known or (generation.takes(name) and lower not in _NAME_COLUMNS):
            continue
        if alike or lower in _NAME_COLUMNS:
            renamed[name] = lower if not alike else alike[0] if len(alike) == 1 else name
        elif re.search(_REMARKS, lower):
            remarks.append(name)
        elif _holds_phrases(table[name]) and not get_close_matches(lower, [other.lower() for other in known]):
            warn(f"{source}: {name!r} is no parameter, so it was taken for remarks. Call it notes to say so.")
            remarks.append(name)
    return table.drop(columns=remarks).rename(columns=renamed)


def _holds_phrases(column: "pd.Series[Any]") -> bool:
    """Return whether any cell of a column has a word followed by another."""
    return any(isinstance(cell, str) and re.search(r"[^\W\d]{2}\W? \w", cell) for cell in column.to_numpy().ravel())


def _rows_of_table(table: "pd.DataFrame", source: str) -> list[tuple[dict[str, Any], str]]:
    """Return the values of each row of a table, without its empty cells, and its place: `source` and its index."""
    if table.columns.has_duplicates:
        raise OptionError(
            "cases", f"the cases have two columns called {table.columns[table.columns.duplicated()][0]!r}. Remove one."
        )
    rows: list[dict[str, Any]] = [{} for _ in range(len(table))]
    for name in table.columns:
        for row, value in _column_values(table, name, source).items():
            rows[row][name] = value
    placed = [(row, f"{source} {number}") for row, number in zip(rows, table.index, strict=True)]
    has_cells = table.notna().any(axis="columns") | ("source" not in table.attrs)  # a file's row may be just a remark
    return list(itertools.compress(placed, has_cells))


def _column_values(table: "pd.DataFrame", name: Any, source: str) -> dict[int, Any]:
    """Return a column's values by the position of their row, without the empty cells.

    If all its numbers are whole they become integers, however they were saved.
    """
    column = table[name].reset_index(drop=True).dropna()
    cells: dict[int, Any] = dict(zip(column.index, column.tolist(), strict=True))
    is_from_file = "source" in table.attrs
    if is_from_file and name not in _NAME_COLUMNS and column.dtype.kind not in "biuf":
        cells = _parse_cells(column.astype("string"), table, f"{source} {{}}: {name}")
    if all(value.is_integer() and abs(value) < 2**53 for value in cells.values() if isinstance(value, float)):
        return {row: int(value) if isinstance(value, float) else value for row, value in cells.items()}
    return cells


def _parse_cells(texts: "pd.Series[str]", table: "pd.DataFrame", place: str) -> dict[int, Any]:
    """Parse a file's column of text, and return each cell's value, as a scenario would have it, by row position.

    A word such as NA counts as an empty cell and is left out, unless the column holds other words. `place` describes a
    cell for messages, with {} for its row.
    """
    from estimators.frames.numbers import parse_numbers

    numbers = parse_numbers(texts.reset_index(drop=True), table.attrs.get("decimal"))
    cells: dict[int, Any] = {}
    for row, text, number, ambiguous in zip(
        texts.index, texts, numbers.values.tolist(), numbers.ambiguous, strict=True
    ):
        where = place.replace("{}", str(table.index[row]), 1)
        if ambiguous:
            raise InputError(
                f"{where} is {text!r}, whose mark may or may not be for decimals. Write decimals with a point, and "
                "leave out thousands marks."
            )
        if text.startswith(("[", "{")):
            try:
                cells[row] = json.loads(text)
            except (ValueError, RecursionError):
                raise InputError(f"{where} is {text[:60]!r}, which is no list. Write one as [1, 0.5, 0].") from None
        else:
            is_numeric = number == number  # it is NaN where the text is no number
            cells[row] = number if is_numeric else _LITERALS.get(text.lower(), text)
    words = {row: value for row, value in cells.items() if isinstance(value, str)}
    text_rows = [row for row, word in words.items() if word.lower() not in _MISSING_WORDS]
    if not text_rows:
        return {row: value for row, value in cells.items() if row not in words}
    text_rows = [row for row in text_rows if not is_word(words[row])]  # a `WordReader` judges the others
    if text_rows and any(isinstance(value, float) for value in cells.values()):
        where = place.replace("{}", str(table.index[text_rows[0]]), 1)
        warn(f"{where} is the text {words[text_rows[0]][:60]!r}, in a column with numbers. It is passed on as text.")
    return cells
