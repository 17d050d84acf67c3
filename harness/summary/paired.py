"""Is one estimator really better than another? Differences on the same replicates, with intervals."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from operator import and_
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from estimators.support.errors import InputError
from estimators.support.options import build, documented
from harness.options import Judging, Selecting, Truth, pick
from harness.store.dataset import StoreLike
from harness.store.format import FAILED, PENDING
from harness.store.selection import Selection
from harness.summary.caveats import describe
from harness.summary.custom import evaluate
from harness.summary.grid import in_rows, on_grid
from harness.summary.inputs import Inputs, reduce_slabs
from harness.summary.leading import leading
from harness.summary.measures import OVER, average
from harness.summary.selection import select
from harness.summary.summarize import MeasureLike, find_measures, measure_rows

_USUAL = ("abs_bias", "rmse", "coverage")
_ENDS = ("", "_mcse", "_lower", "_upper", "_n")

Parts = tuple[xr.DataArray, xr.DataArray, xr.DataArray, xr.DataArray]  # a difference, its error and its limits


def _paired(values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    both = values.where(values.notnull().all("estimator"))
    return both.isel(estimator=0), both.isel(estimator=1)


def _with_interval(value: xr.DataArray, mcse: xr.DataArray, z: float) -> Parts:
    return value, mcse, value - z * mcse, value + z * mcse


def _absolute_bias(a: xr.DataArray, b: xr.DataArray, z: float) -> Parts:
    """|bias| has a corner at zero. So the interval spans those for every sign that each bias may have.

    The sizes of two biases differ by no more than the biases do, which bounds it for estimators that are alike.
    """
    (bias_a, error_a), (bias_b, error_b) = ([part.compute() for part in average(errors)] for errors in (a, b))
    lowers = []
    uppers = []
    for sign_a, sign_b in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        value, mcse = average(sign_a * a - sign_b * b)
        possible = (sign_a * bias_a >= -z * error_a) & (sign_b * bias_b >= -z * error_b)
        lowers.append((value - z * mcse).where(possible))
        uppers.append((value + z * mcse).where(possible))
    mcse = average(np.sign(bias_a) * a - np.sign(bias_b) * b).mcse
    apart, apart_mcse = average(a - b)
    bound = abs(apart) + z * apart_mcse
    lower = xr.concat(lowers, "signs").min("signs").clip(min=-bound)
    upper = xr.concat(uppers, "signs").max("signs").clip(max=bound)
    return abs(bias_a) - abs(bias_b), mcse, lower, upper


def rmse_difference(a: xr.DataArray, b: xr.DataArray, z: float) -> Parts:
    """By the delta method: each replicate moves an RMSE by e² / (2 RMSE)."""
    root_a, root_b = (((errors**2).mean(OVER) ** 0.5).compute() for errors in (a, b))
    mcse = average(a**2 / (2 * root_a.where(root_a > 0, 1)) - b**2 / (2 * root_b.where(root_b > 0, 1))).mcse
    return _with_interval(root_a - root_b, mcse, z)


def _mean(a: xr.DataArray, b: xr.DataArray, z: float) -> Parts:
    return _with_interval(*average(a - b), z)


def _proportion(a: xr.DataArray, b: xr.DataArray, z: float) -> Parts:
    """Agresti and Min's interval, which adds half a pair of each kind and so is never of zero width."""
    difference = a - b
    n = difference.count(OVER).where(difference.count(OVER) > 0) + 2
    centre = difference.sum(OVER) / n
    margin = z * (((abs(difference).sum(OVER) + 1) / n - centre**2) / n) ** 0.5
    return *average(difference), (centre - margin).clip(-1), (centre + margin).clip(max=1)


def _covered(inputs: Inputs) -> xr.DataArray:
    lower = inputs["lower"]
    upper = inputs["upper"]
    truth = inputs["truth"]
    return ((lower <= truth) & (truth <= upper)).where(lower.notnull() & upper.notnull() & truth.notnull())


