"""Read a store so that its targets can be pooled: a few settings at a time, and their targets a slab at a time.

Only totals over the targets are held, so memory does not grow with their number. The exception is a measure that is no
function of totals, such as a user's own, which is given all the targets of one setting and estimator.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from estimators.support.arrays import Bools, Floats
from estimators.support.errors import InputError
from harness.options import Judging
from harness.store.format import EXCLUDED, FAILED, FINISHED, PENDING
from harness.store.selection import ROW, Selection
from harness.summary.across_targets import GAPS
from harness.summary.inputs import SLAB_CELLS, Findings, MeasureInputs, quietly_in_this_thread
from harness.summary.pooled import PooledMeasure, Quantity, counts_of

_MOST_TOTALS = 2**23  # numbers that are held at once; if the measures need more, the store is read again


class PooledRows:
    """The rows of a selection, grouped by setting. `settings` is a selection with one row for each, and no targets."""

    def __init__(self, rows: Selection) -> None:
        if not rows.design.targets:
            raise InputError(f"{rows.design.name} has no targets to pool. List them in the scenario, under targets.")
        if "target" not in rows.dims:
            raise InputError("this selection has only one target. To pool targets, keep the dimension target.")
        self.rows = rows.with_targets_last()
        self.settings = self.rows.without_targets()
        self.targets: list[Any] = rows.data.variables["target"].values.tolist()

    def of_settings(self, start: int, stop: int) -> Selection:
        """Return the rows of all the targets of some consecutive settings."""
        return self.rows.rows(slice(start * len(self.targets), stop * len(self.targets)))


class SettingBlock:
    """Some consecutive settings, with all their targets. Its arrays are over (setting, estimator, replicate).

    A replicate is used only once all its targets are finished. With `complete_cases`, it must also have no failed
    target in any estimator, and must meet any condition in each.
    """

    def __init__(self, rows: Selection, targets: list[Any], judging: Judging, findings: Findings) -> None:
        self.rows = rows
        self.targets = targets
        self.judging = judging
        self.findings = findings
        self.shape = (len(rows) // len(targets), len(rows.estimators), rows.replicates)

    def _slabs(self, usable: Bools | None) -> Iterator[tuple[Any, MeasureInputs]]:
        """Yield the inputs of each slab of rows, with the number in this block of each row's setting."""
        judging = replace(self.judging, complete_cases=False)
        for place, slab in self.rows.slabs(SLAB_CELLS // 2, most=3 * SLAB_CELLS // 2):
            settings = np.arange(len(self.rows))[place] // len(self.targets)
            within = None if usable is None else xr.DataArray(usable[settings], dims=(ROW, "estimator", "replicate"))
            yield settings, MeasureInputs(slab, judging, within=within, findings=self.findings)

    def _sum(self, quantities: Mapping[str, Quantity], usable: Bools | None) -> dict[str, Floats]:
        """Return each quantity's totals over the targets, in which NaN counts as 0."""
        totals = {key: np.zeros(self.shape) for key in quantities}
        for settings, inputs in self._slabs(usable):
            starts = np.flatnonzero(np.diff(settings, prepend=-1))
            for key, quantity in quantities.items():
                values = quantity(inputs).transpose(*inputs.status.dims).values
                values = np.where(np.isnan(values), 0.0, values)
                totals[key][settings[starts]] += np.add.reduceat(values, starts) if len(starts) > 1 else values.sum(0)
        return totals

    @cached_property
    def _any_target(self) -> dict[str, Bools]:
        """For each of several states, whether any target of a replicate is in it."""
        states: dict[str, Quantity] = {
            "pending": lambda inputs: inputs.status == PENDING,
            "planned": lambda inputs: inputs.status != EXCLUDED,
            "finished": lambda inputs: inputs.status.isin(FINISHED),
            "meets": lambda inputs: inputs.returned,
            "failed": lambda inputs: inputs.returned & (inputs.status == FAILED),
            "any failed": lambda inputs: inputs.status == FAILED,
            "ok": lambda inputs: inputs.ok,
        }
        return {state: total > 0 for state, total in self._sum(states, None).items()}

    @cached_property
    def usable(self) -> Bools:
        """Whether each replicate may be used."""
        has = self._any_target
        usable = ~has["pending"]
        if self.judging.complete_cases:
            takes_part = has["planned"].any(axis=-1, keepdims=True)
            usable = usable & (usable & has["meets"] & ~has["any failed"] | ~takes_part).all(axis=1, keepdims=True)
        return usable

    def states(self) -> dict[str, Bools]:
        """Return whether each replicate adds to each of a summary's counts. It has failed if no target succeeded."""
        has = self._any_target
        finished = has["finished"] & ~has["pending"]
        failed = finished & has["failed"] & ~has["ok"]
        states = {"n": self.usable & has["meets"] & ~failed, "n_failed": failed, "n_pending": has["pending"]}
        states["n_partly_failed"] = states["n"] & has["failed"]
        return states | ({"n_left_out": finished & ~states["n"] & ~failed} if self.judging.given else {})

    def note(self, finding: str, series: Bools) -> None:
        """Add to a finding the estimators for which it holds at any setting. `series` is over (setting, estimator)."""
        self.findings.setdefault(finding, set()).update(np.array(self.rows.estimators)[series.any(axis=0)].tolist())

    def totals(self, measures: Mapping[str, PooledMeasure]) -> Iterator[tuple[str, list[Floats]]]:
        """Yield the name of each measure with its totals, in the order in which its function takes them.

        If a measure across targets lacks some of a replicate's targets, that is added to the findings.
        """
        waiting = list(measures.items())
        while waiting:
            batch = [waiting.pop(0)]
            quantities = dict(batch[0][1].quantities)
            while waiting and (len(quantities) + 3) * np.prod(self.shape) <= _MOST_TOTALS:
                batch.append(waiting.pop(0))
                quantities |= batch[-1][1].quantities
            gaps = [counts_of([name, lost]) for name, (lost, _) in GAPS.items()]
            for gap in gaps:
                quantities |= gap if next(iter(gap)) in quantities else {}
            totals = self._sum(quantities, None if self.usable.all() else self.usable)
            for (given, lost), (_, finding) in zip(gaps, GAPS.values(), strict=True):
                if given in totals:
                    self.note(finding, np.asarray(((totals[given] > 0) & (totals[lost] > 0)).any(axis=-1)))
            for name, measure in batch:
                yield name, [totals[key] for key in measure.quantities]

    def series(
        self, arguments: Callable[[MeasureInputs], Mapping[str, xr.DataArray]], estimators: Iterable[int]
    ) -> dict[tuple[str, int], Floats]:
        """Return a function's arguments over (setting, target, replicate), by their names and their estimators."""
        tables: dict[tuple[str, int], Floats] = {}
        start = 0
        for settings, inputs in self._slabs(self.usable):
            for name, values in arguments(inputs).items():
                cells = values.broadcast_like(inputs.status).transpose(*inputs.status.dims).values
                for estimator in estimators:
                    if (name, estimator) not in tables:
                        tables[name, estimator] = np.empty((len(self.rows), self.rows.replicates))
                    tables[name, estimator][start : start + len(settings)] = cells[:, estimator]
            start += len(settings)
        return {key: table.reshape(self.shape[0], len(self.targets), -1) for key, table in tables.items()}


def reduce_settings(
    pooled: PooledRows, judging: Judging, findings: Findings, reduction: Callable[[SettingBlock], dict[str, Any]]
) -> dict[str, xr.Variable]:
    """Apply a reduction to each block of settings in turn, and return its results for all the settings, by name.

    The reduction returns arrays over (setting, estimator), or over the settings alone.
    """
    rows = pooled.rows
    step = max(1, SLAB_CELLS // 2 // (len(pooled.targets) * len(rows.estimators) * rows.replicates))
    with quietly_in_this_thread():
        parts = [
            reduction(SettingBlock(pooled.of_settings(start, start + step), pooled.targets, judging, findings))
            for start in range(0, len(pooled.settings), step)
        ]
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return {name: xr.Variable((ROW, "estimator")[: values.ndim], values) for name, values in joined.items()}
