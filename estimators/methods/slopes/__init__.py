"""A fixed intercept and a random effect of treatment for each cluster (Bloom, Raudenbush, Weiss and Porter 2017)."""

from typing import ClassVar

from estimators.data.rows import Rows
from estimators.methods.base import Limit, Method
from estimators.models.fits import Grouped, GroupFits
from estimators.spec import Spec

_OWN_MODEL = "it is one linear model, fitted by REML. Remove that option"


class RandomSlopes(Method):
    name = "random-slopes"
    title = "slopes"
    modules = ("estimators.methods.slopes.fit",)
    within_clusters_only = True
    limits: ClassVar = {
        "family": Limit(("gaussian",), "it is a linear model. For a risk difference, give it 0 and 1 as numbers"),
        "model": Limit(("random-slopes",), _OWN_MODEL),
        "model_options": Limit(({},), _OWN_MODEL),
        "method": Limit((Spec.method,), _OWN_MODEL),
        "engine": Limit((Spec.engine,), _OWN_MODEL),
        "quadrature": Limit((Spec.quadrature,), _OWN_MODEL),
        "prediction": Limit((Spec.prediction,), _OWN_MODEL),
        "context": Limit((None,), _OWN_MODEL),
        "se": Limit(("auto", "robust"), "its only analytic SE is the cluster sandwich. Leave se at 'auto'"),
    }

    def estimate_groups(self, data: Grouped) -> GroupFits:
        from estimators.methods.slopes.fit import fit_slopes

        return fit_slopes(self.spec, data)

    def describe(self, *, weighted: bool) -> dict[str, str]:
        fit = "pseudo-REML, which the scale of the weights does not affect" if weighted else "REML"
        return {
            "model": f"linear, with a fixed intercept and a random effect of treatment for each cluster, by {fit}",
            "effects": "their mean is quadratic in the cluster's prevalence, and the cluster variance is theirs",
        }

    def standard_error(self, *, weighted: bool) -> str:
        return "cluster-robust"

    def warnings(self, rows: Rows, *, analytic_se: bool) -> list[str]:
        known = "This SE takes the clusters' prevalences and the variance of their effects as known."
        return self._on_modifiers(rows) + [known] * analytic_se
