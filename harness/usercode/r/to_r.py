"""Convert Python's values to R's, as someone who writes R would expect them. A value is always data, and never code.

Whole numbers become doubles, since R's integers overflow at 50,000 squared. A list of single values of one kind becomes
a vector, and a list of equally long lists of numbers becomes a matrix, as YAML has no other way to write those.
"""

import dataclasses
import datetime
import functools
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harness.usercode.r import serialization as r
from harness.usercode.r.serialization import write_array, write_list, write_texts
from scenarios.targets import BadOutput

_MOST_DEPTH = 50  # of lists inside one another


class InR:
    """A value that R keeps. A subclass says in which slot."""

    def slot(self) -> int:
        """Return the slot in which this thread's R keeps the value."""
        raise NotImplementedError


@functools.lru_cache(256)
def _texts(*texts: str) -> bytes:
    """Write a short character vector that is needed again and again, such as the names of arguments."""
    return write_texts(texts)


@functools.lru_cache(256)
def _reference(slot: int) -> bytes:
    return write_array(r.INTEGER, [slot], {"class": _texts("gcomp_kept")})


def _named_list(items: Mapping[str, bytes]) -> bytes:
    """Write a list from its items, which are written already, by name."""
    return write_list(list(items.values()), {"names": _texts(*items)})


def to_r(value: Any, place: str, depth: int = 0) -> bytes:
    """Write a value for R, or raise `BadOutput` for a part that R has no form of. `place` names it in that message."""
    if value is None:
        return r.NULL
    if type(value) in (int, float) and value == value:
        return r.write_double(value)
    if isinstance(value, InR):
        return _reference(value.slot())
    if isinstance(value, str):
        return write_texts([value])
    if isinstance(value, bytes):
        return write_array(r.RAW, np.frombuffer(value, np.uint8))
    if isinstance(value, numbers.Real | datetime.date):
        return _vector(_as_array([value]), place)
    if depth > _MOST_DEPTH:
        raise BadOutput(f"{place[:60]} is nested over {_MOST_DEPTH} deep, which is the limit for R")
    if hasattr(value, "columns") and hasattr(value, "iloc"):
        return _data_frame(value, place)
    if hasattr(value, "__array__"):
        index = getattr(value, "index", None)
        is_named = getattr(index, "inferred_type", "") == "string"
        return _column(value, place, {"names": write_texts(list(value.index))} if is_named else {})
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping) or hasattr(value, "_asdict"):
        items = (value._asdict() if hasattr(value, "_asdict") else value).items()
        return _named_list({str(name): to_r(item, f"{place}[{name!r}]", depth + 1) for name, item in items})
    if isinstance(value, set | frozenset | range):
        value = sorted(value)
    if isinstance(value, list) and (_is_vector(value) or _is_matrix(value)):
        return _vector(_as_array(value), place)
    if isinstance(value, list | tuple):
        return write_list([to_r(item, f"{place}[{i}]", depth + 1) for i, item in enumerate(value)])
    raise BadOutput(f"{place} is a Python {type(value).__name__}, which cannot be converted to R")


def _kind(value: Any) -> str | None:
    """Return the kind of vector that can hold a single value, "" if it is missing, or None if it is no single value."""
    if value is None or type(value).__name__ in ("NAType", "NaTType") or (isinstance(value, float) and value != value):
        return ""
    if isinstance(value, datetime.date):
        return "time" if isinstance(value, datetime.datetime) else "date"
    if isinstance(value, bool | np.bool_):
        return "logical"
    return "text" if isinstance(value, str) else "number" if isinstance(value, numbers.Real) else None


def _is_vector(items: list[Any]) -> bool:
    kinds = set(map(_kind, items)) - {""}
    return len(kinds) <= 1 and None not in kinds


def _is_matrix(rows: list[Any]) -> bool:
    has_rows = all(isinstance(row, list) and len(row) == len(rows[0]) for row in rows)
    return has_rows and {_kind(item) for row in rows for item in row} == {"number"}


def _as_array(items: list[Any]) -> NDArray[Any]:
    """Return the items of a vector or the rows of a matrix as an array. Text, and logicals with NA, stay objects."""
    kinds = [_kind(item) for item in items]
    present = [item if kind != "" else None for item, kind in zip(items, kinds, strict=True)]
    if "date" in kinds or "time" in kinds:
        if any(getattr(item, "tzinfo", None) for item in present):
            present = [item and item.astimezone(datetime.UTC).replace(tzinfo=None) for item in present]
        return np.array(present, "datetime64[D]" if "date" in kinds else "datetime64[us]")
    is_numbers = "number" in kinds or None in kinds or all(isinstance(item, float) for item in items)
    return np.array(present, float if is_numbers else object)


