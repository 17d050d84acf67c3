"""Read the numbers that users' functions return: a single one, or one for each of a study's targets.

A *target* is one of several quantities that a fit estimates, such as a coefficient, and the scenario lists them. A
process's truth and an estimator's results may give their values by name or in the targets' order. `Targets.align` turns
either form into an array in that order.
"""

import math
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from estimators.support.arrays import Bools, Floats
from estimators.support.errors import InputError, listing

_MOST_WARNINGS = 4  # no warning of an unknown target is added once there are this many


class BadOutput(InputError):
    """The error for a function that returned something that cannot be stored. Its message is stored as it is."""


class UnclearOrder(BadOutput):
    """The error for unnamed values in a result whose named values are not in the targets' order."""


def as_number(value: Any, what: str) -> float:
    """Return a real number, or an array of just one, as a float, and None as NaN.

    Raise `BadOutput` for anything else. `what` describes the value in that message.
    """
    if type(value) is float:
        return value
    if value is None:
        return math.nan
    if isinstance(value, numbers.Real):
        return float(value)
    array = np.asarray(value) if hasattr(value, "__array__") and not np.ma.is_masked(value) else None
    if array is None or array.size != 1 or array.dtype.kind not in "biuf":
        several = isinstance(value, list | dict) or (array is not None and array.size > 1)
        remedy = ": for several quantities, name them in the scenario's targets" if several else ""
        raise BadOutput(f"{what} is a {type(value).__name__}, not a number{remedy}")
    return float(array.item())


class Aligned(NamedTuple):
    """Values that have been put in the order of the study's targets."""

    values: Floats  # NaN where none was given
    given: Bools  # whether each target was given a value


class Targets:
    """A study's targets, against which returned values are matched.

    It collects warnings about the values that it is given, so that the user can be told each once.
    """

    def __init__(self, labels: Sequence[Any]) -> None:
        self.labels = list(labels)
        self.positions = {str(label): i for i, label in enumerate(labels)}  # by the label as text
        self.warnings: set[str] = set()
        self.matched_by_position = False  # whether any values came as a sequence, rather than by name
        self._all_given = np.ones(len(labels), bool)

    def named_in(self, names: Any) -> bool:
        """Return whether any of these names is that of a target."""
        return any(str(name) in self.positions for name in names)

    def has_another_order(self, value: Any) -> bool:
        """Return whether a value has as many names as there are targets, but not just theirs in their order.

        At least one name must be a target's, so a value without names gives False.
        """
        names = list(map(str, value.keys())) if hasattr(value, "keys") else []
        return len(names) == len(self.labels) and self.named_in(names) and names != list(self.positions)

    def align(self, value: Any, what: str, *, one_for_all: bool = False, reordered: str | None = None) -> Aligned:
        """Put a value in the targets' order, or raise `BadOutput` if it does not fit them.

        The value is a sequence in that order, or a mapping or Series by name. None leaves a target out. `what`
        describes the value in messages. With `one_for_all`, a single number stands for every target.

        `reordered` names another part of the same result whose names are not in the targets' order. A sequence might
        follow either order, so it then raises `UnclearOrder`, unless all its values are equal.
        """
        count = len(self.labels)
        is_numbered = type(getattr(value, "index", None)).__name__ == "RangeIndex" and len(value) == count
        if is_numbered and 0 < sum(str(name) in self.positions for name in value.index) < count:
            raise BadOutput(
                f"{what} is a Series numbered from {value.index[0]}, and the targets are numbers too: "
                "return an array, or index it by target"
            )
        # Keys that are just 0, 1, 2, ... and name no target are positions, as in a Series without an index.
        if hasattr(value, "keys") and (self.named_in(value.keys()) or list(value.keys()) != list(range(len(value)))):
            return self._align_by_name(value, what)
        if value is None or (hasattr(value, "keys") and not len(value)):
            return Aligned(np.full(count, np.nan), ~self._all_given)
        items = list(value.values()) if isinstance(value, dict) else value
        try:
            if np.asarray(items).dtype.kind not in "biufO":
                raise TypeError
            values = np.ma.filled(items.astype(float), np.nan) if np.ma.isMaskedArray(items) else np.array(items, float)
        except (TypeError, ValueError):
            raise BadOutput(f"{what} is a {type(value).__name__} that does not hold only numbers") from None
        if values.ndim == 0 and (one_for_all or count == 1):
            return Aligned(np.full(count, values), self._all_given)
        if values.size != count or max(values.shape, default=1) != count:
            size = (
                f"the shape {values.shape}" if values.ndim > 1 else f"{values.size:,} value{'s' * (values.size != 1)}"
            )
            raise BadOutput(f"{what} has {size} for {count:,} targets ({listing(self.labels, most=5)})")
        if reordered and len(np.unique(values)) > 1:
            raise UnclearOrder(
                f"{what} has no names, and those of {reordered!r} are not in the targets' order, so it could follow "
                "either. Return it by name too, as in pd.Series(values, index=fit.params.index)"
            )
        self.matched_by_position = True
        given = np.array([item is not None for item in items]) if isinstance(items, list | tuple) else self._all_given
        return Aligned(values.ravel(), given if given.size == count else self._all_given)

    def _align_by_name(self, value: Any, what: str) -> Aligned:
        """Put a mapping or Series in the targets' order, and warn of the names that are no targets."""
        values = np.full(len(self.labels), np.nan)
        given = ~self._all_given
        unknown = []
        for name, item in value.items():
            position = self.positions.get(str(name))
            if position is None:
                unknown.append(str(name))
            elif given[position]:
                raise BadOutput(f"{what} names the target {name!r} twice")
            elif item is not None:
                values[position] = as_number(item, f"{what} for {name}")
                given[position] = True
        # This is no failure: a fit has nuisance terms, and a target that is added later must find the same cells.
        if unknown and len(self.warnings) < _MOST_WARNINGS:
            self.warnings.add(
                f"it returns the unknown target {listing(map(repr, unknown), most=5)}, which is not stored. "
                f"Add it to the scenario's targets ({listing(self.labels, most=5)}), or correct its name."
            )
        return Aligned(values, given)
