"""Read a part of a store as a list of rows, which is how summaries, tables and figures see it.

A *row* is one setting and target. Whatever parameters a study sweeps, a variable is then read over (row, estimator,
replicate), and the settings of a sparse grid that hold no results cost nothing.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from estimators.support.arrays import Bools, Ints
from harness.store.chunks import WantedCells
from harness.store.dataset import LOADED_AT_ONCE, design_of
from harness.store.design import StudyDesign, coordinate
from harness.store.format import INNER_DIMS, VARIABLES

ROW = "__row"  # the dimension of the rows; no parameter can have this name in a store


def in_standard_order(data: xr.Dataset) -> xr.Dataset:
    """Return a user's data with `estimator` and `replicate` as the last dimensions, restored if they were dropped."""
    for dim in INNER_DIMS:
        if dim not in data.dims:
            data = data.expand_dims(dim)
    return data if data["status"].dims[-len(INNER_DIMS) :] == INNER_DIMS else data.transpose(..., *INNER_DIMS)


def wanted_in_rows(wanted: WantedCells) -> xr.DataArray:
    """Return which estimators are wanted in each row of a `Selection.at` the wanted settings and targets."""
    return xr.DataArray(wanted.estimators.repeat(wanted.targets, axis=0), dims=(ROW, "estimator"))


def any_at_each_setting(cells: xr.DataArray, wanted: WantedCells) -> Bools:
    """Return, for each wanted setting, whether any cell is true in its rows of such a selection."""
    return np.asarray(cells.any("estimator").values.reshape(len(wanted.settings), wanted.targets).any(axis=1))


def _all_indices(shape: list[int]) -> Ints:
    """Return the indices of every element of an array of this shape, one row for each, in row-major order."""
    return np.indices(shape).reshape(len(shape), math.prod(shape)).T


def _listed_indices(data: xr.Dataset, dims: list[str], design: StudyDesign) -> Ints | None:
    """Return the indices along `dims` of the data's rows at the settings that a sparse design lists.

    The rows are in row-major order. The result is None if there are none, or if the data are not simply a part of the
    design's grid, as when a user has dropped a coordinate or repeated or changed its values.
    """
    listed = design.grid_indices(np.array(design.settings))
    keep = np.ones(len(listed), bool)
    columns = {}
    for dim, values, indices in zip(design.setting_dims, design.swept.values(), listed.T, strict=True):
        if dim not in data.coords:
            return None
        every = coordinate(values).tolist()
        index_of = {value: i for i, value in enumerate(np.atleast_1d(data.variables[dim].values).tolist())}
        if len(index_of) < data.variables[dim].size or not set(index_of) <= set(every):
            return None
        columns[dim] = np.array([index_of.get(value, -1) for value in every])[indices]
        keep &= columns[dim] >= 0
    # Each listed setting that the data have is crossed with their other dimensions, such as `target`.
    others = [dim for dim in dims if dim not in columns]
    crossed = _all_indices([int(keep.sum()), *(data.sizes[dim] for dim in others)]).T
    axes = {dim: column[keep][crossed[0]] for dim, column in columns.items()}
    axes |= dict(zip(others, crossed[1:], strict=True))
    table = np.array([axes[dim] for dim in dims], np.int64).reshape(len(dims), len(crossed[0])).T
    return table[np.lexsort(table.T[::-1])] if dims and len(table) else None


class _Box(NamedTuple):
    """A rectangular part of the grid that is read at once, and the rows of a selection that lie in it."""

    rows: Ints  # their positions in the selection
    sides: tuple[slice, ...]
    offsets: tuple[Ints, ...]  # the rows' indices within the box, along each dimension