#: The differences that have a formula, each with the quantity that it is applied to.
_FORMULAS: dict[str, tuple[Callable[[xr.DataArray, xr.DataArray, float], Parts], Callable[[Inputs], xr.DataArray]]] = {
    "abs_bias": (_absolute_bias, lambda inputs: inputs["error"]),
    "bias": (_mean, lambda inputs: inputs["error"]),
    "mean": (_mean, lambda inputs: inputs["estimate"]),
    "mse": (_mean, lambda inputs: inputs["error"] ** 2),
    "mae": (_mean, lambda inputs: abs(inputs["error"])),
    "width": (_mean, lambda inputs: inputs["upper"] - inputs["lower"]),
    "rmse": (rmse_difference, lambda inputs: inputs["error"]),
    "coverage": (_proportion, _covered),
    "rejection": (_proportion, lambda inputs: inputs["rejects_null"]),
    "failure_rate": (_proportion, lambda inputs: inputs["failed"]),
}


def _difference(name: str, measure: MeasureLike, inputs: Inputs, z: float) -> tuple[xr.DataArray, ...]:
    """In the order of _ENDS."""
    if name in _FORMULAS:
        formula, quantity = _FORMULAS[name]
        a, b = _paired(quantity(inputs))
    elif isinstance(measure, str):
        formula = _mean
        a, b = _paired(inputs.as_stored(measure))
    else:
        return _by_resampling(name, measure, inputs, z)
    return *formula(a, b, z), a.count(OVER)


def _by_resampling(name: str, function: Callable[..., Any], inputs: Inputs, z: float) -> tuple[xr.DataArray, ...]:
    """Where there is no formula, the error comes from resampling pairs of replicates."""
    arguments, _ = inputs.arguments(function)
    has_pair = reduce(and_, (values.notnull() for values in arguments.values()), inputs.ok).all("estimator")

    def difference(**both: xr.DataArray) -> xr.DataArray:
        values = []
        for side in (0, 1):
            own = {key: both[f"{key} {side}"] for key in arguments}
            result = function(**own | ({"null": own["null"].isel({OVER: 0})} if "null" in own else {}))
            values.append(result[0] if isinstance(result, tuple) else result)
        return xr.DataArray(values[0] - values[1])

    sides = {f"{key} {side}": values.isel(estimator=side) for key, values in arguments.items() for side in (0, 1)}
    return *_with_interval(*evaluate(name, difference, sides), z), has_pair.sum(OVER)


def _usual_measures(rows: Selection, judging: Judging) -> list[str]:
    """Those that lead a summary, with the size of the bias in place of the bias."""
    summary = leading(rows, lambda names: measure_rows(rows, names, judging))
    names = [name for name in summary.attrs["measures"] if summary[f"{name}_n"].values.any()]
    if not rows.design.measures and "sd" in names:
        return [*_USUAL, *(name for name in names if name not in ("bias", "sd", *_USUAL))]
    return ["abs_bias" if name == "bias" else name for name in names] or list(_USUAL)


def select_pair(store: StoreLike, first: str, second: str, where: Mapping[str, Any] | None) -> Selection:
    rows = select(store, where, [first, second])
    if rows.estimators != [first, second]:
        raise InputError(f"name two different estimators in full. These stand for {rows.estimators}.")
    return rows


def compare_rows(
    rows: Selection, measures: Sequence[MeasureLike] | MeasureLike | None, options: Mapping[str, Any]
) -> xr.Dataset:
    """As `compare`, over rows. The options are those of `Judging`."""
    judging = build(Judging, {**options, "complete_cases": True})
    z = NormalDist().inv_cdf((1 + (judging.level or rows.design.level)) / 2)
    listed = (
        [measures] if isinstance(measures, str) or callable(measures) else measures or _usual_measures(rows, judging)
    )
    functions: dict[str, MeasureLike] = {}
    for entry in listed:
        functions |= {"abs_bias": entry} if entry == "abs_bias" else find_measures(rows, entry)

    def reduction(inputs: Inputs) -> Iterator[dict[str, xr.DataArray]]:
        counts = {"n_failed": FAILED, "n_pending": PENDING}
        yield {"n": inputs.ok.all("estimator").sum(OVER)} | {
            name: (inputs.status == code).any("estimator").sum(OVER) for name, code in counts.items()
        }
        for name, measure in functions.items():
            yield {
                f"{name}_diff{end}": part
                for end, part in zip(_ENDS, _difference(name, measure, inputs, z), strict=True)
            }

    differences = describe(in_rows(reduce_slabs(rows, judging, reduction), rows, ()), rows, judging)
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
    return on_grid(compare_rows(rows, measures, {"truth": truth, "level": level, "null": null}), rows)