def _vector(array: NDArray[Any], place: str, attributes: Mapping[str, bytes] | None = None) -> bytes:
    """Write an array as a vector, a matrix or a larger array. Times that are all at midnight are taken for dates."""
    described = dict(attributes or {}) | ({"dim": write_array(r.INTEGER, array.shape)} if array.ndim > 1 else {})
    kind = array.dtype.kind
    if kind == "b":
        return write_array(r.LOGICAL, array, described)
    if kind == "c":
        return write_array(r.COMPLEX, array, described)
    if kind in "iu":
        if array.size and max(int(array.max()), -int(array.min())) > 2**53:
            raise BadOutput(f"{place} has whole numbers that R's doubles would round. Make them text")
        return write_array(r.DOUBLE, array, described)
    if kind == "m":
        array = array / np.timedelta64(1, "s")
        described |= {"class": _texts("difftime"), "units": _texts("secs")}
    elif kind == "M":
        is_date = "tzone" not in described and (array == array.astype("datetime64[D]"))[~np.isnat(array)].all()
        array = (array - np.datetime64(0, "s")) / np.timedelta64(1, "D" if is_date else "s")
        of_times = {"class": _texts("POSIXct", "POSIXt"), "tzone": _texts("UTC")}
        described = ({"class": _texts("Date")} if is_date else of_times) | described
    elif kind != "f":
        return _objects(array, place, described)
    return write_array(r.DOUBLE, np.where(np.isnan(array), r.NA_DOUBLE, array), described)


def _objects(array: NDArray[Any], place: str, attributes: dict[str, bytes]) -> bytes:
    """Write an array of text or other objects as the vector that can hold them all, or else as a list."""
    items = array.ravel("F").tolist()
    if not _is_vector(items):
        return write_list([to_r(item, f"{place}[{i}]", 1) for i, item in enumerate(items)], attributes)
    kinds = [_kind(item) for item in items]
    if "text" in kinds:
        return write_texts([item if kind else None for item, kind in zip(items, kinds, strict=True)], attributes)
    if set(kinds) <= {"logical", ""}:
        logicals = [item if kind else r.NA_INTEGER for item, kind in zip(items, kinds, strict=True)]
        return write_array(r.LOGICAL, logicals, attributes)
    return _vector(_as_array(items), place, attributes)


def _column(values: Any, place: str, attributes: dict[str, bytes]) -> bytes:
    """Write an array of NumPy's or a column of pandas'. Categories become a factor, with their levels in order."""
    dtype = getattr(values, "dtype", None)
    if hasattr(dtype, "categories"):
        categories = getattr(values, "cat", values)
        codes = np.asarray(categories.codes, np.int32)
        levels = [
            str(int(each) if isinstance(each, float) and each % 1 == 0 else each) for each in categories.categories
        ]
        classes = _texts("ordered", "factor") if categories.ordered else _texts("factor")
        described = attributes | {"levels": write_texts(levels), "class": classes}
        return write_array(r.INTEGER, np.where(codes < 0, r.NA_INTEGER, codes + 1), described)
    zone = getattr(dtype, "tz", None)
    if zone:
        return _vector(np.asarray(values, "datetime64[us]"), place, attributes | {"tzone": _texts(str(zone))})
    if np.ma.isMaskedArray(values):
        values = np.array(values.tolist(), object)  # which has None where it is masked
    return _vector(np.asarray(values), place, attributes)


def _data_frame(frame: Any, place: str) -> bytes:
    """Write a DataFrame. An index of distinct texts becomes the rows' names, and any other is dropped."""
    names = list(map(str, frame.columns))
    columns = [_column(column, f"{place}[{name!r}]", {}) for name, column in frame.items()]
    is_named = len(frame) and frame.index.inferred_type == "string" and frame.index.is_unique
    rows = write_texts(list(frame.index)) if is_named else write_array(r.INTEGER, [r.NA_INTEGER, -len(frame)])
    return write_list(columns, {"names": write_texts(names), "class": _texts("data.frame"), "row.names": rows})
