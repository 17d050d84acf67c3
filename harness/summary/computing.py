"""Compute performance measures from a store, for each target or pooled over them.

The result is the bare numbers over (row, estimator), with no checks of the summary. A *row* is one setting and target
or, where the targets are pooled, one setting.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from harness.options import Judging
from harness.store.format import FAILED, FINISHED, PENDING
from harness.store.selection import Selection
from harness.summary.catalogue import COUNTS, Measures, Requested, find_measures, new_companion
from harness.summary.grid import summary_over_rows
from harness.summary.inputs import Findings, MeasureInputs, keep_where, reduce_slabs
from harness.summary.measures import MEASURES, OVER, MeasureValue
from harness.summary.pooled import pooled_measures
from harness.summary.pooling import PooledRows, SettingBlock, reduce_settings
from harness.summary.saved_measures import are_saved_pooled, saved_values
from harness.summary.user_measures import NeedsTargets, PooledValue, evaluate_over_targets, evaluate_user_measure

T = TypeVar("T")

_MOST_CELLS_HELD = 2**21  # of one argument of a measure over targets; with more, estimators are read one at a time


def pooled_if_needed(
    rows: Selection, measures: Mapping[str, Requested], judging: Judging, compute: Callable[[Judging], T]
) -> T:
    """Call `compute` with the judging that these measures need: one that pools the targets if any works across them.

    Whether a user's function does so shows only when it is called.
    """
    kinds = {each.kind for each in measures.values()}
    if not (judging.over or "across targets" in kinds or ("saved" in kinds and are_saved_pooled(rows))):
        try:
            return compute(judging)
        except NeedsTargets:
            if "target" not in rows.dims or not rows.design.targets:
                raise
    return compute(replace(judging, over="target"))


def as_summary(
    results: dict[str, xr.Variable], rows: Selection, judging: Judging, findings: Findings, reserved: list[str]
) -> xr.Dataset:
    """Return results as a Dataset over rows, whose attributes have the findings and say if the targets are pooled."""
    if not judging.over:
        return summary_over_rows(results, rows, reserved).assign_attrs(findings=findings)
    summary = summary_over_rows(results, rows.without_targets(), reserved)
    return summary.assign_attrs(findings=findings, over=judging.over, targets=rows.data.sizes["target"])


def compute_measures(rows: Selection, measures: Measures, judging: Judging | None = None) -> xr.Dataset:
    """Return the measures over (row, estimator), each as NAME, NAME_mcse and its denominator NAME_n.

    There are also the counts n, n_failed and n_pending and, with a condition, n_left_out. The attribute `measures`
    lists the names.
    """

    def compute(judging: Judging) -> xr.Dataset:
        requested = find_measures(rows, measures, pooled=bool(judging.over))
        findings: Findings = {}
        saved = {name: saved_values(rows, name, judging) for name, each in requested.items() if each.kind == "saved"}
        fresh = {name: each for name, each in requested.items() if name not in saved}
        if judging.over:
            results = reduce_settings(PooledRows(rows), judging, findings, partial(_measure_block, fresh))
        else:
            results = reduce_slabs(rows, judging, findings, partial(_measure_slab, fresh))
        results |= {f"{part} of {name}": each for name, parts in saved.items() for part, each in parts.items()}
        named = {name: results[name] for name in COUNTS if name in results}
        for name in requested:
            named[name] = results[f"value of {name}"]
            named[new_companion(requested, name, "mcse")] = results[f"mcse of {name}"]
            named[new_companion(requested, name, "n")] = results[f"n of {name}"]
        reserved = [f"{name}{end}" for name in [*MEASURES, *requested] for end in ("", "_mcse", "_n", "_needed")]
        return as_summary(named, rows, judging, findings, reserved).assign_attrs(measures=list(requested))

    return pooled_if_needed(rows, find_measures(rows, measures), judging or Judging(), compute)


def states_of_cells(inputs: MeasureInputs) -> dict[str, xr.DataArray]:
    """Return whether each cell adds to each of a summary's counts."""
    failed = (inputs.status == FAILED) & inputs.meets
    states = {"n": inputs.ok, "n_failed": failed, "n_pending": inputs.status == PENDING}
    if inputs.judging.given:
        states["n_left_out"] = inputs.status.isin(FINISHED) & ~inputs.returned & ~failed
    return states


