"""Read the columns of a DataFrame as numbers, categories or identifiers.

Real data come with numbers stored as text, labelled codes and many spellings of "missing". `ColumnReader` decides what
each column holds, raises an error that names the row of a cell that it cannot read, and collects a warning for each
guess. `values.py` works out which values are missing, and `column_warnings.py` which others deserve a warning.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from pandas.api import types

from estimators.frames import dates
from estimators.frames.column_warnings import (
    warn_of_codes,
    warn_of_identifiers,
    warn_of_numbers,
    warn_of_rounding,
    warn_of_words,
)
from estimators.frames.labels import Code
from estimators.frames.numbers import LIST_OF_ANSWERS
from estimators.frames.text import TEXT, find_column, is_missing_word
from estimators.frames.values import MOST_AS_CATEGORIES, ColumnValues, row_error
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.errors import InputError, listing

MOST_CATEGORIES = 300
_MANY_CATEGORIES = 30  # more may be numbers or dates in disguise
_MOST_COUNTS = 20  # the most distinct numbers among categories such as 0, 1, 2, 3+
#: A class of numbers, such as "3+", "65 and over", "<5" or "10-19".
_CLASS = (
    r"(?i)\d+ ?(\+|plus|(or|and|&) (more|over|above|older|higher|up|less|fewer|under|below))( [^\d\s]+)?"
    r"|([<>]=?|[≤≥]|over|under|above|below|at least|at most|(more|less|fewer) than) ?\d+|\d+ ?([-–]|to) ?\d+"
)
_GRADE = r"[A-Za-z]|\d\d?[A-Za-z]"  # as in K, 1, 2, 3, or the stages 1, 2, 3a, 3b
_ROWS_OF_A_GRADE = 10  # the fewest rows that a grade needs; with fewer, it may be a slip


class Categories(NamedTuple):
    """A categorical variable, as the names of its levels and a code for each row."""

    codes: Ints  # each row's place in `levels`, or -1 where it is missing
    levels: list[str]

    def among(self, rows: Ints) -> "Categories":
        """Return the variable on these rows, with only the levels that occur there. None of the rows may be missing."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.levels)) > 0
        if used.all():
            return Categories(codes, self.levels)
        levels = [level for level, occurs in zip(self.levels, used, strict=True) if occurs]
        return Categories((np.cumsum(used) - 1)[codes], levels)

    def crossed_with(self, other: "Categories") -> "Categories":
        """Return the variable whose levels are the pairs of the two's that occur. It is missing where either is."""
        is_known = (self.codes >= 0) & (other.codes >= 0)
        codes = np.full(len(is_known), -1)
        count = len(other.levels)
        pairs, codes[is_known] = np.unique((self.codes * count + other.codes)[is_known], return_inverse=True)
        return Categories(codes, [f"{self.levels[pair // count]} / {other.levels[pair % count]}" for pair in pairs])


#: A column once it is read: numbers, with NaN where missing, or categories.
Variable: TypeAlias = Floats | Categories
V = TypeVar("V", bound=Variable)


def is_missing(variable: Variable) -> Bools:
    """Return whether each row of a variable is missing."""
    return variable.codes < 0 if isinstance(variable, Categories) else np.isnan(variable)


