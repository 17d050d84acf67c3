"""Report on the inverse-probability weights of `wg_ipw` and `wg_aipw`: the balance that they give, and their cost.

The full record is `Estimate.weighting`. A simulation stores a few numbers from it, as extras of each replicate.
"""

import math
from collections.abc import Sequence
from typing import Any

from estimators.checks.of_estimate.balance import arm_weights, measure_balance
from estimators.checks.of_precision.extreme_weights import summarise_weights
from estimators.inference.effect import Effect
from estimators.methods.base import Method


def weighting_record(method: Method, effect: Effect) -> dict[str, Any]:
    """Return the covariates' `balance`, and a summary of the weights in both `arms`.

    The mapping is empty for a method that does not weight rows.
    """
    weights = arm_weights(method, effect)
    data = effect.fits.fitted_to
    if weights is None or data is None:
        return {}
    return {"balance": measure_balance(data.sample, *weights), "arms": summarise_weights(*weights)}


def mean_of_records(records: Sequence[Any]) -> Any:
    """Return the mean of each number in the weighting records of several data sets, or the first if they differ."""
    first = records[0]
    if isinstance(first, dict):
        return {key: mean_of_records([each[key] for each in records]) for key in first}
    if isinstance(first, list) and all(len(each) == len(first) for each in records):
        return [mean_of_records(parts) for parts in zip(*records, strict=True)]
    if isinstance(first, int | float) and len(records) > 1:
        mean = sum(records) / len(records)
        return round(mean) if isinstance(first, int) else mean
    return first


def weighting_extras(record: dict[str, Any]) -> dict[str, float]:
    """Reduce a `weighting_record` to the extras of a replicate. The imbalance is that of the worst covariate."""
    arms = record["arms"].values()
    extras = {
        "effective_n": sum(arm["effective_n"] for arm in arms),
        "largest_weight_share": max(arm["largest_share"] for arm in arms),
    }
    covariates = record["balance"][:-1]  # the last entry is the cluster's prevalence
    for when in ("before", "after"):
        sizes = [abs(each[when]) for each in covariates if math.isfinite(each[when])]
        extras[f"imbalance_{when}"] = max(sizes, default=math.nan)
    return extras
