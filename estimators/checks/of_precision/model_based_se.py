"""Check an analytic interval that rests on the model's own standard error against the cluster-robust one.

The model takes the effect to be the same in every cluster. Where the effect varies among clusters, the model-based SE
is too small, and so the interval is too narrow.
"""

import math

import numpy as np

from estimators.checks.base import Check, Finding
from estimators.checks.examined import ReportedFit
from estimators.inference.analytic import Linearisation
from estimators.inference.effect import estimate_effect
from estimators.inference.formatting import format_estimate, rounded
from estimators.inference.se_comparison import is_far_above

_LEVEL = 0.01


class ModelBasedSe(Check[ReportedFit]):
    """The check that refits with the robust SE."""

    name = "model_based_se"
    assumption = "The effect is the same in every cluster"
    pools_imputations = False

    def examine(self, fit: ReportedFit) -> Finding | None:
        """Flag it if the robust SE is far above the model-based SE on which the interval rests."""
        method = fit.method
        se = fit.effect.se
        if method.spec.bootstrap or not method.model or math.isnan(se):
            return None
        if method.model.is_robust(weighted=fit.sample.weighted):
            return None
        if np.linalg.norm(fit.linearisation.own_influences) <= fit.analytic_se:  # that is the robust SE, or nearly
            return Finding()
        robust = fit.inference.with_robust_se()
        effect = estimate_effect(robust.method, fit.sample, fit.seed)
        interval = robust.analytic(effect)[method.estimand.scale]
        df = Linearisation(robust.method, effect).degrees_of_freedom()
        warning = (
            f"The model-based SE, {rounded(se, interval.se)}, is well below the robust one, "
            f"{rounded(interval.se, interval.se)}, as happens when the effect varies among clusters. So this interval "
            f"is too narrow: with the robust SE it is {format_estimate(interval, robust.level)}. Use the bootstrap, or "
            "set the option se to 'robust'."
        )
        remedy = {"se": "robust"} | fit.request.undoing("engine")
        return Finding(is_far_above(interval.se, se, df=df, level=_LEVEL / fit.strictness), warning, remedy)
