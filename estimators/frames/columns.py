"""Read one column of a DataFrame as numbers, categories or identifiers.

A frame read from a file has that file's row numbers as its index, and `attrs` for its `source`, its
`decimal` mark and its `value_labels`.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from estimators.frames import labels
from estimators.frames.numbers import code_numbers, parse_numbers
from estimators.frames.text import MISSING, distinct_text, find_column, name_key
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.errors import InputError, counted, listing

MOST_CATEGORIES = 300
_MANY_CATEGORIES = 30  # more may be numbers or dates in disguise
_MOST_COUNTS = 20  # different numbers, among categories such as 0, 1, 2, 3+
_CLASS = (
    r"(?i)\d+ ?(\+|plus|(or|and|&) (more|over|above|older|higher|up|less|fewer|under|below))( [^\d\s]+)?"
    r"|([<>]=?|[≤≥]|over|under|above|below|at least|at most|(more|less|fewer) than) ?\d+|\d+ ?([-–]|to) ?\d+"
)
_GRADE = r"[A-Za-z]|\d\d?[A-Za-z]"  # as in K, 1, 2, 3, or the stages 1, 2, 3a, 3b
_ROWS_OF_A_GRADE = 10  # with fewer, it may be a slip


class Categories(NamedTuple):
    codes: Ints  # -1 where missing
    levels: list[str]

    def among(self, rows: Ints) -> "Categories":
        """On some rows, none of them missing, with the levels that occur there."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.levels)) > 0
        return Categories(
            (np.cumsum(used) - 1)[codes], [level for level, occurs in zip(self.levels, used, strict=True) if occurs]
        )


Variable: TypeAlias = Floats | Categories


def is_missing(variable: Variable) -> Bools:
    return variable.codes < 0 if isinstance(variable, Categories) else np.isnan(variable)


def _equal_to_any(values: Floats, codes: Any) -> Bools:
    """Stata's floats and some Parquet columns hold 99.99 in single precision."""
    exact = np.asarray(codes, float)
    return np.isin(values, np.concatenate([exact, exact[exact % 1 != 0].astype(np.float32)]))


