"""Cells as people type them: stray spaces, accents, letter case, and spellings of "missing"."""

import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from estimators.support.arrays import Ints
from estimators.support.errors import OptionError, listing, suggest

#: Missing in any column, whatever the letter case.
MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "nan", "null", ".", "<na>", "#n/a", "#na", "#null!", "(blank)", "\\n", "nat"]
)


#: Spellings of those that are also names, of people and places. Among categories they are data.
NAMES = frozenset(["Na", "Nan", "Nat", "NAT", "nat"])


def is_missing_word(word: str) -> bool:
    return word.lower() in MISSING and word not in NAMES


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
    key = name_key(name)
    found = [c for c in columns if str(c) == name] or [c for c in columns if name_key(c) == key]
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
    whole = isinstance(value, float | np.floating) and float(value).is_integer() and abs(float(value)) < 2**63
    return int(value) if whole else value
