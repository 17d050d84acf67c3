"""Check whether a few inverse-probability weights dominate an arm, which makes the estimate unstable.

The arms are the untreated and the treated. The cost of unequal weights w is measured by the effective sample size,
(Σw)² / Σw².
"""

from typing import Any

import numpy as np

from estimators.checks.base import Check, Finding
from estimators.checks.examined import ExaminedFit
from estimators.checks.of_estimate.balance import arm_weights
from estimators.support.arrays import Floats
from estimators.support.errors import counted

EXTREME = 10  # a weight is extreme if it is over this many times both its arm's mean and the row's own survey weight
_MOST_SHARE = 0.05  # the largest share of its arm's weight that one row may have, where some weight is extreme
_LEAST_EFFECTIVE = 0.25  # the smallest effective size, as a share of that under the survey weights alone


def summarise_weights(before: Floats, after: Floats) -> dict[str, dict[str, Any]]:
    """Return each arm's size, effective sizes, largest weight and number of extreme weights.

    The weights `before` and `after` weighting have a row for each arm, the untreated first, which sums to 1.
    """
    arms = {}
    for name, given, final in zip(("untreated", "treated"), before, after, strict=True):
        count = int(np.count_nonzero(given))
        arms[name] = {
            "n": count,
            "effective_n_before": _effective_size(given),
            "effective_n": _effective_size(final),
            "largest_share": float(final.max()),
            "n_extreme": int(np.sum(final > EXTREME * np.maximum(given, 1 / count))),
        }
    return arms


class ExtremeWeights(Check[ExaminedFit]):
    """The check that no arm loses most of its effective size, or leans on one row."""

    name = "extreme_weights"
    assumption = "No few rows have most of the weight"
    pools_imputations = False

    def examine(self, fit: ExaminedFit) -> Finding | None:
        """Flag the arms whose weights are extreme, if the method weights rows."""
        weights = arm_weights(fit.method, fit.effect)
        if weights is None:
            return None
        faults = []
        for name, arm in summarise_weights(*weights).items():
            is_costly = arm["effective_n"] < _LEAST_EFFECTIVE * arm["effective_n_before"]
            if is_costly or (arm["n_extreme"] and arm["largest_share"] > _MOST_SHARE):
                faults.append(
                    f"the {counted(arm['n'], f'{name} row')} count as {arm['effective_n']:,.0f}, and one has "
                    f"{arm['largest_share']:.1%} of their weight"
                )
        warning = (
            f"Extreme weights: {'; '.join(faults)}. The estimate is unstable, and its interval may be too narrow. "
            "Report wg_rem beside it."
        )
        return Finding(bool(faults), warning)


def _effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))
