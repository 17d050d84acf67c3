"""Read the numbers that users' functions return: one, or one for each of a study's targets."""

import math
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from estimators.support.arrays import Bools, Floats
from estimators.support.errors import InputError, listing

_MOST_WARNINGS = 4


class BadOutput(InputError):
    """A function returned something that cannot be stored. The message is stored as it is."""


class UnclearOrder(BadOutput):
    """Values without names, beside others whose names are not in the targets' order."""


def as_number(value: Any, what: str) -> float:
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
    values: Floats  # NaN where none was given
    given: Bools


class Targets:
    """A study's targets. It keeps remarks on what it is given, for the user to be told once."""

    def __init__(self, labels: Sequence[Any]) -> None:
        self.labels = list(labels)
        self.places = {str(label): i for i, label in enumerate(labels)}
        self.warnings: set[str] = set()
        self.matched_by_position = False  # whether any values came as a sequence, rather than by name
        self._all = np.ones(len(labels), bool)

    def named_in(self, names: Any) -> bool:
        return any(str(name) in self.places for name in names)

    def has_another_order(self, value: Any) -> bool:
        """Whether it has as many names as there are targets, but not theirs in their order."""
        names = list(map(str, value.keys())) if hasattr(value, "keys") else []
        return len(names) == len(self.labels) and self.named_in(names) and names != list(self.places)

    def align(self, value: Any, what: str, *, one_for_all: bool = False, beside: str | None = None) -> Aligned:
        """From a sequence in the targets' order, or a mapping or Series by name. None leaves a target out.

        `beside` names a part of the same result that has another order, which a sequence might follow.
        """
        count = len(self.labels)
        is_numbered = type(getattr(value, "index", None)).__name__ == "RangeIndex" and len(value) == count
        if is_numbered and 0 < sum(str(name) in self.places for name in value.index) < count:
            raise BadOutput(
                f"{what} is a Series numbered from {value.index[0]}, and the targets are numbers too: "
                "return an array, or index it by target"
            )
        if hasattr(value, "keys") and (self.named_in(value.keys()) or list(value.keys()) != list(range(len(value)))):
            return self._by_name(value, what)
        if value is None:
            return Aligned(np.full(count, np.nan), ~self._all)
        items = list(value.values()) if isinstance(value, dict) else value
        try:
            if np.asarray(items).dtype.kind not in "biufO":
                raise TypeError
            values = np.ma.filled(items.astype(float), np.nan) if np.ma.isMaskedArray(items) else np.array(items, float)
        except (TypeError, ValueError):
            raise BadOutput(f"{what} is a {type(value).__name__} that does not hold only numbers") from None
        if values.ndim == 0 and (one_for_all or count == 1):
            return Aligned(np.full(count, values), self._all)
        if values.size != count or max(values.shape, default=1) != count:
            size = (
                f"the shape {values.shape}" if values.ndim > 1 else f"{values.size:,} value{'s' * (values.size != 1)}"
            )
            raise BadOutput(f"{what} has {size} for {count:,} targets ({listing(self.labels, most=5)})")
        if beside and len(np.unique(values)) > 1:
            raise UnclearOrder(
                f"{what} has no names, and those of {beside!r} are not in the targets' order, so it could follow "
                "either. Return it by name too, as in pd.Series(values, index=fit.params.index)"
            )
        self.matched_by_position = True
        given = np.array([item is not None for item in items]) if isinstance(items, list | tuple) else self._all
        return Aligned(values.ravel(), given if given.size == count else self._all)

    def _by_name(self, value: Any, what: str) -> Aligned:
        values = np.full(len(self.labels), np.nan)
        given = ~self._all
        unknown = []
        for name, item in value.items():
            place = self.places.get(str(name))
            if place is None:
                unknown.append(str(name))
            elif given[place]:
                raise BadOutput(f"{what} names the target {name!r} twice")
            elif item is not None:
                values[place] = as_number(item, f"{what} for {name}")
                given[place] = True
        # This is no failure: a fit has nuisance terms, and a target that is added later must find the same cells.
        if unknown and len(self.warnings) < _MOST_WARNINGS:
            self.warnings.add(
                f"it returns the unknown target {listing(map(repr, unknown), most=5)}, which is not stored. "
                f"Add it to the scenario's targets ({listing(self.labels, most=5)}), or correct its name."
            )
        return Aligned(values, given)
