"""Is one estimator really better than another? Differences on the same replicates, with intervals."""

from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from estimators.support.errors import InputError
from estimators.support.options import build, documented
from harness.options import Judging, Selecting, Truth, pick
from harness.store.layout import FAILED, PENDING
from harness.store.read import StoreLike, layout_of
from harness.summary.inputs import Inputs, reduce_slabs
from harness.summary.measures import OVER, average
from harness.summary.selection import select
from harness.summary.summarize import describe, without_clashes

DIFFERENCES = {"abs_bias_diff": "|Bias|", "rmse_diff": "RMSE", "coverage_diff": "Coverage"}
_ENDS = ("", "_mcse", "_lower", "_upper")

Parts = tuple[xr.DataArray, xr.DataArray, xr.DataArray, xr.DataArray]  # in the order of _ENDS


def _paired(values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    both = values.where(values.notnull().all("estimator"))
    return both.isel(estimator=0), both.isel(estimator=1)


def _absolute_bias(a: xr.DataArray, b: xr.DataArray, z: float) -> Parts:
    """|bias| has a corner at zero. So the interval spans those for every sign that each bias may have."""
    (bias_a, error_a), (bias_b, error_b) = ([part.compute() for part in average(errors)] for errors in (a, b))
    lowers = []
    uppers = []
    for sign_a, sign_b in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        value, mcse = average(sign_a * a - sign_b * b)
        possible = (sign_a * bias_a >= -z * error_a) & (sign_b * bias_b >= -z * error_b)
        lowers.append((value - z * mcse).where(possible))
        uppers.append((value + z * mcse).where(possible))
    mcse = average(np.sign(bias_a) * a - np.sign(bias_b) * b).mcse
    lower = xr.concat(lowers, "signs").min("signs")
    upper = xr.concat(uppers, "signs").max("signs")
    return abs(bias_a) - abs(bias_b), mcse, lower, upper


def _rmse(a: xr.DataArray, b: xr.DataArray, z: float) -> Parts:
    """By the delta method: each replicate moves an RMSE by e² / (2 RMSE)."""
    root_a, root_b = (((errors**2).mean(OVER) ** 0.5).compute() for errors in (a, b))
    mcse = average(a**2 / (2 * root_a.where(root_a > 0, 1)) - b**2 / (2 * root_b.where(root_b > 0, 1))).mcse
    value = root_a - root_b
    return value, mcse, value - z * mcse, value + z * mcse


def _coverage(a: xr.DataArray, b: xr.DataArray, z: float) -> Parts:
    """Agresti and Min's interval, which adds half a pair of each kind and so is never of zero width."""
    difference = a - b
    n = difference.count(OVER).where(difference.count(OVER) > 0) + 2
    centre = difference.sum(OVER) / n
    margin = z * (((abs(difference).sum(OVER) + 1) / n - centre**2) / n) ** 0.5
    return *average(difference), (centre - margin).clip(-1), (centre + margin).clip(max=1)


@documented([*pick(Selecting, "where"), *pick(Judging, "truth")])
def compare(
    store: StoreLike,
    first: str,
    second: str,
    *,
    truth: Truth = Judging.truth,
    level: float | None = None,
    where: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Compare two estimators on the replicates where both succeeded.

    Parameters
    ----------
    store
        As in `summarize`.
    first, second
        The estimators. Each difference is the first's value less the second's.
    {options}
    level
        The confidence level, of the estimators' intervals and of those for the differences.

    Returns
    -------
    xarray.Dataset
        ``n`` pairs, and ``abs_bias_diff``, ``rmse_diff`` and ``coverage_diff``, each with ``_mcse``,
        ``_lower`` and ``_upper``.
    """
    judging = build(Judging, {"truth": truth, "level": level, "complete_cases": True})
    data = select(store, where, [first, second])
    if data["estimator"].values.tolist() != [first, second]:
        raise InputError(f"name two different estimators in full. These stand for {data['estimator'].values.tolist()}.")
    z = NormalDist().inv_cdf((1 + (judging.level or layout_of(data).level)) / 2)

    def reduction(inputs: Inputs) -> Iterator[dict[str, xr.DataArray]]:
        counts = {"n_failed": FAILED, "n_pending": PENDING}
        yield {"n": inputs.ok.all("estimator").sum(OVER)} | {
            name: (inputs.status == code).any("estimator").sum(OVER) for name, code in counts.items()
        }
        lower = inputs["lower"]
        upper = inputs["upper"]
        true = inputs["truth"]
        covered = ((lower <= true) & (true <= upper)).where(lower.notnull() & upper.notnull() & true.notnull())
        errors = _paired(inputs["error"])
        for name, parts in zip(
            DIFFERENCES, (_absolute_bias(*errors, z), _rmse(*errors, z), _coverage(*_paired(covered), z)), strict=True
        ):
            yield {name + end: part for end, part in zip(_ENDS, parts, strict=True)}

    columns = [name + end for name in DIFFERENCES for end in _ENDS]
    differences = reduce_slabs(without_clashes(data, columns), judging, reduction)
    return describe(differences, data, judging).assign_attrs(measures=list(DIFFERENCES), first=first, second=second)
