"""Inverse-probability weighting within groups of clusters (Lee, Nguyen and Stuart 2021), plain and doubly robust.

These are the estimators `wg_ipw` and `wg_aipw`. Both fit a model of treatment in each group, in `propensity.py`, and
take weighted means in its two arms, in `means.py`. This module has their options and their text.
"""

import dataclasses
from functools import cached_property
from typing import ClassVar

import numpy as np

from estimators.data.rows import Rows
from estimators.methods.base import AllowedValues, Method
from estimators.methods.gcomputation import GComputation
from estimators.models import logistic
from estimators.models.fits import BASELINE, GroupedSample, GroupFits
from estimators.spec import Roles, Spec
from estimators.support.arrays import Floats
from estimators.support.errors import OptionError

_NO_OUTCOME_MODEL = "it has no outcome model. Remove that option, or use wg_aipw"
_ROUGH_SE = "This SE is too small where some weights are large, or groups have few clusters. Prefer the bootstrap."
_WEIGHTED_ANYWAY = (
    "wg_ipw's effect within each group is survey-weighted, and only the groups are averaged by row count. For the "
    "population's effect, set the option average to 'weighted'. For that among these rows, give no weights."
)
_ALLOWED_IN_BOTH = {
    "context": AllowedValues((None,), "the latent context is for g-computation. Remove that option"),
    "se": AllowedValues(("auto", "robust"), "its only analytic SE is the cluster sandwich. Leave se at 'auto'"),
}


class Weighting(Method):
    """Inverse-probability weighting (IPW), which compares weighted means of the outcome and has no model of it."""

    name = "weighting"
    title = "wg_ipw"
    modules: tuple[str, ...] = (logistic.KERNEL, "estimators.methods.weighting.means")
    weights_are_counts = True
    fits_outcome = False
    allowed_values: ClassVar = _ALLOWED_IN_BOTH | {
        "model": AllowedValues(("none",), _NO_OUTCOME_MODEL),
        "model_options": AllowedValues(({},), _NO_OUTCOME_MODEL),
        "method": AllowedValues((Spec.method,), _NO_OUTCOME_MODEL),
        "engine": AllowedValues((Spec.engine,), _NO_OUTCOME_MODEL),
        "prediction": AllowedValues((Spec.prediction,), _NO_OUTCOME_MODEL),
    }

    def check_roles(self, roles: Roles) -> None:
        """Raise an `OptionError` for interactions, which only an outcome model could use."""
        if roles.interactions:
            raise OptionError(
                "interactions",
                "wg_ipw cannot honour interactions: it has no outcome model, and allows for any "
                "modification of the effect. List those columns in adjust, or use wg_aipw.",
            )

    def estimate_groups(self, data: GroupedSample) -> GroupFits:
        """Estimate each group's effect from the weighted mean outcomes of its treated and its untreated rows."""
        from estimators.methods.weighting.means import add_weighted_means, fit_null_model

        return add_weighted_means(self.spec, data, fit_null_model(self.spec, data))

    def row_weights(self, data: GroupedSample) -> tuple[Floats, Floats]:
        """Return each row's weight before and after balancing. Both are 0 for a row that is left out."""
        from estimators.methods.weighting.means import row_weights

        return row_weights(self.spec, data)

    def _have_random_intercepts(self, data: GroupedSample) -> list[bool]:
        """Return whether the model of treatment has a random intercept, in each group that has a part in the effect."""
        from estimators.methods.weighting.propensity import fit_propensities

        groups = data.groups.groups()
        used = [g for g, each in enumerate(groups) if data.sample.prevalence[each].any() or not self.spec.treated_only]
        return list(fit_propensities(data, np.array(used), points=self.spec.quadrature).is_mixed)

    def propensity_terms(self, data: GroupedSample, cluster: str) -> list[str]:
        """Return the model of treatment's terms for the clusters and for any joined groups, as R writes them."""
        joined = ["joined_group"] if data.groups.joining and not data.groups.joining.is_pooled else []
        return joined + ([f"(1 | {cluster})"] if any(self._have_random_intercepts(data)) else [])

    def describe_adaptations(self, data: GroupedSample) -> dict[str, str]:
        """Return another entry on the model of treatment, if in some groups it can have no random intercept."""
        are_mixed = self._have_random_intercepts(data)
        if all(are_mixed):
            return {}
        if not any(are_mixed):
            return {"propensity": "logistic regression, as these data allow it no random intercept"}
        usual = self.describe(weighted=data.sample.weighted)["propensity"]
        return {"propensity": f"{usual}; in {are_mixed.count(False)} of the groups the data allow no random intercept"}

    def describe(self, *, weighted: bool) -> dict[str, str]:
        """Return the entries on the model of treatment and on the weights, for the methods text."""
        fit = "pseudo-maximum likelihood" if weighted else "maximum likelihood"
        weights = "the odds of treatment, for the untreated" if self.spec.treated_only else "the inverse propensity"
        return {
            "model": "none for the outcome",
            "propensity": f"logistic random-intercept model in each group, by {fit} with {self.spec.quadrature}-point "
            "adaptive quadrature, at each cluster's estimated effect",
            "weighting": f"by {weights}, normalised in each arm of each group, and not truncated",
        }

    def standard_error(self, *, weighted: bool) -> str | None:
        """Return the kind of analytic SE in words, which is the cluster sandwich."""
        return "cluster-robust"

    def warnings(self, rows: Rows, *, analytic_se: bool) -> list[str]:
        """Warn of interactions in a formula, of survey weights with an average over rows, and of an analytic SE."""
        warnings = []
        if len(rows.modifiers):
            warnings.append("wg_ipw has no outcome model, so the terms with the treatment were not used.")
        if rows.weighted and not rows.average_weights.size:
            warnings.append(_WEIGHTED_ANYWAY)
        if analytic_se:
            warnings.append(_ROUGH_SE)
        return warnings


