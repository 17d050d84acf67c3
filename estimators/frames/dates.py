"""Convert dates and durations to numbers of days, and find the dates that people enter for "unknown".

A model uses a date as its number of days from 1 January 1970. A "time" here is either a date or a duration.
"""

import datetime
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from estimators.support.arrays import Floats

_DAY = np.timedelta64(1, "D")
_EPOCH = np.datetime64("1970-01-01")
# What pandas' `infer_dtype` calls columns of dates, and of durations.
_DATES = ("datetime64", "datetime", "date")
_DURATIONS = ("timedelta64", "timedelta")
_YEAR = 365.25  # days

#: Text that looks like a date, such as 2020-12-31, 31/12/2020 or 31Dec2020.
DATE_PATTERN = r"\d{1,4}([-/.]\d\d?[-/.]|\W?[A-Za-z]{3}\W?)\d{1,4}.*"

#: The year 3000, in days from 1970. No real date is as late. 9999-12-31 and 9999-09-09 are the usual placeholders.
LATEST = float((np.datetime64("3000-01-01") - _EPOCH) / _DAY)


def holds_dates(column: "pd.Series[Any]") -> bool:
    """Return whether the column's values are all dates, apart from missing ones."""
    return types.infer_dtype(column) in _DATES


def holds_times(column: "pd.Series[Any]") -> bool:
    """Return whether the column's values are all dates or all durations, apart from missing ones."""
    return types.infer_dtype(column) in _DATES + _DURATIONS


def holds_mostly_dates(column: "pd.Series[Any]") -> bool:
    """Return whether the column holds dates, allowing for other cells among them.

    A column of a spreadsheet may have text or a stray number beside its dates. Such a mixed column counts if over half
    of the cells that are not text are dates.
    """
    if column.dtype != object or not types.infer_dtype(column).startswith("mixed"):
        return holds_dates(column)
    cells = [cell for cell in column.dropna() if not isinstance(cell, str)]
    return 2 * sum(map(is_date, cells)) > len(cells)


def is_date(cell: Any) -> bool:
    """Return whether a cell is a date, with or without a time of day. The missing value `pd.NaT` is not."""
    return isinstance(cell, datetime.date | np.datetime64) and cell is not pd.NaT


def as_days(column: "pd.Series[Any]") -> Floats:
    """Convert a column of dates or durations to days, with NaN where missing. Dates count from 1970.

    No step passes through nanoseconds, whose range ends in the year 2262.
    """
    if not holds_dates(column):
        return np.asarray((pd.to_timedelta(column) / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan))
    if column.dtype == object:  # which pandas 2 would convert as a whole through nanoseconds
        codes, cells = pd.factorize(column.to_numpy())
        return np.array([*((pd.Timestamp(cell).to_datetime64() - _EPOCH) / _DAY for cell in cells), np.nan])[codes]
    moments = pd.to_datetime(column, utc=True).dt.tz_localize(None).to_numpy()
    return np.asarray((moments - _EPOCH) / _DAY, np.float64)


def parse_days(texts: list[str]) -> Floats:
    """Return the days from 1970 of dates written as 2020-12-31, and NaN for other text."""
    days = np.full(len(texts), np.nan)
    for i, text in enumerate(texts):
        try:
            days[i] = (np.datetime64(datetime.datetime.fromisoformat(text)) - _EPOCH) / _DAY
        except ValueError:
            continue
    return days


def as_date(days: float) -> str:
    """Write a number of days from 1970 as a date, such as 2020-12-31."""
    return str(_EPOCH + int(np.floor(days)) * _DAY)


def lone_dates(days: Floats) -> list[float]:
    """Return the dates that lie so far from the rest that they may be placeholders, such as 1900-01-01.

    These are up to three dates at either end, beyond a gap that is longer than 20 years and than the span of the
    others. That span leaves out up to three dates at the far end, which may be placeholders too.
    """
    distinct = np.unique(days[~np.isnan(days)])
    lone = []
    for ordered in (distinct, distinct[::-1]):
        for count in range(min(3, (len(distinct) - 1) // 3), 0, -1):
            others = ordered[count:]
            span = abs(others[-1 - min(3, len(others) // 3)] - others[0])
            if abs(ordered[count] - ordered[count - 1]) > max(span, 20 * _YEAR):
                lone += ordered[:count].tolist()
                break
    return sorted(lone)
