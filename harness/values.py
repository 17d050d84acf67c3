"""The values of a study's parameters and options: how they are recorded, compared and shown.

A *plain* value is one that JSON can hold, and so one that a store can record. Any other object is recorded by its name
and a digest. A *key* is a text that is equal for equal values.
"""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators.support.errors import OptionError


def plain(name: str, value: Any) -> Any:
    """Return the value as JSON holds it, or raise an `OptionError` about the option `name` if JSON cannot."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(name, item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): plain(name, item) for key, item in value.items()}
    if isinstance(value, float) and math.isnan(value):
        raise OptionError(name, f"{name} is not a number (NaN). Give a number, or null.")
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise OptionError(
        name,
        f"{name} has a {type(value).__name__}, which a store cannot record. Give such values labels with choices, "
        f'as in {{"{name}": {{"choices": {{"first": value, "second": other}}}}}}.',
    )


def is_plain(value: Any) -> bool:
    """Return whether JSON would give the value back exactly as it is."""
    if type(value) is dict:
        return all(type(key) is str and is_plain(item) for key, item in value.items())
    if type(value) is list:
        return all(map(is_plain, value))
    return value is None or (type(value) in (bool, int, float, str) and value == value)


def _canonical(value: Any) -> Any:
    """Return the value with its whole floats as integers."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return int(value)
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    return {key: _canonical(item) for key, item in value.items()} if isinstance(value, dict) else value


def value_key(value: Any) -> str:
    """Return a text that is equal for equal values. By it 1 equals 1.0, but neither true nor '1'."""
    return json.dumps(_canonical(value), sort_keys=True, ensure_ascii=False)


def object_key(name: str, digest: str) -> str:
    """Return the key of an object that JSON cannot hold. No plain value has such a key."""
    return f"<{name} {digest}>"


def object_digest(key: Any) -> str | None:
    """Return the digest that an `object_key` holds, or None for anything else."""
    match = re.fullmatch(r"<.+ ([0-9a-f]{16,}|built-in \d+|[\w.]+:\w+)>", key) if isinstance(key, str) else None
    return match[1] if match else None


def value_label(value: Any) -> str:
    """Return the value as users see it, in tables and messages."""
    return value if isinstance(value, str) else value_key(value)


def is_number(value: Any) -> bool:
    """Return whether the value is a float, or an integer that NumPy can hold. True and false are not numbers."""
    if isinstance(value, int):
        return not isinstance(value, bool) and abs(value) < 2**63
    return isinstance(value, float)


def positions(values: list[Any], among: list[Any]) -> list[int]:
    """Return the position of each value in `among`, or -1 where it is absent."""
    place = {value_key(value): i for i, value in enumerate(among)}
    return [place.get(value_key(value), -1) for value in values]
