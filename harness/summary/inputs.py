"""The per-replicate quantities that measures are made from, a slab of the store at a time."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, reduce
from operator import and_
from statistics import NormalDist
from typing import Any

import dask
import numpy as np
import xarray as xr

from estimators.support.arrays import Floats
from estimators.support.errors import InputError, suggest
from harness.options import Judging
from harness.store.format import EXCLUDED, FAILED, OK, OMITTED
from harness.store.selection import ROW, Selection

SLAB_CELLS = 2**20  # read at a time; a row with more than LONG_CELLS is streamed through Dask
LONG_CELLS = 2**22


def only(values: xr.DataArray, keep: xr.DataArray) -> xr.DataArray:
    """`values.where(keep)`, which is slow, and mostly has nothing to do."""
    return values if keep.chunks is None and keep.values.all() else values.where(keep)


def _preferring(first: xr.DataArray, otherwise: Callable[[], xr.DataArray]) -> xr.DataArray:
    """An estimator that has values of the first kind at a setting keeps to those, and one that is missing stays so."""
    has_own = first.notnull().any("replicate").compute()
    if has_own.values.all():
        return first
    return first.where(has_own, otherwise()) if has_own.values.any() else otherwise()


def _t_quantile(df: Floats, probability: float) -> Floats:
    from scipy.special import stdtrit

    distinct, places = np.unique(df, return_inverse=True)
    return np.asarray(stdtrit(distinct, probability)[places].reshape(df.shape))


def null_values(rows: Selection, judging: Judging) -> xr.DataArray:
    """What `rejection` tests, over (row, estimator). It is NaN if that depends on a target which is not known."""
    design = rows.design
    records = {entry.label: entry for entry in design.estimators}

    def null(label: str, target: Any) -> float:
        possible = [target] if target is not None else design.targets or [None]
        values = {
            design.null_for(records.get(label), each) if judging.null is None else judging.null for each in possible
        }
        return values.pop() if len(values) == 1 else np.nan

    targets = rows.targets()
    nulls = {target: [null(label, target) for label in rows.estimators] for target in set(targets)}
    return xr.DataArray(np.array([nulls[target] for target in targets], float), dims=(ROW, "estimator"))


class Inputs:
    """Each quantity is NaN where the replicate did not succeed. It is read or derived when first asked for."""

    STORED = ("estimate", "se", "lower", "upper", "truth_population", "truth_analysed")
    DERIVED = ("truth", "error", "reference", "null", "rejects_null", "failed")

    def __init__(self, rows: Selection, judging: Judging, *, streamed: bool = False) -> None:
        self.rows = rows
        self.judging = judging
        self.streamed = streamed
        self.level = judging.level or rows.design.level
        self.status = self._stored("status")  # first, as a run in progress writes it last
        self.ok = self.status == OK
        if judging.complete_cases:
            leaves_it_out = self._ever(self.status == OMITTED) & ~self._ever(self.ok)  # though its calls may fail
            ran = self._ever(self.status != EXCLUDED) & ~leaves_it_out
            self.ok = self.ok & (self.ok | ~ran).all("estimator")
        self._derived: dict[str, xr.DataArray] = {}

    @staticmethod
    def _ever(cells: xr.DataArray) -> xr.DataArray:
        return cells.any("replicate").compute()

    def _stored(self, name: str) -> xr.DataArray:
        if self.streamed:
            return self.rows.stream(name, max(1, SLAB_CELLS // len(self.rows.estimators)))
        return self.rows.read(name)

    def as_stored(self, name: str) -> xr.DataArray:
        return only(self._stored(name), self.ok)

    def __getitem__(self, name: str) -> xr.DataArray:
        if name not in self._derived:
            self._derived[name] = self._derive(name)
        return self._derived[name]

    def _derive(self, name: str) -> xr.DataArray:
        judging = self.judging
        labels = self.rows.estimators
        if name == "error":
            return self["estimate"] - self["truth"]
        if name in ("lower", "upper"):
            if self.level != self.rows.design.level:
                return self._from_se(name)
            return _preferring(self.as_stored(name), lambda: self._from_se(name))
        if name == "reference":
            reference = self["estimate"].isel(estimator=labels.index(judging.reference or labels[0]))
            return reference.broadcast_like(self.status)
        if name == "null":
            return null_values(self.rows, judging)
        if name == "rejects_null":
            if not self.rows.further("p_value") or judging.null is not None:
                return self.excludes_null()
            return _preferring(self.is_significant(), self.excludes_null)
        if name == "failed":
            gave_or_failed = (self.status == OK) | (self.status == FAILED)
            left_out = (self.status == OMITTED) & self._ever(gave_or_failed)
            return (self.status == FAILED).where(gave_or_failed | left_out)
        return self.as_stored(f"truth_{judging.truth}" if name == "truth" else name)

    def _from_se(self, limit: str) -> xr.DataArray:
        margin = self._multiplier * self["se"]
        return self["estimate"] + margin if limit == "upper" else self["estimate"] - margin

    @cached_property
    def _multiplier(self) -> xr.DataArray | float:
        """Student's t where an estimator gives `df`, and otherwise z."""
        probability = (1 + self.level) / 2
        z = NormalDist().inv_cdf(probability)
        if not (name := self.rows.further("df")):
            return z
        df = self.as_stored(name)
        t = xr.apply_ufunc(
            _t_quantile, df, kwargs={"probability": probability}, dask="parallelized", output_dtypes=[float]
        )
        return xr.DataArray(t.where(df.notnull().any("replicate").compute(), z))

    def is_significant(self) -> xr.DataArray:
        p = self.as_stored(self.rows.further("p_value") or "p_value")
        return (p <= round(1 - self.level, 12)).where((p >= 0) & (p <= 1 + 1e-9))

    def excludes_null(self) -> xr.DataArray:
        lower = self["lower"]
        upper = self["upper"]
        null = self["null"]
        return only(((lower > null) | (upper < null)).astype(float), lower.notnull() & upper.notnull() & null.notnull())

    def arguments(self, function: Callable[..., Any]) -> tuple[dict[str, xr.DataArray], xr.DataArray]:
        """What a measure asks for, on the replicates that have all of it, and the number of those."""
        known = [*self.STORED, *self.DERIVED, *self.rows.extras]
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
    rows: Selection, judging: Judging, reduction: Callable[[Inputs], Iterator[dict[str, xr.DataArray]]]
) -> dict[str, xr.Variable]:
    """Reduce over `replicate` in bounded memory. What is yielded together is computed together."""
    streamed = len(rows.estimators) * rows.replicates > LONG_CELLS
    results: dict[str, xr.Variable] = {}
    for place, slab in rows.slabs(SLAB_CELLS):
        with _calm():
            inputs = Inputs(slab, judging, streamed=streamed)
            if results and not streamed and (inputs.status == EXCLUDED).all():
                continue
            for together in reduction(inputs):
                for name, part in (xr.Dataset(together).compute() if streamed else together).items():
                    part = part.transpose(ROW, ...)
                    if name not in results:
                        empty = 0 if part.dtype.kind in "iu" else np.nan
                        results[str(name)] = xr.Variable(part.dims, np.full([len(rows), *part.shape[1:]], empty))
                    results[str(name)].values[place] = part.values
    return results
