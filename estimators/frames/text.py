"""Clean the text of cells and column names, as people type it.

Stray spaces, quotes, the encoding of accents and letter case should not make two values or names differ. This module
tidies such text, finds a column by a loosely typed name, and lists the spellings of "missing".
"""

import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from estimators.support.arrays import Ints
from estimators.support.errors import OptionError, listing, suggest
from estimators.support.names import split_names

#: The type of a column of text, which pandas 3 calls "str". In pandas 2 that name would turn a gap into the word "nan".
TEXT = pd.StringDtype("pyarrow", na_value=np.nan)

#: The words that mean missing in any column, whatever their letter case.
MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "nan", "null", ".", "<na>", "#n/a", "#na", "#null!", "(blank)", "\\n", "nat"]
)

#: Spellings of the words in `MISSING` that are also names of people and places. Among categories they are data.
ALSO_NAMES = frozenset(["Na", "Nan", "Nat", "NAT", "nat"])


def is_missing_word(word: str) -> bool:
    """Return whether a category's text means missing, as "NA" does and the name "Nat" does not."""
    return word.lower() in MISSING and word not in ALSO_NAMES


def tidy(text: "pd.Series[str]") -> "pd.Series[str]":
    """Return the text with one form for accents, minus signs and spaces, and with no quotes or spaces around it."""
    text = text.str.replace("[\\s\u00a0\u202f\u2009]+", " ", regex=True).str.replace("[\u200b\ufeff]", "", regex=True)
    text = text.str.strip().str.replace("−", "-").str.replace(r'^"(.*)"$', r"\1", regex=True)
    return text.str.normalize("NFC") if text.str.contains(r"[^\x00-\x7f]").any() else text


def name_key(name: object) -> str:
    """Return a key for comparing names that ignores letter case, extra spaces, quotes and how accents are encoded."""
    return " ".join(unicodedata.normalize("NFC", str(name)).replace("\ufeff", "").split()).strip('"').casefold()


def find_column(name: str, columns: Iterable[Any], option: str) -> Any:
    """Return the column with exactly this name, or else the one with the same `name_key`.

    If there is none, or more than one, raise an `OptionError` for `option`, the option that gave the name.
    """
    columns = list(columns)
    key = name_key(name)
    found = [c for c in columns if str(c) == name] or [c for c in columns if name_key(c) == key]
    if len(found) > 1:
        raise OptionError(option, f"{len(found)} columns answer to {name!r}: {listing(map(repr, found))}. Rename one.")
    if not found:
        raise OptionError(option, f"the data have no column {name!r}. {suggest(name, columns)}")
    return found[0]


def names_meant(given: str, columns: Iterable[Any]) -> list[str]:
    """Return the names in a list with commas, or only the whole text if that is the name of one of these columns."""
    is_one = ("," not in given) or name_key(given) in map(name_key, columns)
    return [given] if is_one else split_names(given) or [given]


def distinct_text(values: "pd.Series[Any]") -> tuple[Ints, "pd.Series[str]"]:
    """Return each row's place among the column's distinct values, and the tidied text of each of those.

    Values are in order of first appearance, and missing ones become empty text. Two values can have the same tidied
    text.
    """
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    if pd.api.types.is_numeric_dtype(values):  # nothing to tidy
        numbers = ["" if pd.isna(value) else str(_printable(value)) for value in distinct.tolist()]
        return codes.astype(np.int64), pd.Series(numbers, dtype=TEXT)
    texts = pd.Series(distinct).astype(object if isinstance(values.dtype, pd.CategoricalDtype) else distinct.dtype)
    if pd.api.types.is_float_dtype(texts) or texts.dtype == object:
        texts = pd.Series([_printable(value) for value in texts], dtype=object)
    return codes.astype(np.int64), tidy(texts.astype(TEXT).fillna(""))


def _printable(value: Any) -> Any:
    """Prepare a cell for `str`: decode bytes, and make a whole float an integer, so that 1.0 is written as 1."""
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    is_whole = isinstance(value, float | np.floating) and float(value).is_integer() and abs(float(value)) < 2**63
    return int(value) if is_whole else value
