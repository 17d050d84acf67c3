"""A summary is made with one row for each setting and target. Users get it over the store's own dimensions."""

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
from harness.store.selection import Selection

_MOST_EMPTY_CELLS = 200_000  # in a grid that is filled in at once


class _Scattered(BackendArray):
    """Rows at their places in a grid that is mostly empty. Only the part that is asked for is filled in."""

    def __init__(self, values: NDArray[Any], places: Ints, grid: list[int]) -> None:
        self.values = values
        self.places = places
        self.shape = (*grid, *values.shape[1:])
        self.dtype = values.dtype

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self.part)

    def part(self, key: tuple[Any, ...]) -> NDArray[Any]:
        axes = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        inside = np.empty_like(self.places)
        for axis, column in enumerate(self.places.T):
            position = np.full(self.shape[axis], -1)
            position[axes[axis]] = np.arange(axes[axis].size).reshape(axes[axis].shape)
            inside[:, axis] = position[column]
        rows = (inside >= 0).all(axis=1)
        dims = self.places.shape[1]
        block = np.full(
            [*(each.size for each in axes[:dims]), *self.shape[dims:]], 0 if self.dtype.kind in "iu" else np.nan
        )
        block[tuple(inside[rows].T)] = self.values[rows]
        return block[(..., *key[dims:])].reshape([each.size for each in axes if each.ndim])


def _free_names(rows: Selection, results: Collection[str]) -> dict[str, str]:
    """A prefix for the parameters that have the name of a column of results, as a sample size `n` does."""
    taken = {*results, *map(str, rows.data.variables)}
    return {str(name): free_name(str(name), taken, "param_") for name in rows.data.coords if name in results}


def in_rows(results: dict[str, xr.Variable], rows: Selection, columns: Collection[str]) -> xr.Dataset:
    """Results with their coordinates. No parameter keeps a name that is among `columns`."""
    renamed = _free_names(rows, {*results, *columns})
    dims = {dim for variable in results.values() for dim in variable.dims}
    coordinates = {renamed.get(name, name): v for name, v in rows.coordinates().items() if set(v.dims) <= dims}
    attributes = {"keys": [renamed.get(dim, dim) for dim in rows.dims], "renamed": renamed}
    return xr.Dataset(
        results, coordinates, attributes | {"name": rows.design.name, "design": rows.data.attrs["design"]}
    )


def on_grid(summary: xr.Dataset, rows: Selection) -> xr.Dataset:
    attributes = dict(summary.attrs)
    dims = attributes.pop("keys")
    renamed = attributes.pop("renamed")
    grid = [rows.data.sizes[dim] for dim in rows.dims]
    variables = {}
    for name, variable in summary.data_vars.variables.items():
        scattered = _Scattered(variable.values, rows.places, grid)
        values: Any = indexing.LazilyIndexedArray(scattered)
        if math.prod(grid) - len(rows) <= _MOST_EMPTY_CELLS:
            values = scattered.part((slice(None),) * len(scattered.shape))
        variables[name] = xr.Variable([*dims, *variable.dims[1:]], values)
    coordinates = {
        renamed.get(name, name): ([renamed.get(dim, dim) for dim in variable.dims], variable.values)
        for name, variable in rows.data.coords.variables.items()
        if renamed.get(name, name) in summary.coords
    }
    return with_plain_text(xr.Dataset(variables, coordinates, attributes))
