"""Compare two estimators by the differences of their performance measures, with Monte Carlo intervals.

Both estimators analysed the same simulated data sets, so the differences are paired: only replicates on which both have
a value are used, and the Monte Carlo standard error (MCSE) allows for their correlation. In the formulas, `a` and `b`
are the first and second estimators' values on those replicates, and `z` is the normal quantile for the confidence
level.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from operator import and_
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from estimators.support.errors import InputError
from estimators.support.options import build, documented
from harness.options import Judging, Selecting, Truth, pick
from harness.store.dataset import StoreLike
from harness.store.format import FAILED, PENDING
from harness.store.selection import Selection
from harness.summary.grid import spread_over_grid, summary_over_rows
from harness.summary.inputs import MeasureInputs, reduce_slabs
from harness.summary.leading_measures import summarize_leading
from harness.summary.measures import OVER, MeasureValue, average
from harness.summary.selection import select
from harness.summary.summarize import MeasureLike, compute_measures, find_measures
from harness.summary.user_measures import evaluate_user_measure
from harness.summary.warnings import annotate_and_warn

_USUAL_DIFFERENCES = ("abs_bias", "rmse", "coverage")


class PairedDifference(NamedTuple):
    """The first estimator's measure less the second's, with its MCSE and the limits of its Monte Carlo interval."""

    value: xr.DataArray
    mcse: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray


class _DifferenceFormula(NamedTuple):
    """How the difference in one measure is computed: a function of (a, b, z), and the quantity that gives a and b."""

    difference: Callable[[xr.DataArray, xr.DataArray, float], PairedDifference]
    quantity: Callable[[MeasureInputs], xr.DataArray]


def _complete_pairs(values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the first and the second estimator's values, each with NaN wherever either is missing."""
    both = values.where(values.notnull().all("estimator"))
    return both.isel(estimator=0), both.isel(estimator=1)


def _with_normal_interval(difference: MeasureValue, z: float) -> PairedDifference:
    """Return a difference with the interval value ± z × MCSE."""
    value = difference.value
    mcse = difference.mcse
    return PairedDifference(value=value, mcse=mcse, lower=value - z * mcse, upper=value + z * mcse)


def _absolute_bias_difference(a: xr.DataArray, b: xr.DataArray, z: float) -> PairedDifference:
    """Return the difference in absolute bias, from the two estimators' errors.

    |bias| has a corner at zero. So the interval spans the normal intervals for every sign that each bias may have.
    The sizes of two biases differ by no more than the biases do, which bounds it for estimators that are alike.
    """

    def computed_bias(errors: xr.DataArray) -> MeasureValue:
        bias = average(errors)
        return MeasureValue(bias.value.compute(), bias.mcse.compute())

    bias_a = computed_bias(a)
    bias_b = computed_bias(b)
    lowers = []
    uppers = []
    for sign_a, sign_b in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        signed = _mean_difference(sign_a * a, sign_b * b, z)
        possible = (sign_a * bias_a.value >= -z * bias_a.mcse) & (sign_b * bias_b.value >= -z * bias_b.mcse)
        lowers.append(signed.lower.where(possible))
        uppers.append(signed.upper.where(possible))
    gap = average(a - b)
    bound = abs(gap.value) + z * gap.mcse
    return PairedDifference(
        value=abs(bias_a.value) - abs(bias_b.value),
        mcse=average(np.sign(bias_a.value) * a - np.sign(bias_b.value) * b).mcse,
        lower=xr.concat(lowers, "signs").min("signs").clip(min=-bound),
        upper=xr.concat(uppers, "signs").max("signs").clip(max=bound),
    )


def rmse_difference(a: xr.DataArray, b: xr.DataArray, z: float) -> PairedDifference:
    """Return the difference in RMSE, from the two estimators' errors.

    Its MCSE is by the delta method: a replicate with error e contributes e² / (2 RMSE) to each.
    """
    rmse_a, rmse_b = (((errors**2).mean(OVER) ** 0.5).compute() for errors in (a, b))
    mcse = average(a**2 / (2 * rmse_a.where(rmse_a > 0, 1)) - b**2 / (2 * rmse_b.where(rmse_b > 0, 1))).mcse
    return _with_normal_interval(MeasureValue(rmse_a - rmse_b, mcse), z)


def _mean_difference(a: xr.DataArray, b: xr.DataArray, z: float) -> PairedDifference:
    """Return the difference of two means, with its normal interval."""
    return _with_normal_interval(average(a - b), z)


def _proportion_difference(a: xr.DataArray, b: xr.DataArray, z: float) -> PairedDifference:
    """Return the difference of two paired proportions, from values that are 0 or 1.

    The interval is Agresti and Min's, which adds half a pair of each kind and so is never of zero width.
    """
    difference = a - b
    n = difference.count(OVER).where(difference.count(OVER) > 0) + 2
    centre = difference.sum(OVER) / n
    margin = z * (((abs(difference).sum(OVER) + 1) / n - centre**2) / n) ** 0.5
    observed = average(difference)
    return PairedDifference(
        value=observed.value, mcse=observed.mcse, lower=(centre - margin).clip(-1), upper=(centre + margin).clip(max=1)
    )


def _covered(inputs: MeasureInputs) -> xr.DataArray:
    """Return 1 where the interval holds the truth, 0 where it misses, and NaN where either is missing."""
    lower = inputs["lower"]
    upper = inputs["upper"]
    truth = inputs["truth"]
    return ((lower <= truth) & (truth <= upper)).where(lower.notnull() & upper.notnull() & truth.notnull())


