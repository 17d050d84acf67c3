"""Hold one column's values as numbers or text, and work out which of them are missing.

This is the layer below `columns.py`, which decides whether a column is numbers or categories. A value is missing if its
cell is empty or says so, if the user declares it with the option `missing`, or if its value label says that there is no
answer. The option `keep` makes a value data whatever it looks like. Text is handled once for each distinct value, and
`places` gives each row's place among those values.

A frame read from a file has that file's row numbers as its index, and `attrs` for its `source`, its `decimal` mark,
its `value_labels`, and the columns that the file held in `single_precision`.
"""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from estimators.frames import dates, labels
from estimators.frames.labels import Code, LabelReading
from estimators.frames.numbers import ParsedNumbers, code_numbers, parse_numbers
from estimators.frames.text import distinct_text, name_key
from estimators.frames.typed_dates import are_all_dates, parse_dates
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.errors import InputError, OptionError, counted, listing

MOST_AS_CATEGORIES = 12  # the most distinct dates in text, or numbers with units, that are still taken for categories


def row_error(frame: pd.DataFrame, position: int, message: str) -> InputError:
    """Return an error about the row at this position, which names its row number and the file, if there is one."""
    source = frame.attrs.get("source")
    return InputError(f"{f'{source}, ' if source else ''}row {frame.index[position]}: {message}")


def as_codes(values: Iterable[Any]) -> list[Code]:
    """Convert values to codes, so that 1, 1.0 and "01" are one code whether they are stored, labelled or typed."""
    places, texts = distinct_text(pd.Series(list(values), dtype=object))
    codes = _codes_of(texts)
    return [codes[place] for place in places]


def _codes_of(texts: "pd.Series[str]") -> list[Code]:
    """Return each text's code: the number if it is a finite one, and otherwise the text in lower case."""
    pairs = zip(code_numbers(texts).tolist(), texts, strict=True)
    return [number if math.isfinite(number) else text.casefold() for number, text in pairs]


def _is_among(values: Floats, codes: Iterable[Code]) -> Bools:
    """Return whether each value is one of the numeric codes.

    A fraction also matches in single precision, as Stata's floats and some Parquet columns hold 99.99 that way.
    """
    exact = np.array([code for code in codes if not isinstance(code, str)], float)
    with np.errstate(over="ignore"):
        return np.isin(values, np.concatenate([exact, exact[exact % 1 != 0].astype(np.float32)]))


def list_with_labels(labelled: Mapping[Code, str]) -> str:
    """List codes with their labels for a message, as in "98 (Don't know)"."""
    return listing(f"{labels.show_code(code)} ({label})" for code, label in labelled.items())


class _StoredCells(NamedTuple):
    """The cells that are numbers or dates in a column of mixed types. There is an entry for each distinct value."""

    stored: Floats  # the number, or the date in days, if the cell is one, and otherwise NaN
    are_dates: Bools


class ParsedColumn(NamedTuple):
    """A column that is not stored as numbers, with each of its distinct values parsed once."""

    places: Ints  # each row's place among the distinct values
    texts: "pd.Series[str]"  # the text of each distinct value
    numbers: ParsedNumbers  # what each distinct value is as a number


