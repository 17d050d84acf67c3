"""Read the columns of a DataFrame as numbers, categories or identifiers."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from pandas.api import types

from estimators.frames import dates, labels
from estimators.frames.codes import is_usual_code, undeclared_codes
from estimators.frames.labels import Code
from estimators.frames.text import NAMES, find_column, is_missing_word
from estimators.frames.values import Values, row_error, with_labels
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.errors import InputError, listing

MOST_CATEGORIES = 300
_MANY_CATEGORIES = 30  # more may be numbers or dates in disguise
_MOST_COUNTS = 20  # different numbers, among categories such as 0, 1, 2, 3+
_CLASS = (
    r"(?i)\d+ ?(\+|plus|(or|and|&) (more|over|above|older|higher|up|less|fewer|under|below))( [^\d\s]+)?"
    r"|([<>]=?|[≤≥]|over|under|above|below|at least|at most|(more|less|fewer) than) ?\d+|\d+ ?([-–]|to) ?\d+"
)
_GRADE = r"[A-Za-z]|\d\d?[A-Za-z]"  # as in K, 1, 2, 3, or the stages 1, 2, 3a, 3b
_CODE_AMONG_WORDS = r"\.[a-z]|-[1-9]|-?9\d*[6-9]"
_LONGEST_SCALE = 12
_ROWS_OF_A_GRADE = 10  # with fewer, it may be a slip


class Categories(NamedTuple):
    codes: Ints  # -1 where missing
    levels: list[str]

    def among(self, rows: Ints) -> "Categories":
        """On some rows, none of them missing, with the levels that occur there."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.levels)) > 0
        if used.all():
            return Categories(codes, self.levels)
        return Categories(
            (np.cumsum(used) - 1)[codes], [level for level, occurs in zip(self.levels, used, strict=True) if occurs]
        )


Variable: TypeAlias = Floats | Categories
V = TypeVar("V", bound=Variable)


def is_missing(variable: Variable) -> Bools:
    return variable.codes < 0 if isinstance(variable, Categories) else np.isnan(variable)


