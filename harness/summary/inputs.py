"""The per-replicate quantities that performance measures are computed from, and the loop that feeds them to measures.

Some are read from the store, such as the estimate. Others are derived, such as the error, or an interval from the
standard error. They lie over (row, estimator, replicate), where a row is one setting and target. To bound memory, the
store is read a *slab* at a time: a run of consecutive rows with all their estimators and replicates.
"""

import copy
import itertools
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial, reduce
from operator import and_
from typing import Any, TypeAlias

import dask
import numpy as np
import xarray as xr

from estimators.support.errors import InputError, suggest
from harness.options import Judging
from harness.signatures import parameters_of
from harness.store.format import EXCLUDED, FAILED, OK, OMITTED, PENDING
from harness.store.selection import ROW, Selection
from harness.summary.conditions import evaluate_condition
from harness.summary.intervals import limits_from_se

SLAB_CELLS = 2**20  # about how many cells of a variable are read at a time
LONG_CELLS = 2**22  # a row with more cells is not read whole, but streamed through Dask

#: What came to light while measures were computed: for each finding, the labels of the estimators that it holds for.
Findings: TypeAlias = dict[str, set[str]]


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


def alpha_of(rows: Selection, judging: Judging) -> float:
    """Return the level at which p-values are tested: that which was asked for, the scenario's, or else 1 - level."""
    return judging.alpha or rows.design.alpha or round(1 - (judging.level or rows.design.level), 12)


def reference_of(rows: Selection, judging: Judging) -> str:
    """Return the reference estimator: that which was asked for, the scenario's if it is chosen, or else the first."""
    of_scenario = rows.design.reference
    return judging.reference or (of_scenario if of_scenario and of_scenario in rows.estimators else rows.estimators[0])


