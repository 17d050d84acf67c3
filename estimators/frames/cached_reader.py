"""Read the many frames of a simulation quickly, by caching how earlier ones were read.

How a category is coded depends only on which values its column holds. So a column with the same values as an earlier
one is coded by looking them up, and a column of plain numbers is used as it is. Anything new or unusual is read in full
by `ColumnReader`. The values and errors are the same either way, but the short cuts give no warnings.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from estimators.frames.columns import Categories, ColumnReader, V, Variable
from estimators.frames.text import find_column
from estimators.support.arrays import Floats

_MOST_ENTRIES = 200
_MOST_VALUES = 20_000  # the most distinct values in a column whose coding is cached


class ReadingCache(dict[Hashable, Any]):
    """A cache of how the frames of one simulation were read: names of columns, codings and compiled formulas.

    It outlives each frame's reader, and must serve only one set of roles.
    """

    def remember(self, key: Hashable, value: Any) -> Any:
        """Store a value under its key, and return it. A full cache is emptied first."""
        if len(self) >= _MOST_ENTRIES:
            self.clear()
        self[key] = value
        return value


def _factorize(array: Any) -> tuple[Any, Any]:
    """Return each row's place among the distinct values, or -1 for a missing one, and those values.

    Small whole numbers, such as those of clusters, are counted, which is quicker than hashing them.
    """
    if type(array) is np.ndarray and array.dtype.kind == "i" and 0 <= array.min() <= array.max() < _MOST_VALUES:
        occurs = np.bincount(array) > 0
        return (occurs.cumsum() - 1)[array], occurs.nonzero()[0]
    return pd.factorize(array)


class CachedColumnReader(ColumnReader):
    """A column reader that takes short cuts, using a cache that it shares with the readers of other frames.

    Its `warnings` are incomplete, as a column that takes a short cut is not checked for them.
    """

    def __init__(
        self, frame: pd.DataFrame, missing: Mapping[str, Any], keep: Mapping[str, Any], cache: ReadingCache
    ) -> None:
        self.cache = cache
        self._header = tuple(frame.columns.tolist())
        self._is_plain = not frame.attrs  # value labels or a decimal mark would change how values are read
        super().__init__(frame, missing, keep)

    def find(self, name: str, option: str) -> Any:
        """Return the frame's own name for a column, searching only once for each header and name."""
        key = (self._header, name)
        if key in self.cache:
            return self.cache[key]
        return self.cache.remember(key, find_column(name, self._header, option))

    def _array(self, name: Any) -> Any:
        """Return a column's underlying array.

        The private method of pandas is used if it exists, as it is twenty times quicker than making a Series.
        """
        get_array = getattr(self.frame, "_get_column_array", None)
        if get_array:
            return get_array(self._header.index(name))
        return self.frame[name].values

    def _plain_numbers(self, name: Any) -> Floats | None:
        """Return a column of NumPy numbers as floats, or None if it must be read in full.

        It must be if it has another type or an infinite value, if the options `missing` or `keep` name it, if it was
        already read in full, or if the frame has `attrs`.
        """
        array = self._array(name)
        if self._is_plain and name not in self._values and type(array) is np.ndarray and array.dtype.kind in "fiub":
            values = array.astype(np.float64, copy=False)
            return None if np.isinf(values).any() else values
        return None

    def numbers(self, name: Any, remedy: str = "") -> Floats:
        """Read a column as numbers, without looking for codes if it is stored as plain numbers."""
        values = self._plain_numbers(name)
        return super().numbers(name, remedy) if values is None else values

    def covariate(self, name: Any, *, categorical: bool = False, numeric: bool = False) -> Variable:
        """Read a covariate, taking plain numbers as they are and categories from the cache if possible."""

        def read() -> Variable:
            return super(CachedColumnReader, self).covariate(name, categorical=categorical, numeric=numeric)

        values = None if categorical else self._plain_numbers(name)
        if values is not None:
            return values
        if numeric:
            return read()
        if categorical or isinstance(self._array(name), pd.Categorical):
            return self.read_by_values(f"categories {categorical}", name, read)

        def holds_no_numbers() -> bool:
            return bool(np.isnan(self.values(name).parsed.numbers.values).all())

        return self._read_through_cache("text", name, read, holds_no_numbers)

    def read_by_values(self, purpose: str, name: Any, read: Callable[[], V]) -> V:
        """Return `read()`, or the cached coding of an earlier column with the same set of values."""
        return self._read_through_cache(purpose, name, read, lambda: True)

    def _read_through_cache(
        self, purpose: str, name: Any, read: Callable[[], V], is_cacheable: Callable[[], bool]
    ) -> V:
        """Code a column from the cache, or else call `read` and cache its coding if `is_cacheable()`.

        Text that holds numbers is not cacheable, as how it is read also depends on how often each value occurs.
        """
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
        if key in self.cache:
            coding, levels = self.cache[key]
            by_row = np.array([coding[value] for value in listed])[places]
            return cast(V, by_row if levels is None else Categories(by_row, levels))
        variable = read()
        by_row, levels = (variable.codes, variable.levels) if isinstance(variable, Categories) else (variable, None)
        # If two spellings are one level, the first to occur names it, so the order of the rows matters.
        is_respelt = levels is not None and len(levels) < len(distinct)
        if not is_respelt and is_cacheable():
            by_value = np.empty(len(listed), by_row.dtype)
            by_value[places] = by_row
            self.cache.remember(key, (dict(zip(listed, by_value.tolist(), strict=True)), levels))
        return variable
