"""Inverse-probability weighting within groups of clusters (Lee, Nguyen and Stuart 2021), plain and doubly robust."""

import dataclasses
from typing import ClassVar

from estimators.data.rows import Rows
from estimators.methods.base import Limit, Method
from estimators.methods.gcomputation import GComputation
from estimators.models.fits import Grouped, GroupFits
from estimators.spec import Roles, Spec
from estimators.support.arrays import Floats
from estimators.support.errors import OptionError

_NO_OUTCOME_MODEL = "it has no outcome model. Remove that option, or use wg_aipw"
_ROUGH_SE = "This SE is too small where some weights are large, or groups have few clusters. Prefer the bootstrap."
_WEIGHTED_ANYWAY = (
    "wg_ipw's effect within each group is survey-weighted, and only the groups are averaged by row count. For the "
    "population's effect, set the option average to 'weighted'. For that among these rows, give no weights."
)
_OF_BOTH = {
    "context": Limit((None,), "the latent context is for g-computation. Remove that option"),
    "se": Limit(("auto", "robust"), "its only analytic SE is the cluster sandwich. Leave se at 'auto'"),
}


class Weighting(Method):
    name = "weighting"
    title = "wg_ipw"
    modules: tuple[str, ...] = ("estimators.methods.weighting.means",)
    weights_are_counts = True
    limits: ClassVar = _OF_BOTH | {
        "model": Limit(("none",), _NO_OUTCOME_MODEL),
        "model_options": Limit(({},), _NO_OUTCOME_MODEL),
        "method": Limit((Spec.method,), _NO_OUTCOME_MODEL),
        "engine": Limit((Spec.engine,), _NO_OUTCOME_MODEL),
        "prediction": Limit((Spec.prediction,), _NO_OUTCOME_MODEL),
    }

    def check_roles(self, roles: Roles) -> None:
        if roles.interactions:
            raise OptionError(
                "interactions",
                "wg_ipw cannot honour interactions: it has no outcome model, and allows for any "
                "modification of the effect. List those columns in adjust, or use wg_aipw.",
            )

    def estimate_groups(self, data: Grouped) -> GroupFits:
        from estimators.methods.weighting.means import add_weighted_means, without_a_model

        return add_weighted_means(self.spec, data, without_a_model(self.spec, data))

    def row_weights(self, data: Grouped) -> tuple[Floats, Floats]:
        from estimators.methods.weighting.means import row_weights

        return row_weights(self.spec, data)

    def describe(self, *, weighted: bool) -> dict[str, str]:
        fit = "pseudo-maximum likelihood" if weighted else "maximum likelihood"
        weights = "the odds of treatment, for the untreated" if self.spec.treated_only else "the inverse propensity"
        return {
            "model": "none for the outcome",
            "propensity": f"logistic random-intercept model in each group, by {fit} with {self.spec.quadrature}-point "
            "adaptive quadrature, at each cluster's estimated effect",
            "weighting": f"by {weights}, normalised in each arm of each group, and not truncated",
        }

    def standard_error(self, *, weighted: bool) -> str | None:
        return "cluster-robust"

    def warnings(self, rows: Rows, *, analytic_se: bool) -> list[str]:
        unused = ["wg_ipw has no outcome model, so the formula's terms with the treatment were not used."]
        by_rows = rows.weighted and not rows.average_weights.size
        return unused * bool(len(rows.modifiers)) + [_WEIGHTED_ANYWAY] * by_rows + [_ROUGH_SE] * analytic_se


class AugmentedWeighting(Weighting):
    """G-computation, with the weighted residuals of its outcome model added."""

    name = "augmented-weighting"
    title = "wg_aipw"
    limits: ClassVar = _OF_BOTH

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.regression = GComputation(dataclasses.replace(spec, se="auto"))
        self.modules = (*self.modules, *self.regression.modules)
        self._is_parametric = self.regression.standard_error(weighted=False) is not None

    def check_roles(self, roles: Roles) -> None:
        pass

    def estimate_groups(self, data: Grouped) -> GroupFits:
        from estimators.methods.weighting.means import add_weighted_means

        fitted = self.regression.estimate_groups(data._replace(wants_residuals=True))
        return add_weighted_means(self.spec, data, fitted, with_variances=self._is_parametric)

    def describe(self, *, weighted: bool) -> dict[str, str]:
        entries = super().describe(weighted=weighted) | self.regression.describe(weighted=weighted)
        entries["weighting"] = f"of the outcome model's residuals, {entries['weighting']}"
        return entries

    def standard_error(self, *, weighted: bool) -> str | None:
        return "cluster-robust" if self._is_parametric else None

    def warnings(self, rows: Rows, *, analytic_se: bool) -> list[str]:
        if self._is_parametric:
            return [_ROUGH_SE] * analytic_se
        return [
            "The residuals are from the rows that the model was fitted to. A flexible model leaves them too small, "
            "and the weighting then corrects too little."
        ]
