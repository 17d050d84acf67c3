"""Numbers that surveys use for "no answer", such as 9, 98, 9996, 7777 and -1, and whether they stand apart."""

import re

import numpy as np

from estimators.support.arrays import Floats, Ints

_FAMILIES = re.compile(r"-[1-9]|-?([789]|9[6-9]|99+[0-9]|555+|66+|77+|88+|99+\.9*[0-9]|9\.99[0-9]*|777+\.7+|888+\.8+)")
_RARER = re.compile(r"9[1-5]|33|44|55")  # these count only if they are heaped beyond a wide gap
_MOST_CODES = 10  # at one end of a column
_BULK = 0.99  # of the other values: a few beyond may be slips, or codes of no usual family


def digits(value: float) -> str:
    """As it was typed, even if it was stored in single precision."""
    return f"{value:.0f}" if float(value).is_integer() else f"{value:.7g}"


def is_usual_code(value: float) -> bool:
    return bool(_FAMILIES.fullmatch(digits(value)))


def _may_be_a_code(value: float) -> bool:
    return value > 0 and (is_usual_code(value) or bool(_RARER.fullmatch(digits(value))))


def undeclared_codes(values: Floats) -> list[float]:
    """The usual codes at either end of a column, if a gap parts them from the other values."""
    lowest = np.fmin.reduce(values)
    if not (_may_be_a_code(np.fmax.reduce(values)) or (lowest < 0 and (is_usual_code(lowest) or lowest % 1 == 0))):
        return []
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    negative = distinct[distinct < 0]
    start = len(negative) if len(negative) <= _MOST_CODES else 0
    high = _apart_at_the_top(distinct[start:], counts[start:])
    rest = ~np.isin(distinct, high)
    are_below = start and (
        _are_codes_below_zero(negative, distinct[rest][start:]) or _lie_below_a_scale(distinct[rest], counts[rest])
    )
    if are_below and counts[:start].sum() > 1:
        return [*negative.tolist(), *high]
    return sorted(-code for code in _apart_at_the_top(-distinct[rest][::-1], counts[rest][::-1])) + high


def _are_codes_below_zero(negative: Floats, others: Floats) -> bool:
    """A few whole numbers below an amount, unless they run on from zero as those of a score do."""
    if (
        len(others) <= 5
        or others[-1] < -negative[0] < 20
        or np.any(negative % 1)
        or not any(map(is_usual_code, negative))
    ):
        return False
    return bool(len(negative) == 1 or np.diff(negative, append=0).max() > 4 or others[-1] >= 10 * len(negative))


def _lie_below_a_scale(distinct: Floats, counts: Ints) -> bool:
    """One that begins at 1. A score would pass through zero, and a scale with no middle would be symmetric."""
    negative = distinct < 0
    if np.any(distinct % 1) or 0 in distinct or 1 not in distinct or -distinct[0] == distinct[-1] == negative.sum():
        return False
    is_few = counts[negative].sum() < counts.sum() / 4
    return bool(is_few and counts[negative.sum()] >= 5 and any(map(is_usual_code, distinct[negative])))


def _apart_at_the_top(distinct: Floats, counts: Ints) -> list[float]:
    """The codes beyond a gap: a wide one, or a clear one if they are heaped or long."""
    is_code = np.zeros(len(distinct), bool)
    is_code[-2 * _MOST_CODES :] = list(map(_may_be_a_code, distinct[-2 * _MOST_CODES :]))
    others = np.cumsum(counts * ~is_code)
    for first in np.flatnonzero(is_code).tolist():
        if first < 2 or others[first] < _BULK * others[-1]:
            continue
        codes = is_code & (distinct >= distinct[first])
        gap = distinct[first] - distinct[first - 1]
        step = np.diff(distinct[max(first - 6, 0) : first]).max()
        is_wide = gap > max(0.5 * (distinct[first - 1] - distinct[0]), 2 * step)
        if not is_usual_code(distinct[first]) and not (is_wide and counts[codes].sum() >= 3):
            continue
        is_last = others[first] == others[-1]
        is_heaped = counts[codes].sum() >= 3 and gap > (2 if distinct[first] > 90 else 3) * step
        ends_a_scale = gap > step == 1 and counts[first - 1] >= (5 if counts[codes].sum() >= 5 else 20)
        if is_wide or (is_last and (is_heaped or ends_a_scale or (distinct[first] > 990 and gap > step))):
            return list(distinct[codes].tolist())
    return []
