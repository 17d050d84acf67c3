"""Give computed measures their coordinates, first along rows and then over the store's grid.

A summary is computed with one *row* for each setting and target, so that the empty cells of a sparse design cost
nothing. Users get it over the *grid*: the store's own dimensions, one for each swept parameter and for any target.
"""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from estimators.support.arrays import Ints
from harness.store.dataset import with_plain_text
from harness.store.design import free_name
from harness.store.selection import ROW, Selection

_MOST_EMPTY_CELLS = 200_000  # a grid with more is filled in only as it is read


class _SparseGridArray(BackendArray):
    """A lazy array of rows at their places in a grid that may be mostly empty.

    Only the part that is asked for is filled in. `values` has the rows along its first axis, and `places` gives each
    row's index along each dimension of the grid. Empty cells hold 0 if the values are counts, and otherwise NaN.
    """

    def __init__(self, values: NDArray[Any], places: Ints, grid: list[int]) -> None:
        self.values = values
        self.places = places
        self.shape = (*grid, *values.shape[1:])
        self.dtype = values.dtype

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self.fill)

    def fill(self, key: tuple[Any, ...]) -> NDArray[Any]:
        """Return the part of the array that `key` selects, which has a slice or an integer for each axis."""
        indices = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        places_in_block = np.empty_like(self.places)  # -1 along an axis where the row is not selected
        for axis, column in enumerate(self.places.T):
            position = np.full(self.shape[axis], -1)
            position[indices[axis]] = np.arange(indices[axis].size).reshape(indices[axis].shape)
            places_in_block[:, axis] = position[column]
        is_selected = (places_in_block >= 0).all(axis=1)
        grid_ndim = self.places.shape[1]
        block_shape = [*(each.size for each in indices[:grid_ndim]), *self.shape[grid_ndim:]]
        block = np.full(block_shape, 0 if self.dtype.kind in "iu" else np.nan)
        selected = self.values[is_selected]
        block[tuple(places_in_block[is_selected].T)] = selected if grid_ndim else selected[0]
        # The axes that an integer selects are dropped.
        return block[(..., *key[grid_ndim:])].reshape([each.size for each in indices if each.ndim])


def _rename_clashes(rows: Selection, results: Collection[str]) -> dict[str, str]:
    """Return a new name, prefixed with param_, for each parameter that is named like a result, as `n` may be."""
    taken = {*results, *map(str, rows.data.variables)}
    return {str(name): free_name(str(name), taken, "param_") for name in rows.data.coords if name in results}


def summary_over_rows(results: dict[str, xr.Variable], rows: Selection, reserved: Collection[str]) -> xr.Dataset:
    """Return results over rows as a Dataset with their coordinates.

    A parameter is renamed if its name is that of a result, or is among `reserved`. The attribute `renamed` maps its old
    name to the new, and `keys` lists the coordinates that tell the rows apart.
    """
    renamed = _rename_clashes(rows, {*results, *reserved})
    dims = {dim for variable in results.values() for dim in variable.dims}
    coordinates = {renamed.get(name, name): v for name, v in rows.coordinates().items() if set(v.dims) <= dims}
    attributes = {"keys": [renamed.get(dim, dim) for dim in rows.dims], "renamed": renamed}
    return xr.Dataset(
        results, coordinates, attributes | {"name": rows.design.name, "design": rows.data.attrs["design"]}
    )


def spread_over_grid(summary: xr.Dataset, rows: Selection) -> xr.Dataset:
    """Return a summary over rows as one over the store's own dimensions, which is the form that users get."""
    attributes = dict(summary.attrs)
    if "over" in attributes:
        rows = rows.without_targets()
    dims = attributes.pop("keys")
    renamed = attributes.pop("renamed")
    grid = [rows.data.sizes[dim] for dim in rows.dims]
    variables = {}
    for name, variable in summary.data_vars.variables.items():
        by_row = variable.transpose(ROW, ...)
        sparse = _SparseGridArray(by_row.values, rows.indices, grid)
        values: Any = indexing.LazilyIndexedArray(sparse)
        if math.prod(grid) - len(rows) <= _MOST_EMPTY_CELLS:
            values = sparse.fill((slice(None),) * len(sparse.shape))
        variables[name] = xr.Variable([*dims, *by_row.dims[1:]], values)
    coordinates = {
        renamed.get(name, name): ([renamed.get(dim, dim) for dim in variable.dims], variable.values)
        for name, variable in rows.data.coords.variables.items()
        if renamed.get(name, name) in summary.coords
    }
    return with_plain_text(xr.Dataset(variables, coordinates, attributes))
