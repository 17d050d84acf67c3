"""Compare two estimators by the differences of their performance measures, with Monte Carlo intervals.

Both estimators analysed the same simulated data sets, so the differences are paired: only replicates on which both have
a value are used, and the Monte Carlo standard error (MCSE) allows for their correlation. `z` is the normal quantile for
the confidence level.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import and_
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from estimators.support.errors import InputError
from estimators.support.messages import warn
from estimators.support.options import build, documented
from harness.options import Judging, Over, Selecting, Truth, pick
from harness.signatures import parameters_of
from harness.store.dataset import StoreLike
from harness.store.selection import ROW, Selection
from harness.summary import differences
from harness.summary.catalogue import MeasureLike, Measures, Requested, companion, find_measures
from harness.summary.computing import as_function_over_targets, as_summary, pooled_if_needed, states_of_cells
from harness.summary.differences import PairedDifference, with_normal_interval
from harness.summary.grid import spread_over_grid
from harness.summary.inputs import Findings, MeasureInputs, reduce_slabs
from harness.summary.leading_measures import summarize_leading
from harness.summary.measures import OVER, MeasureValue
from harness.summary.pooled import MEAN_OF, PooledMeasure, pooled_measures
from harness.summary.pooling import PooledRows, SettingBlock, reduce_settings
from harness.summary.saved_measures import how_to_compute
from harness.summary.selection import select
from harness.summary.user_measures import evaluate_over_targets, evaluate_user_measure
from harness.summary.warnings import annotate_and_warn

_USUAL_DIFFERENCES = ("abs_bias", "rmse", "coverage")
#: For each measure whose difference has a formula: that formula, and the measure whose per-replicate values it takes.
_FORMULAS = {
    "abs_bias": (differences.absolute_bias_difference, "bias"),
    "rmse": (differences.rmse_difference, "bias"),
    **{name: (differences.mean_difference, name) for name in ("bias", "mean", "mse", "mae", "width")},
    **{name: (differences.proportion_difference, name) for name in ("coverage", "rejection", "failure_rate")},
}


def _complete_pairs(values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the first and the second estimator's values, each with NaN wherever either is missing."""
    both = values.where(values.notnull().all("estimator"))
    return both.isel(estimator=0), both.isel(estimator=1)


def _difference_of(function: Callable[..., Any], names: Sequence[str]) -> Callable[..., xr.DataArray]:
    """Return a user's measure of both estimators' inputs, named as in "error 0" and "error 1": the difference."""

    def difference(**both: xr.DataArray) -> xr.DataArray:
        values = []
        for side in (0, 1):
            own = {name: both[f"{name} {side}"] for name in names}
            if "null" in own:
                own["null"] = own["null"].isel({OVER: 0})
            result = function(**own)
            values.append(xr.DataArray(result[0] if isinstance(result, tuple) else result).astype(float))
        return values[0] - values[1]

    return difference


def _compare_measure(
    name: str, measure: Requested, inputs: MeasureInputs, z: float
) -> tuple[PairedDifference, xr.DataArray]:
    """Return the difference in one measure, and the number of pairs that it rests on.

    If it has no formula, its MCSE comes from resampling pairs of replicates.
    """
    if measure.extra and measure.name == "mean":
        a, b = _complete_pairs(inputs.extra(measure.extra))
        return differences.mean_difference(a, b, z), a.count(OVER)
    if measure.kind == "built in" and name in _FORMULAS:
        formula, quantity = _FORMULAS[name]
        a, b = _complete_pairs(MEAN_OF[quantity](inputs))
        return formula(a, b, z), a.count(OVER)
    if measure.extra:
        arguments = {next(iter(parameters_of(measure.function))): inputs.extra(measure.extra)}
    else:
        arguments, _ = inputs.arguments_for(measure.function)
    has_pair = reduce(and_, (values.notnull() for values in arguments.values()), inputs.returned).all("estimator")
    sides = {f"{key} {side}": values.isel(estimator=side) for key, values in arguments.items() for side in (0, 1)}
    difference = evaluate_user_measure(name, _difference_of(measure.function, list(arguments)), sides)
    return with_normal_interval(difference, z), has_pair.sum(OVER)


