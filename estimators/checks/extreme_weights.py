"""Check whether a few inverse-probability weights dominate an arm, which makes the estimate unstable.

The arms are the untreated and the treated. The cost of unequal weights w is measured by the effective sample size,
(Σw)² / Σw².
"""

from typing import Any

import numpy as np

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


def check_extreme_weights(arms: dict[str, dict[str, Any]]) -> list[str]:
    """Warn of each arm that loses most of its effective size, or leans on one row. See `summarise_weights`."""
    warnings = []
    for name, arm in arms.items():
        is_costly = arm["effective_n"] < _LEAST_EFFECTIVE * arm["effective_n_before"]
        if is_costly or (arm["n_extreme"] and arm["largest_share"] > _MOST_SHARE):
            warnings.append(
                f"Extreme weights: the {counted(arm['n'], f'{name} row')} count as {arm['effective_n']:,.0f}, and one "
                f"has {arm['largest_share']:.1%} of their weight. The estimate is unstable, and its interval may be "
                "too narrow. Trim clusters with the option overlap, or use wg_rem."
            )
    return warnings


def _effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))
