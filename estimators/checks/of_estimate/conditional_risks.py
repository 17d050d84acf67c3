"""Check whether risks that are predicted at the clusters' estimated intercepts mislead, as they can in small clusters.

Those intercepts are shrunk towards zero, so the risks are less spread than the true ones. Integrating over the
distribution of the intercepts does not have that fault.
"""

import numpy as np

from estimators.checks.base import Check, Finding
from estimators.checks.examined import ExaminedFit
from estimators.checks.relaxing import Relaxation

SMALL_CLUSTER = 10  # clusters are small if their median number of rows is below this


class ConditionalRisks(Check[ExaminedFit]):
    """The check that repeats the estimate with marginal predictions."""

    name = "conditional_risks"
    assumption = "Small clusters' own risks can be estimated"
    rank = 1

    def examine(self, fit: ExaminedFit) -> Finding | None:
        """Relax the assumption, if a logistic random-intercept model predicts at the intercepts of small clusters."""
        method = fit.method
        is_mixed = method.model is not None and method.model.random_intercept and not method.family.is_linear
        is_small = np.median(fit.sample.observed_sizes) < SMALL_CLUSTER
        if not (is_mixed and is_small and method.spec.prediction == "conditional"):
            return None
        marginal = Relaxation(fit, {"prediction": "marginal"})
        return marginal.finding(
            flagged=marginal.matters,  # the two come from one fit, so chance plays no part
            warning="Clusters are small, so their estimated effects are shrunk, which distorts the risks. Integrating "
            f"over those effects gives {marginal.estimates}. Set the option prediction to 'marginal'.",
        )