def _by_name(name: str, difference: PairedDifference, pairs: Any) -> dict[str, Any]:
    """Return the parts of one measure's difference under their names in a comparison."""
    return {
        f"{name}_diff": difference.value,
        f"{name}_diff_mcse": difference.mcse,
        f"{name}_diff_lower": difference.lower,
        f"{name}_diff_upper": difference.upper,
        f"{name}_diff_n": pairs,
    }


def _count_pairs(states: Mapping[str, Any], axis: Any) -> dict[str, Any]:
    """Return whether each pair adds to each count: to n if both estimators do, and to any other if either does."""
    return {name: cells.all(axis) if name == "n" else cells.any(axis) for name, cells in states.items()}


def _compare_slab(
    requested: Mapping[str, Requested], z: float, inputs: MeasureInputs
) -> Iterator[dict[str, xr.DataArray]]:
    """Yield the counts of pairs in a slab's rows, and then the difference in each measure."""
    yield {name: pairs.sum(OVER) for name, pairs in _count_pairs(states_of_cells(inputs), "estimator").items()}
    for name, measure in requested.items():
        yield _by_name(name, *_compare_measure(name, measure, inputs, z))


def _compare_totals(name: str, measure: PooledMeasure, totals: list[Any], z: float) -> dict[str, Any]:
    """Return the difference in a pooled measure, from the replicates' influences on it in each estimator."""
    is_pair = ~np.isnan(measure.of_totals(*totals).influences).any(axis=1, keepdims=True)
    paired = measure.of_totals(*(np.where(is_pair, total, 0.0) for total in totals))
    # Each replicate's influence is put about the value, so that their mean is the value and their SD gives the MCSE.
    both = xr.DataArray(paired.value[..., None] + paired.influences, dims=(ROW, "estimator", OVER))
    a, b = _complete_pairs(both)
    formula = differences.absolute_bias_difference if name == "abs_bias" else differences.mean_difference
    if name in ("fwer", "simultaneous_coverage"):
        formula = differences.proportion_difference
    return _by_name(name, formula(a, b, z), a.count(OVER))


