"""Dates and durations as days, and the dates that people enter for "unknown"."""

import datetime
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from estimators.support.arrays import Floats

_DAY = np.timedelta64(1, "D")
_EPOCH = np.datetime64("1970-01-01")
_DATES = ("datetime64", "datetime", "date")
_DURATIONS = ("timedelta64", "timedelta")
_YEAR = 365.25

AS_TEXT = r"\d{1,4}([-/.]\d\d?[-/.]|\W?[A-Za-z]{3}\W?)\d{1,4}.*"

#: No real date is later. 9999-12-31 and 9999-09-09 are the usual placeholders.
LATEST = float((np.datetime64("3000-01-01") - _EPOCH) / _DAY)


def holds_dates(column: "pd.Series[Any]") -> bool:
    return types.infer_dtype(column) in _DATES


def holds_times(column: "pd.Series[Any]") -> bool:
    return types.infer_dtype(column) in _DATES + _DURATIONS


def holds_mostly_dates(column: "pd.Series[Any]") -> bool:
    """As a column of a spreadsheet may, beside text or a stray number."""
    if column.dtype != object or not types.infer_dtype(column).startswith("mixed"):
        return holds_dates(column)
    cells = [cell for cell in column.dropna() if not isinstance(cell, str)]
    return 2 * sum(map(is_date, cells)) > len(cells)


def is_date(cell: Any) -> bool:
    return isinstance(cell, datetime.date | np.datetime64) and cell is not pd.NaT


def as_days(column: "pd.Series[Any]") -> Floats:
    """Dates count from 1970. No step passes through nanoseconds, which end in the year 2262."""
    if not holds_dates(column):
        return np.asarray((pd.to_timedelta(column) / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan))
    moments = pd.to_datetime(column, utc=True).dt.tz_localize(None).to_numpy()
    return np.asarray((moments - _EPOCH) / _DAY, np.float64)


def parse_days(texts: list[str]) -> Floats:
    """From dates written as 2020-12-31, and NaN from other text."""
    days = np.full(len(texts), np.nan)
    for i, text in enumerate(texts):
        try:
            days[i] = (np.datetime64(datetime.datetime.fromisoformat(text)) - _EPOCH) / _DAY
        except ValueError:
            continue
    return days


def as_date(days: float) -> str:
    return str(_EPOCH + int(np.floor(days)) * _DAY)


def lone_dates(days: Floats) -> list[float]:
    """Up to three first or last dates, if decades and the whole span of the others part them from those."""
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
