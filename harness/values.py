"""The values of parameters and options: how they are recorded, compared and shown."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators.support.errors import OptionError


def plain(name: str, value: Any) -> Any:
    """The value as JSON holds it, since the store must record it exactly."""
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
    raise OptionError(name, f"{name} is a {type(value).__name__}. Use numbers, text, true or false, or lists.")


def _canonical(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return int(value)
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    return {key: _canonical(item) for key, item in value.items()} if isinstance(value, dict) else value


def value_key(value: Any) -> str:
    """Equal for equal values: 1 is 1.0, but neither true nor '1'."""
    return json.dumps(_canonical(value), sort_keys=True, ensure_ascii=False)


def value_label(value: Any) -> str:
    return value if isinstance(value, str) else value_key(value)


def is_number(value: Any) -> bool:
    if isinstance(value, int):
        return not isinstance(value, bool) and abs(value) < 2**63
    return isinstance(value, float)


def positions(values: list[Any], among: list[Any]) -> list[int]:
    """Where each value stands in `among`, or -1."""
    place = {value_key(value): i for i, value in enumerate(among)}
    return [place.get(value_key(value), -1) for value in values]