class Reader:
    """Reads columns, and keeps a record of what it had to interpret."""

    def __init__(
        self, frame: pd.DataFrame, missing: Mapping[str, Any] | None = None, keep: Mapping[str, Any] | None = None
    ) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"the data are a {type(frame).__name__}. Pass a pandas DataFrame.")
        self.frame = frame
        self.warnings: list[str] = []
        self.warn = self.warnings.append
        self._has_options = missing is not None
        self._values: dict[Any, Values] = {}
        for name, given in (missing or {}).items():
            self.values(self.find(name, "missing")).declare_missing(np.asarray(given, object).ravel().tolist())
        for name, given in (keep or {}).items():
            self.values(self.find(name, "keep")).keep(np.asarray(given, object).ravel().tolist())

    def values(self, name: Any) -> Values:
        if name not in self._values:
            self._values[name] = Values(self.frame, name, self.warn, has_options=self._has_options)
        return self._values[name]

    def find(self, name: str, option: str) -> Any:
        return find_column(name, self.frame.columns, option)

    def error(self, position: int, message: str) -> InputError:
        return row_error(self.frame, position, message)

    def by_values(self, purpose: str, name: Any, read: Callable[[], V]) -> V:
        """`read()`, which depends only on the values that the column holds, and so could be remembered."""
        return read()

    def numbers(self, name: Any, remedy: str = "") -> Floats:
        column = self.values(name)
        values = column.numbers(remedy)
        if (infinite := np.isinf(values)).any():
            raise self.error(int(infinite.argmax()), f"{name!r} is infinite. Correct it, or leave it empty.")
        odd = self._doubt_codes(column, values)
        if labelled := column.labelled:
            told = {*labelled.doubtful, *column.kept, *odd}
            named = {code: label for code, label in labelled.named.items() if code not in told}
            if not labelled.categorical:  # the ends of a scale and a top code such as "95+" are plainly numbers
                named = {code: label for code, label in named.items() if _is_special(code, labelled.named, values)}
            if named:
                self.warn(f"{name}: the labelled codes {with_labels(named)} were used as numbers.")
        return values

    def _doubt_codes(self, column: Values, values: Floats, use: str = "a number") -> list[Code]:
        """Warn of values that look like codes for missing, although nothing says so."""
        told = {*column.kept, *(column.labelled.doubtful if column.labelled else ())}
        if use != "a number":
            told |= set(column.labels)
        found = dates.lone_dates(values) if column.is_dates else [] if column.is_time else undeclared_codes(values)
        codes: list[Code] = [code for code in found if code not in told]
        if codes:
            named = [
                with_labels({code: column.labels[code]}) if code in column.labels else column.shown(code)
                for code in codes
            ]
            self.warn(
                f"{column.name}: {listing(named)} looks like a code for missing, but was used as {use}. "
                f"If it is one, {column.advice('missing', codes)}."
                + (" If it stands for an amount, such as none, recode it." if set(codes) & set(column.labels) else "")
            )
        return codes

    def categories(self, name: Any, *, every_code: bool = False) -> Categories:
        """Levels are in order of value, and named by their labels. Spellings that differ in case are one.

        With `every_code`, labels make no value missing.
        """
        column = self.values(name)
        places, texts = column.texts()
        words = texts.tolist()
        codes = column.codes
        known = [i for i, word in enumerate(words) if word and not self._means_missing(column, word, codes[i])]
        if isinstance(kind := column.column.dtype, pd.CategoricalDtype):
            known.sort(key=kind.categories.get_indexer(pd.unique(column.column)).__getitem__)
        else:
            known.sort(key=lambda i: (math.inf if isinstance(codes[i], str) else codes[i], words[i].casefold()))
        firsts: dict[str, tuple[int, int]] = {}  # for each level: its number, and its first spelling
        level_of = np.full(len(words), -1)
        respelt = ""
        for i in known:
            level_of[i], first = firsts.setdefault(words[i].casefold(), (len(firsts), i))
            respelt = respelt or (f"{words[i]!r} and {words[first]!r}" if words[i] != words[first] else "")
        if respelt:
            self.warn(f"{name}: values that differ only in letter case, such as {respelt}, were read as one.")
        levels = [column.labels.get(codes[i], words[i]) for _, i in firsts.values()]
        if len(set(levels)) < len(levels):
            levels = [f"{level} ({words[i]})" for level, (_, i) in zip(levels, firsts.values(), strict=True)]
        self._doubt_words(column, words, [words[i] for _, i in firsts.values()])
        if not column.labelled:
            return Categories(level_of[places], levels)
        if every_code:
            column.doubt(column.labelled.missing | column.labelled.doubtful)
            return Categories(level_of[places], levels)
        return Categories(np.where(column.labelled_missing, -1, level_of[places]), levels)

    def _means_missing(self, column: Values, word: str, code: Code) -> bool:
        """A user who lists a column's missing values has listed them all: NA may be Namibia."""
        return is_missing_word(word) and not (
            (column.declared is not None and not column.kept) or code in column.kept or code in column.labels
        )

    def _doubt_words(self, column: Values, words: list[str], levels: list[str]) -> None:
        """Of unlabelled text: near twins, NA among other pairs of capitals, and words that may mean missing."""
        if column.is_numeric or column.labels:
            return
        spellings: dict[str, str] = {}
        for level in levels:
            plain = unicodedata.normalize("NFKC", level).casefold().rstrip(".,;:")
            if (first := spellings.setdefault(plain, level)) != level:
                self.warn(
                    f"{column.name}: {first!r} and {level!r} were read as different values. Check their spelling."
                )
                break
        are_initials = len(levels) > 2 and all(re.fullmatch("[A-Z]{2}", level) for level in levels)
        if are_initials and "NA" in words and "NA" not in levels:
            self.warn(f"{column.name}: NA was read as missing. If it is data, {column.advice('keep', ['NA'])}.")
        unanswered = [
            level for level in levels if level in NAMES or (labels.says_no_answer(level) and not are_initials)
        ]
        if not any(level[-1].isdigit() for level in levels if not re.fullmatch(_CODE_AMONG_WORDS, level)):
            unanswered += [level for level in levels if re.fullmatch(_CODE_AMONG_WORDS, level)]
        if len(levels) > 2 and (doubtful := [word for word in unanswered if word.casefold() not in column.kept]):
            self.warn(
                f"{column.name}: {listing(doubtful)} was kept as data. If it means missing, "
                f"{column.advice('missing', doubtful)}."
            )

    def identifiers(self, name: Any) -> Categories:
        """Like categories, but 01 and 1 together are too doubtful to merge or to keep apart."""
        found = self.categories(name)
        column = self.values(name)
        if types.is_float_dtype(column.column) and (long := column.column.abs() > 2**53).any():
            raise self.error(
                int(long.argmax()), f"{name!r} has lost digits by being a decimal number. Store it as text."
            )
        if not column.is_numeric:
            bare = pd.Series(found.levels, dtype="str").str.replace(r"^0*(\d+?)(\.0+)?$", r"\1", regex=True)
            if (twins := bare.duplicated(keep=False)).any():
                first, second = np.flatnonzero(bare == bare[twins].iloc[0])[:2]
                row = int((found.codes == second).argmax())
                raise self.error(
                    row,
                    f"{name!r} has both {found.levels[first]!r} and {found.levels[second]!r}. "
                    "Write each identifier one way.",
                )
        self._doubt_identifiers(column)
        return found

    def _doubt_identifiers(self, column: Values) -> None:
        """Real ones have gaps too, so only a code far from all the others counts."""
        numbers = [code for code, text in zip(column.codes, column.texts()[1], strict=True) if text]
        if any(isinstance(code, str) for code in numbers):
            return
        is_code = np.array([code < 0 or (code > 90 and is_usual_code(code)) for code in map(float, numbers)], bool)
        codes, others = (np.array(numbers, float)[chosen] for chosen in (is_code, ~is_code))
        if len(others) > 2 * len(codes):
            far = codes[(codes > 2 * others.max()) | (codes < 0)].tolist()
            if odd := sorted(code for code in far if code not in {*column.kept, *column.labels}):
                self.warn(
                    f"{column.name}: {listing(map(labels.shown, odd))} looks like a code for missing, but was used as "
                    f"an identifier. If it is one, {column.advice('missing', odd)}."
                )

    def covariate(self, name: Any, *, categorical: bool = False, numeric: bool = False) -> Variable:
        """Numbers, unless the column's type, its labels or its text say otherwise."""
        column = self.values(name)
        if numeric:
            return self.numbers(name)
        is_declared = categorical or isinstance(column.column.dtype, pd.CategoricalDtype)
        is_labelled = column.labelled is not None and column.labelled.categorical
        if not (is_declared or is_labelled) and (column.is_numeric or _is_meant_as_numbers(column)):
            return self.numbers(name, ", or list the column as categorical")
        found = self.categories(name, every_code=categorical)
        if not column.is_time:
            places, _ = column.texts()
            codes = np.array([math.nan if isinstance(code, str) else code for code in column.codes])
            self._doubt_codes(column, np.where(found.codes < 0, np.nan, codes[places]), "a category")
        if not categorical and _MANY_CATEGORIES < len(found.levels) <= MOST_CATEGORIES:
            self.warn(f"{name} was read as {len(found.levels)} categories ({listing(found.levels, most=3)}).")
        if len(found.levels) > MOST_CATEGORIES:
            raise InputError(
                f"{name!r} has {len(found.levels):,} categories, and the limit is {MOST_CATEGORIES}. "
                "Coarsen it or leave it out."
            )
        return found