class ColumnReader:
    """A reader of one frame's columns, which collects in `warnings` what it had to interpret.

    `missing` and `keep` are the user's options: for each column, the values that mean missing and those that are data.
    If `missing` is None, the user has no such options, and messages advise editing the file. The methods take a
    column's name as `find` returns it. If the frame has only some of the data's rows, `whole` is a reader of them all.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        missing: Mapping[str, Any] | None = None,
        keep: Mapping[str, Any] | None = None,
        whole: "ColumnReader | None" = None,
    ) -> None:
        self.frame = frame
        self._whole = whole
        self.warnings: list[str] = []
        self.warn = self.warnings.append
        self._has_options = missing is not None
        self._values: dict[Any, ColumnValues] = {}
        for name, given in (missing or {}).items():
            self.values(self.find(name, "missing")).declare_missing(np.asarray(given, object).ravel().tolist())
        for name, given in (keep or {}).items():
            self.values(self.find(name, "keep")).keep(np.asarray(given, object).ravel().tolist())
        self.of_absent_codes = frozenset(self.warnings)  # the warnings that no row has a code which was declared

    def values(self, name: Any) -> ColumnValues:
        """Return the values of a column. They are made once, so that what was declared and parsed is kept."""
        if name not in self._values:
            whole = self._whole.values(name) if self._whole else None
            self._values[name] = ColumnValues(self.frame, name, self.warn, has_options=self._has_options, whole=whole)
        return self._values[name]

    def find(self, name: str, option: str) -> Any:
        """Return the frame's own name for a column, or raise an `OptionError` for the option that named it."""
        return find_column(name, self.frame.columns, option)

    def error(self, position: int, message: str) -> InputError:
        """Return an error about the row at this position, which names its row number and file."""
        return row_error(self.frame, position, message)

    def read_by_values(self, purpose: str, name: Any, read: Callable[[], V]) -> V:
        """Return `read()`, which must code each row by its value and the set of values in the column alone.

        A subclass can therefore cache the coding, under `purpose` and the column's name. This class caches nothing.
        """
        return read()

    def numbers(self, name: Any, remedy: str = "") -> Floats:
        """Read a column as finite numbers, with NaN where missing, and warn of values that may be codes.

        `remedy` is added to the advice in the error for a cell that is no number.
        """
        column = self.values(name)
        values = column.numbers(remedy)
        infinite = np.isinf(values)
        if infinite.any():
            raise self.error(int(infinite.argmax()), f"{name!r} is infinite. Correct it, or leave it empty.")
        warn_of_numbers(column, values)
        return values

    def categories(self, name: Any, *, every_code: bool = False) -> Categories:
        """Read a column as categories, which are named by their value labels where they have any.

        Levels are in order of value, with numbers before words, unless a pandas Categorical gives their order.
        Spellings that differ only in letter case are one level. With `every_code`, labels make no value missing.
        """
        column = self.values(name)
        places, texts = column.texts()
        words = texts.tolist()
        codes = column.codes
        known = [i for i, word in enumerate(words) if word and not self._means_missing(column, word, codes[i])]
        dtype = column.column.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            positions = dtype.categories.get_indexer(pd.unique(column.column))
            known.sort(key=positions.__getitem__)
        else:
            known.sort(key=lambda i: (math.inf if isinstance(codes[i], str) else codes[i], words[i].casefold()))
        firsts: dict[str, tuple[int, int]] = {}  # for each level: its number, and its first spelling
        level_of = np.full(len(words), -1)
        respelt = ""  # an example of two spellings of one level
        for i in known:
            level_of[i], first = firsts.setdefault(words[i].casefold(), (len(firsts), i))
            respelt = respelt or (f"{words[i]!r} and {words[first]!r}" if words[i] != words[first] else "")
        if respelt:
            self.warn(f"{name}: values that differ only in letter case, such as {respelt}, were read as one.")
        levels = [column.labels.get(codes[i], words[i]) for _, i in firsts.values()]
        if len(set(levels)) < len(levels):  # two codes share a label
            levels = [f"{level} ({words[i]})" for level, (_, i) in zip(levels, firsts.values(), strict=True)]
        rows = np.bincount(level_of[places] + 1, minlength=len(levels) + 1)[1:]  # of each level
        warn_of_words(column, words, [words[i] for _, i in firsts.values()], rows.tolist())
        if not column.labelled:
            return Categories(level_of[places], levels)
        if every_code:
            column.warn_of_suspects(column.labelled.missing | column.labelled.suspect)
            return Categories(level_of[places], levels)
        return Categories(np.where(column.labelled_missing, -1, level_of[places]), levels)

    def _means_missing(self, column: ColumnValues, word: str, code: Code) -> bool:
        """Return whether a category such as "NA" is to be read as missing.

        It is not if it is kept or has a label. Nor is it if the user listed the column's missing values and kept none,
        as the list is then taken to be complete: NA may be Namibia.
        """
        return is_missing_word(word) and not (
            (column.declared is not None and not column.kept) or code in column.kept or code in column.labels
        )

    def identifiers(self, name: Any) -> Categories:
        """Read a column of identifiers, such as those of clusters, as categories.

        Raise an `InputError` if it has both 01 and 1, which can safely be neither merged nor kept apart, or if its
        numbers are too long to have kept their digits as floats.
        """
        found = self.categories(name)
        column = self.values(name)
        if types.is_float_dtype(column.column):
            too_long = column.column.abs() > 2**53
            if too_long.any():
                raise self.error(
                    int(too_long.argmax()), f"{name!r} has lost digits by being a decimal number. Store it as text."
                )
        if not column.is_numeric:
            # The levels without their leading zeros and zero decimals.
            bare = pd.Series(found.levels, dtype=TEXT).str.replace(r"^0*(\d+?)(\.0+)?$", r"\1", regex=True)
            twins = bare.duplicated(keep=False)
            if twins.any():
                first, second = np.flatnonzero(bare == bare[twins].iloc[0])[:2]
                row = int((found.codes == second).argmax())
                raise self.error(
                    row,
                    f"{name!r} has both {found.levels[first]!r} and {found.levels[second]!r}. "
                    "Write each identifier one way.",
                )
        warn_of_identifiers(column)
        warn_of_rounding(column)
        return found

    def covariate(self, name: Any, *, categorical: bool = False, numeric: bool = False) -> Variable:
        """Read a covariate as numbers, unless the column's type, its labels or its text say that it is categories.

        `numeric` and `categorical` are the user's choice, which overrides that. Raise an `InputError` if there are too
        many categories.
        """
        column = self.values(name)
        if numeric:
            return self.numbers(name)
        is_declared = categorical or isinstance(column.column.dtype, pd.CategoricalDtype)
        is_labelled = column.labelled is not None and column.labelled.categorical
        if not (is_declared or is_labelled) and (column.is_numeric or is_meant_as_numbers(column)):
            return self.numbers(name, ", or list the column as categorical")
        found = self.categories(name, every_code=categorical)
        if not column.is_time:
            places, _ = column.texts()
            codes = np.array([math.nan if isinstance(code, str) else code for code in column.codes])
            warn_of_codes(column, np.where(found.codes < 0, np.nan, codes[places]), "a category")
        if not categorical and _MANY_CATEGORIES < len(found.levels) <= MOST_CATEGORIES:
            self.warn(f"{name} was read as {len(found.levels)} categories ({listing(found.levels, most=3)}).")
        if len(found.levels) > MOST_CATEGORIES:
            raise InputError(
                f"{name!r} has {len(found.levels):,} categories, and the limit is {MOST_CATEGORIES}. "
                "Coarsen it or leave it out."
            )
        return found