#: The measures whose differences have a formula.
_FORMULAS = {
    "abs_bias": _DifferenceFormula(_absolute_bias_difference, lambda inputs: inputs["error"]),
    "bias": _DifferenceFormula(_mean_difference, lambda inputs: inputs["error"]),
    "mean": _DifferenceFormula(_mean_difference, lambda inputs: inputs["estimate"]),
    "mse": _DifferenceFormula(_mean_difference, lambda inputs: inputs["error"] ** 2),
    "mae": _DifferenceFormula(_mean_difference, lambda inputs: abs(inputs["error"])),
    "width": _DifferenceFormula(_mean_difference, lambda inputs: inputs["upper"] - inputs["lower"]),
    "rmse": _DifferenceFormula(rmse_difference, lambda inputs: inputs["error"]),
    "coverage": _DifferenceFormula(_proportion_difference, _covered),
    "rejection": _DifferenceFormula(_proportion_difference, lambda inputs: inputs["rejects_null"]),
    "failure_rate": _DifferenceFormula(_proportion_difference, lambda inputs: inputs["failed"]),
}


def _compare_measure(
    name: str, measure: MeasureLike, inputs: MeasureInputs, z: float
) -> tuple[PairedDifference, xr.DataArray]:
    """Return the difference in one measure, and the number of pairs that it rests on."""
    if name in _FORMULAS:
        formula = _FORMULAS[name]
        a, b = _complete_pairs(formula.quantity(inputs))
        return formula.difference(a, b, z), a.count(OVER)
    if isinstance(measure, str):  # the name of an extra, whose means are compared
        a, b = _complete_pairs(inputs.read_successful(measure))
        return _mean_difference(a, b, z), a.count(OVER)
    return _compare_by_resampling(name, measure, inputs, z)


def _compare_by_resampling(
    name: str, function: Callable[..., Any], inputs: MeasureInputs, z: float
) -> tuple[PairedDifference, xr.DataArray]:
    """Return the difference in a measure that has no formula for it, and the number of pairs.

    The difference is treated as a user's measure of both estimators' inputs, which are named as in "error 0" and "error
    1". So its MCSE comes from resampling pairs of replicates.
    """
    arguments, _ = inputs.arguments_for(function)
    has_pair = reduce(and_, (values.notnull() for values in arguments.values()), inputs.ok).all("estimator")

    def difference(**both: xr.DataArray) -> xr.DataArray:
        values = []
        for side in (0, 1):
            own = {key: both[f"{key} {side}"] for key in arguments}
            if "null" in own:
                own["null"] = own["null"].isel({OVER: 0})
            result = function(**own)
            values.append(result[0] if isinstance(result, tuple) else result)
        return xr.DataArray(values[0] - values[1])

    sides = {f"{key} {side}": values.isel(estimator=side) for key, values in arguments.items() for side in (0, 1)}
    return _with_normal_interval(evaluate_user_measure(name, difference, sides), z), has_pair.sum(OVER)


def _default_measures(rows: Selection, judging: Judging) -> list[str]:
    """Return the measures to compare when none is asked for.

    They are the study's leading measures that have values, with the absolute bias in place of the bias. The SD is left
    out unless the scenario lists its measures.
    """
    summary = summarize_leading(rows, lambda names: compute_measures(rows, names, judging))
    names = [name for name in summary.attrs["measures"] if summary[f"{name}_n"].values.any()]
    if not rows.design.measures and "sd" in names:
        return [*_USUAL_DIFFERENCES, *(name for name in names if name not in ("bias", "sd", *_USUAL_DIFFERENCES))]
    return ["abs_bias" if name == "bias" else name for name in names] or list(_USUAL_DIFFERENCES)


def select_pair(store: StoreLike, first: str, second: str, where: Mapping[str, Any] | None) -> Selection:
    """Return the chosen part of a store with just these two estimators, in this order."""
    rows = select(store, where, [first, second])
    if rows.estimators != [first, second]:
        raise InputError(f"name two different estimators in full. These stand for {rows.estimators}.")
    return rows


def compare_rows(
    rows: Selection, measures: Sequence[MeasureLike] | MeasureLike | None, options: Mapping[str, Any]
) -> xr.Dataset:
    """Return what `compare` does, but over rows: one for each setting and target. `options` are those of `Judging`."""
    judging = build(Judging, {**options, "complete_cases": True})
    z = NormalDist().inv_cdf((1 + (judging.level or rows.design.level)) / 2)
    if isinstance(measures, str) or callable(measures):
        measures = [measures]
    functions: dict[str, MeasureLike] = {}
    for entry in measures or _default_measures(rows, judging):
        functions |= {"abs_bias": entry} if entry == "abs_bias" else find_measures(rows, entry)

    def reduction(inputs: MeasureInputs) -> Iterator[dict[str, xr.DataArray]]:
        yield {
            "n": inputs.ok.all("estimator").sum(OVER),
            "n_failed": (inputs.status == FAILED).any("estimator").sum(OVER),
            "n_pending": (inputs.status == PENDING).any("estimator").sum(OVER),
        }
        for name, measure in functions.items():
            difference, pairs = _compare_measure(name, measure, inputs, z)
            yield {
                f"{name}_diff": difference.value,
                f"{name}_diff_mcse": difference.mcse,
                f"{name}_diff_lower": difference.lower,
                f"{name}_diff_upper": difference.upper,
                f"{name}_diff_n": pairs,
            }

    differences = summary_over_rows(reduce_slabs(rows, judging, reduction), rows, reserved=())
    differences = annotate_and_warn(differences, rows, judging)
    first, second = rows.estimators
    names = [f"{name}_diff" for name in functions]
    return differences.assign_attrs(measures=names, first=first, second=second, reference=first)


@documented([*pick(Selecting, "where"), *pick(Judging, "truth", "null")])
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
    return spread_over_grid(compare_rows(rows, measures, {"truth": truth, "level": level, "null": null}), rows)
