"""Parse text as numbers, with a decimal point or a decimal comma.

This is the one place where the text of users' files becomes numbers. An argument named `decimal` is what is known of
the file's decimal mark: "point", "comma", "unknown" if either is as likely, or None if a point may be assumed.
"""

import contextlib
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from estimators.frames.text import MISSING
from estimators.support.arrays import Bools, Floats

#: The words that mean missing among numbers. Those beyond `MISSING` can mean something as categories. The codes .a to
#: .z are Stata's missing values.
MISSING_NUMBER = (
    MISSING | {"none", "missing", "-", "--", "–", "—", "?", ".."} | {f".{c}" for c in "abcdefghijklmnopqrstuvwxyz"}
)

_GROUPING = "[ '’]"  # separators of thousands that go with either decimal mark
_AMBIGUOUS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"  # 1,234 may be about one, or over a thousand
#: The answers to a question that allows several, such as 1,3.
LIST_OF_ANSWERS = r"[1-9]?\d(,[1-9]?\d)+"
_MOST_ANSWERS = 30  # to such a question


def _number_pattern(mark: str, thousands: str) -> str:
    """Return a regular expression for a number with this decimal mark and this separator of thousands."""
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:[{thousands}]|{_GROUPING})\d{{3}})+)"
    return rf"[-+]?(?:(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?|[Ii]nf)"


_NUMBER = {"point": _number_pattern(".", ","), "comma": _number_pattern(",", ".")}


def decimal_evidence(text: "pd.Series[str]") -> dict[str, int]:
    """Count, for "point" and for "comma", the cells that are numbers with that decimal mark alone."""
    point, comma = (text.str.fullmatch(_NUMBER[mark]) for mark in ("point", "comma"))
    return {"point": int((point & ~comma).sum()), "comma": int((comma & ~point).sum())}


def holds_lists(text: "pd.Series[str]", decimal: str | None) -> bool:
    """Return whether the commas in a column seem to separate answers, as in 1,3, rather than to mark decimals.

    In a file of decimal points they do if they can: each such cell must list a few different, small whole numbers. In
    any other file there must be a further sign: an answer after a comma also occurs alone, or every list counts upwards
    from 1 or more. Halves show neither sign, and quarters do not show the second.
    """
    has_comma = text.str.contains(",", regex=False)
    if decimal == "comma" or not has_comma.any() or not text[has_comma].str.fullmatch(LIST_OF_ANSWERS).all():
        return False
    lists = [cell.split(",") for cell in text[has_comma].unique()]
    alone = set(text[text.str.fullmatch(r"\d+")])
    if len(alone.union(*lists)) > _MOST_ANSWERS or any(len(set(each)) < len(each) for each in lists):
        return False
    later = {answer for each in lists for answer in each[1:]} - {"0", "5"}
    count_upwards = all(each[0] != "0" and each == sorted(each, key=int) for each in lists)
    return decimal == "point" or bool(later & alone) or (count_upwards and bool(later - {"25", "75"}))


class ParsedNumbers(NamedTuple):
    """The result of parsing text as numbers. Each array has an entry for each text."""

    values: Floats  # NaN where missing or stray
    stray: Bools  # whether the text is neither a number nor a word for missing
    ambiguous: Bools  # whether its mark may be for decimals, or else for thousands or between answers


