"""A column's values as numbers or text, and which of them are missing.

A frame read from a file has that file's row numbers as its index, and `attrs` for its `source`, its
`decimal` mark and its `value_labels`.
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
from estimators.frames.labels import Code, Labelled
from estimators.frames.numbers import Numbers, code_numbers, parse_numbers
from estimators.frames.text import distinct_text, name_key
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.errors import InputError, OptionError, counted, listing


def row_error(frame: pd.DataFrame, position: int, message: str) -> InputError:
    source = frame.attrs.get("source")
    return InputError(f"{f'{source}, ' if source else ''}row {frame.index[position]}: {message}")


def as_codes(values: Iterable[Any]) -> list[Code]:
    """So that 1, 1.0 and "01" are one code, whether they are stored, labelled or typed."""
    places, texts = distinct_text(pd.Series(list(values), dtype=object))
    codes = _codes_of(texts)
    return [codes[place] for place in places]


def _codes_of(texts: "pd.Series[str]") -> list[Code]:
    pairs = zip(code_numbers(texts).tolist(), texts, strict=True)
    return [number if math.isfinite(number) else text.casefold() for number, text in pairs]


def _among(values: Floats, codes: Iterable[Code]) -> Bools:
    """Stata's floats and some Parquet columns hold 99.99 in single precision."""
    exact = np.array([code for code in codes if not isinstance(code, str)], float)
    with np.errstate(over="ignore"):
        return np.isin(values, np.concatenate([exact, exact[exact % 1 != 0].astype(np.float32)]))


def with_labels(labelled: Mapping[Code, str]) -> str:
    return listing(f"{labels.shown(code)} ({label})" for code, label in labelled.items())


class _Cells(NamedTuple):
    """For each different value of a column that is not stored as numbers."""

    stored: Floats  # the number or the day, if the cell is one
    are_dates: Bools


