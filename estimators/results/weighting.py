"""Report on the inverse-probability weights of `wg_ipw` and `wg_aipw`: the balance that they give, and their cost.

The full record is `Estimate.weighting`. A simulation stores a few numbers from it, as extras of each replicate.
"""

import math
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
