"""The output of one call of an estimator, and the gathering of many outputs into the arrays that the store takes.

A study's *targets* are the several quantities that one fit estimates, such as a model's coefficients. Most studies have
none, and each number is then single. A *segment* is a run of consecutive replicates of one setting.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harness.store.format import FAILED, OK
from harness.store.results import Results


class Output(NamedTuple):
    """The output of one call. Each number may be an array over the targets, and is named as the store's variable is."""

    estimate: Any = math.nan
    se: Any = math.nan
    lower: Any = math.nan
    upper: Any = math.nan
    truth_population: Any = math.nan
    truth_analysed: Any = math.nan  # the truth among the rows that the estimator used
    notes: Any = 0  # the bits of `estimators.support.notes`
    status: Any = OK
    extras: dict[str, Any] | None = None  # any other numbers that the estimator returned
    seconds: float = math.nan
    failure: str = ""  # why the estimate failed, or some targets did, although the call returned

    def numbers(self) -> dict[str, Any]:
        """Return the numbers that it has, by name, with its extras."""
        standard: dict[str, Any] = {name: getattr(self, name) for name in STANDARD_NUMBERS}
        return {name: value for name, value in standard.items() if not np.isnan(value).all()} | (self.extras or {})


STANDARD_NUMBERS = ("estimate", "se", "lower", "upper", "truth_population", "truth_analysed")
NOTHING = Output(status=FAILED)  # the output of a call that failed


def storable(text: str) -> str:
    """Return a text cut to length, with escapes for what a store cannot hold, such as bytes that are not UTF-8."""
    return text[:2000].encode("utf-8", "backslashreplace").decode().replace("\0", "\\x00")


def _table(values: Sequence[Any], targets: int | None) -> NDArray[Any]:
    """Return one field of many outputs as a table, with a row for each call and a column for each target."""
    if targets is None:
        return np.array(values, float)[:, None]
    table = np.empty((len(values), targets))
    for row, value in zip(table, values, strict=True):
        row[:] = value
    return table


def gather(
    outputs: Sequence[Output], messages: Mapping[int, str], *, estimators: int, targets: int | None, timing: bool
) -> Results:
    """Gather the outputs of a segment into arrays. An estimate that did not succeed keeps only its extras and truths.

    The outputs come replicate by replicate and, within each, by estimator. `messages` has the failures and warnings, by
    their outputs' positions.
    """
    fields = dict(zip(Output._fields, zip(*outputs, strict=True), strict=True))
    variables = {name: _table(fields[name], targets) for name in (*STANDARD_NUMBERS, "notes", "status")}
    returned = [numbers or {} for numbers in fields["extras"]]
    names = dict.fromkeys(name for numbers in returned for name in numbers)
    extras = {name: _table([numbers.get(name, math.nan) for numbers in returned], targets) for name in names}
    if timing:
        extras["seconds"] = _table(fields["seconds"], targets)
    failures = fields["failure"]
    status = variables.pop("status").astype(np.uint8)
    if (status != OK).any():
        for name in ("estimate", "se", "lower", "upper", "notes"):
            variables[name][status != OK] = np.nan
        if timing:
            extras["seconds"][status != OK] = np.nan
    variables["notes"] = np.nan_to_num(variables["notes"]).astype(np.uint16)
    variables["status"] = status
    if messages or any(failures):
        variables["message"] = np.full(status.shape, "", object)
        for position, message in messages.items():
            variables["message"][position] = storable(message)
        for position in np.flatnonzero(np.array(failures, bool)).tolist():
            variables["message"][position, status[position] == FAILED] = failures[position]
    return Results.from_calls(variables, extras, estimators=estimators)
