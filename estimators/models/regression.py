"""What the parametric regressions share, whichever engine fits them: their options, and their description in words.

With g the family's link, the mean outcome μ of a row in cluster j follows one of three models:

    linear             g(μ) = x'β
    random-intercept   g(μ) = x'β + b_j, with b_j ~ N(0, σ_b²)
    fixed-effects      g(μ) = x'β + α_j, with a free α_j for each cluster

The subclasses that fit them are in `least_squares`, `glm` and `statsmodels_engine`.
"""

from estimators.models.base import OutcomeModel
from estimators.spec import Spec
from estimators.support.errors import OptionError


class Regression(OutcomeModel):
    """A regression with no term for clusters, with a random intercept, or with a fixed intercept for each cluster."""

    names: tuple[str, ...] = ("linear", "random-intercept", "fixed-effects")

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.random_intercept = spec.model == "random-intercept"
        self.fixed_effects = spec.model == "fixed-effects"
        self.marginal = spec.prediction == "marginal"  # whether predictions integrate over the random intercept
        if self.marginal and self.fixed_effects:
            raise OptionError(
                "prediction", "fixed effects have no distribution to integrate over. Set prediction to 'conditional'."
            )

    def standard_error(self, *, weighted: bool) -> str:
        """Return the kind of analytic SE in words: CR2, cluster-robust or model-based."""
        if self.spec.se == "cr2":
            return "CR2 cluster-robust"
        return "cluster-robust" if self.is_robust(weighted=weighted) else "model-based"

    def describe(self, *, weighted: bool) -> dict[str, str]:
        """Return the model and how it is fitted, in words, and how it predicts if that is a choice."""
        kind = self.family.regression
        if not self.random_intercept:
            return {"model": f"{kind} regression{' with cluster fixed effects' if self.fixed_effects else ''}"}
        fit = "REML" if self.family.is_linear and self.spec.method == "reml" else "maximum likelihood"
        model = f"{kind} random-intercept model, by {'pseudo-maximum likelihood' if weighted else fit}"
        if self.family.is_linear:
            return {"model": model}
        return {
            "model": f"{model} with {self.spec.quadrature}-point adaptive quadrature",
            "predictions": "integrated over the clusters' effects"
            if self.marginal
            else "conditional on each cluster's estimated effect",
        }
