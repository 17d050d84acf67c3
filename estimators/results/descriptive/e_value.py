"""Compute the E-value of VanderWeele and Ding (2017).

It is the least risk ratio that an unmeasured confounder would need with both the treatment and the outcome, beyond what
was adjusted for, to explain an estimate away. For a risk ratio R of at least 1 it is R + √(R(R - 1)), and a smaller
ratio is inverted first. A difference of means of d SDs is taken as a risk ratio of exp(0.91 d), which is rough.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators.inference.analytic import Interval

#: The ways in which the risk ratio is found, as `Estimate.e_value` names them.
FROM_RISKS = "the risk ratio"
FROM_PROPORTIONS = "the ratio of the standardised means"
FROM_SD = "the effect in SDs of the outcome, converted approximately to a risk ratio"
_LOG_RATIO_PER_SD = 0.91


def of_risk_ratio(ratio: Interval, basis: str = FROM_RISKS) -> dict[str, Any]:
    """Return the E-value of the `estimate`, and of its `limit` nearer to no effect, which is 1 if they hold that."""
    nearer = ratio.lower if ratio.estimate > 1 else ratio.upper
    limit = 1.0 if ratio.lower <= 1 <= ratio.upper else _e_value(nearer)
    return {"estimate": _e_value(ratio.estimate), "limit": limit, "risk_ratio": ratio.estimate, "basis": basis}


def of_difference(difference: Interval, sd: float) -> dict[str, Any]:
    """Return the E-values of a difference of means, for an outcome with this SD."""
    points = np.array([difference.estimate, difference.lower, difference.upper])
    with np.errstate(all="ignore"):
        value, lower, upper = np.exp(_LOG_RATIO_PER_SD * points / sd).tolist()
    return of_risk_ratio(Interval(value, lower=lower, upper=upper), FROM_SD)


def of_proportions(difference: Interval, means: Mapping[str, float]) -> dict[str, Any]:
    """Return the E-values of a linear model's difference, for an outcome that is 0 or 1.

    The ratio has no interval, so the limit has an E-value only if the difference's interval holds no effect.
    """
    ratio = means["treated"] / means["untreated"] if means["untreated"] > 0 else math.nan
    values = of_risk_ratio(Interval(ratio), FROM_PROPORTIONS)
    return values | ({"limit": 1.0} if difference.lower <= 0 <= difference.upper else {})


def _e_value(ratio: float) -> float:
    """Return the E-value of a risk ratio, or NaN if that is not positive."""
    if not ratio > 0:
        return math.nan
    ratio = max(ratio, 1 / ratio)
    return ratio + math.sqrt(ratio * (ratio - 1))
