"""`cases`: the rows of a design, from a list, a DataFrame or a file."""

import json
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from estimators.support.errors import InputError, OptionError, listing
from estimators.support.messages import warn
from harness.files.document import Document
from harness.store.format import MOST_SETTINGS
from harness.values import plain, value_key

if TYPE_CHECKING:
    import pandas as pd


MOST_COLUMNS = 200
_LABELS = ("name", "case")  # either may hold the cases' names
_EMPTY = ("na", "nan", "n/a", "#n/a", ".")
_WORDS = {"true": True, "false": False, "null": None, "inf": float("inf"), "-inf": float("-inf")}


class Case(NamedTuple):
    name: str | None
    values: dict[str, Any]  # without its empty cells
    place: str  # in the scenario or the table, for messages


class Cases:
    def __init__(self, document: Document, written: Any, known: Collection[str]) -> None:
        """`known` are the parameters that the study's functions name."""
        self.rows = [_named(values, place, known) for values, place in _read_rows(document, written, known)]
        self.names = list(dict.fromkeys(name for row in self.rows for name in row.values))
        if not 0 < len(self.names) <= MOST_COLUMNS or len(self.rows) > MOST_SETTINGS:
            raise OptionError(
                "cases",
                f"there are {len(self.rows):,} cases of {len(self.names):,} parameters. Give from 1 to "
                f"{MOST_SETTINGS:,} cases, of 1 to {MOST_COLUMNS} parameters.",
            )

    def first_with(self, name: str) -> Case:
        return next(row for row in self.rows if name in row.values)

    def labels(self) -> list[Any]:
        """A case that has no name is known by its place, from 0."""
        if all(row.name is None for row in self.rows):
            return list(range(len(self.rows)))
        labels = [str(place) if row.name is None else row.name for place, row in enumerate(self.rows)]
        self._refuse_repeats(labels, "the name {key!r} is also that of the case at {first}. Rename one.")
        return labels

    def columns(self, defaults: Mapping[str, Any]) -> dict[str, list[Any]]:
        for row in self.rows:
            if lacking := [name for name in self.names if name not in row.values and name not in defaults]:
                raise InputError(
                    f"{row.place}: this case has no {listing(lacking)}, and there is no default. Give a value."
                )
        columns = {name: [row.values.get(name, defaults.get(name)) for row in self.rows] for name in self.names}
        keys = [value_key(values) for values in zip(*columns.values(), strict=True)]
        self._refuse_repeats(keys, "this case repeats the one at {first}. Remove one.")
        return columns

    def _refuse_repeats(self, keys: list[str], fault: str) -> None:
        firsts: dict[str, Case] = {}
        for key, row in zip(keys, self.rows, strict=True):
            if (first := firsts.setdefault(key, row)) is not row:
                raise InputError(f"{row.place}: " + fault.format(key=key, first=first.place))


def _named(values: dict[str, Any], place: str, known: Collection[str]) -> Case:
    label = next((values[key] for key in _LABELS if key in values), None)
    name = None if label is None else str(label)
    if name is not None and (not name.strip() or not name.isprintable()):
        raise InputError(f"{place}: {name!r} cannot name a case. Use one line of text.")
    labels = {"case"} | ({"name"} - set(known))  # a function that has an argument `name` gets it too
    try:
        return Case(name, {str(key): plain(str(key), v) for key, v in values.items() if key not in labels}, place)
    except OptionError as error:
        raise InputError(f"{place}: {error} Put those under parameters, and their labels in the cases.") from None


def _read_rows(document: Document, written: Any, known: Collection[str]) -> list[tuple[dict[str, Any], str]]:
    if isinstance(written, str) or hasattr(written, "__fspath__"):
        from harness.files.read import read_table

        path = document.folder / written
        wanted = [*known, *_LABELS, ""]  # they find the header; as one is never there, every column is read
        names = list(read_table(path, wanted).columns)
        labels = {name: name.lower() for name in names if name.lower() in _LABELS and name not in known}
        return _table_rows(read_table(path, wanted, text=names).rename(columns=labels), f"{written}, row")
    if hasattr(written, "columns"):
        is_named = written.index.inferred_type == "string" and not set(_LABELS) & set(written.columns)
        return _table_rows(written.assign(case=written.index) if is_named else written, "cases, row")
    if isinstance(written, Mapping) and all(isinstance(row, Mapping) for row in written.values()):
        return [
            ({**row, "case": name}, f"{document.place(('cases', name))} (case {name})") for name, row in written.items()
        ]
    if not isinstance(written, list | tuple) or not all(isinstance(row, Mapping) for row in written):
        raise OptionError(
            "cases", "write cases as a list of rows, such as [{n: 20, p: 5}, {n: 50, p: 9}], or name a file."
        )
    return [(dict(row), f"{document.place(('cases', i))} (case {row.get('name', i)})") for i, row in enumerate(written)]


def _table_rows(table: "pd.DataFrame", source: str) -> list[tuple[dict[str, Any], str]]:
    if table.columns.has_duplicates:
        raise OptionError(
            "cases", f"the cases have two columns called {table.columns[table.columns.duplicated()][0]!r}. Remove one."
        )
    rows: list[dict[str, Any]] = [{} for _ in range(len(table))]
    for name in table.columns:
        for row, value in _cells(table, name, source).items():
            rows[row][name] = value
    return [(row, f"{source} {number}") for row, number in zip(rows, table.index, strict=True)]


def _cells(table: "pd.DataFrame", name: Any, source: str) -> dict[int, Any]:
    """A column's values by position. Numbers are whole if all of them are, however they were saved."""
    column = table[name].reset_index(drop=True).dropna()
    cells: dict[int, Any] = dict(zip(column.index, column.tolist(), strict=True))
    if "source" in table.attrs and name not in _LABELS and column.dtype.kind not in "biuf":
        cells = _from_text(column.astype("str"), table, f"{source} {{}}: {name}")
    if all(value.is_integer() and abs(value) < 2**53 for value in cells.values() if isinstance(value, float)):
        return {row: int(value) if isinstance(value, float) else value for row, value in cells.items()}
    return cells


def _from_text(texts: "pd.Series[str]", table: "pd.DataFrame", place: str) -> dict[int, Any]:
    """Each cell as it would be read in a scenario. NA is an empty cell, unless the column holds other words."""
    from estimators.frames.numbers import parse_numbers

    numbers = parse_numbers(texts.reset_index(drop=True), table.attrs.get("decimal"))
    cells: dict[int, Any] = {}
    for row, text, number, ambiguous in zip(
        texts.index, texts, numbers.values.tolist(), numbers.ambiguous, strict=True
    ):
        where = place.replace("{}", str(table.index[row]), 1)
        if ambiguous:
            raise InputError(
                f"{where} is {text!r}, whose mark may be for decimals or thousands. Leave out thousands marks."
            )
        if text.startswith(("[", "{")):
            try:
                cells[row] = json.loads(text)
            except (ValueError, RecursionError):
                raise InputError(f"{where} is {text[:60]!r}, which is no list. Write one as [1, 0.5, 0].") from None
        else:
            cells[row] = number if number == number else _WORDS.get(text.lower(), text)
    words = {row: value for row, value in cells.items() if isinstance(value, str)}
    if not (stray := [row for row, word in words.items() if word.lower() not in _EMPTY]):
        return {row: value for row, value in cells.items() if row not in words}
    if any(isinstance(value, float) for value in cells.values()):
        where = place.replace("{}", str(table.index[stray[0]]), 1)
        warn(f"{where} is the text {words[stray[0]][:60]!r}, in a column with numbers. It is passed on as text.")
    return cells
