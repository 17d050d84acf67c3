"""The per-replicate quantities that performance measures are computed from, and the loop that feeds them to measures.

Some are read from the store, such as the estimate. Others are derived, such as the error, or an interval from the
standard error. They lie over (row, estimator, replicate), where a row is one setting and target. To bound memory, the
store is read a *slab* at a time: a run of consecutive rows with all their estimators and replicates.
"""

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
from harness.signatures import parameters_of
from harness.store.format import EXCLUDED, FAILED, OK, OMITTED
from harness.store.selection import ROW, Selection

SLAB_CELLS = 2**20  # about how many cells of a variable are read at a time
LONG_CELLS = 2**22  # a row with more cells is not read whole, but streamed through Dask


def keep_where(values: xr.DataArray, keep: xr.DataArray) -> xr.DataArray:
    """Return `values.where(keep)`, but skip that slow call in the usual case that everything is kept."""
    return values if keep.chunks is None and keep.values.all() else values.where(keep)


def _with_fallback(preferred: xr.DataArray, fallback: Callable[[], xr.DataArray]) -> xr.DataArray:
    """Return the preferred values, or the fallback's for each row and estimator that has none of those at all.

    The two kinds are never mixed over replicates: where an estimator has any preferred value, a missing one stays so.
    """
    has_own = preferred.notnull().any("replicate").compute()
    if has_own.values.all():
        return preferred
    return preferred.where(has_own, fallback()) if has_own.values.any() else fallback()


def _t_quantile(df: Floats, probability: float) -> Floats:
    """Return the quantile of Student's t for each of `df`, computing it once for each distinct value."""
    from scipy.special import stdtrit

    distinct, places = np.unique(df, return_inverse=True)
    return np.asarray(stdtrit(distinct, probability)[places].reshape(df.shape))


def null_values(rows: Selection, judging: Judging) -> xr.DataArray:
    """Return the null value that the rejection rate tests, over (row, estimator).

    It is NaN if it depends on a target which is not known, as when a user's selection has dropped that coordinate.
    """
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


