"""Read dates that are written as text, such as 2020-12-31, 31/12/2020, 31Dec2020 and Dec 31, 2020.

The year must have four digits, and a month's name must be English. A time of day may follow. Whether the day or the
month comes first in 04/03/2020 is settled by the other dates of the column, and is never guessed.
"""

import contextlib
import datetime
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from estimators.support.arrays import Bools, Floats

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:length]: i for i, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, None)}
_TIME = r"(?:[ T:](?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?Z?)?"
_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4})",  # nobody who writes points puts the month first
        r"(?P<day>\d\d?)[-/ ]?(?P<month>[a-z]{3,9})[-/ ]?(?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
        r"(?P<first>\d\d?)[-/](?P<other>\d\d?)[-/](?P<year>\d{4})",
    )
]
_EPOCH = datetime.datetime(1970, 1, 1)
_FEWEST_SWAPPED = 5  # stored dates, all early in their months, that suggest that days were taken for months


class TypedDates(NamedTuple):
    """The dates among some texts. Each array has an entry for each text."""

    days: Floats  # from 1970; NaN where the text is no date, or is ambiguous
    ambiguous: Bools  # whether the order of day and month is in doubt


def _match(text: str) -> dict[str, str] | None:
    """Return the parts of a date by name, or None if the text has none of the forms."""
    return next((found.groupdict() for form in _FORMS if (found := form.fullmatch(text))), None)


def are_all_dates(texts: Iterable[str]) -> bool:
    """Return whether every text has the form of a date."""
    return all(map(_match, texts))


def _days(parts: dict[str, str]) -> float:
    """Return the days from 1970 of a date's parts, or NaN if the calendar has no such date."""
    month = int(parts["month"]) if parts["month"].isdigit() else _MONTH_NUMBERS.get(parts["month"].lower(), 0)
    hour = int(parts["hour"] or 0)
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
    with contextlib.suppress(ValueError):
        moment = datetime.datetime(int(parts["year"]), month, int(parts["day"]), hour, int(parts["minute"] or 0))
        return (moment - _EPOCH + datetime.timedelta(seconds=float(parts["second"] or 0))) / datetime.timedelta(days=1)
    return np.nan


def parse_dates(texts: Sequence[str], stored: Floats) -> TypedDates:
    """Read the dates among a column's distinct texts. `stored` are its other dates, as days from 1970.

    A spreadsheet that expects the month first makes 04/03/2020 a date in April, and leaves 25/03/2020 as text. Where
    the column looks like that, its texts count as ambiguous, since the stored dates cannot be trusted.
    """
    matches = [_match(text) for text in texts]
    unordered = [parts for parts in matches if parts and "first" in parts]
    orders = {
        order
        for parts in unordered
        for order, day, month in (("day first", "first", "other"), ("month first", "other", "first"))
        if int(parts[day]) > 12 >= int(parts[month])
    }
    stored_dates = np.floor(stored).astype("datetime64[D]")
    is_early = stored_dates - stored_dates.astype("datetime64[M]") < np.timedelta64(12, "D")
    all_late = all(max(int(parts["first"]), int(parts["other"])) > 12 for parts in unordered)
    may_be_swapped = len(stored) >= _FEWEST_SWAPPED and is_early.all() and all_late
    days = np.full(len(texts), np.nan)
    ambiguous = np.zeros(len(texts), bool)
    for i, parts in enumerate(matches):
        if parts and "first" in parts:
            ambiguous[i] = may_be_swapped or (len(orders) != 1 and int(parts["first"]) != int(parts["other"]))
            day, month = ("other", "first") if orders == {"month first"} else ("first", "other")
            parts = parts | {"day": parts[day], "month": parts[month]}
        if parts and not ambiguous[i]:
            days[i] = _days(parts)
    return TypedDates(days, ambiguous)
