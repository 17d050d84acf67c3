"""Report on the inverse-probability weights of `wg_ipw` and `wg_aipw`: the balance that they give, and their cost.

The full record is `Estimate.weighting`. A simulation stores a few numbers from it, as extras of each replicate.
"""

import math
from typing import Any

import numpy as np

from estimators.checks.balance import check_balance, measure_balance
from estimators.checks.extreme_weights import check_extreme_weights, summarise_weights
from estimators.inference.effect import Effect
from estimators.methods.base import Method


def weighting_record(method: Method, effect: Effect) -> dict[str, Any]:
    """Return the covariates' `balance`, and a summary of the weights in both `arms`.

    The mapping is empty for a method that does not weight rows.
    """
    data = effect.fits.fitted_to
    if data is None:
        return {}
    weights = method.row_weights(data)
    if weights is None:
        return {}
    treatment = data.sample.rows.treatment
    in_arm = np.array([1 - treatment, treatment])
    before, after = (in_arm * each for each in weights)
    before /= before.sum(axis=1, keepdims=True)  # those after weighting sum to 1 in each arm already
    arms = summarise_weights(before, after)
    return {"balance": measure_balance(data.sample, before, after), "arms": arms}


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


def weighting_warnings(record: dict[str, Any]) -> list[str]:
    """Run the checks of balance and of extreme weights on a `weighting_record`, which may be empty."""
    if not record:
        return []
    return check_balance(record["balance"]) + check_extreme_weights(record["arms"])
