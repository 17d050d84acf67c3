"""Check whether separation has spoilt the analytic SE of a logistic model.

Under separation some fitted risks are 0 or 1, as when nobody in a small category has the event. That is common in small
groups, and mostly harmless to the average effect. It is not if the SE is then far from that of a linear model.
"""

from estimators.checks.base import Check, Finding
from estimators.checks.examined import ExaminedFit
from estimators.inference.formatting import rounded
from estimators.spec import ESTIMATE_OPTIONS
from estimators.support.notes import SEPARATION

_USUAL_RATIOS = (0.7, 2.0)  # of the logistic model's SE to the linear model's


class Separation(Check[ExaminedFit]):
    """The check that sets the SE of a separated fit beside that of a linear model of the same outcome."""

    name = "separation"
    assumption = "Separation does not distort the SE"
    pools_imputations = False

    def examine(self, fit: ExaminedFit) -> Finding | None:
        """Flag it if there is separation, the interval is analytic, and the two SEs are far apart."""
        if fit.method.spec.bootstrap or not fit.effect.notes & SEPARATION:
            return None
        linear = fit.refit({"family": "gaussian", "scale": "difference"}).analytic_se
        lowest, highest = _USUAL_RATIOS
        warning = (
            f"There is separation: some fitted risks are 0 or 1. It makes the SE of the risk difference "
            f"{rounded(fit.analytic_se, linear)}, where a linear model has {rounded(linear, linear)}. "
            "Use the bootstrap."
        )
        flagged = not lowest * linear <= fit.analytic_se <= highest * linear
        return Finding(flagged, warning, remedy={"bootstrap": ESTIMATE_OPTIONS["bootstrap"].default})
