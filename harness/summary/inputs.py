"""The per-replicate quantities that measures are made from, a slab of the store at a time."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from operator import and_
from statistics import NormalDist
from typing import Any

import dask
import numpy as np
import xarray as xr

from estimators.support.errors import InputError, suggest
from harness.options import Judging
from harness.store.layout import EXCLUDED, FAILED, OK, VARIABLES
from harness.store.read import layout_of, setting_dims, slabs

SLAB_CELLS = 2**20  # read at a time; a setting with more than LONG_CELLS is streamed through Dask
LONG_CELLS = 2**22


def extras_of(data: xr.Dataset) -> list[str]:
    """The further numbers that estimators returned."""
    dims = data.variables["status"].dims
    return sorted(str(name) for name in data if name not in VARIABLES and data.variables[name].dims == dims)


def only(values: xr.DataArray, keep: xr.DataArray) -> xr.DataArray:
    """`values.where(keep)`, which is slow, and mostly has nothing to do."""
    return values if keep.chunks is None and keep.values.all() else values.where(keep)


class Inputs:
    """Each quantity is NaN where the replicate did not succeed. It is read or derived when first asked for."""

    STORED = ("estimate", "se", "lower", "upper", "truth_population", "truth_analysed")
    DERIVED = ("truth", "error", "reference", "null", "failed")

    def __init__(self, slab: xr.Dataset, judging: Judging) -> None:
        self.slab = slab
        self.judging = judging
        self.layout = layout_of(slab)
        self.streamed = slab["status"].chunks is not None
        self.status = self._stored("status")  # first, as a run in progress writes it last
        self.ok = self.status == OK
        if judging.complete_cases:
            ran = (self.status != EXCLUDED).any("replicate").compute()
            self.ok = self.ok & (self.ok | ~ran).all("estimator")
        self._derived: dict[str, xr.DataArray] = {}

    def _stored(self, name: str) -> xr.DataArray:
        values = xr.DataArray(self.slab.variables[name])  # no coordinates, so no time goes on aligning them
        return values if self.streamed else values.compute()

    def __getitem__(self, name: str) -> xr.DataArray:
        if name not in self._derived:
            self._derived[name] = self._derive(name)
        return self._derived[name]

    def _derive(self, name: str) -> xr.DataArray:
        judging = self.judging
        labels = self.slab["estimator"].values.tolist()
        if name == "error":
            return self["estimate"] - self["truth"]
        if name in ("lower", "upper"):
            level = judging.level or self.layout.level
            margin = NormalDist().inv_cdf((1 + level) / 2) * self["se"]
            wald = self["estimate"] + margin if name == "upper" else self["estimate"] - margin
            if level != self.layout.level:
                return wald
            # Where an estimator has intervals of its own, one that is missing is not replaced by another kind.
            own = only(self._stored(name), self.ok)
            has_own = own.notnull().any("replicate").compute()
            return own.where(has_own, wald) if has_own.values.any() else wald
        if name == "reference":
            reference = self["estimate"].isel(estimator=labels.index(judging.reference or labels[0]))
            return reference.broadcast_like(self.status)
        if name == "null":
            usual = {entry.label: entry.null_value for entry in self.layout.estimators}
            nulls = [usual.get(label, 0.0) if judging.null is None else judging.null for label in labels]
            return xr.DataArray(nulls, dims="estimator")
        if name == "failed":
            return (self.status == FAILED).where((self.status == OK) | (self.status == FAILED))
        return only(self._stored(f"truth_{judging.truth}" if name == "truth" else name), self.ok)

    def arguments(self, function: Callable[..., Any]) -> tuple[dict[str, xr.DataArray], xr.DataArray]:
        """What a measure asks for, on the replicates that have all of it, and the number of those."""
        known = [*self.STORED, *self.DERIVED, *extras_of(self.slab)]
        parameters = inspect.signature(function).parameters
        names = [name for name, each in parameters.items() if name in known or each.default is each.empty]
        for name in names or [""]:
            if name not in known:
                raise InputError(
                    f"a measure asks for {name or 'nothing'!r}, which the store lacks. {suggest(name, known)}"
                )
        arguments = {name: self[name] for name in names}
        present = {name: values.notnull() for name, values in arguments.items() if "replicate" in values.dims}
        complete = reduce(and_, present.values()) if present else self.ok
        for name, own in present.items():
            if len(present) > 1 and (self.streamed or not np.array_equal(own, complete)):
                arguments[name] = arguments[name].where(complete)
        return arguments, complete.sum("replicate")


@contextmanager
def _calm() -> Iterator[None]:
    """An empty or constant series gives NaN, which needs no warning."""
    with warnings.catch_warnings(), np.errstate(all="ignore"), dask.config.set(scheduler="synchronous"):
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def reduce_slabs(
    data: xr.Dataset, judging: Judging, reduction: Callable[[Inputs], Iterator[dict[str, xr.DataArray]]]
) -> xr.Dataset:
    """Reduce the store over `replicate` in bounded memory. What is yielded together is computed together."""
    settings = setting_dims(data["status"])
    estimators = data.sizes["estimator"]
    streamed = estimators * data.sizes["replicate"] > LONG_CELLS
    results: dict[str, xr.Variable] = {}
    bare = data.drop_vars([name for name in data.coords if name != "estimator"])
    for place in slabs(data, settings, SLAB_CELLS):
        slab = bare.isel(place)
        if streamed:
            slab = slab.chunk({"estimator": -1, "replicate": max(1, SLAB_CELLS // estimators)})
        with _calm():
            inputs = Inputs(slab.compute() if slab.chunks and not streamed else slab, judging)
            if results and not streamed and (inputs.status == EXCLUDED).all():
                continue
            for together in reduction(inputs):
                for name, part in (xr.Dataset(together).compute() if streamed else together).items():
                    part = part.transpose(*settings, ...)
                    if name not in results:
                        empty = 0 if part.dtype.kind in "iu" else np.nan
                        results[str(name)] = xr.Variable(part.dims, np.full([data.sizes[d] for d in part.dims], empty))
                    results[str(name)][place] = part.variable
    dims = set(next(iter(results.values())).dims)
    coords = {name: (v.dims, v.values) for name, v in data.coords.variables.items() if set(v.dims) <= dims}
    return xr.Dataset(results, coords)
