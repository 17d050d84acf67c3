"""What one call of an estimator gives, and how a batch of them becomes arrays."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harness.store.format import FAILED, OK
from harness.store.results import Results


class Output(NamedTuple):
    """Each field is a number or an array over the targets, and is named as the store's variable is."""

    estimate: Any = math.nan
    se: Any = math.nan
    lower: Any = math.nan
    upper: Any = math.nan
    truth_population: Any = math.nan
    truth_analysed: Any = math.nan
    notes: Any = 0
    status: Any = OK
    extras: dict[str, Any] | None = None  # further numbers
    seconds: float = math.nan
    failure: str = ""  # why some targets failed

    def numbers(self) -> dict[str, Any]:
        """Those that it has, by name."""
        standard: dict[str, Any] = dict(zip(self._fields[:_NOTES], self, strict=False))
        return {name: value for name, value in standard.items() if not np.isnan(value).all()} | (self.extras or {})


_NOTES = Output._fields.index("notes")
_VARIABLES = Output._fields[: Output._fields.index("extras")]
NOTHING = Output(status=FAILED)


def storable(text: str) -> str:
    """Without what UTF-8 cannot hold, such as the bytes of a file name in another encoding."""
    return text[:2000].encode("utf-8", "backslashreplace").decode().replace("\0", "\\x00")


def _table(values: Sequence[Any], targets: int | None) -> NDArray[Any]:
    """A row for each call, and a column for each target."""
    if targets is None:
        return np.array(values, float)[:, None]
    table = np.empty((len(values), targets))
    for row, value in zip(table, values, strict=True):
        row[:] = value
    return table


def gather(
    outputs: Sequence[Output], messages: Mapping[int, str], *, estimators: int, targets: int | None, timing: bool
) -> Results:
    """The outputs come replicate by replicate and, within each, by estimator. `messages` are by their position."""
    *standard, further, seconds, failures = zip(*outputs, strict=True)
    variables = {name: _table(values, targets) for name, values in zip(_VARIABLES, standard, strict=True)}
    names = dict.fromkeys(name for numbers in further if numbers for name in numbers)
    extras = {name: _table([(numbers or {}).get(name, math.nan) for numbers in further], targets) for name in names}
    if timing:
        extras["seconds"] = _table(seconds, targets)
    status = variables.pop("status").astype(np.uint8)
    if (status != OK).any():
        for table in (*variables.values(), *extras.values()):
            table[status != OK] = np.nan
    variables["notes"] = np.nan_to_num(variables["notes"]).astype(np.uint16)
    variables["status"] = status
    if messages or any(failures):
        variables["message"] = np.full(status.shape, "", object)
        for position, message in messages.items():
            variables["message"][position] = storable(message)
        for position in np.flatnonzero(np.array(failures, bool)).tolist():
            variables["message"][position, status[position] == FAILED] = failures[position]
    return Results.from_calls(variables, extras, estimators=estimators)