class Reader:
    """Reads columns, and keeps a record of what it had to interpret."""

    def __init__(self, frame: pd.DataFrame, missing: Mapping[str, Any] | None = None) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"the data are a {type(frame).__name__}. Pass a pandas DataFrame.")
        self.frame = frame
        self._dtypes = frame.dtypes
        self.warnings: list[str] = []
        self.warn = self.warnings.append
        self._or_declare = "leave it empty" if missing is None else "declare it with the option missing"
        self._missing: dict[Any, pd.Series[str]] = {}
        for name, values in (missing or {}).items():
            self._declare_missing(self.find(name, "missing"), np.asarray(values, object).ravel().tolist())

    def _declare_missing(self, name: Any, given: list[Any]) -> None:
        """Values may be given by their labels."""
        codes = {name_key(label): code for code, label in self.value_labels(name).items()}
        texts = distinct_text(pd.Series([codes.get(name_key(value), value) for value in given], dtype=object))[1]
        if self.is_numeric(name):
            numbers = code_numbers(texts)
            values = self._raw_numbers(name)
            matched = pd.Series([_equal_to_any(values, [number]).any() for number in numbers])
        else:
            matched = texts.str.casefold().isin(distinct_text(self.frame[name])[1].str.casefold())
        if unmatched := texts[~matched & (texts != "")].tolist():
            self.warn(f"{name}: no row has {listing(unmatched)}, which was declared missing.")
        self._missing[name] = texts

    def find(self, name: str, option: str) -> Any:
        return find_column(name, self.frame.columns, option)

    def error(self, position: int, message: str) -> InputError:
        source = self.frame.attrs.get("source")
        return InputError(f"{f'{source}, ' if source else ''}row {self.frame.index[position]}: {message}")

    def value_labels(self, name: Any) -> Mapping[Any, str]:
        return dict(self.frame.attrs.get("value_labels", {}).get(name, {}))

    def is_numeric(self, name: Any) -> bool:
        return types.is_numeric_dtype(self._dtypes[name]) or self._is_time(name)

    def _is_time(self, name: Any) -> bool:
        if types.is_numeric_dtype(self._dtypes[name]):
            return False
        return types.infer_dtype(self.frame[name]) in ("datetime64", "datetime", "date", "timedelta64", "timedelta")

    def texts(self, name: Any) -> tuple[Ints, "pd.Series[str]"]:
        """Codes and their text, which is empty for the values that the user calls missing."""
        codes, texts = distinct_text(self.frame[name])
        if name in self._missing:
            given = self._missing[name]
            numbers = [code_numbers(each) for each in (texts, given)]
            texts = texts.mask(texts.str.casefold().isin(given.str.casefold()) | _equal_to_any(*numbers), "")
        return codes, texts

    def _raw_numbers(self, name: Any, remedy: str = "") -> Floats:
        column = self.frame[name]
        if self._is_time(name):
            if "timedelta" not in types.infer_dtype(column):
                column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
            values = (pd.to_timedelta(column) / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)
        elif self.is_numeric(name):
            values = column.to_numpy(float, na_value=np.nan)
        else:
            codes, texts = self.texts(name)
            parsed = parse_numbers(texts, self.frame.attrs.get("decimal"))
            for bad, cause in (
                (parsed.stray, f"which is not a number. Correct it, or {self._or_declare}{remedy}"),
                (parsed.ambiguous, "whose mark may be for decimals or thousands. Say which with the option decimal"),
            ):
                if bad.any():
                    row = int(bad[codes].argmax())
                    raise self.error(row, f"{name!r} has the value {texts[codes[row]][:60]!r}, {cause}.")
            values = parsed.values[codes]
        if name in self._missing:
            declared = _equal_to_any(values, code_numbers(self._missing[name]))
            values = np.where(declared, np.nan, values)
        return np.asarray(values, np.float64)

    def labelled(self, name: Any, remedy: str = "", *, finite: bool = True) -> tuple[Floats, labels.Labelled | None]:
        """Numbers, without the codes that labels mark as missing, and what else the labels say."""
        values = self._raw_numbers(name, remedy)
        if finite and (infinite := np.isinf(values)).any():
            raise self.error(int(infinite.argmax()), f"{name!r} is infinite. Correct it, or leave it empty.")
        if not self.value_labels(name):
            return values, None
        found = labels.interpret(values, self.value_labels(name))
        if found.missing:
            coded = np.isin(values, list(found.missing))
            meanings = listing(f"{code:g} ({label})" for code, label in found.missing.items())
            self.warn(f"{name}: {meanings} was read as missing, in {counted(int(coded.sum()), 'row')}.")
            values = np.where(coded, np.nan, values)
        return values, found

    def labelled_missing(self, name: Any) -> Bools | None:
        """The rows of a column of labelled codes that are missing."""
        return np.isnan(self.labelled(name)[0]) if self.value_labels(name) and self.is_numeric(name) else None

    def _as_numbers(self, name: Any, values: Floats, found: labels.Labelled | None) -> Floats:
        if found and found.kept:
            meanings = listing(f"{code:g} ({label})" for code, label in found.kept.items())
            self.warn(f"{name}: the labelled codes {meanings} were used as numbers.")
        elif codes := labels.unlabelled_codes(values):
            self.warn(
                f"{name}: {listing(f'{code:g}' for code in codes)} looks like a code for missing, but was used as a "
                "number. If it is one, declare it with the option missing."
            )
        return values

    def numbers(self, name: Any, remedy: str = "") -> Floats:
        return self._as_numbers(name, *self.labelled(name, remedy))

    def categories(self, name: Any, absent: Bools | None = None) -> Categories:
        """Levels are in order of value, and named by their labels. Spellings that differ in case are one."""
        codes, texts = self.texts(name)
        words = texts.tolist()
        numbers = code_numbers(texts).tolist()
        # A user who lists a column's missing values has listed them all: NA may be Namibia.
        missing = {""} if name in self._missing else MISSING
        known = [i for i, word in enumerate(words) if word.lower() not in missing or word == "Nan"]
        if isinstance(kind := self._dtypes[name], pd.CategoricalDtype):
            known.sort(key=kind.categories.get_indexer(pd.unique(self.frame[name])).__getitem__)
        else:
            known.sort(key=lambda i: (math.inf if math.isnan(numbers[i]) else numbers[i], words[i].casefold()))
        firsts: dict[str, tuple[int, int]] = {}  # for each level: its number, and its first spelling
        level_of = np.full(len(words), -1)
        respelt = ""
        for i in known:
            level_of[i], first = firsts.setdefault(words[i].casefold(), (len(firsts), i))
            respelt = respelt or (f"{words[i]!r} and {words[first]!r}" if words[i] != words[first] else "")
        if respelt:
            self.warn(f"{name}: values that differ only in letter case, such as {respelt}, were read as one.")
        named = self.value_labels(name)
        levels = [str(named.get(numbers[i], named.get(words[i], words[i]))).strip() for _, i in firsts.values()]
        if len(set(levels)) < len(levels):
            levels = [f"{level} ({words[i]})" for level, (_, i) in zip(levels, firsts.values(), strict=True)]
        return Categories(level_of[codes] if absent is None else np.where(absent, -1, level_of[codes]), levels)

    def identifiers(self, name: Any) -> Categories:
        """Like categories, but 01 and 1 together are too doubtful to merge or to keep apart."""
        found = self.categories(name, self.labelled_missing(name))
        if types.is_float_dtype(self._dtypes[name]) and (long := self.frame[name].abs() > 2**53).any():
            raise self.error(
                int(long.argmax()), f"{name!r} has lost digits by being a decimal number. Store it as text."
            )
        if not self.is_numeric(name):
            bare = pd.Series(found.levels, dtype="str").str.replace(r"^0*(\d+?)(\.0+)?$", r"\1", regex=True)
            if (twins := bare.duplicated(keep=False)).any():
                first, second = np.flatnonzero(bare == bare[twins].iloc[0])[:2]
                row = int((found.codes == second).argmax())
                raise self.error(
                    row,
                    f"{name!r} has both {found.levels[first]!r} and {found.levels[second]!r}. "
                    "Write each identifier one way.",
                )
        return found

    def covariate(self, name: Any, *, categorical: bool = False, numeric: bool = False) -> Variable:
        """Numbers, unless the column's type, its labels or its text say otherwise."""
        found: Variable
        if numeric:
            return self.numbers(name)
        if categorical or isinstance(self._dtypes[name], pd.CategoricalDtype):
            found = self.categories(name)
        elif self.is_numeric(name) or self._is_meant_as_numbers(name):
            values, labelled = self.labelled(name, ", or list the column as categorical")
            if not (labelled and labelled.categorical):
                return self._as_numbers(name, values, labelled)
            found = self.categories(name, np.isnan(values))
        else:
            found = self.categories(name)
        if not categorical and _MANY_CATEGORIES < len(found.levels) <= MOST_CATEGORIES:
            self.warn(f"{name} was read as {len(found.levels)} categories ({listing(found.levels, most=3)}).")
        if len(found.levels) > MOST_CATEGORIES:
            raise InputError(
                f"{name!r} has {len(found.levels):,} categories, and the limit is {MOST_CATEGORIES}. "
                "Coarsen it or leave it out."
            )
        return found

    def _is_meant_as_numbers(self, name: Any) -> bool:
        """Mostly numbers; or many different values that hold one, as "12 kg" and "5%" do.

        A few whole numbers beside classes, as in 0, 1, 2, 3+ or K, 1, 2, are categories.
        """
        codes, texts = self.texts(name)
        parsed = parse_numbers(texts, self.frame.attrs.get("decimal"))
        rows = np.bincount(codes, minlength=len(texts))
        numbers = ~np.isnan(parsed.values)
        are_few_counts = numbers.sum() <= _MOST_COUNTS and not np.any(parsed.values[numbers] % 1)
        is_grade = texts.str.fullmatch(_GRADE) & (rows >= _ROWS_OF_A_GRADE) & (numbers.sum() <= _MOST_COUNTS // 2)
        if are_few_counts and parsed.stray.any() and (texts.str.fullmatch(_CLASS) | is_grade)[parsed.stray].all():
            return False
        if rows[numbers].sum() >= rows[parsed.stray].sum() or numbers.sum() > 2 * parsed.stray.sum():
            return bool(numbers.any())
        with_units = texts.str.fullmatch(
            r"[^\w]{0,2}[-+]?[\d.,]*\d ?[^\d\s]{0,8}|\d{1,4}([-/.]\d\d?[-/.]|\W?[A-Za-z]{3}\W?)\d{1,4}.*"
        )
        return bool(with_units.sum() > max(12, len(texts) / 2))