def _in_both(arguments: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """Return the arguments, each with NaN wherever either estimator lacks it."""
    return {name: values.where(values.notnull().all("estimator")) for name, values in arguments.items()}


def _compare_series(name: str, measure: Requested, block: SettingBlock, z: float) -> dict[str, Any]:
    """Return the difference in a measure that needs all of a setting's targets at once, by resampling replicates."""
    function, arguments = as_function_over_targets(measure)
    tables = block.series(lambda inputs: _in_both(arguments(inputs)), (0, 1))
    difference = _difference_of(function, [key for key, side in tables if side == 0])
    sides = ({f"{key} {side}": table[i] for (key, side), table in tables.items()} for i in range(block.shape[0]))
    evaluate = partial(evaluate_over_targets, name, difference, block.targets, skips_missing=measure.kind != "own")
    values, errors, pairs, _ = np.array([evaluate(own) for own in sides]).T
    measured = MeasureValue(xr.DataArray(values), xr.DataArray(errors))
    return _by_name(name, with_normal_interval(measured, z), pairs.astype(int))


def _compare_block(requested: Mapping[str, Requested], z: float, block: SettingBlock) -> dict[str, Any]:
    """Return the counts of pairs in a block's settings, and the difference in each pooled measure."""
    results = {name: pairs.sum(axis=-1) for name, pairs in _count_pairs(block.states(), 1).items()}
    of_totals = pooled_measures(requested, paired=True)
    compared = {name: _compare_totals(name, of_totals[name], totals, z) for name, totals in block.totals(of_totals)}
    for name, measure in requested.items():
        results |= compared[name] if name in compared else _compare_series(name, measure, block, z)
    return results


def _default_measures(rows: Selection, judging: Judging) -> tuple[list[str], Judging]:
    """Return the measures to compare when none is asked for, and the judging that they lead under.

    They are the study's leading measures that have values, with the absolute bias in place of the bias. The SD is left
    out unless the scenario lists its measures.
    """
    summary = summarize_leading(rows, judging)
    judging = replace(judging, over=summary.attrs.get("over"))
    names = [name for name in summary.attrs["measures"] if summary[companion(summary, name, "n")].values.any()]
    for name in [name for name in names if name in (rows.design.own_measures or ())]:
        warn(f"The scenario's measure {name} is left out. {how_to_compute(rows, name)}")
        names.remove(name)
    if not rows.design.measures and "sd" in names:
        others = [name for name in names if name not in ("bias", "sd", *_USUAL_DIFFERENCES)]
        return [*_USUAL_DIFFERENCES, *others], judging
    return ["abs_bias" if name == "bias" else name for name in names] or list(_USUAL_DIFFERENCES), judging


def _find_compared(rows: Selection, measures: Sequence[MeasureLike], *, pooled: bool) -> dict[str, Requested]:
    """Return the measures that are asked for, which may include the absolute bias, but none that is only saved."""
    requested: dict[str, Requested] = {}
    for entry in measures:
        is_absolute = entry == "abs_bias"
        found = find_measures(rows, "bias" if is_absolute else entry, pooled=pooled)
        requested |= {"abs_bias": found["bias"]} if is_absolute else found
    for name in (name for name, each in requested.items() if each.kind == "saved"):
        raise InputError(f"{name} cannot be compared from its saved values. {how_to_compute(rows, name)}")
    return requested


def select_pair(store: StoreLike, first: str, second: str, where: Mapping[str, Any] | None) -> Selection:
    """Return the chosen part of a store with just these two estimators, in this order."""
    rows = select(store, where, [first, second])
    if rows.estimators != [first, second]:
        raise InputError(f"name two different estimators in full. These stand for {rows.estimators}.")
    return rows


def compare_rows(rows: Selection, measures: Measures | None, options: Mapping[str, Any]) -> xr.Dataset:
    """Return what `compare` does, but over rows: one for each setting and target. `options` are those of `Judging`."""
    judging = build(Judging, options)
    z = NormalDist().inv_cdf((1 + (judging.level or rows.design.level)) / 2)
    asked: Sequence[MeasureLike] = [measures] if isinstance(measures, str) or callable(measures) else measures or []
    if not asked:
        asked, judging = _default_measures(rows, judging)

    def compute(judging: Judging) -> xr.Dataset:
        requested = _find_compared(rows, asked, pooled=bool(judging.over))
        findings: Findings = {}
        if judging.over:
            results = reduce_settings(PooledRows(rows), judging, findings, partial(_compare_block, requested, z))
        else:
            results = reduce_slabs(rows, judging, findings, partial(_compare_slab, requested, z))
        comparison = as_summary(results, rows, judging, findings, reserved=[])
        return comparison.assign_attrs(measures=[f"{name}_diff" for name in requested])

    comparison = pooled_if_needed(rows, _find_compared(rows, asked, pooled=False), judging, compute)
    first, second = rows.estimators
    return annotate_and_warn(comparison, rows, judging).assign_attrs(first=first, second=second)


@documented([*pick(Selecting, "where"), *pick(Judging, "truth", "null", "alpha", "given", "over")])
def compare(
    store: StoreLike,
    first: str,
    second: str,
    *,
    measures: Sequence[MeasureLike] | MeasureLike | None = None,
    truth: Truth = Judging.truth,
    level: float | None = None,
    null: float | None = None,
    where: Mapping[str, Any] | None = None,
    alpha: float | None = None,
    given: str | None = None,
    over: Over | None = None,
) -> xr.Dataset:
    """Compare two estimators on the replicates where both succeeded.

    Parameters
    ----------
    store
        As in `summarize`.
    first, second
        The estimators. Each difference is the first's value less the second's.
    measures
        Any that `summarize` takes, or ``abs_bias``. By default ``abs_bias``, ``rmse`` and ``coverage``, or
        those that the study leads with.
    {options}
    level
        The confidence level, of the estimators' intervals and of those for the differences.

    Returns
    -------
    xarray.Dataset
        ``n`` pairs, and for each measure ``MEASURE_diff``, with ``_mcse``, ``_lower``, ``_upper`` and its own
        count of pairs, ``_n``.

    Examples
    --------
    >>> difference = harness.compare(store, "mean", "median", where={"n": 50})
    >>> difference["rmse_diff_upper"].item() < 0
    True
    """
    rows = select_pair(store, first, second, where)
    options = {"truth": truth, "level": level, "null": null, "alpha": alpha, "given": given, "over": over}
    return spread_over_grid(compare_rows(rows, measures, options), rows)