class AugmentedWeighting(Weighting):
    """Augmented IPW, which is doubly robust: g-computation, with the weighted residuals of its outcome model added."""

    name = "augmented-weighting"
    title = "wg_aipw"
    allowed_values: ClassVar = _ALLOWED_IN_BOTH
    fits_outcome = True

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.regression = GComputation(dataclasses.replace(spec, se="auto"))
        self.modules = (*self.modules, *self.regression.modules)
        self._is_parametric = self.regression.standard_error(weighted=False) is not None
        if self.regression.model.random_intercept and spec.sparse_groups == "merge":
            self.revision = 2  # in revision 1, the outcome model kept its random intercept when all groups were joined

    def check_roles(self, roles: Roles) -> None:
        """Accept every option of the data, since the outcome model can use interactions."""

    def estimate_groups(self, data: GroupedSample) -> GroupFits:
        """Estimate each group's effect by g-computation, and correct it by the weighted means of the residuals."""
        from estimators.methods.weighting.means import add_weighted_means

        fitted = self._regression_for(data).estimate_groups(data._replace(wants_residuals=True))
        return add_weighted_means(self.spec, data, fitted, with_variances=self._is_parametric)

    def untreated_means(self, data: GroupedSample, fitted: GroupFits) -> Floats:
        """Return each group's mean without treatment. Under a linear model, the fits hold only its correction."""
        means = fitted.table[:, BASELINE]
        if not (self.family.is_linear and self._is_parametric):
            return means
        regression = self._regression_for(data)
        modelled = regression.estimate_groups(data)
        is_reported = ~np.isnan(modelled.table[:, BASELINE])
        return np.where(is_reported, means, means + regression.untreated_means(data, modelled))

    def cluster_terms(self, data: GroupedSample, treatment: str, cluster: str) -> list[str]:
        """Return the terms for the clusters in the outcome model that these data get."""
        return self._regression_for(data).cluster_terms(data, treatment, cluster)

    def _regression_for(self, data: GroupedSample) -> GComputation:
        return self._without_intercepts if self._compares_clusters(data) else self.regression

    def _compares_clusters(self, data: GroupedSample) -> bool:
        """Return whether the effect rests on comparing clusters, while the outcome model has a random intercept.

        The clusters' predicted intercepts would then swallow the very residuals that correct the model and give the SE.
        """
        joining = data.groups.joining
        is_between = bool(joining and joining.is_pooled) or data.sample.is_treated_by_cluster
        return is_between and self.regression.model.random_intercept

    @cached_property
    def _without_intercepts(self) -> GComputation:
        """The outcome model with no term for clusters."""
        return GComputation(dataclasses.replace(self.regression.spec, model="linear"))

    def describe_adaptations(self, data: GroupedSample) -> dict[str, str]:
        """Return the entry on the outcome model anew, if it had to go without its random intercept."""
        if not self._compares_clusters(data):
            return {}
        model = self._without_intercepts.describe(weighted=data.sample.weighted)["model"]
        return {"model": f"{model}, with no random intercept, as the effect rests on comparing clusters"}

    def describe(self, *, weighted: bool) -> dict[str, str]:
        """Return the entries on both models and on the weights, for the methods text."""
        entries = super().describe(weighted=weighted) | self.regression.describe(weighted=weighted)
        entries["weighting"] = f"of the outcome model's residuals, {entries['weighting']}"
        return entries

    def standard_error(self, *, weighted: bool) -> str | None:
        """Return the kind of analytic SE in words, or None if the outcome model has no SE of its own."""
        return "cluster-robust" if self._is_parametric else None

    def warnings(self, rows: Rows, *, analytic_se: bool) -> list[str]:
        """Warn of an analytic SE, or that a flexible outcome model leaves its residuals too small."""
        if self._is_parametric:
            return [_ROUGH_SE] if analytic_se else []
        return [
            "The residuals are from the rows that the model was fitted to. A flexible model leaves them too small, "
            "and the weighting then corrects too little."
        ]
