"""Check whether the scale of the rows' survey weights drives the estimate.

Unscaled row weights act as counts in a random-intercept fit, so their scale is part of the model: weights that average
1,000 make every cluster seem 1,000 times as large as it is. Dividing them by their mean would still leave that true of
some clusters, so the remedy is the scaling that does not depend on their unit at all.
"""

from estimators.checks.base import Check, Finding
from estimators.checks.examined import ExaminedFit
from estimators.checks.relaxing import Relaxation

_USUAL_MEAN_WEIGHT = (0.5, 2.0)  # weights with a mean within these bounds are taken to be scaled already
#: Weights with a higher mean, as those of DHS and NHANES have, leave the clusters' effects no shrinkage at all. A
#: change in the estimate is then their doing, even where it is within the noise that they add.
_HUGE_MEAN_WEIGHT = 1000


class WeightScale(Check[ExaminedFit]):
    """The check that refits with the weights split into those of clusters and those of rows within them."""

    name = "weight_scale"
    assumption = "The unit of the weights does not matter"
    rank = 1

    def examine(self, fit: ExaminedFit) -> Finding | None:
        """Relax the assumption, if weights that act as counts average far from 1."""
        weights = fit.sample.rows.weights
        if not fit.method.weights_are_counts or fit.roles.weight_scaling != "none" or not weights.size:
            return None
        mean = float(weights.mean())
        lowest, highest = _USUAL_MEAN_WEIGHT
        if lowest <= mean <= highest:
            return None
        split = Relaxation(fit, {"weight_scaling": "split"})
        return split.finding(
            flagged=split.matters and (mean > _HUGE_MEAN_WEIGHT or split.is_beyond_chance()),
            warning=f"The weights average {mean:,.6g}, and a random-intercept fit counts each row that many times. "
            f"With weights whose unit plays no part, the estimate is {split.estimates}. Set the option weight_scaling "
            "to 'split'.",
        )
