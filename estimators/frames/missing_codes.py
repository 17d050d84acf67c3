"""Detect the numbers that surveys use for "no answer", such as 9, 98, 9996, 7777 and -1.

Such a number can also be real data, so it counts as a code only if it stands apart from the column's other values. The
rules are heuristics. By themselves they lead to a warning, and make no value missing.

In the private functions, `distinct` is a column's distinct values in rising order, and `counts` is the number of rows
with each. A value is *heaped* if several rows have it.
"""

import re

import numpy as np

from estimators.support.arrays import Floats, Ints

#: Such as -1 to -9, 7 to 9, 96 to 99, 9996, 555, 66, 777, 8888 and 99.9.
_USUAL_CODES = re.compile(
    r"-[1-9]|-?([789]|9[6-9]|99+[0-9]|555+|66+|77+|88+|99+\.9*[0-9]|9\.99[0-9]*|777+\.7+|888+\.8+)"
)
_RARER_CODES = re.compile(r"9[1-5]|33|44|55")  # these count only if they are heaped beyond a wide gap
_MOST_CODES = 10  # at one end of a column
#: The share of the other values that must lie below a code. The few beyond may be slips, or unusual codes.
_BULK = 0.99


def digits(value: float) -> str:
    """Write a number as it was typed, even if it was stored in single precision."""
    return f"{value:.0f}" if float(value).is_integer() else f"{value:.7g}"


def is_usual_code(value: float) -> bool:
    """Return whether the number is one that surveys commonly use for "no answer"."""
    return bool(_USUAL_CODES.fullmatch(digits(value)))


def _may_be_a_code(value: float) -> bool:
    """Return whether the number is positive, and is either a usual code or one of the rarer ones."""
    return value > 0 and (is_usual_code(value) or bool(_RARER_CODES.fullmatch(digits(value))))


def undeclared_codes(values: Floats) -> list[float]:
    """Return, in rising order, the likely codes at either end of a column that a gap parts from the rest.

    NaN is ignored. The list is empty if no value looks like a code.
    """
    lowest = np.fmin.reduce(values)
    highest = np.fmax.reduce(values)
    if not (_may_be_a_code(highest) or (lowest < 0 and (is_usual_code(lowest) or lowest % 1 == 0))):
        return []
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    negative = distinct[distinct < 0]
    # If the negative values are few enough to be codes, they are left out of the search at the top.
    start = len(negative) if len(negative) <= _MOST_CODES else 0
    high = _apart_at_the_top(distinct[start:], counts[start:])
    rest = ~np.isin(distinct, high)
    are_below = start and (
        _are_codes_below_zero(negative, distinct[rest][start:]) or _lie_below_a_scale(distinct[rest], counts[rest])
    )
    if are_below and counts[:start].sum() > 1:
        return [*negative.tolist(), *high]
    # Search the mirror image of the column for codes such as -99, far below the rest.
    mirrored = _apart_at_the_top(-distinct[rest][::-1], counts[rest][::-1])
    return sorted(-code for code in mirrored) + high


def _are_codes_below_zero(negative: Floats, others: Floats) -> bool:
    """Return whether the `negative` values are codes in a column of amounts, whose values are `others`.

    They must be whole numbers that include a usual code, and must not just run on from zero, as those of a score do.
    """
    if (
        len(others) <= 5
        or others[-1] < -negative[0] < 20
        or np.any(negative % 1)
        or not any(map(is_usual_code, negative))
    ):
        return False
    return bool(len(negative) == 1 or np.diff(negative, append=0).max() > 4 or others[-1] >= 10 * len(negative))


def _lie_below_a_scale(distinct: Floats, counts: Ints) -> bool:
    """Return whether the negative values are codes below a rating scale that begins at 1.

    If they were data, the column would pass through zero, as a score does, or be symmetric, as a scale with no middle
    is.
    """
    negative = distinct < 0
    if np.any(distinct % 1) or 0 in distinct or 1 not in distinct or -distinct[0] == distinct[-1] == negative.sum():
        return False
    is_few = counts[negative].sum() < counts.sum() / 4
    return bool(is_few and counts[negative.sum()] >= 5 and any(map(is_usual_code, distinct[negative])))


def _apart_at_the_top(distinct: Floats, counts: Ints) -> list[float]:
    """Return the likely codes at the top of a column, or an empty list if none lies beyond a gap.

    A wide gap is enough for a usual code. A narrower one will do if no other value lies higher, and the codes are
    heaped, follow the end of a rating scale, or are above 990.
    """
    is_code = np.zeros(len(distinct), bool)
    is_code[-2 * _MOST_CODES :] = list(map(_may_be_a_code, distinct[-2 * _MOST_CODES :]))
    others = np.cumsum(counts * ~is_code)  # the rows up to each value that cannot be codes
    for first in np.flatnonzero(is_code).tolist():
        if first < 2 or others[first] < _BULK * others[-1]:
            continue
        codes = is_code & (distinct >= distinct[first])
        gap = distinct[first] - distinct[first - 1]
        step = np.diff(distinct[max(first - 6, 0) : first]).max()  # the widest spacing of the values just below
        is_wide = gap > max(0.5 * (distinct[first - 1] - distinct[0]), 2 * step)
        if not is_usual_code(distinct[first]) and not (is_wide and counts[codes].sum() >= 3):
            continue
        is_last = others[first] == others[-1]
        is_heaped = counts[codes].sum() >= 3 and gap > (2 if distinct[first] > 90 else 3) * step
        ends_a_scale = gap > step == 1 and counts[first - 1] >= (5 if counts[codes].sum() >= 5 else 20)
        if is_wide or (is_last and (is_heaped or ends_a_scale or (distinct[first] > 990 and gap > step))):
            return list(distinct[codes].tolist())
    return []
