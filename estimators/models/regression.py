"""What the parametric regressions share, whatever fits them: their cluster terms, and their description."""

import numpy as np

from estimators.data.rows import Rows
from estimators.models.base import OutcomeModel
from estimators.spec import Spec
from estimators.support.errors import OptionError

SMALL_CLUSTER = 10


class Regression(OutcomeModel):
    """With no term for clusters, a random intercept, or an intercept for each cluster."""

    names = ("linear", "random-intercept", "fixed-effects")

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.random_intercept = spec.model == "random-intercept"
        self.fixed_effects = spec.model == "fixed-effects"
        self.marginal = spec.prediction == "marginal"
        if self.marginal and self.fixed_effects:
            raise OptionError(
                "prediction", "fixed effects have no distribution to integrate over. Set prediction to 'conditional'."
            )

    def standard_error(self, *, weighted: bool) -> str:
        if self.spec.se == "cr2":
            return "CR2 cluster-robust"
        return "cluster-robust" if self.is_robust(weighted=weighted) else "model-based"

    def describe(self, *, weighted: bool) -> dict[str, str]:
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

    def warnings(self, rows: Rows) -> list[str]:
        conditional = self.random_intercept and not self.family.is_linear and not self.marginal
        if conditional and np.median(np.diff(rows.starts)) < SMALL_CLUSTER:
            return [
                "Clusters are small, so their estimated effects are shrunk, and conditional risks lie too near 0 or 1. "
                "Set the option prediction to 'marginal'."
            ]
        return []
