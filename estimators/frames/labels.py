"""What the value labels of an SPSS, Stata or SAS column say about it."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from estimators.arrays import Floats

_NO_ANSWER = re.compile(
    r"missing|\bdk\b|do(n.?t|es.?n.?t| not) know|refus|no (response|answer)|not (stated|measured|recorded|asked|known)"
    r"|unknown|inconsistent|flagged|out of range|manquant|\bnsp\b|ne sait pas|no sabe",
    re.IGNORECASE,
)
_CODE = re.compile(r"9+[4-9]?(\.9*[0-9])?|8{2,}|7{2,}|-\d+")


class Labelled(NamedTuple):
    missing: dict[float, str]  # codes that stand for no value
    categorical: bool
    kept: dict[float, str]


def interpret(values: Floats, labels: Mapping[Any, str]) -> Labelled:
    """A column is categorical if most of its values have labels, leaving aside those that mean missing.

    A code means missing if its label says so, or if it looks like one (9999, -9) and lies outside the range
    of a column of numbers. A label that repeats its code, as "99 or more" does, marks a real number.
    """
    present = np.unique(values[~np.isnan(values)])
    named = {
        code: str(labels[code]).strip()
        for code in present[np.isin(present, [k for k in labels if not isinstance(k, str)])].tolist()
    }
    missing = {code: label for code, label in named.items() if _NO_ANSWER.search(label)}
    unnamed = present[~np.isin(present, list(named))]
    categorical = len(named) - len(missing) > len(unnamed)
    if not categorical and len(unnamed):
        for code, label in named.items():
            outside = not unnamed[0] <= code <= unnamed[-1] and (code < 0 or code > 1.1 * unnamed[-1])
            if outside and _CODE.fullmatch(f"{code:.10g}") and f"{code:.10g}" not in label:
                missing[code] = label
    return Labelled(missing, categorical, {code: label for code, label in named.items() if code not in missing})


def unlabelled_code(values: Floats) -> float | None:
    """A value such as 9999 or -99 that stands far from all the others, and so is probably a missing code."""
    if np.isnan(values).all():
        return None
    for extreme in (np.nanmax(values), np.nanmin(values)):
        if re.fullmatch(r"-?9+[6-9](\.9+)?", f"{extreme:.10g}"):
            rest = values[(values != extreme) & ~np.isnan(values)]
            if len(rest) and abs(extreme - np.median(rest)) > 3 * np.ptp(rest) > 0:
                return float(extreme)
    return None
