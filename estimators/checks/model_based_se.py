"""Check an analytic interval that rests on the model's own standard error against the cluster-robust one.

The model takes the effect to be the same in every cluster. Where the effect varies among clusters, the model-based SE
is too small, and so the interval is too narrow.
"""

import math

from estimators.inference.analytic import Linearisation
from estimators.inference.effect import estimate_effect
from estimators.inference.estimates import Inference, PointEstimate
from estimators.inference.formatting import format_estimate, rounded
from estimators.inference.se_comparison import is_far_above
from estimators.support.errors import InputError


def check_model_based_se(inference: Inference, point: PointEstimate) -> list[str]:
    """Refit with the robust SE, and warn if that is far above the model-based SE on which the interval rests."""
    method = inference.method
    sample = point.resampler.sample
    if method.spec.bootstrap or not method.model or math.isnan(point.effect.se):
        return []
    if method.model.is_robust(weighted=sample.weighted):
        return []
    robust = inference.with_robust_se()
    try:
        effect = estimate_effect(robust.method, sample, point.seed)
    except InputError:
        return []
    interval = robust.analytic(effect)[method.estimand.scale]
    df = Linearisation(robust.method, effect).degrees_of_freedom()
    if not is_far_above(interval.se, point.effect.se, df=df):
        return []
    return [
        f"The model-based SE, {rounded(point.effect.se, interval.se)}, is well below the robust one, "
        f"{rounded(interval.se, interval.se)}, as happens when the effect varies among clusters. So this interval is "
        f"too narrow: with the robust SE it is {format_estimate(interval, inference.level)}. Use the bootstrap, or set "
        "the option se to 'robust'."
    ]
