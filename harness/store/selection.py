"""A part of a store as a list of rows, each one setting and target, so that empty cells of the grid cost nothing."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from estimators.support.arrays import Bools, Ints
from harness.store.chunks import Wanted
from harness.store.dataset import LOADED_AT_ONCE, design_of
from harness.store.design import StudyDesign, coordinate
from harness.store.format import INNER_DIMS, VARIABLES

ROW = "__row"  # a name that no parameter can have in a store


def in_standard_order(data: xr.Dataset) -> xr.Dataset:
    """A user's selection, with any dimension back that it dropped and that summaries need."""
    for dim in INNER_DIMS:
        if dim not in data.dims:
            data = data.expand_dims(dim)
    return data if data["status"].dims[-len(INNER_DIMS) :] == INNER_DIMS else data.transpose(..., *INNER_DIMS)


def wanted_in_rows(wanted: Wanted) -> xr.DataArray:
    """Return which estimators are wanted in each row of a `Selection.at` the wanted settings and targets."""
    return xr.DataArray(wanted.estimators.repeat(wanted.targets, axis=0), dims=(ROW, "estimator"))


def any_at_each_setting(cells: xr.DataArray, wanted: Wanted) -> Bools:
    """Return, for each wanted setting, whether any cell is true in its rows of such a selection."""
    return np.asarray(cells.any("estimator").values.reshape(len(wanted.settings), wanted.targets).any(axis=1))


def _every_place(shape: list[int]) -> Ints:
    return np.indices(shape).reshape(len(shape), math.prod(shape)).T


def _listed_places(data: xr.Dataset, dims: list[str], design: StudyDesign) -> Ints | None:
    """Where the data have the settings that the design lists; or None if they are no plain part of that design."""
    listed = design.places(np.array(design.settings))
    keep = np.ones(len(listed), bool)
    columns = {}
    for dim, values, places in zip(design.setting_dims, design.swept.values(), listed.T, strict=True):
        if dim not in data.coords:
            return None
        every = coordinate(values).tolist()
        here = {value: i for i, value in enumerate(np.atleast_1d(data.variables[dim].values).tolist())}
        if len(here) < data.variables[dim].size or not set(here) <= set(every):
            return None
        columns[dim] = np.array([here.get(value, -1) for value in every])[places]
        keep &= columns[dim] >= 0
    others = [dim for dim in dims if dim not in columns]
    crossed = _every_place([int(keep.sum()), *(data.sizes[dim] for dim in others)]).T
    axes = {dim: column[keep][crossed[0]] for dim, column in columns.items()} | dict(
        zip(others, crossed[1:], strict=True)
    )
    table = np.array([axes[dim] for dim in dims], np.int64).reshape(len(dims), len(crossed[0])).T
    return table[np.lexsort(table.T[::-1])] if dims and len(table) else None


