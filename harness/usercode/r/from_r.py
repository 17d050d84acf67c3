"""Convert R's values to Python's, as someone who writes Python would expect them.

A vector of one value with no name is a single value, any other is an array, and one with names is a Series. A list is a
dict if it has names. NA is NaN among numbers, so integers with any NA become floats. Factors, dates and data frames
become those of pandas, which is imported only for them.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harness.usercode.r import serialization as r
from harness.usercode.r.serialization import RVector
from scenarios.targets import BadOutput

UNCONVERTED = "gcomp_unconverted"  # the class of the stand-in for what R could not send, which holds its class
_SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800}


def as_array(vector: RVector) -> NDArray[Any]:
    """Return an atomic vector's values in a new flat array. A factor gives its labels, and text has None for NA."""
    values = vector.values
    classes = vector.texts("class")
    if vector.type == r.TEXT:
        return np.array(values, object)
    if "factor" in classes:
        return np.array([None, *vector.texts("levels")], object).take(np.asarray(np.maximum(values, 0)))
    if "integer64" in classes:
        whole = values.view(np.int64)
        return np.array(np.where(whole == -(2**63), np.nan, whole) if (whole == -(2**63)).any() else whole)
    if vector.type in (r.LOGICAL, r.INTEGER):
        is_missing = values == r.NA_INTEGER
        if is_missing.any():
            return np.where(is_missing, np.nan, values)
        return np.array(values, bool if vector.type == r.LOGICAL else np.int64)
    # R's NA is a signalling NaN, on which NumPy's arithmetic would warn.
    return np.where(np.isnan(values), np.nan, values) if vector.type == r.DOUBLE else np.array(values)


def single_value(vector: RVector) -> Any:
    """Return the value of an atomic vector of length 1."""
    if vector.type == r.DOUBLE and not vector.attributes:
        value = float(vector.values[0])
        return value if value == value else math.nan
    return as_array(vector).tolist()[0]


def from_r(vector: RVector | None, place: str) -> Any:
    """Return Python's form of a value, or raise `BadOutput` for a part that has none. `place` names it there."""
    if vector is None:
        return None
    classes = vector.texts("class")
    names = vector.texts("names")
    if UNCONVERTED in classes:
        raise BadOutput(f"{place} is an R {vector.values[0].values[0]}, which cannot be converted to Python")
    if "data.frame" in classes:
        return data_frame(vector, place)
    if vector.type == r.LIST:
        if not any(names):
            return [from_r(item, f"{place}[[{i}]]") for i, item in enumerate(vector.values, 1)]
        if not all(names) or len(set(names)) < len(names):
            raise BadOutput(f"{place} is a list whose names are repeated or lacking, so it cannot become a dict")
        return {name: from_r(item, f"{place}${name}") for name, item in zip(names, vector.values, strict=True)}
    if "dim" in vector.attributes:
        return as_array(vector).reshape(vector.attributes["dim"].values.tolist(), order="F")
    if names:
        import pandas as pd

        return pd.Series(_column(vector, place), index=names)
    if vector.type == r.RAW:
        return vector.values.tobytes()
    column = _column(vector, place) if classes else as_array(vector)
    if len(column) != 1 or "factor" in classes:
        return column
    return column[0] if classes else single_value(vector)


def _column(vector: RVector, place: str) -> Any:
    """Return a vector as pandas holds it in a column."""
    import pandas as pd

    classes = vector.texts("class")
    if "data.frame" in classes or len(getattr(vector.attributes.get("dim"), "values", ())) > 1:
        if vector.type == r.LIST or vector.attributes["dim"].values[1:].prod() != 1:  # as `scale` leaves one column
            raise BadOutput(f"{place} is a column that has columns of its own, which pandas cannot hold")
    elif vector.type == r.LIST:
        items = np.empty(len(vector.values), object)
        for i, item in enumerate(vector.values):
            items[i] = from_r(item, f"{place}[[{i + 1}]]")
        return items
    if "factor" in classes:
        levels = vector.texts("levels")
        known = [level for level in levels if level is not None]
        codes = np.array(
            [-1, *(-1 if level is None else i for level, i in zip(levels, _numbered(levels), strict=True))]
        )
        return pd.Categorical.from_codes(
            codes[np.maximum(vector.values, 0)], pd.Index(known), ordered="ordered" in classes
        )
    values = as_array(vector)
    if "Date" in classes:
        return pd.to_datetime(np.floor(values * 1.0) * _SECONDS["days"], unit="s")
    if "POSIXct" in classes:
        zone = next(iter(vector.texts("tzone")), "")
        times = pd.to_datetime((values * 1e6).round(), unit="us")
        return times if zone in ("", "UTC") else times.tz_localize("UTC").tz_convert(zone)
    if "difftime" in classes:
        return pd.to_timedelta(values * _SECONDS[vector.texts("units")[0]], unit="s")
    return pd.array(values, "boolean") if vector.type == r.LOGICAL and values.dtype != bool else values


def _numbered(levels: list[Any]) -> list[int]:
    """Return each level's place among those that are not NA, as `addNA` makes one."""
    return list((np.cumsum([level is not None for level in levels]) - 1).tolist())


def data_frame(vector: RVector, place: str) -> Any:
    """Return a data frame as a DataFrame. Its rows' names are kept if they are text."""
    import pandas as pd

    names = vector.texts("names")
    columns = {
        i: _column(column, f"{place}${name}") for i, (name, column) in enumerate(zip(names, vector.values, strict=True))
    }
    frame = pd.DataFrame(columns, index=vector.texts("row.names") or None, copy=False)
    frame.columns = pd.Index(names)
    return frame
