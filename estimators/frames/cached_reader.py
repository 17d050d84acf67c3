"""Read the many frames of a simulation quickly, by remembering how earlier ones were read.

How a category is coded depends only on which values its column holds. So a column with the same values as before is
coded by looking them up, and anything new or doubtful takes the full way, with the same answers and errors.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from estimators.frames.columns import Categories, Reader, V, Variable
from estimators.frames.text import find_column
from estimators.support.arrays import Floats

_MOST_REMEMBERED = 200
_MOST_VALUES = 20_000  # in a column that is remembered


class CachedReader(dict[Hashable, Any]):
    """What has been learnt from the frames that one set of roles has read."""

    def learn(self, key: Hashable, value: Any) -> Any:
        if len(self) >= _MOST_REMEMBERED:
            self.clear()
        self[key] = value
        return value


def _factorize(array: Any) -> tuple[Any, Any]:
    """Each row's place among the different values, or -1 for a missing one, and those values."""
    if type(array) is np.ndarray and array.dtype.kind == "i" and 0 <= array.min() <= array.max() < _MOST_VALUES:
        occurs = np.bincount(array) > 0
        return (occurs.cumsum() - 1)[array], occurs.nonzero()[0]
    return pd.factorize(array)


class SettledReader(Reader):
    """Its warnings are not complete."""

    def __init__(
        self, frame: pd.DataFrame, missing: Mapping[str, Any], keep: Mapping[str, Any], memory: CachedReader
    ) -> None:
        self.memory = memory
        self._header = tuple(frame.columns.tolist())
        self._is_plain = not frame.attrs
        super().__init__(frame, missing, keep)

    def find(self, name: str, option: str) -> Any:
        key = (self._header, name)
        return (
            self.memory[key] if key in self.memory else self.memory.learn(key, find_column(name, self._header, option))
        )

    def _array(self, name: Any) -> Any:
        """pandas' own short way, while it has one, is twenty times quicker than making a Series."""
        if short_way := getattr(self.frame, "_get_column_array", None):
            return short_way(self._header.index(name))
        return self.frame[name].values

    def _plain_numbers(self, name: Any) -> Floats | None:
        array = self._array(name)
        if self._is_plain and name not in self._values and type(array) is np.ndarray and array.dtype.kind in "fiub":
            values = array.astype(np.float64, copy=False)
            return None if np.isinf(values).any() else values
        return None

    def numbers(self, name: Any, remedy: str = "") -> Floats:
        values = self._plain_numbers(name)
        return super().numbers(name, remedy) if values is None else values

    def covariate(self, name: Any, *, categorical: bool = False, numeric: bool = False) -> Variable:
        def read() -> Variable:
            return super(SettledReader, self).covariate(name, categorical=categorical, numeric=numeric)

        if not categorical and (values := self._plain_numbers(name)) is not None:
            return values
        if numeric:
            return read()
        if categorical or isinstance(self._array(name), pd.Categorical):
            return self.by_values(f"categories {categorical}", name, read)
        return self._by_values("text", name, read, lambda: bool(np.isnan(self.values(name).parsed[2].values).all()))

    def by_values(self, purpose: str, name: Any, read: Callable[[], V]) -> V:
        return self._by_values(purpose, name, read, lambda: True)

    def _by_values(self, purpose: str, name: Any, read: Callable[[], V], is_by_values: Callable[[], bool]) -> V:
        """Text that holds numbers is not `is_by_values`: how it is read also depends on how often each occurs."""
        array = self._array(name)
        if not self._is_plain:
            return read()
        try:
            places, distinct = _factorize(array)
        except TypeError:  # a cell that is no single value
            return read()
        if len(distinct) > _MOST_VALUES:
            return read()
        listed = [*distinct.tolist(), *([None] if places.min() < 0 else [])]  # the place of a missing one is -1
        kind = tuple(array.categories) if isinstance(array, pd.Categorical) else array.dtype
        key = (purpose, name, kind, frozenset(listed))
        if key in self.memory:
            table, levels = self.memory[key]
            by_row = np.array([table[value] for value in listed])[places]
            return cast(V, by_row if levels is None else Categories(by_row, levels))
        variable = read()
        by_row, levels = variable if isinstance(variable, Categories) else (variable, None)
        is_respelt = levels is not None and len(levels) < len(distinct)  # then the first spelling names a level
        if not is_respelt and is_by_values():
            of_each = np.empty(len(listed), by_row.dtype)
            of_each[places] = by_row
            self.memory.learn(key, (dict(zip(listed, of_each.tolist(), strict=True)), levels))
        return variable
