"""Check the scale of the rows' survey weights.

Unscaled row weights act as counts in a random-intercept fit, so their scale is part of the model: weights that average
1,000 make every cluster seem 1,000 times as large as it is.
"""

import math

from estimators.data.sample import Sample
from estimators.frames.design import Design
from estimators.inference.effect import estimate_effect
from estimators.methods.base import Method
from estimators.spec import Roles
from estimators.support.errors import EstimationError

_USUAL_MEAN_WEIGHT = (0.5, 2.0)  # a mean within these bounds gives no warning


def check_weight_scale(design: Design, roles: Roles, method: Method, *, seed: int, estimate: float) -> list[str]:
    """Warn if weights that act as counts average far from 1.

    The warning sets `estimate`, which is from the weights as given, beside that from weights that average 1.
    """
    rows = design.sample.rows
    if not method.weights_are_counts or roles.weight_scaling != "none" or not rows.weights.size:
        return []
    mean = float(rows.weights.mean())
    lowest, highest = _USUAL_MEAN_WEIGHT
    if lowest <= mean <= highest:
        return []
    sample = Sample(rows._replace(weights=rows.weights / mean), design.sample.given_groups)
    try:
        rescaled = estimate_effect(method, sample, seed).value
    except EstimationError:
        rescaled = math.nan
    remedy = "Divide DHS weights by 1,000,000" if mean > 1e5 else "Divide them by their mean"
    return [
        f"The weights average {mean:,.6g} and are not scaled. A random-intercept fit counts each row that many times, "
        f"so their scale drives the result: {estimate:.4g} as given, {rescaled:.4g} when they average 1. "
        f"{remedy}, or use the option weight_scaling with cluster weights."
    ]