class MeasureInputs:
    """The per-replicate quantities of some rows of a store, by name, as in `inputs["error"]`.

    Each is read or derived when it is first asked for, and is NaN where the replicate is not used or did not succeed.
    The names are those in `STORED`, those of the extras, which a failed replicate may have too, and these:

    - `truth`: the population's or the analysed truth, as `judging` says.
    - `error`: the estimate less the truth.
    - `reference`: the reference estimator's estimate from the same replicate.
    - `estimate_or_error`, `reference_or_error`: the estimate, or the error where the truth varies by replicate.
    - `null`: the null value. It does not vary by replicate.
    - `rejects_null`: 1 or 0, by the estimator's decision `reject`, or else its p-value, or else its interval. If
      another null was asked for, it is always by the interval.
    - `failed`: 1 for a failed replicate, and 0 for another that is finished.
    - `covered`: whether the interval holds the truth.
    - `truth_of_any_cell`: the truth, also where the estimate failed or was left out.

    `lower` and `upper` are the estimator's own limits if it gives any and they are at the level wanted. Otherwise they
    are made from the standard error. If `streamed`, there must be a single row, and the arrays are Dask's. Only the
    cells `within` a mask are used, if one is given. What a summary's reader should be told is added to `findings`.
    """

    STORED = ("estimate", "se", "lower", "upper", "truth_population", "truth_analysed")
    DERIVED = (
        "truth",
        "error",
        "reference",
        "null",
        "rejects_null",
        "failed",
        "estimate_or_error",
        "reference_or_error",
    )

    def __init__(
        self,
        rows: Selection,
        judging: Judging,
        *,
        streamed: bool = False,
        within: xr.DataArray | None = None,
        findings: Findings | None = None,
    ) -> None:
        self.rows = rows
        self.judging = judging
        self.streamed = streamed
        self.findings: Findings = {} if findings is None else findings
        self.level = judging.level or rows.design.level
        self._derived: dict[str, xr.DataArray] = {}
        self.status = self._read("status")  # first, as a run in progress writes it last
        self.ok = self.status == OK  # the cells whose estimates measures use
        self.returned = (self.status != PENDING) & (self.status != EXCLUDED)  # and those whose extras they use
        self.meets = self.returned  # the finished cells that meet any condition
        self.is_unknown: xr.DataArray | None = None  # those of which the condition is unknown
        if judging.given is not None:
            self._apply_condition(judging.given)
        if within is not None:
            self._use_only(within)
        if judging.complete_cases:
            # An estimator has no say in a row from which it is excluded. Nor has one that never gives the row's target,
            # though some of its calls may fail.
            omits_target = self._in_any_replicate(self.status == OMITTED) & ~self._in_any_replicate(self.status == OK)
            takes_part = self._in_any_replicate(self.status != EXCLUDED) & ~omits_target
            self._use_only((self.ok | ~takes_part).all("estimator"))

    def _use_only(self, cells: xr.DataArray) -> None:
        """Leave out all cells but these, and forget what was derived from the others."""
        self.ok = self.ok & cells
        self.returned = self.returned & cells
        self._derived = {}

    def _apply_condition(self, text: str) -> None:
        """Leave out the cells that do not meet a condition, or of which that is unknown."""
        standard = {name: partial(self.__getitem__, name) for name in (*self.STORED, *self.DERIVED)}
        standard["truth"] = partial(self.__getitem__, "truth_of_any_cell")
        holds = evaluate_condition(text, self.rows, standard, self.extra)
        self.is_unknown = self.returned & holds.isnull()
        self.note("unknown condition", self._in_any_replicate(self.is_unknown & (self.status != OMITTED)))
        self._use_only(holds == 1)
        self.meets = self.returned

    @cached_property
    def paired(self) -> "MeasureInputs":
        """The same inputs, in only those cells in which every estimator succeeded."""
        inputs = copy.copy(self)
        inputs._use_only(self.ok.all("estimator"))
        return inputs

    def argument(self, name: str) -> xr.DataArray:
        """Return the quantity that a user's measure knows by this name."""
        return self[name] if name in (*self.STORED, *self.DERIVED) else self.extra(self.rows.extras_by_any_name[name])

    def note(self, finding: str, series: xr.DataArray) -> None:
        """Add to a finding the estimators for which it holds in any row. `series` is over (row, estimator)."""
        labels = itertools.compress(self.rows.estimators, series.any(ROW).values.tolist())
        self.findings.setdefault(finding, set()).update(labels)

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

    def extra(self, name: str) -> xr.DataArray:
        """Return an extra, also where the estimate failed, unless it is part of that as a p-value and df are."""
        if name in map(self.rows.extra_variable, ("p_value", "df")):
            return self.read_successful(name)
        return keep_where(self._read(name), self.returned)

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
        if name in ("reference", "reference_or_error"):
            values = self[name.replace("reference", "estimate")]
            reference = reference_of(self.rows, judging)
            self.findings.setdefault("reference", set()).add(reference)
            return values.isel(estimator=labels.index(reference)).broadcast_like(self.status)
        if name == "estimate_or_error":
            varies = (self["truth"].max("replicate") > self["truth"].min("replicate")).compute()
            self.note("varying truth", varies)
            return self["error"].where(varies, self["estimate"]) if varies.any() else self["estimate"]
        if name == "null":
            return null_values(self.rows, judging)
        if name == "rejects_null":
            return self.excludes_null() if judging.null is not None else self._decisions()
        if name == "failed":
            # A replicate that left the target out counts as finished, unless all the finished ones did.
            gave_or_failed = (self.status == OK) | (self.status == FAILED)
            left_out = (self.status == OMITTED) & self._in_any_replicate(gave_or_failed)
            return (self.status == FAILED).where((gave_or_failed | left_out) & self.meets)
        if name == "covered":
            lower, upper, truth = (self[each] for each in ("lower", "upper", "truth"))
            return ((lower <= truth) & (truth <= upper)).where(lower.notnull() & upper.notnull() & truth.notnull())
        if name == "truth_of_any_cell":
            return self._truth_of_any_cell()
        return self.read_successful(f"truth_{judging.truth}" if name == "truth" else name)

    def _limit_from_se(self, limit: str) -> xr.DataArray:
        """Return the "lower" or "upper" limit of the interval that is made from the standard error."""
        if f"{limit} from se" not in self._derived:

            def read(name: str) -> xr.DataArray:
                return self[name] if name in ("estimate", "se") else self.read_successful(name)

            self._derived["lower from se"], self._derived["upper from se"] = limits_from_se(self.rows, self.level, read)
        return self._derived[f"{limit} from se"]

    def _truth_of_any_cell(self) -> xr.DataArray:
        """Return the truth in every finished cell that is used.

        A call that raised an error stored none, and nor did release 1.1 for a target that failed or was left out. A
        truth that is the same in all the other cells of the row then stands in.
        """
        truth = self._read(f"truth_{self.judging.truth}")
        lowest = truth.min(("estimator", "replicate"))
        constant = lowest.where(lowest == truth.max(("estimator", "replicate")))
        return keep_where(truth.where(truth.notnull() | (self.status == OK), constant), self.returned)

    def _decisions(self) -> xr.DataArray:
        """Return each test's own decision, or else that of its p-value, or else that of its interval."""
        reject = self.rows.extra_variable("reject")
        sources: list[tuple[str, Callable[[], xr.DataArray]]] = [("by decisions", self._own_decisions)] * bool(reject)
        sources += [("by p-values", self.is_significant)] * bool(self.rows.extra_variable("p_value"))
        decisions = None
        for finding, source in [*sources, ("by intervals", self.excludes_null)]:
            values = source()
            if decisions is None:
                decisions = values
                has_any = gains = self._in_any_replicate(values.notnull())
            else:
                decisions = decisions.where(has_any, values)
                gains = ~has_any & self._in_any_replicate(values.notnull())
                has_any = has_any | gains
            self.note(finding, gains)
            if finding != "by intervals":
                lacks = self.returned & (self.status != FAILED) & values.isnull()
                self.note("lacking decisions", gains & self._in_any_replicate(lacks))
            if has_any.all():
                break
        assert decisions is not None
        return decisions

    def _own_decisions(self) -> xr.DataArray:
        """Return the extra `reject`, or NaN for a row and estimator in which it has any value besides 0 and 1."""
        reject = self.extra(self.rows.extra_variable("reject") or "reject")
        is_other = self._in_any_replicate(reject.notnull() & (reject != 0) & (reject != 1))
        self.note("not decisions", is_other)
        return keep_where(reject, ~is_other)

    def is_significant(self) -> xr.DataArray:
        """Return 1 where the p-value is at most alpha, 0 where it is above, and NaN where it is no probability."""
        p = self.read_successful(self.rows.extra_variable("p_value") or "p_value")
        return (p <= alpha_of(self.rows, self.judging)).where((p >= 0) & (p <= 1 + 1e-9))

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
        known = [*self.STORED, *self.DERIVED, *self.rows.extras_by_any_name]
        parameters = parameters_of(function)
        stored = [*self.STORED, *self.DERIVED, *self.rows.extras]
        names = [name for name, each in parameters.items() if name in stored or each.default is each.empty]
        for name in names or [""]:
            if name not in known:
                raise InputError(
                    f"a measure asks for {name or 'nothing'!r}, which the store lacks. {suggest(name, known)}"
                )
        arguments = {name: self.argument(name) for name in names}
        present = {name: values.notnull() for name, values in arguments.items() if "replicate" in values.dims}
        complete = reduce(and_, present.values()) if present else self.ok
        for name, own in present.items():
            if len(present) > 1 and (self.streamed or not np.array_equal(own, complete)):
                arguments[name] = arguments[name].where(complete)
        return arguments, complete.sum("replicate")


@contextmanager
def quietly_in_this_thread() -> Iterator[None]:
    """Run Dask in this thread, and silence NumPy: an empty or constant series gives NaN, which needs no warning."""
    with warnings.catch_warnings(), np.errstate(all="ignore"), dask.config.set(scheduler="synchronous"):
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def reduce_slabs(
    rows: Selection,
    judging: Judging,
    findings: Findings,
    reduction: Callable[[MeasureInputs], Iterator[dict[str, xr.DataArray]]],
) -> dict[str, xr.Variable]:
    """Apply a reduction over `replicate` to each slab in turn, and return its results for all the rows, by name.

    The reduction yields groups of named results. When a row is streamed, each group is computed in one pass over it. A
    slab after the first in which every cell is excluded may be skipped, which leaves its counts 0 and the rest NaN.
    """
    streamed = len(rows.estimators) * rows.replicates > LONG_CELLS
    results: dict[str, xr.Variable] = {}
    for place, slab in rows.slabs(SLAB_CELLS):
        with quietly_in_this_thread():
            inputs = MeasureInputs(slab, judging, streamed=streamed, findings=findings)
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