class MeasureInputs:
    """The per-replicate quantities of some rows of a store, by name, as in `inputs["error"]`.

    Each is read or derived when it is first asked for, and is NaN where the replicate did not succeed. The names are
    those in `STORED`, those of the extras, and these:

    - `truth`: the population's or the analysed truth, as `judging` says.
    - `error`: the estimate less the truth.
    - `reference`: the reference estimator's estimate from the same replicate.
    - `null`: the null value. It does not vary by replicate.
    - `rejects_null`: 1 or 0, by the p-value if the estimator gives any and no other null was asked for, and otherwise
      by the interval.
    - `failed`: 1 for a failed replicate, and 0 for another that is finished.

    `lower` and `upper` are the estimator's own limits if it gives any and they are at the level wanted. Otherwise they
    are made from the standard error. If `streamed`, there must be a single row, and the arrays are Dask's.
    """

    STORED = ("estimate", "se", "lower", "upper", "truth_population", "truth_analysed")
    DERIVED = ("truth", "error", "reference", "null", "rejects_null", "failed")

    def __init__(self, rows: Selection, judging: Judging, *, streamed: bool = False) -> None:
        self.rows = rows
        self.judging = judging
        self.streamed = streamed
        self.level = judging.level or rows.design.level
        self.status = self._read("status")  # first, as a run in progress writes it last
        self.ok = self.status == OK  # the cells that measures use
        if judging.complete_cases:
            # An estimator has no say in a row from which it is excluded. Nor has one that never gives the row's target,
            # though some of its calls may fail.
            omits_target = self._in_any_replicate(self.status == OMITTED) & ~self._in_any_replicate(self.ok)
            takes_part = self._in_any_replicate(self.status != EXCLUDED) & ~omits_target
            self.ok = self.ok & (self.ok | ~takes_part).all("estimator")
        self._derived: dict[str, xr.DataArray] = {}

    @staticmethod
    def _in_any_replicate(cells: xr.DataArray) -> xr.DataArray:
        return cells.any("replicate").compute()

    def _read(self, name: str) -> xr.DataArray:
        """Return a variable of the store, whatever each replicate's status."""
        if self.streamed:
            return self.rows.stream(name, max(1, SLAB_CELLS // len(self.rows.estimators)))
        return self.rows.read(name)

    def read_successful(self, name: str) -> xr.DataArray:
        """Return a variable of the store, with NaN outside the cells that measures use. It is read on every call."""
        return keep_where(self._read(name), self.ok)

    def __getitem__(self, name: str) -> xr.DataArray:
        if name not in self._derived:
            self._derived[name] = self._derive(name)
        return self._derived[name]

    def _derive(self, name: str) -> xr.DataArray:
        """Compute or read the quantity of that name."""
        judging = self.judging
        labels = self.rows.estimators
        if name == "error":
            return self["estimate"] - self["truth"]
        if name in ("lower", "upper"):
            if self.level != self.rows.design.level:
                return self._limit_from_se(name)
            return _with_fallback(self.read_successful(name), lambda: self._limit_from_se(name))
        if name == "reference":
            reference = self["estimate"].isel(estimator=labels.index(judging.reference or labels[0]))
            return reference.broadcast_like(self.status)
        if name == "null":
            return null_values(self.rows, judging)
        if name == "rejects_null":
            if not self.rows.extra_variable("p_value") or judging.null is not None:
                return self.excludes_null()
            return _with_fallback(self.is_significant(), self.excludes_null)
        if name == "failed":
            # A replicate that left the target out counts as finished, unless all the finished ones did.
            gave_or_failed = (self.status == OK) | (self.status == FAILED)
            left_out = (self.status == OMITTED) & self._in_any_replicate(gave_or_failed)
            return (self.status == FAILED).where(gave_or_failed | left_out)
        return self.read_successful(f"truth_{judging.truth}" if name == "truth" else name)

    def _limit_from_se(self, limit: str) -> xr.DataArray:
        """Return the "lower" or "upper" limit of the Wald interval, estimate ± critical value × SE."""
        margin = self._critical_value * self["se"]
        return self["estimate"] + margin if limit == "upper" else self["estimate"] - margin

    @cached_property
    def _critical_value(self) -> xr.DataArray | float:
        """The quantile for a two-sided interval. It is Student's t where an estimator gives `df`, and otherwise z."""
        probability = (1 + self.level) / 2
        z = NormalDist().inv_cdf(probability)
        df_variable = self.rows.extra_variable("df")
        if not df_variable:
            return z
        df = self.read_successful(df_variable)
        t = xr.apply_ufunc(
            _t_quantile, df, kwargs={"probability": probability}, dask="parallelized", output_dtypes=[float]
        )
        return xr.DataArray(t.where(df.notnull().any("replicate").compute(), z))

    def is_significant(self) -> xr.DataArray:
        """Return 1 where the p-value is at most 1 - level, 0 where it is above, and NaN where it is no probability."""
        p = self.read_successful(self.rows.extra_variable("p_value") or "p_value")
        return (p <= round(1 - self.level, 12)).where((p >= 0) & (p <= 1 + 1e-9))

    def excludes_null(self) -> xr.DataArray:
        """Return 1 where the interval excludes the null value, 0 where it holds it, and NaN where either is missing."""
        lower = self["lower"]
        upper = self["upper"]
        null = self["null"]
        excludes = ((lower > null) | (upper < null)).astype(float)
        return keep_where(excludes, lower.notnull() & upper.notnull() & null.notnull())

    def arguments_for(self, function: Callable[..., Any]) -> tuple[dict[str, xr.DataArray], xr.DataArray]:
        """Return the inputs that a measure's function names, and the number of replicates that have all of them.

        The inputs are NaN on all other replicates. A parameter that names no input must have a default.
        """
        known = [*self.STORED, *self.DERIVED, *self.rows.extras]
        parameters = parameters_of(function)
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
def _quietly_in_this_thread() -> Iterator[None]:
    """Run Dask in this thread, and silence NumPy: an empty or constant series gives NaN, which needs no warning."""
    with warnings.catch_warnings(), np.errstate(all="ignore"), dask.config.set(scheduler="synchronous"):
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def reduce_slabs(
    rows: Selection, judging: Judging, reduction: Callable[[MeasureInputs], Iterator[dict[str, xr.DataArray]]]
) -> dict[str, xr.Variable]:
    """Apply a reduction over `replicate` to each slab in turn, and return its results for all the rows, by name.

    The reduction yields groups of named results. When a row is streamed, each group is computed in one pass over it. A
    slab after the first in which every cell is excluded may be skipped, which leaves its counts 0 and the rest NaN.
    """
    streamed = len(rows.estimators) * rows.replicates > LONG_CELLS
    results: dict[str, xr.Variable] = {}
    for place, slab in rows.slabs(SLAB_CELLS):
        with _quietly_in_this_thread():
            inputs = MeasureInputs(slab, judging, streamed=streamed)
            if results and not streamed and (inputs.status == EXCLUDED).all():
                continue
            for group in reduction(inputs):
                computed = xr.Dataset(group).compute() if streamed else group
                for name, part in computed.items():
                    part = part.transpose(ROW, ...)
                    if name not in results:
                        empty = 0 if part.dtype.kind in "iu" else np.nan
                        results[str(name)] = xr.Variable(part.dims, np.full([len(rows), *part.shape[1:]], empty))
                    results[str(name)].values[place] = part.values
    return results