def parse_numbers(text: "pd.Series[str]", decimal: str | None) -> ParsedNumbers:
    """Parse tidied text as numbers. The cells decide the decimal mark if they can, and `decimal` does if not.

    Where neither decides, a cell such as 1,234 is flagged as ambiguous. A cell such as 1.234 is flagged too if
    `decimal` is "unknown", but has a decimal point if `decimal` is None. A list of answers such as 1,3 is stray in a
    file of decimal points, and ambiguous where the mark is not known.
    """
    evidence = decimal_evidence(text)
    ambiguous = np.zeros(len(text), bool)
    if evidence["comma"] and not evidence["point"] and holds_lists(text, decimal):
        if decimal != "point" and not (text.str.count(",") > 1).any():
            ambiguous = text.str.contains(",", regex=False).to_numpy(bool)
        decimal = "point"
    elif any(evidence.values()):
        decimal = max(evidence, key=evidence.__getitem__)
    elif decimal not in _NUMBER:
        unclear = text.str.fullmatch(_AMBIGUOUS) & (text.str.contains(",") | (decimal == "unknown"))
        decimal = "point"
        ambiguous = unclear.to_numpy(bool)
    assert decimal is not None
    valid = text.str.fullmatch(_NUMBER[decimal]).to_numpy(bool)
    thousands = "," if decimal == "point" else "."
    bare = text[valid].str.replace(f"{_GROUPING}|[{thousands}]", "", regex=True)
    values = np.full(len(text), np.nan)
    values[valid] = bare.str.replace(",", ".").astype("float64[pyarrow]").to_numpy(float)
    stray = ~valid & ~text.str.lower().isin(MISSING_NUMBER).to_numpy(bool)
    return ParsedNumbers(values, stray, ambiguous)


def plain_numbers(text: Any, decimal: str | None) -> Floats | None:
    """Parse Arrow text as numbers quickly, with NaN where missing. Return None if it needs `parse_numbers`.

    The quick way serves for numbers with no separators of thousands, whose decimal mark is clear.
    """
    if decimal in ("comma", "unknown") and pc.any(pc.match_substring_regex(text, r"\d\.|\.\d")).as_py():
        return None
    if decimal == "comma":
        text = pc.replace_substring(text, ",", ".")
    with contextlib.suppress(pa.ArrowInvalid):
        return np.asarray(pc.cast(text, pa.float64()))
    text = pc.utf8_trim_whitespace(text)
    with contextlib.suppress(pa.ArrowInvalid):
        # The word "none" is left to the full parser, whose caller warns of it.
        missing = pc.is_in(pc.utf8_lower(text), pa.array(MISSING_NUMBER - {"none"}))
        return np.asarray(pc.cast(pc.if_else(missing, None, text), pa.float64()))
    return None


def shown_decimal_marks(columns: Iterable["pd.Series[str]"], *, expects_commas: bool = False) -> list[str]:
    """Return the decimal marks that some columns show. One that may hold lists of answers shows none.

    With `expects_commas`, as in a file with semicolons, such a column does show a comma unless another shows a point.
    """
    evidence = [(column, decimal_evidence(column)) for column in columns]
    has_point = any(counts["point"] for _, counts in evidence)
    assumed = "point" if has_point else "comma" if expects_commas else None
    has_comma = any(counts["comma"] and not holds_lists(column, assumed) for column, counts in evidence)
    return ["point"] * has_point + ["comma"] * has_comma


def unambiguous_text(number: float, decimal: str | None) -> str:
    """Return text that `parse_numbers` reads as this number, among other text with that decimal mark."""
    text = str(int(number)) if float(number).is_integer() and abs(number) < 2**63 else repr(number)
    if decimal == "comma":
        return text.replace(".", ",")
    return f"{text}0" if decimal == "unknown" and re.fullmatch(_AMBIGUOUS, text) else text


def code_numbers(text: "pd.Series[str]") -> Floats:
    """Return the number that each code or identifier stands for, or NaN if it is no number.

    Codes and identifiers have no separators of thousands and no decimal comma.
    """
    return pd.to_numeric(text, errors="coerce").to_numpy(float)


def without_zero_decimals(text: str) -> str:
    """Drop decimals that are all zero, so that 1, 1.0 and 1,00 have one spelling. Leave other text."""
    whole, mark, decimals = text.replace(",", ".").partition(".")
    return whole if mark and whole.lstrip("-").isdigit() and not decimals.strip("0") else text


def holds_only_numbers(text: str) -> bool:
    """Return whether a cell holds digits and no word.

    It may hold several numbers, as its line may have been split at the wrong delimiter.
    """
    return bool(re.fullmatch(r"[-+\d.,;\seE]*\d[-+\d.,;\seE]*", text))
