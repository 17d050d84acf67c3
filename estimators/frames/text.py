"""Cells as people type them: stray spaces, spellings of "missing", and numbers in either convention."""

import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimators.arrays import Bools, Floats, Ints
from estimators.errors import OptionError, listing, suggest

#: Missing in any column, whatever the letter case.
MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "nan", "null", ".", "<na>", "#n/a", "#na", "#null!", "(blank)", "\\n", "nat"]
)
#: Missing among numbers only: as categories these can mean something.
MISSING_NUMBER = MISSING | {
    "none",
    "missing",
    "-",
    "--",
    "–",
    "—",
    "?",
    "..",
    *(f".{c}" for c in "abcdefghijklmnopqrstuvwxyz"),
}

_GROUPING = "[ '’]"
_AMBIGUOUS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"  # 1,234 may be about one, or over a thousand


def _pattern(mark: str, thousands: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:[{thousands}]|{_GROUPING})\d{{3}})+)"
    return rf"[-+]?(?:(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?|[Ii]nf)"


_NUMBER = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def tidy(text: "pd.Series[str]") -> "pd.Series[str]":
    """One form for accents, minus signs and spaces, and no quotes or spaces around."""
    text = text.str.replace("[\\s\u00a0\u202f\u2009]+", " ", regex=True).str.replace("[\u200b\ufeff]", "", regex=True)
    text = text.str.strip().str.replace("−", "-").str.replace(r'^"(.*)"$', r"\1", regex=True)
    return text if text.str.isascii().all() else text.str.normalize("NFC")


def name_key(name: object) -> str:
    return " ".join(unicodedata.normalize("NFC", str(name)).replace("\ufeff", "").split()).strip('"').casefold()


def find_column(name: str, columns: Iterable[Any], option: str) -> Any:
    """The column with this name, or else the one that differs only in letter case or spaces."""
    columns = list(columns)
    found = [c for c in columns if str(c) == name] or [c for c in columns if name_key(c) == name_key(name)]
    if len(found) > 1:
        raise OptionError(option, f"{len(found)} columns answer to {name!r}: {listing(map(repr, found))}. Rename one.")
    if not found:
        raise OptionError(option, f"the data have no column {name!r}. {suggest(name, columns)}")
    return found[0]


def distinct_text(values: "pd.Series[Any]") -> tuple[Ints, "pd.Series[str]"]:
    """Each row's code, and the tidied text of each code. Missing values become empty text."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    if pd.api.types.is_numeric_dtype(values):  # nothing to tidy
        numbers = ["" if pd.isna(value) else str(_text_of(value)) for value in distinct.tolist()]
        return codes.astype(np.int64), pd.Series(numbers, dtype="str")
    texts = pd.Series(distinct).astype(object if isinstance(values.dtype, pd.CategoricalDtype) else distinct.dtype)
    if pd.api.types.is_float_dtype(texts) or texts.dtype == object:
        texts = pd.Series([_text_of(value) for value in texts], dtype=object)
    return codes.astype(np.int64), tidy(texts.astype("str").fillna(""))


def _text_of(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    return (
        int(value)
        if isinstance(value, float | np.floating) and float(value).is_integer() and abs(float(value)) < 2**63
        else value
    )


def decimal_evidence(text: "pd.Series[str]") -> dict[str, int]:
    """For each convention, the cells that are numbers in it alone."""
    point, comma = (text.str.fullmatch(_NUMBER[mark]) for mark in ("point", "comma"))
    return {"point": int((point & ~comma).sum()), "comma": int((comma & ~point).sum())}


class Numbers(NamedTuple):
    values: Floats  # NaN where missing or stray
    stray: Bools  # neither a number nor missing
    ambiguous: Bools


def parse_numbers(text: "pd.Series[str]", decimal: str | None) -> Numbers:
    """Read tidy text. The column's own cells decide the decimal mark if they can, and `decimal` if not.

    With `decimal` None a point is a decimal point, and with "unknown" it is as doubtful as a comma.
    """
    evidence = decimal_evidence(text)
    ambiguous = np.zeros(len(text), bool)
    if any(evidence.values()):
        decimal = max(evidence, key=evidence.__getitem__)
    elif decimal not in _NUMBER:
        doubtful = text.str.fullmatch(_AMBIGUOUS) & (text.str.contains(",") | (decimal == "unknown"))
        decimal, ambiguous = "point", doubtful.to_numpy(bool)
    assert decimal is not None
    valid = text.str.fullmatch(_NUMBER[decimal]).to_numpy(bool)
    bare = text[valid].str.replace(f"{_GROUPING}|[{',' if decimal == 'point' else '.'}]", "", regex=True)
    values = np.full(len(text), np.nan)
    values[valid] = bare.str.replace(",", ".").astype("float64[pyarrow]").to_numpy(float)
    return Numbers(values, ~valid & ~text.str.lower().isin(MISSING_NUMBER).to_numpy(bool), ambiguous)
