"""Formulas for the difference between two estimators' measures on the same replicates, with its Monte Carlo interval.

`a` and `b` are the first and second estimators' values on the replicates that both have, and `z` is the normal quantile
for the confidence level. MCSE stands for Monte Carlo standard error.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from harness.summary.measures import OVER, MeasureValue, average


class PairedDifference(NamedTuple):
    """The first estimator's measure less the second's, with its MCSE and the limits of its Monte Carlo interval."""

    value: xr.DataArray
    mcse: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray


def with_normal_interval(difference: MeasureValue, z: float) -> PairedDifference:
    """Return a difference with the interval value ± z × MCSE."""
    value = difference.value
    mcse = difference.mcse
    return PairedDifference(value=value, mcse=mcse, lower=value - z * mcse, upper=value + z * mcse)


def absolute_bias_difference(a: xr.DataArray, b: xr.DataArray, z: float) -> PairedDifference:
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
        signed = mean_difference(sign_a * a, sign_b * b, z)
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
    return with_normal_interval(MeasureValue(rmse_a - rmse_b, mcse), z)


def mean_difference(a: xr.DataArray, b: xr.DataArray, z: float) -> PairedDifference:
    """Return the difference of two means, with its normal interval."""
    return with_normal_interval(average(a - b), z)


def proportion_difference(a: xr.DataArray, b: xr.DataArray, z: float) -> PairedDifference:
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
