"""Check whether the survey-weighted average of the effect differs from its plain average over rows.

With survey weights the model is always fitted with them, but by default its predictions are averaged over rows. If the
effect varies along with the weights, that is not the effect in the population that the weights describe.
"""

from estimators.inference.estimates import Inference, IntervalEstimate
from estimators.inference.formatting import format_estimate

_NEGLIGIBLE = 0.25  # in standard errors: a smaller difference gives no warning, even if it is beyond chance


def check_weighted_average(
    inference: Inference, *, over_rows: IntervalEstimate, weighted: IntervalEstimate
) -> list[str]:
    """Warn if the weighted effect differs from that `over_rows`, beyond chance and by enough to matter."""
    scale = inference.method.estimand.scale
    reported = over_rows.intervals[scale]
    alternative = weighted.intervals[scale]
    difference = inference.difference(weighted, over_rows)
    is_beyond_chance = difference.lower > scale.null or difference.upper < scale.null
    if not is_beyond_chance or abs(alternative.estimate - reported.estimate) < _NEGLIGIBLE * reported.se:
        return []
    return [
        f"The survey-weighted effect is {format_estimate(alternative, inference.level)}, which differs from this "
        "average over rows by more than chance. For the effect in the population that the weights describe, set "
        "the option average to 'weighted'."
    ]
