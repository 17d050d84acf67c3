"""Check whether the survey-weighted average of the effect differs from its plain average over rows.

With survey weights the model is always fitted with them, but by default its predictions are averaged over rows. If the
effect varies along with the weights, that is not the effect in the population that the weights describe.
"""

from estimators.checks.base import Check, Finding
from estimators.checks.examined import ExaminedFit
from estimators.checks.relaxing import Relaxation


class WeightedAverage(Check[ExaminedFit]):
    """The check that repeats the estimate with a survey-weighted average."""

    name = "weighted_average"
    assumption = "The average over rows is the population's"

    def examine(self, fit: ExaminedFit) -> Finding | None:
        """Relax the assumption, if there are weights and the average does not use them."""
        if not fit.roles.weighted or fit.roles.average == "weighted":
            return None
        weighted = Relaxation(fit, {"average": "weighted"})
        return weighted.finding(
            flagged=weighted.matters and weighted.is_beyond_chance(),
            warning=f"The survey-weighted effect is {weighted.estimates} for this average over rows. For the effect in "
            "the population that the weights describe, set the option average to 'weighted'.",
        )
