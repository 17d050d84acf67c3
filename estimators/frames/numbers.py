"""The one place where the text of users' files becomes numbers, with a decimal point or a decimal comma."""

import contextlib
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from estimators.frames.text import MISSING
from estimators.support.arrays import Bools, Floats

#: Missing among numbers only: as categories these can mean something.
MISSING_NUMBER = (
    MISSING | {"none", "missing", "-", "--", "–", "—", "?", ".."} | {f".{c}" for c in "abcdefghijklmnopqrstuvwxyz"}
)

_GROUPING = "[ '’]"
_AMBIGUOUS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"  # 1,234 may be about one, or over a thousand


def _pattern(mark: str, thousands: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:[{thousands}]|{_GROUPING})\d{{3}})+)"
    return rf"[-+]?(?:(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?|[Ii]nf)"


_NUMBER = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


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
        decimal = "point"
        ambiguous = doubtful.to_numpy(bool)
    assert decimal is not None
    valid = text.str.fullmatch(_NUMBER[decimal]).to_numpy(bool)
    bare = text[valid].str.replace(f"{_GROUPING}|[{',' if decimal == 'point' else '.'}]", "", regex=True)
    values = np.full(len(text), np.nan)
    values[valid] = bare.str.replace(",", ".").astype("float64[pyarrow]").to_numpy(float)
    return Numbers(values, ~valid & ~text.str.lower().isin(MISSING_NUMBER).to_numpy(bool), ambiguous)


def plain_numbers(text: Any, decimal: str | None) -> Floats | None:
    """`parse_numbers` the quick way, for Arrow text with no separators of thousands and an undoubted decimal mark."""
    if decimal in ("comma", "unknown") and pc.any(pc.match_substring_regex(text, r"\d\.|\.\d")).as_py():
        return None
    if decimal == "comma":
        text = pc.replace_substring(text, ",", ".")
    with contextlib.suppress(pa.ArrowInvalid):
        return np.asarray(pc.cast(text, pa.float64()))
    text = pc.utf8_trim_whitespace(text)
    with contextlib.suppress(pa.ArrowInvalid):
        missing = pc.is_in(pc.utf8_lower(text), pa.array(MISSING_NUMBER - {"none"}))  # which is worth a warning
        return np.asarray(pc.cast(pc.if_else(missing, None, text), pa.float64()))
    return None


def shown_decimal_mark(text: "pd.Series[str]") -> str:
    """The one mark that some cells show, or else "unknown"."""
    shown = [mark for mark, count in decimal_evidence(text).items() if count]
    return shown[0] if len(shown) == 1 else "unknown"


def unambiguous_text(number: float, decimal: str | None) -> str:
    """Text that `parse_numbers` reads as this number, among other text with that decimal mark."""
    text = str(int(number)) if float(number).is_integer() and abs(number) < 2**63 else repr(number)
    if decimal == "comma":
        return text.replace(".", ",")
    return f"{text}0" if decimal == "unknown" and re.fullmatch(_AMBIGUOUS, text) else text


def code_numbers(text: "pd.Series[str]") -> Floats:
    """The numbers that codes and identifiers stand for, or NaN. Those have no separators and no decimal comma."""
    return pd.to_numeric(text, errors="coerce").to_numpy(float)


def without_zero_decimals(text: str) -> str:
    """One spelling for 1, 1.0 and 1,00."""
    whole, mark, decimals = text.replace(",", ".").partition(".")
    return whole if mark and whole.lstrip("-").isdigit() and not decimals.strip("0") else text


def holds_only_numbers(text: str) -> bool:
    """Whether a cell, which may have been split at the wrong delimiter, has no word in it."""
    return bool(re.fullmatch(r"[-+\d.,;\seE]*\d[-+\d.,;\seE]*", text))