class Values:
    """One column. `warn` hears of every guess."""

    def __init__(self, frame: pd.DataFrame, name: Any, warn: Callable[[str], None], *, has_options: bool) -> None:
        self.frame = frame
        self.name = name
        self.column = frame[name]
        self.warn = warn
        self.has_options = has_options  # whether the user can declare values missing, or keep them
        self.declared: list[Code] | None = None
        self.kept: list[Code] = []
        self.is_time = not types.is_numeric_dtype(self.column) and dates.holds_times(self.column)
        self.is_dates = not types.is_numeric_dtype(self.column) and dates.holds_mostly_dates(self.column)
        self.is_numeric = self.is_time or types.is_numeric_dtype(self.column)

    @cached_property
    def labels(self) -> dict[Code, str]:
        given = self.frame.attrs.get("value_labels", {}).get(self.name)
        return (
            dict(zip(as_codes(given), (str(label).strip() for label in given.values()), strict=True)) if given else {}
        )

    def declare_missing(self, given: list[Any]) -> None:
        self.declared = self._named(given, "was declared missing")

    def keep(self, given: list[Any]) -> None:
        self.kept = self._named(given, "was to be kept")
        if both := [code for code in self.kept if code in (self.declared or ())]:
            raise OptionError("keep", f"{self.name}={labels.shown(both[0])} is both missing and kept. Choose one.")

    def _named(self, given: list[Any], purpose: str) -> list[Code]:
        """Values may be given by their labels, and dates as 1900-01-01."""
        by_label: dict[str, list[Code]] = {}
        for code, label in self.labels.items():
            by_label.setdefault(name_key(label), []).append(code)
        named = []
        for value, code in zip(given, as_codes(given), strict=True):
            if self.is_dates and not math.isnan(days := dates.parse_days([str(value)])[0]):
                code = float(days)
            codes = by_label.get(name_key(value), [code])
            if code != "" and not self._rows_with(codes).any():
                self.warn(f"{self.name}: no row has {value}, which {purpose}.{self._why_absent(codes)}")
            named += codes
        return named

    def _why_absent(self, codes: list[Code]) -> str:
        return " A code that the file itself declares missing is never read." if set(codes) & set(self.labels) else ""

    @cached_property
    def _distinct(self) -> tuple[Ints, "pd.Series[str]"]:
        return distinct_text(self.column)

    @cached_property
    def codes(self) -> list[Code]:
        """Of each of the column's different texts."""
        return _codes_of(self._distinct[1])

    @cached_property
    def _stored_numbers(self) -> Floats:
        return dates.as_days(self.column) if self.is_time else self.column.to_numpy(float, na_value=np.nan)

    def _rows_with(self, codes: Iterable[Code]) -> Bools:
        codes = list(codes)
        if self.is_numeric:
            return _among(self._stored_numbers, codes)
        places, texts = self._distinct
        words = np.array([isinstance(code, str) and code in codes for code in self.codes], bool)
        return np.asarray(words | _among(self._parse(texts).values, codes))[places]

    @cached_property
    def _cells(self) -> _Cells:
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
        return _Cells(stored, are_dates)

    def _parse(self, texts: "pd.Series[str]") -> Numbers:
        """A cell that is a number or a date is not read again as text. One whose text is empty is missing."""
        stored = np.where(texts == "", np.nan, self._cells.stored)
        values, stray, ambiguous = parse_numbers(texts.mask(~np.isnan(stored), ""), self.frame.attrs.get("decimal"))
        values = np.where(np.isnan(stored), values, stored)
        if self.is_dates:
            stray |= ~np.isnan(values) & ~self._cells.are_dates
        return Numbers(values, stray, ambiguous)

    def texts(self) -> tuple[Ints, "pd.Series[str]"]:
        """Each row's place among the different texts. Those that the user calls missing are empty."""
        places, texts = self._distinct
        if self.declared:
            texts = texts.mask(np.bincount(places, self._rows_with(self.declared), len(texts)) > 0, "")
        return places, texts

    @cached_property
    def labelled(self) -> Labelled | None:
        if not self.labels or self.is_time:
            return None
        present: list[Code]
        if self.is_numeric:
            values = self._stored_numbers
            present = np.unique(values[np.isfinite(values) & ~_among(values, self.declared or ())]).tolist()
        else:
            present = list(dict.fromkeys(code for code, text in zip(self.codes, self.texts()[1], strict=True) if text))
        return labels.interpret(present, self.labels, self.kept)

    def advice(self, option: str, codes: Iterable[Code]) -> str:
        """What to type, as in "use the option keep age=98,99"."""
        if not self.has_options:
            return "leave those cells empty" if option == "missing" else "change the label"
        return f"use the option {option} {self.name}={','.join(map(self.shown, codes))}"

    def shown(self, code: Code) -> str:
        return dates.as_date(code) if self.is_dates and not isinstance(code, str) else labels.shown(code)

    @cached_property
    def labelled_missing(self) -> Bools:
        """The rows whose labels say that they have no value. Doubts about the others are told too."""
        missing, doubtful, *_ = self.labelled or Labelled({}, {}, {}, categorical=False)
        rows = self._rows_with(missing) if missing else np.zeros(len(self.column), bool)
        if missing:
            self.warn(
                f"{self.name}: {with_labels(missing)} was read as missing, in {counted(int(rows.sum()), 'row')}. "
                f"If it is data, {self.advice('keep', missing)}."
            )
        self.doubt(doubtful)
        return rows

    def doubt(self, labelled: Mapping[Code, str]) -> None:
        if labelled:
            self.warn(
                f"{self.name}: {with_labels(labelled)} was kept as data. If it means missing, "
                f"{self.advice('missing', labelled)}."
            )

    @cached_property
    def parsed(self) -> tuple[Ints, "pd.Series[str]", Numbers]:
        """For a column that is not stored as numbers."""
        places, texts = self.texts()
        values, stray, ambiguous = self._parse(texts.mask(self._is_coded_missing(), ""))
        stray |= np.isnan(values) & np.array([code in self.kept for code in self.codes], bool)
        return places, texts, Numbers(values, stray, ambiguous)

    def _is_coded_missing(self) -> Bools:
        missing = self.labelled.missing if self.labelled else {}
        return np.array([code in missing for code in self.codes], bool)

    def numbers(self, remedy: str = "") -> Floats:
        """NaN where missing."""
        if self.is_numeric:
            values = self._stored_numbers
        else:
            places, texts, parsed = self.parsed
            correct = "declare it with the option missing" if self.has_options else "leave it empty"
            kind = "a date" if self.is_dates else "a number"
            if (
                parsed.stray.any()
                and not self._cells.are_dates.any()
                and texts[parsed.stray].str.fullmatch(dates.AS_TEXT).all()
            ):
                remedy = ". Dates are read only where the file stores them as dates, so save these as numbers of days"
            for bad, cause in (
                (parsed.stray, f"which is not {kind}. Correct it, or {correct}{remedy}"),
                (parsed.ambiguous, "whose mark may be for decimals or thousands. Say which with the option decimal"),
            ):
                if bad.any():
                    row = int(bad[places].argmax())
                    message = f"{self.name!r} has the value {texts[places[row]][:60]!r}, {cause}."
                    raise row_error(self.frame, row, message)
            values = parsed.values[places]
        if self.declared:
            values = np.where(_among(values, self.declared), np.nan, values)
        if self.labels:
            values = np.where(self.labelled_missing, np.nan, values)
        return self._without_placeholders(values) if self.is_dates else np.asarray(values, np.float64)

    def _without_placeholders(self, days: Floats) -> Floats:
        impossible = (days >= dates.LATEST) & ~_among(days, self.kept)
        if impossible.any():
            found = np.unique(days[impossible]).tolist()[:5]
            self.warn(
                f"{self.name}: {listing(map(dates.as_date, found))} was read as missing, in "
                f"{counted(int(impossible.sum()), 'row')}, first in row {self.frame.index[int(impossible.argmax())]}. "
                f"If it is data, {self.advice('keep', found)}."
            )
        return np.where(impossible, np.nan, days)
