"""Read the option `truth` of an import: one number, a column, or a value for each target."""

import contextlib
import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from estimators.frames.text import name_key
from estimators.support.arrays import Floats
from estimators.support.errors import InputError, OptionError, listing, suggest
from estimators.support.options import check
from harness.summary.selection import find_values
from harness.tables.row_keys import KeyFactor

#: A number for every row, which is NaN if there is no truth; the name of a column; or a number for each target.
Truth: TypeAlias = float | str | dict[Any, float]

_ASSIGNMENT = r"(.+?)=\s*([^,=]+?)\s*(?:,|$)"


def read_truth(given: Any) -> Truth:
    """Check the option, and return it with its numbers parsed. Text such as "slope=0.5,variance=1" is a mapping."""
    if isinstance(given, str) and not re.sub(_ASSIGNMENT, "", given):
        pairs = re.findall(_ASSIGNMENT, given)
        try:
            given = {name.strip(): None if text.upper() == "NA" else float(text) for name, text in pairs}
        except ValueError:
            if len(pairs) > 1:  # a single pair may still be the name of a column
                raise OptionError("truth", f"in {given!r}, write each value as a number, such as 0.5.") from None
    if isinstance(given, Mapping):
        return {name: _number(value) for name, value in given.items()}
    if isinstance(given, str):
        with contextlib.suppress(ValueError):
            given = float(given)
    return given if isinstance(given, str) else _number(given)


def _number(value: Any) -> float:
    return np.nan if value is None else float(check("truth", value, float))


def truth_of_rows(truth: dict[Any, float], target: KeyFactor) -> Floats:
    """Return each row's truth from that of its target. Raise an `OptionError` unless each target has exactly one."""
    if not target.levels:
        raise OptionError("truth", "the truth has a value for each target. Name their column with the option target.")
    by_place = {}
    keys = list(map(name_key, target.levels))
    for name, value in truth.items():
        try:
            (place,) = find_values("target", name, target.levels)
        except InputError:
            if keys.count(name_key(name)) != 1:
                raise OptionError("truth", f"no target is called {name!r}. {suggest(name, target.levels)}") from None
            place = keys.index(name_key(name))
        by_place[place] = value
    lacking = [level for place, level in enumerate(target.levels) if place not in by_place]
    if lacking:
        raise OptionError(
            "truth", f"the truth has no value for {listing(lacking)}. Add it, or {lacking[0]}=NA for none."
        )
    return np.array([by_place[place] for place in range(len(target.levels))])[target.codes]
