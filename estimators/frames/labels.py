"""What the value labels of an SPSS, Stata or SAS column say about it."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from estimators.support.arrays import Floats

_MISSING = re.compile(r"(missing|dk|do(n.?t| not) know|no (response|answer)|manquant)([ ,/].*)?", re.IGNORECASE)
_NO_ANSWER = re.compile(
    r"missing|\bdk\b|do(n.?t|es.?n.?t| not) know|refus(ed|al)|no (response|answer)|unknown|inconsistent|flagged"
    r"|not (stated|measured|recorded|asked|known)|out of range|\bnsp\b|ne sait pas|no sabe",
    re.IGNORECASE,
)
_CODE = re.compile(r"9+[4-9]?(\.9*[0-9])?|8+|7+|-\d+")
_UNLABELLED = re.compile(r"-?9+[4-9](\.9*[0-9])?")


def _digits(value: float) -> str:
    """As it was typed, even if it was stored in single precision."""
    return f"{value:.0f}" if float(value).is_integer() else f"{value:.7g}"


class Labelled(NamedTuple):
    missing: dict[float, str]  # codes that stand for no value
    categorical: bool
    kept: dict[float, str]


def interpret(values: Floats, labels: Mapping[Any, str]) -> Labelled:
    """A column is categorical if most of its values have labels, leaving aside those that mean missing.

    A code means missing if its label says just that; or if it looks like one (9999, -9), and either has a label
    such as "Refused" or lies outside the range of a column of numbers.
    A label that repeats its code, as "99 or more" does, marks a real number.
    """
    present = np.unique(values[~np.isnan(values)])
    named = {
        code: str(labels[code]).strip()
        for code in present[np.isin(present, [k for k in labels if not isinstance(k, str)])].tolist()
    }
    unanswered = {code for code, label in named.items() if _NO_ANSWER.search(label) and _CODE.fullmatch(_digits(code))}
    missing = {code: label for code, label in named.items() if _MISSING.fullmatch(label) or code in unanswered}
    unnamed = present[~np.isin(present, list(named))]
    categorical = len(named) - len(missing) > len(unnamed)
    if not categorical and len(unnamed):
        for code, label in named.items():
            outside = not unnamed[0] <= code <= unnamed[-1] and (code < 0 or code > 1.1 * unnamed[-1])
            if outside and _CODE.fullmatch(_digits(code)) and _digits(code) not in label:
                missing[code] = label
    return Labelled(missing, categorical, {code: label for code, label in named.items() if code not in missing})


def unlabelled_codes(values: Floats) -> list[float]:
    """Values such as 998, 999 or -99 that stand far from all the others, and so probably mean missing."""
    ends = [np.fmin.reduce(values), np.fmax.reduce(values)]
    if not any(_UNLABELLED.fullmatch(_digits(end)) for end in ends):
        return []
    distinct = np.unique(values[~np.isnan(values)])
    codes = [value for value in {*distinct[:5], *distinct[-5:]} if _UNLABELLED.fullmatch(_digits(value))]
    rest = distinct[~np.isin(distinct, codes)]
    return sorted(float(code) for code in codes if len(rest) > 1 and abs(code - np.median(rest)) > 3 * np.ptp(rest))