def _measure_slab(requested: Mapping[str, Requested], inputs: MeasureInputs) -> Iterator[dict[str, xr.DataArray]]:
    """Yield the counts of a slab's rows, and then the value, Monte Carlo SE and denominator of each measure."""
    yield {name: cells.sum(OVER) for name, cells in states_of_cells(inputs).items()}
    for name, measure in requested.items():
        measured: MeasureValue
        if measure.extra:
            values = inputs.extra(measure.extra)
            measured = measure.function(values)
            count = values.count(OVER)
        else:
            arguments, count = inputs.arguments_for(measure.function)
            is_own = measure.kind == "own"
            measured = (
                evaluate_user_measure(name, measure.function, arguments) if is_own else measure.function(**arguments)
            )
        has_value = count > 0
        yield {
            f"value of {name}": keep_where(measured.value, has_value),
            f"mcse of {name}": keep_where(measured.mcse, has_value),
            f"n of {name}": count,
        }


def as_function_over_targets(
    measure: Requested,
) -> tuple[Callable[..., Any], Callable[[MeasureInputs], dict[str, xr.DataArray]]]:
    """Return the function of a measure that is no function of totals, and one that gives it its arguments."""
    if measure.kind == "own":
        return measure.function, lambda inputs: inputs.arguments_for(measure.function)[0]

    def arguments(inputs: MeasureInputs) -> dict[str, xr.DataArray]:
        return {"values": inputs.extra(measure.extra) if measure.extra else inputs["estimate"]}

    return lambda values: np.nanmedian(values), arguments


def _measure_block(requested: Mapping[str, Requested], block: SettingBlock) -> dict[str, Any]:
    """Return the counts of a block's settings, and the value, Monte Carlo SE and denominator of each pooled measure."""
    results: dict[str, Any] = {name: replicates.sum(axis=-1) for name, replicates in block.states().items()}
    of_totals = pooled_measures(requested)
    for name, totals in block.totals(of_totals):
        measured = of_totals[name].of_totals(*totals)
        if requested[name].extra:
            cells = np.where(totals[-1] > 0, totals[-1], np.nan)
            block.note(f"uneven {requested[name].extra}", np.nanmax(cells, axis=-1) > np.nanmin(cells, axis=-1))
        results[f"value of {name}"] = np.where(np.isfinite(measured.value), measured.value, np.nan)
        results |= {f"mcse of {name}": measured.mcse, f"n of {name}": measured.replicates}
    for name in requested.keys() - of_totals.keys():
        values, errors, counts, has_gaps = _measure_each_series(name, requested[name], block)
        if requested[name].kind == "own":
            block.note(f"incomplete {name}", has_gaps > 0)
        results |= {f"value of {name}": values, f"mcse of {name}": errors, f"n of {name}": counts.astype(int)}
    return results


def _measure_each_series(name: str, measure: Requested, block: SettingBlock) -> Any:
    """Return the fields of `PooledValue`, over (setting, estimator), for a measure that needs all targets at once."""
    function, arguments = as_function_over_targets(measure)
    settings, estimators, replicates = block.shape
    results = np.empty((len(PooledValue._fields), settings, estimators))
    step = max(1, _MOST_CELLS_HELD // (len(block.rows) * replicates))
    for first in range(0, estimators, step):
        chosen = range(first, min(first + step, estimators))
        tables = block.series(arguments, chosen)
        for estimator in chosen:
            for setting in range(settings):
                own = {key: table[setting] for (key, of), table in tables.items() if of == estimator}
                results[:, setting, estimator] = evaluate_over_targets(
                    name, function, block.targets, own, skips_missing=measure.kind != "own"
                )
        del tables, own  # before the next are read
    return results
