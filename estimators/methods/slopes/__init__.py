"""The random-slopes estimator, `slopes`, for an effect that varies among clusters.

Its linear model has a fixed intercept and a random effect of treatment for each cluster (Bloom, Raudenbush, Weiss and
Porter 2017). The mean of those effects is quadratic in the cluster's prevalence of treatment. This module has the
method's options and its text, and `model.py` and `fit.py` have the computing.
"""

import dataclasses
from typing import ClassVar

import numpy as np

from estimators.data.rows import Rows
from estimators.methods.base import AllowedValues, Method
from estimators.models.fits import EFFECT, GroupedSample, GroupFits
from estimators.spec import Spec
from estimators.support.arrays import Floats

_OWN_MODEL = "it is one linear model, fitted by REML. Remove that option"


class RandomSlopes(Method):
    """The method that averages the clusters' predicted effects, from the random-slopes model."""

    name = "random-slopes"
    title = "slopes"
    modules = ("estimators.methods.slopes.fit",)
    within_clusters_only = True
    lets_context_modify = True
    fits_batches = True
    reads_rows = False
    allowed_values: ClassVar = {
        "family": AllowedValues(
            ("gaussian",), "it is a linear model. For a risk difference, give it 0 and 1 as numbers"
        ),
        "model": AllowedValues(("random-slopes",), _OWN_MODEL),
        "model_options": AllowedValues(({},), _OWN_MODEL),
        "method": AllowedValues((Spec.method,), _OWN_MODEL),
        "engine": AllowedValues((Spec.engine,), _OWN_MODEL),
        "quadrature": AllowedValues((Spec.quadrature,), _OWN_MODEL),
        "prediction": AllowedValues((Spec.prediction,), _OWN_MODEL),
        "context": AllowedValues((None,), _OWN_MODEL),
        "se": AllowedValues(("auto", "robust"), "its only analytic SE is the cluster sandwich. Leave se at 'auto'"),
    }

    def estimate_groups(self, data: GroupedSample) -> GroupFits:
        """Fit the random-slopes model in each group."""
        from estimators.methods.slopes.fit import fit_slopes

        return fit_slopes(self.spec, data)

    def untreated_means(self, data: GroupedSample, fitted: GroupFits) -> Floats:
        """Return each group's mean without treatment: its observed mean, less the effect on those who were treated.

        That holds because every cluster has its own intercept, so that its residuals sum to zero.
        """
        from estimators.methods.slopes.fit import fit_slopes

        among_treated = fit_slopes(dataclasses.replace(self.spec, estimand="att"), data).table[:, EFFECT]
        means = np.full(len(among_treated), np.nan)
        for g, clusters in enumerate(data.groups.groups()):
            rows = data.sample.rows.of_clusters(clusters)
            weights = rows.target_weights(treated_only=self.spec.treated_only)
            if weights.any():
                means[g] = np.average(rows.outcome - rows.treatment * np.nan_to_num(among_treated[g]), weights=weights)
        return means

    def cluster_terms(self, data: GroupedSample, treatment: str, cluster: str) -> list[str]:
        """Return the clusters' fixed intercepts, and their random effects about a curve in their prevalence."""
        return [f"factor({cluster})", f"{treatment}:poly(prevalence, 2)", f"(0 + {treatment} | {cluster})"]

    def describe(self, *, weighted: bool) -> dict[str, str]:
        """Return the entries on the model and on its clusters' effects, for the methods text."""
        fit = "pseudo-REML, which the scale of the weights does not affect" if weighted else "REML"
        return {
            "model": f"linear, with a fixed intercept and a random effect of treatment for each cluster, by {fit}",
            "effects": "their mean is quadratic in the cluster's prevalence, and the cluster variance is theirs",
        }

    def standard_error(self, *, weighted: bool) -> str:
        """Return the kind of analytic SE in words. It is always the cluster sandwich."""
        return "cluster-robust"

    def warnings(self, rows: Rows, *, analytic_se: bool) -> list[str]:
        """Warn of what an analytic SE takes as known."""
        known = "This SE takes the clusters' prevalences and the variance of their effects as known."
        return [known] if analytic_se else []