@dataclasses.dataclass(frozen=True)
class Selection:
    """Some rows of a store, each one setting and target, with the estimators and replicates of its Dataset.

    Make one with `of` or `at`, narrow it with `rows` and `cut`, and get a variable's values with `read`.
    """

    data: xr.Dataset  # on the store's grid, and not yet read
    indices: Ints  # each row's index along each of `dims`

    @classmethod
    def of(cls, data: xr.Dataset, *, as_stored: bool) -> "Selection":
        """Select all the rows of a Dataset, leaving out the settings that a sparse design says are empty.

        Data that a user may have loaded and filled in are not `as_stored`. Every setting of those is kept, unless they
        are too large to have been loaded at once.
        """
        design = design_of(data)
        dims = [str(dim) for dim in data.variables["status"].dims[: -len(INNER_DIMS)]]
        listed = None
        if design.settings is not None and (as_stored or data.variables["status"].size > LOADED_AT_ONCE):
            listed = _listed_indices(data, dims, design)
        return cls(data, _all_indices([data.sizes[dim] for dim in dims]) if listed is None else listed)

    @classmethod
    def at(cls, data: xr.Dataset, settings: Ints, targets: int) -> "Selection":
        """Select these settings of a whole store, each with its first `targets` targets."""
        design = design_of(data)
        indices = design.grid_indices(settings)
        if design.targets:
            indices = np.column_stack([indices.repeat(targets, axis=0), np.tile(np.arange(targets), len(settings))])
        return cls(data, indices)

    def __len__(self) -> int:
        return len(self.indices)

    @cached_property
    def design(self) -> StudyDesign:
        """The design of the whole study."""
        return design_of(self.data)

    @cached_property
    def dims(self) -> list[str]:
        """The dimensions that tell the rows apart: all but `estimator` and `replicate`."""
        return [str(dim) for dim in self.data.variables["status"].dims[: -len(INNER_DIMS)]]

    @cached_property
    def estimators(self) -> list[str]:
        """The labels of the selected estimators."""
        return list(self.data.variables["estimator"].values.tolist())

    @property
    def replicates(self) -> int:
        """The number of selected replicates, whatever their status."""
        return self.data.sizes["replicate"]

    @cached_property
    def extras(self) -> list[str]:
        """The names of the variables that hold the estimators' extras, in alphabetical order."""
        variables = self.data.variables
        names = [str(name) for name in self.data if variables[name].dims == variables["status"].dims]
        return sorted(name for name in names if name not in VARIABLES)

    @cached_property
    def extras_by_any_name(self) -> dict[str, str]:
        """The variable of each extra, by its own name and by that which it was returned under, if that differs."""
        returned = {name.removeprefix("extra_"): name for name in self.extras}
        returned = {name: each for name, each in returned.items() if self.extra_variable(name) == each}
        return returned | {name: name for name in self.extras}

    def extra_variable(self, returned: str) -> str | None:
        """Return the name of the variable that holds the extra that was returned under this name, or None.

        The variable's name has a prefix where a parameter has the extra's name.
        """
        name = self.design.extra_name(returned)
        return name if name in self.extras else None

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the coordinates that are scalar or lie along `estimator` or the rows' dimensions.

        Those along the rows' dimensions get one value for each row.
        """
        along_rows = {}
        for name, variable in self.data.coords.variables.items():
            if variable.ndim == 1 and variable.dims[0] in self.dims:
                indices = self.indices[:, self.dims.index(str(variable.dims[0]))]
                along_rows[str(name)] = xr.Variable(ROW, variable.values[indices])
            elif variable.dims in ((), ("estimator",)):
                along_rows[str(name)] = xr.Variable(variable.dims, variable.values)
        return along_rows

    def targets(self) -> list[Any]:
        """Return each row's target, or None for each row if the study or the data have no targets."""
        if not self.design.targets or "target" not in self.data.coords:
            return [None] * len(self)
        labels = np.atleast_1d(self.data.variables["target"].values)
        indices = self.indices[:, self.dims.index("target")] if "target" in self.dims else np.zeros(len(self), int)
        return list(labels[indices].tolist())

    def rows(self, chosen: slice | Ints | Bools) -> "Selection":
        """Return a selection of only the chosen rows."""
        return Selection(self.data, self.indices[chosen])

    def with_targets_last(self) -> "Selection":
        """Return the same rows, in an order in which each setting's targets are consecutive."""
        if self.dims[-1] == "target":
            return self
        order = sorted(range(len(self.dims)), key=lambda axis: self.dims[axis] == "target")
        indices = self.indices[:, order]
        return Selection(self.data.transpose(..., "target", *INNER_DIMS), indices[np.lexsort(indices.T[::-1])])

    def without_targets(self) -> "Selection":
        """Return a selection with one row for each setting, whose coordinates are those of a summary over targets."""
        rows = self.with_targets_last()
        return Selection(rows.data.isel(target=0, drop=True), rows.indices[rows.indices[:, -1] == 0, :-1])

    def cut(self, **parts: Any) -> "Selection":
        """Return a selection with only these indices along `estimator` or `replicate`, given as to `isel`."""
        return Selection(self.data.isel(parts), self.indices)

    def slabs(self, cells: int, most: int = 0) -> Iterator[tuple[slice, "Selection"]]:
        """Split the rows into consecutive slabs of about `cells` cells. Yield each slab's slice, and its selection.

        A slab grows to as many as `most` cells if it then holds whole chunks, which are otherwise read several times.
        """
        in_a_row = len(self.estimators) * self.replicates
        in_a_chunk = math.prod(self._chunk_sides)
        step = max(1, cells // in_a_row, in_a_chunk if in_a_chunk * in_a_row <= most else 0)
        step -= step % in_a_chunk if step > in_a_chunk else 0
        for start in range(0, len(self), step):
            yield slice(start, start + step), self.rows(slice(start, start + step))

    @cached_property
    def _chunk_sides(self) -> list[int]:
        """The length of the store's chunks along each of `dims`, or 1 where that is not known."""
        stored: Mapping[str, int] = self.data.variables["status"].encoding.get("preferred_chunks", {})
        return [stored.get(dim, 1) for dim in self.dims]

    @cached_property
    def _boxes(self) -> list[_Box]:
        """The boxes of the grid to read: one around all rows if they fill at least half of it, or else one a chunk."""
        if math.prod((np.ptp(self.indices, axis=0) + 1).tolist()) <= 2 * len(self):
            box_of = np.zeros(len(self), np.int64)
        else:
            box_of = np.unique(self.indices // self._chunk_sides, axis=0, return_inverse=True)[1].ravel()
        order = box_of.argsort(kind="stable")
        boxes = []
        for start, stop in itertools.pairwise([0, *np.cumsum(np.bincount(box_of)).tolist()]):
            indices = self.indices[order[start:stop]]
            lowest = indices.min(axis=0)
            sides = tuple(map(slice, lowest.tolist(), (indices.max(axis=0) + 1).tolist()))
            boxes.append(_Box(rows=order[start:stop], sides=sides, offsets=tuple((indices - lowest).T)))
        return boxes

    def read(self, name: str) -> xr.DataArray:
        """Read a variable, over (row, estimator, replicate).

        The result has no coordinates, so that no time goes on aligning them.
        """
        variable = self.data.variables[name]
        values: NDArray[Any] = np.empty((len(self), *variable.shape[-len(INNER_DIMS) :]), variable.dtype)
        for box in self._boxes:
            in_box = np.asarray(variable[box.sides].values)
            if in_box.size == values.size and len(self._boxes) == 1:
                values = in_box.reshape(values.shape)
            else:
                values[box.rows] = in_box[box.offsets]
        return xr.DataArray(values, dims=(ROW, *INNER_DIMS))

    def stream(self, name: str, replicates: int) -> xr.DataArray:
        """Return what `read` does for a selection of one row, as a Dask array that reads `replicates` at a time."""
        series = self.data.variables[name][tuple(self.indices[0].tolist())]
        return xr.DataArray(series.chunk({"estimator": -1, "replicate": replicates})).expand_dims(ROW)