class ColumnValues:
    """One column of a frame, with its value labels and the values that the user declared missing or kept.

    Call `declare_missing` and then `keep` before reading it, as what is read is cached. Every guess about a value is
    passed to `warn`. If the frame has only some of the data's rows, `whole` is the same column in all of them, which
    decides what the labels mean.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        name: Any,
        warn: Callable[[str], None],
        *,
        has_options: bool,
        whole: "ColumnValues | None" = None,
    ) -> None:
        self.frame = frame
        self.whole = whole
        self.name = name
        self.column = frame[name]
        self.warn = warn
        self.has_options = has_options  # whether the user can declare values missing, or keep them
        self.declared: list[Code] | None = None  # the codes that the user calls missing, or None if no list was given
        self.kept: list[Code] = []  # the codes that the user calls data
        # A column of times is stored as all dates or all durations.
        self.is_time = not types.is_numeric_dtype(self.column) and dates.holds_times(self.column)
        self.is_numeric = self.is_time or types.is_numeric_dtype(self.column)

    @cached_property
    def is_dates(self) -> bool:
        """Whether this is a column of dates, which may hold some other cells too.

        Text counts only if it has many different dates. A few are likely to be categories, such as a survey's waves.
        """
        if types.is_numeric_dtype(self.column):
            return False
        if dates.holds_mostly_dates(self.column):
            return True
        texts = self._distinct[1]
        dated = texts[texts.str.contains(r"\d{4}")]
        return len(dated) > max(MOST_AS_CATEGORIES, len(texts) / 2) and are_all_dates(dated[:MOST_AS_CATEGORIES])

    @cached_property
    def labels(self) -> dict[Code, str]:
        """The value label of each code. The mapping is empty if the column has no labels."""
        given = self.frame.attrs.get("value_labels", {}).get(self.name)
        if not given:
            return {}
        return dict(zip(as_codes(given), (str(label).strip() for label in given.values()), strict=True))

    def declare_missing(self, given: list[Any]) -> None:
        """Record the values that the user says mean missing."""
        self.declared = self._resolve_codes(given, "was declared missing")

    def keep(self, given: list[Any]) -> None:
        """Record the values that the user says are data. Raise an `OptionError` if one is also declared missing."""
        self.kept = self._resolve_codes(given, "was to be kept")
        both = [code for code in self.kept if code in (self.declared or ())]
        if both:
            raise OptionError("keep", f"{self.name}={labels.show_code(both[0])} is both missing and kept. Choose one.")

    def _resolve_codes(self, given: list[Any], purpose: str) -> list[Code]:
        """Return the codes of values that the user gave, and warn of any that no row has.

        A value may be given by its label, and a date as 1900-01-01. `purpose` ends the warning's sentence.
        """
        by_label: dict[str, list[Code]] = {}
        for code, label in self.labels.items():
            by_label.setdefault(name_key(label), []).append(code)
        named = []
        for value, code in zip(given, as_codes(given), strict=True):
            if self.is_dates:
                days = dates.parse_days([str(value)])[0]
                if not math.isnan(days):
                    code = float(days)
            codes = by_label.get(name_key(value), [code])
            if code != "" and not (self.whole or self)._rows_with(codes).any():
                self.warn(f"{self.name}: no row has {value}, which {purpose}.{self._why_absent(codes)}")
            named += codes
        return named

    def _why_absent(self, codes: list[Code]) -> str:
        """Return a sentence on why labelled codes may be in no row, or empty text if none has a label."""
        return " A code that the file itself declares missing is never read." if set(codes) & set(self.labels) else ""

    @cached_property
    def _distinct(self) -> tuple[Ints, "pd.Series[str]"]:
        """Each row's place among the distinct values, and the tidied text of each of those."""
        return distinct_text(self.column)

    @cached_property
    def codes(self) -> list[Code]:
        """The code of each distinct value, in the order of `texts`."""
        _, texts = self._distinct
        return _codes_of(texts)

    @cached_property
    def _stored_numbers(self) -> Floats:
        """The rows of a column of numbers or times as floats, with times in days."""
        return dates.as_days(self.column) if self.is_time else self.column.to_numpy(float, na_value=np.nan)

    def _rows_with(self, codes: Iterable[Code]) -> Bools:
        """Return whether each row holds one of these codes."""
        codes = list(codes)
        if self.is_numeric:
            return _is_among(self._stored_numbers, codes)
        places, texts = self._distinct
        words = np.array([isinstance(code, str) and code in codes for code in self.codes], bool)
        return np.asarray(words | _is_among(self._parse(texts).values, codes))[places]

    @cached_property
    def _stored_cells(self) -> _StoredCells:
        """The distinct values that are already numbers or dates, in a column not stored as numbers."""
        places, texts = self._distinct
        stored = np.full(len(texts), np.nan)
        are_dates = np.zeros(len(texts), bool)
        if self.column.dtype == object or isinstance(self.column.dtype, pd.CategoricalDtype):
            cells = self.column.to_numpy(object)[np.unique(places, return_index=True)[1]]
            is_number = np.array([isinstance(cell, numbers.Real) and not isinstance(cell, bool) for cell in cells])
            stored[is_number] = cells[is_number]
            are_dates = np.array([dates.is_date(cell) for cell in cells])
            if self.is_dates:
                stored[are_dates] = dates.as_days(pd.Series(cells[are_dates]))
        return _StoredCells(stored, are_dates)

    def _parse(self, texts: "pd.Series[str]") -> ParsedNumbers:
        """Parse the text of each distinct value as a number.

        A cell that is already a number or a date is not read again as text. One whose text is empty is missing.
        """
        stored = np.where(texts == "", np.nan, self._stored_cells.stored)
        is_exact = ~np.isnan(stored) & (
            (stored != np.round(stored)) | self._stored_cells.are_dates
        )  # whole ones show no mark
        parsed = parse_numbers(texts.mask(is_exact, ""), self.frame.attrs.get("decimal"))
        values = np.where(np.isnan(stored), parsed.values, stored)
        stray = parsed.stray & np.isnan(stored)
        if not self.is_dates:
            return ParsedNumbers(values, stray, parsed.ambiguous)
        are_stored = self._stored_cells.are_dates
        typed = parse_dates(texts.where(stray, "").tolist(), stored[are_stored & ~np.isnan(stored)])
        is_typed = ~np.isnan(typed.days)
        is_number = ~np.isnan(values) & ~are_stored  # which does not belong among dates
        stray = (stray & ~is_typed & ~typed.ambiguous) | is_number
        return ParsedNumbers(np.where(is_typed, typed.days, values), stray, typed.ambiguous)

    def texts(self) -> tuple[Ints, "pd.Series[str]"]:
        """Return each row's place among the distinct values, and the text of each of those.

        The text is empty where the cell is, and for a value that the user declared missing.
        """
        places, texts = self._distinct
        if self.declared:
            texts = texts.mask(np.bincount(places, self._rows_with(self.declared), len(texts)) > 0, "")
        return places, texts

    @cached_property
    def labelled(self) -> LabelReading | None:
        """What the value labels say about the values that occur. It is None with no labels, and for times."""
        if not self.labels or self.is_time:
            return None
        if self.whole:
            return self.whole.labelled
        present: list[Code]
        if self.is_numeric:
            values = self._stored_numbers
            present = np.unique(values[np.isfinite(values) & ~_is_among(values, self.declared or ())]).tolist()
        else:
            _, texts = self.texts()
            present = list(dict.fromkeys(code for code, text in zip(self.codes, texts, strict=True) if text))
        return labels.interpret(present, self.labels, self.kept)

    def advice(self, option: str, codes: Iterable[Code]) -> str:
        """Return the words that tell the user how to apply the option "missing" or "keep" to these codes.

        An example is "use the option keep age=98,99". Where the user has no such options, the advice is to edit the
        file.
        """
        if not self.has_options:
            return "leave those cells empty" if option == "missing" else "change the label"
        return f"use the option {option} {self.name}={','.join(map(self.show_code, codes))}"

    def show_code(self, code: Code) -> str:
        """Write a code as a user would type it, which is as a date in a column of dates."""
        return dates.as_date(code) if self.is_dates and not isinstance(code, str) else labels.show_code(code)

    @cached_property
    def labelled_missing(self) -> Bools:
        """A mask of the rows whose labels say that they have no value.

        Its first use warns of those rows, and of suspect labels whose values are kept.
        """
        labelled = self.labelled or LabelReading(missing={}, suspect={}, named={}, categorical=False)
        missing = labelled.missing
        rows = self._rows_with(missing) if missing else np.zeros(len(self.column), bool)
        if rows.any():
            self.warn(
                f"{self.name}: {list_with_labels(missing)} was read as missing, in {counted(int(rows.sum()), 'row')}. "
                f"If it is data, {self.advice('keep', missing)}."
            )
        self.warn_of_suspects(labelled.suspect)
        return rows

    def warn_of_suspects(self, labelled: Mapping[Code, str]) -> None:
        """Warn that these labelled codes, if there are any, were kept as data but may mean missing."""
        if labelled:
            self.warn(
                f"{self.name}: {list_with_labels(labelled)} was kept as data. If it means missing, "
                f"{self.advice('missing', labelled)}."
            )

    @cached_property
    def parsed(self) -> ParsedColumn:
        """The distinct values parsed as numbers, for a column that is not stored as numbers.

        Values that are missing by declaration or by label are NaN. A word that the user keeps, such as "none", is
        stray.
        """
        places, texts = self.texts()
        parsed = self._parse(texts.mask(self._is_coded_missing(), ""))
        is_kept_word = np.isnan(parsed.values) & np.array([code in self.kept for code in self.codes], bool)
        return ParsedColumn(places, texts, parsed._replace(stray=parsed.stray | is_kept_word))

    def _is_coded_missing(self) -> Bools:
        """Return whether each distinct value is missing because of its label."""
        missing = self.labelled.missing if self.labelled else {}
        return np.array([code in missing for code in self.codes], bool)

    def numbers(self, remedy: str = "") -> Floats:
        """Return the column as floats, with NaN where missing, and with dates and durations in days.

        Raise an `InputError` for a cell that is no number, and add `remedy` to its advice. Raise one too for a cell
        whose decimal mark is ambiguous.
        """
        if self.is_numeric:
            values = self._stored_numbers
        else:
            places = self.parsed.places
            texts = self.parsed.texts
            parsed = self.parsed.numbers
            correct = "declare it with the option missing" if self.has_options else "leave it empty"
            kind = "a date" if self.is_dates else "a number"
            if parsed.stray.any() and texts[parsed.stray].str.fullmatch(dates.DATE_PATTERN).all():
                remedy = ". Write dates as 2020-12-31" if self.is_dates or len(texts) > MOST_AS_CATEGORIES else remedy
            doubt = "whose mark may be for decimals or thousands. Say which with the option decimal"
            if self.is_dates:
                doubt = "in a column whose days and months may be mixed up. Write all its dates as 2020-12-31"
            elif parsed.stray[parsed.ambiguous].any():
                doubt = (
                    "whose comma may be a decimal mark, or may separate answers. Set the option decimal to 'comma', or "
                    "list the column with the option categorical"
                )
            for bad, cause in (
                (parsed.stray & ~parsed.ambiguous, f"which is not {kind}. Correct it, or {correct}{remedy}"),
                (parsed.ambiguous, doubt),
            ):
                if bad.any():
                    row = int(bad[places].argmax())
                    message = f"{self.name!r} has the value {texts[places[row]][:60]!r}, {cause}."
                    raise row_error(self.frame, row, message)
            values = parsed.values[places]
        if self.declared:
            values = np.where(_is_among(values, self.declared), np.nan, values)
        if self.labels:
            values = np.where(self.labelled_missing, np.nan, values)
        return self._without_placeholders(values) if self.is_dates else np.asarray(values, np.float64)

    def _without_placeholders(self, days: Floats) -> Floats:
        """Replace dates such as 9999-12-31 with NaN, and warn of them, unless the user keeps them."""
        impossible = (days >= dates.LATEST) & ~_is_among(days, self.kept)
        if impossible.any():
            found = np.unique(days[impossible]).tolist()[:5]
            self.warn(
                f"{self.name}: {listing(map(dates.as_date, found))} was read as missing, in "
                f"{counted(int(impossible.sum()), 'row')}, first in row {self.frame.index[int(impossible.argmax())]}. "
                f"If it is data, {self.advice('keep', found)}."
            )
        return np.where(impossible, np.nan, days)