@dataclasses.dataclass(frozen=True)
class Selection:
    data: xr.Dataset  # on the store's grid, and not yet read
    places: Ints  # of each row, along `dims`

    @classmethod
    def of(cls, data: xr.Dataset, *, as_stored: bool) -> "Selection":
        """Data that a user has loaded may have been filled in, so then every setting is looked at."""
        design = design_of(data)
        dims = [str(dim) for dim in data.variables["status"].dims[: -len(INNER_DIMS)]]
        listed = None
        if design.settings is not None and (as_stored or data.variables["status"].size > LOADED_AT_ONCE):
            listed = _listed_places(data, dims, design)
        return cls(data, _every_place([data.sizes[dim] for dim in dims]) if listed is None else listed)

    @classmethod
    def at(cls, data: xr.Dataset, settings: Ints, targets: int) -> "Selection":
        """Some settings of a whole store, each with its first targets."""
        design = design_of(data)
        places = design.places(settings)
        if design.targets:
            places = np.column_stack([places.repeat(targets, axis=0), np.tile(np.arange(targets), len(settings))])
        return cls(data, places)

    def __len__(self) -> int:
        return len(self.places)

    @cached_property
    def design(self) -> StudyDesign:
        return design_of(self.data)

    @cached_property
    def dims(self) -> list[str]:
        """Those that tell the rows apart."""
        return [str(dim) for dim in self.data.variables["status"].dims[: -len(INNER_DIMS)]]

    @cached_property
    def estimators(self) -> list[str]:
        return list(self.data.variables["estimator"].values.tolist())

    @property
    def replicates(self) -> int:
        return self.data.sizes["replicate"]

    @cached_property
    def extras(self) -> list[str]:
        """The further numbers that estimators returned."""
        variables = self.data.variables
        names = [str(name) for name in self.data if variables[name].dims == variables["status"].dims]
        return sorted(name for name in names if name not in VARIABLES)

    def further(self, returned: str) -> str | None:
        """The variable that holds a further number, if any. It has a prefix where a parameter has its name."""
        name = self.design.extra_name(returned)
        return name if name in self.extras else None

    def coordinates(self) -> dict[str, xr.Variable]:
        """All but those along `replicate`. Those of the rows' dimensions get one value for each row."""
        along_rows = {}
        for name, variable in self.data.coords.variables.items():
            if variable.ndim == 1 and variable.dims[0] in self.dims:
                places = self.places[:, self.dims.index(str(variable.dims[0]))]
                along_rows[str(name)] = xr.Variable(ROW, variable.values[places])
            elif variable.dims in ((), ("estimator",)):
                along_rows[str(name)] = xr.Variable(variable.dims, variable.values)
        return along_rows

    def targets(self) -> list[Any]:
        """Each row's, or None where the study has none."""
        if not self.design.targets or "target" not in self.data.coords:
            return [None] * len(self)
        labels = np.atleast_1d(self.data.variables["target"].values)
        places = self.places[:, self.dims.index("target")] if "target" in self.dims else np.zeros(len(self), int)
        return list(labels[places].tolist())

    def rows(self, chosen: slice | Ints | Bools) -> "Selection":
        return Selection(self.data, self.places[chosen])

    def cut(self, **parts: Any) -> "Selection":
        """With only these places along `estimator` or `replicate`."""
        return Selection(self.data.isel(parts), self.places)

    def slabs(self, cells: int) -> Iterator[tuple[slice, "Selection"]]:
        """Consecutive rows that have about so many cells in all, with their place among the rows."""
        step = max(1, cells // (len(self.estimators) * self.replicates))
        in_a_chunk = math.prod(self._chunk_sides)
        step -= step % in_a_chunk if step > in_a_chunk else 0
        for start in range(0, len(self), step):
            yield slice(start, start + step), self.rows(slice(start, start + step))

    @cached_property
    def _chunk_sides(self) -> list[int]:
        stored: Mapping[str, int] = self.data.variables["status"].encoding.get("preferred_chunks", {})
        return [stored.get(dim, 1) for dim in self.dims]

    @cached_property
    def _boxes(self) -> list[tuple[Ints, tuple[slice, ...], tuple[Ints, ...]]]:
        """The boxes of the grid to read: for each, its rows, its sides, and the rows' places within it."""
        if math.prod((np.ptp(self.places, axis=0) + 1).tolist()) <= 2 * len(self):
            box_of = np.zeros(len(self), np.int64)
        else:
            box_of = np.unique(self.places // self._chunk_sides, axis=0, return_inverse=True)[1].ravel()
        order = box_of.argsort(kind="stable")
        boxes = []
        for start, stop in itertools.pairwise([0, *np.cumsum(np.bincount(box_of)).tolist()]):
            places = self.places[order[start:stop]]
            lowest = places.min(axis=0)
            sides = tuple(map(slice, lowest.tolist(), (places.max(axis=0) + 1).tolist()))
            boxes.append((order[start:stop], sides, tuple((places - lowest).T)))
        return boxes

    def read(self, name: str) -> xr.DataArray:
        """A variable over (row, estimator, replicate). It has no coordinates, so no time goes on aligning them."""
        variable = self.data.variables[name]
        values: NDArray[Any] = np.empty((len(self), *variable.shape[-len(INNER_DIMS) :]), variable.dtype)
        for rows, sides, inside in self._boxes:
            box = np.asarray(variable[sides].values)
            if box.size == values.size and len(self._boxes) == 1:
                values = box.reshape(values.shape)
            else:
                values[rows] = box[inside]
        return xr.DataArray(values, dims=(ROW, *INNER_DIMS))

    def stream(self, name: str, replicates: int) -> xr.DataArray:
        """The same for a single row, as a Dask array that reads so many replicates at a time."""
        series = self.data.variables[name][tuple(self.places[0].tolist())]
        return xr.DataArray(series.chunk({"estimator": -1, "replicate": replicates})).expand_dims(ROW)
