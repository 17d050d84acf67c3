"""The per-replicate quantities that measures are made from, a slab of the store at a time."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from operator import and_
from statistics import NormalDist
from typing import Annotated, Any, Literal

import dask
import numpy as np
import xarray as xr
from annotated_types import Gt, Lt

from estimators.errors import InputError, suggest
from harness.store.layout import EXCLUDED, FAILED, OK, VARIABLES, fit_block, regions
from harness.store.read import layout_of

SLAB_CELLS = 2**20  # read at a time; a setting with more than LONG_CELLS is streamed through Dask
LONG_CELLS = 2**22


@dataclass(frozen=True)
class Choices:
    """How replicates are judged."""

    truth: Literal["population", "analysed"] = "population"
    level: Annotated[float, Gt(0), Lt(1)] | None = None
    null: float | None = None
    reference: str | None = None
    complete_cases: bool = False


def extras_of(data: xr.Dataset) -> list[str]:
    """The further numbers that estimators returned."""
    return sorted(
        str(name) for name, array in data.items() if name not in VARIABLES and array.dims == data["status"].dims
    )


class Inputs:
    """Each quantity is NaN where the replicate did not succeed. It is read or derived when first asked for."""

    NAMES = (
        "estimate",
        "se",
        "lower",
        "upper",
        "truth",
        "error",
        "reference",
        "null",
        "failed",
        "truth_population",
        "truth_analysed",
    )

    def __init__(self, slab: xr.Dataset, choices: Choices) -> None:
        self.slab, self.choices, self.layout = slab, choices, layout_of(slab)
        self.streamed = slab["status"].chunks is not None
        self.status = self._stored("status")  # first, as a run in progress writes it last
        self.ok = self.status == OK
        if choices.complete_cases:
            ran = (self.status != EXCLUDED).any("replicate").compute()
            self.ok = self.ok & (self.ok | ~ran).all("estimator")
        self._found: dict[str, xr.DataArray] = {}

    def _stored(self, name: str) -> xr.DataArray:
        values = xr.DataArray(self.slab[name].variable)  # no coordinates, so no time goes on aligning them
        return values if self.streamed else values.compute()

    def __getitem__(self, name: str) -> xr.DataArray:
        if name not in self._found:
            self._found[name] = self._derive(name)
        return self._found[name]

    def _derive(self, name: str) -> xr.DataArray:
        choices, labels = self.choices, self.slab["estimator"].values.tolist()
        if name == "error":
            return self["estimate"] - self["truth"]
        if name in ("lower", "upper"):
            level = choices.level or self.layout.level
            margin = NormalDist().inv_cdf((1 + level) / 2) * self["se"]
            wald = self["estimate"] + margin if name == "upper" else self["estimate"] - margin
            if level != self.layout.level:
                return wald
            # Where an estimator has intervals of its own, one that is missing is not replaced by another kind.
            own = self._stored(name).where(self.ok)
            return own.where(own.notnull().any("replicate").compute(), wald)
        if name == "reference":
            reference = self["estimate"].isel(estimator=labels.index(choices.reference or labels[0]))
            return reference.broadcast_like(self.status)
        if name == "null":
            ratios = {e.label for e in self.layout.estimators if e.function is None and "scale" in e.options}
            nulls = [float(label in ratios) if choices.null is None else choices.null for label in labels]
            return xr.DataArray(nulls, dims="estimator")
        if name == "failed":
            return (self.status == FAILED).where((self.status == OK) | (self.status == FAILED))
        return self._stored(f"truth_{choices.truth}" if name == "truth" else name).where(self.ok)

    def arguments(self, function: Callable[..., Any]) -> tuple[dict[str, xr.DataArray], xr.DataArray]:
        """What a measure asks for, on the replicates that have all of it, and the number of those."""
        known = [*self.NAMES, *extras_of(self.slab)]
        parameters = inspect.signature(function).parameters
        names = [
            name for name, parameter in parameters.items() if name in known or parameter.default is parameter.empty
        ]
        for name in names or [""]:
            if name not in known:
                raise InputError(
                    f"a measure asks for {name or 'nothing'!r}, which the store lacks. {suggest(name, known)}"
                )
        found = {name: self[name] for name in names}
        present = {name: values.notnull() for name, values in found.items() if "replicate" in values.dims}
        complete = reduce(and_, present.values()) if present else self.ok
        for name, own in present.items():
            if len(present) > 1 and (self.streamed or not np.array_equal(own, complete)):
                found[name] = found[name].where(complete)
        return found, complete.sum("replicate")


@contextmanager
def _calm() -> Iterator[None]:
    """An empty or constant series gives NaN, which needs no warning."""
    with warnings.catch_warnings(), np.errstate(all="ignore"), dask.config.set(scheduler="synchronous"):
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def reduce_slabs(
    data: xr.Dataset, choices: Choices, reduction: Callable[[Inputs], Iterator[dict[str, xr.DataArray]]]
) -> xr.Dataset:
    """Reduce the store over `replicate` in bounded memory. What is yielded together is computed together."""
    status = data["status"]
    settings, cells = status.dims[:-2], status.shape[-2] * status.shape[-1]
    found: dict[str, xr.Variable] = {}
    bare = data.drop_vars([name for name in data.coords if name != "estimator"])
    for region in regions(status.shape[:-2], fit_block(status.shape[:-2], SLAB_CELLS // cells)):
        slab = bare.isel(dict(zip(settings, region, strict=True)))
        if cells > LONG_CELLS:
            slab = slab.chunk({"estimator": -1, "replicate": max(1, SLAB_CELLS // status.shape[-2])})
        with _calm():
            inputs = Inputs(slab.compute() if slab.chunks and cells <= LONG_CELLS else slab, choices)
            if found and not inputs.streamed and (inputs.status == EXCLUDED).all():
                continue
            for together in reduction(inputs):
                for name, part in xr.Dataset(together).compute().items():
                    part = part.transpose(*settings, ...)
                    if name not in found:
                        shape = status.shape[:-2] + part.shape[len(settings) :]
                        counts = part.dtype.kind in "iu"
                        found[str(name)] = xr.Variable(
                            part.dims, np.zeros(shape, np.int64) if counts else np.full(shape, np.nan)
                        )
                    found[str(name)].values[region] = part.values
    dims = set(next(iter(found.values())).dims)
    return xr.Dataset(
        found, {name: (values.dims, values.values) for name, values in data.coords.items() if set(values.dims) <= dims}
    )
