"""Numbers that surveys use for "no answer", such as 9, 98, 9996, 7777 and -1, and whether they stand apart."""

import re

import numpy as np

from estimators.support.arrays import Floats, Ints

_FAMILIES = re.compile(r"[789]|9+[0-9]?(\.9*[0-9])?|66+|77+|88+|-([1-9]|9+[0-9]?(\.9*[0-9])?|66+|77+|88+)")
_MOST_CODES = 8  # at one end of a column


def digits(value: float) -> str:
    """As it was typed, even if it was stored in single precision."""
    return f"{value:.0f}" if float(value).is_integer() else f"{value:.7g}"


def is_usual_code(value: float) -> bool:
    text = digits(value)
    has_fraction = "." in text
    return bool(_FAMILIES.fullmatch(text)) and (not has_fraction or bool(re.match(r"-?99+\.9|-?9\.99", text)))


def undeclared_codes(values: Floats) -> list[float]:
    """The usual codes at either end of a column, if a gap parts them from the other values."""
    ends = [np.fmin.reduce(values), np.fmax.reduce(values)]
    if not any(map(is_usual_code, ends)):
        return []
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    low = int(np.sum(np.cumprod([value < 0 and is_usual_code(value) for value in distinct[:_MOST_CODES]])))
    high = _apart_at_the_top(distinct[low:], counts[low:])
    rest = distinct[: len(distinct) - high]
    counts = counts[: len(rest)]
    only_codes_are_negative = low and len(rest) - low > 5 and rest[low] >= 0 and counts[:low].sum() > 1
    if not only_codes_are_negative or _is_a_tail(rest[:low], highest=rest[-1]):
        low = min(low, _apart_at_the_top(-rest[::-1], counts[::-1]))
    return [*distinct[:low].tolist(), *distinct[len(distinct) - high :].tolist()]


def _is_a_tail(negative: Floats, *, highest: float) -> bool:
    """Whether several negative values run on from zero, as those of a score do."""
    return bool(len(negative) > 1 and np.diff(negative, append=0).max() < 4 and highest < 10 * len(negative))


def _apart_at_the_top(distinct: Floats, counts: Ints) -> int:
    """How many of the highest values are codes: beyond a wide gap, or heaped beyond a clear one."""
    usual = int(np.sum(np.cumprod([value > 0 and is_usual_code(value) for value in distinct[::-1][:_MOST_CODES]])))
    for count in range(min(usual, len(distinct) - 2), 0, -1):
        rest = distinct[:-count]
        gap = distinct[-count] - rest[-1]
        step = np.diff(rest[-6:]).max()
        is_wide = gap > 0.5 * (rest[-1] - rest[0]) and gap > 2 * step
        is_heaped = gap > 3 * step and counts[-count:].sum() >= 3
        follows_a_scale = gap > step == 1 and counts[-count:].sum() >= 3 and counts[:-count].min() >= 5
        if is_wide or is_heaped or follows_a_scale:
            return count
    return 0