def is_meant_as_numbers(column: ColumnValues) -> bool:
    """Return whether a column of text is meant as numbers, so that a cell that is none is an error.

    It is if it is mostly numbers, or has many distinct values that hold a number, as "12 kg" and "5%" do. But a few
    whole numbers beside classes, as in 0, 1, 2, 3+ or K, 1, 2, are categories. So are lists of answers such as 1,3.
    """
    texts = column.parsed.texts
    parsed = column.parsed.numbers
    rows = np.bincount(column.parsed.places, minlength=len(texts))  # how many have each distinct value
    numbers = ~np.isnan(parsed.values)
    are_whole = all(map(float.is_integer, parsed.values[numbers]))
    are_few_counts = are_whole and numbers.sum() <= _MOST_COUNTS
    is_grade = texts.str.fullmatch(_GRADE) & (rows >= _ROWS_OF_A_GRADE) & (numbers.sum() <= _MOST_COUNTS // 2)
    is_class = texts.str.fullmatch(_CLASS) | is_grade | np.array([code in column.kept for code in column.codes], bool)
    if are_few_counts and parsed.stray.any() and is_class[parsed.stray].all():
        return False
    is_list = parsed.stray & texts.str.fullmatch(LIST_OF_ANSWERS).to_numpy(bool)
    if parsed.ambiguous[is_list].any():
        return True  # reading it as numbers then asks which the commas are
    if are_whole and rows[is_list].sum() >= _ROWS_OF_A_GRADE:
        return False
    if rows[numbers].sum() >= rows[parsed.stray].sum() or numbers.sum() > 2 * parsed.stray.sum():
        return bool(numbers.any())
    with_units = texts.str.fullmatch(r"[^\w]{0,2}[-+]?[\d.,]*\d ?[^\d\s]{0,8}|" + dates.DATE_PATTERN)
    return bool(with_units.sum() > max(MOST_AS_CATEGORIES, len(texts) / 2))