def _is_special(code: Code, named: Mapping[Code, str], values: Floats) -> bool:
    """Whether a labelled value in a column of numbers may be a code rather than an amount."""
    if isinstance(code, str) or labels.shown(code) in labels.without_its_code(named[code]):
        return False
    below_zero = values < 0
    if below_zero.any() and -np.nanmin(values) < np.nanmax(values) and set(values[below_zero]) <= set(named):
        if code < 0:
            return True
        values = values[~below_zero]
    is_past_the_end = code == np.nanmax(values) and code - 1 in named and code - 2 not in named and len(named) > 2
    is_on_a_scale = np.any(np.abs(values - code) == 1) and np.nanmax(values) - np.nanmin(values) <= _LONGEST_SCALE
    is_an_end = np.any(np.abs(values - code) == 1) and code in (np.nanmin(values), np.nanmax(values))
    return bool(is_past_the_end) or not (is_on_a_scale or (is_an_end and code >= 0 and not is_usual_code(code)))


def _is_meant_as_numbers(column: Values) -> bool:
    """Mostly numbers; or many different values that hold one, as "12 kg" and "5%" do.

    A few whole numbers beside classes, as in 0, 1, 2, 3+ or K, 1, 2, are categories.
    """
    places, texts, parsed = column.parsed
    rows = np.bincount(places, minlength=len(texts))
    numbers = ~np.isnan(parsed.values)
    are_few_counts = numbers.sum() <= _MOST_COUNTS and all(map(float.is_integer, parsed.values[numbers]))
    is_grade = texts.str.fullmatch(_GRADE) & (rows >= _ROWS_OF_A_GRADE) & (numbers.sum() <= _MOST_COUNTS // 2)
    is_class = texts.str.fullmatch(_CLASS) | is_grade | np.array([code in column.kept for code in column.codes], bool)
    if are_few_counts and parsed.stray.any() and is_class[parsed.stray].all():
        return False
    if rows[numbers].sum() >= rows[parsed.stray].sum() or numbers.sum() > 2 * parsed.stray.sum():
        return bool(numbers.any())
    with_units = texts.str.fullmatch(r"[^\w]{0,2}[-+]?[\d.,]*\d ?[^\d\s]{0,8}|" + dates.AS_TEXT)
    return bool(with_units.sum() > max(12, len(texts) / 2))
