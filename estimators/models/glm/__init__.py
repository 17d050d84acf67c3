"""Generalised linear outcome models in NumPy, by maximum likelihood, for whatever has no compiled fit.

That is the logistic model with a fixed intercept for each cluster, and any family that is added in Python. Survey
weights multiply the terms of the log-likelihood, which makes it a pseudo-likelihood. Each fit returns predictions with
their derivatives by the parameters, from which `RowModel` forms the effect and its delta-method variance.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from estimators.models.families.base import family_named
from estimators.models.glm.maximum_likelihood import (
    COMPLETE_SEPARATION,
    LikelihoodPoint,
    Maximum,
    fit_plain,
    invert,
    is_completely_separated,
    likelihood_at,
    maximise,
)
from estimators.models.regression import Regression
from estimators.models.row_model import FittedModel, Group, RowModel
from estimators.spec import Spec
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError
from estimators.support.notes import EXACT_FIT, SEPARATION, ZERO_VARIANCE


class GeneralisedLinear(Regression, RowModel):
    """A generalised linear model, with no term for clusters or with fixed effects, fitted by Newton's method."""

    is_likelihood = True

    @classmethod
    def handles(cls, spec: Spec) -> bool:
        """Return whether the options ask for a parametric regression with the fast engine that has no compiled fit."""
        if not (super().handles(spec) and spec.engine == "fast"):
            return False
        return not family_named(spec.family).is_linear and (spec.family != "binomial" or spec.model == "fixed-effects")

    def fit(self, group: Group, seed: int) -> FittedModel:
        """Fit one group."""
        if self.random_intercept:
            raise EstimationError(f"there is no {self.family.regression} random-intercept fit. Use another model.")
        if self.fixed_effects:
            return self._fit_fixed(group)
        best = fit_plain(self.family, group)

        def predict(predictors: Floats) -> tuple[Floats, Floats]:
            design = group.design(predictors)
            return self._means(design @ best.parameters, design)

        return self._result(group, predict, best)

    def _means(self, eta: Floats, derivatives: Floats) -> tuple[Floats, Floats]:
        """Return the means and their derivatives by the parameters, given the linear predictors and theirs."""
        mean = self.family.mean(eta)
        return mean, derivatives * self.family.variance(mean)[:, None]

    def _fit_fixed(self, group: Group) -> FittedModel:
        """Fit the fixed-effects model, by maximising the profile likelihood of the slopes.

        Each cluster's intercept is profiled out. It is infinite where the cluster's outcome stays at one end of its
        range, and the predictions there are the outcome itself.
        """
        family = self.family
        design = group.design(group.predictors)
        cluster_of = group.cluster_of
        weights = group.total_weights
        observed = group.by_cluster(weights * group.outcome)
        totals = group.by_cluster(weights)
        greatest = np.maximum.reduceat(group.outcome, group.starts[:-1])
        finite = family.has_finite_link(np.minimum.reduceat(group.outcome, group.starts[:-1]), greatest)
        has_both_treatments = group.by_cluster(group.predictors[0]) % np.diff(group.starts) > 0
        if not np.any(finite & has_both_treatments):
            raise EstimationError("no cluster varies in both treatment and outcome. Use a random-intercept model.")

        def evaluate(slopes: Floats) -> LikelihoodPoint[tuple[Floats, Floats]]:
            """Solve for the intercepts by Newton's method, and return the profile likelihood at these slopes."""
            eta = design[:, 1:] @ slopes
            # ±1e4 stands for an infinite intercept.
            intercepts = np.where(finite, 0.0, np.where(greatest > family.lowest, 1e4, -1e4))
            for _ in range(200):
                mean = family.mean(eta + intercepts[cluster_of])
                curvature = group.by_cluster(family.variance(mean, weights)) + 1e-300 * totals
                step = finite * (observed - group.by_cluster(weights * mean)) / curvature
                if np.abs(step).max() < 1e-9:
                    break
                intercepts += np.clip(step, -1.0, 1.0)
            # An intercept moves with the slopes by minus its cluster's mean of x, weighted by w V(μ). So the profile
            # likelihood has the derivatives of a GLM whose design is centred on those means.
            centres = group.by_cluster(design * family.variance(mean, weights)[:, None]) / curvature[:, None]
            within = (design - centres[cluster_of])[:, 1:]
            return likelihood_at(family, group, within, eta + intercepts[cluster_of], (intercepts, centres))

        best = maximise(evaluate, start=np.zeros(design.shape[1] - 1), weights=weights)
        intercepts, centres = best.point.detail

        def predict(predictors: Floats) -> tuple[Floats, Floats]:
            new_design = group.design(predictors)
            return self._means(
                new_design[:, 1:] @ best.parameters + intercepts[cluster_of], new_design - centres[cluster_of]
            )

        fitted = self._result(group, predict, best)
        if fitted.covariance is None or fitted.influences is None:
            return fitted
        # The parameters must match the columns of the design, so a zero stands in for the common intercept.
        return fitted._replace(
            parameters=np.pad(best.parameters, (1, 0)),
            covariance=np.pad(fitted.covariance, (1, 0)),
            influences=np.pad(fitted.influences, ((0, 0), (1, 0))),
        )

    def _result(
        self, group: Group, predict: Callable[[Floats], tuple[Floats, Floats | None]], best: Maximum[Any]
    ) -> FittedModel:
        """Return the fitted model at a maximum, with its notes, or raise an `EstimationError` for complete separation.

        With I the information, s_j the score of each of J clusters and w the rows' total weights, the covariance is
        either the sandwich J/(J - 1) I⁻¹ (Σ s_j s_j') I⁻¹ or the model-based I⁻¹ Σw²/Σw. A quick draw has none.
        """
        parameters = best.parameters
        point = best.point
        weights = group.total_weights
        if is_completely_separated(best, group):
            raise EstimationError(COMPLETE_SEPARATION)
        # Drop the linear fit's notes that do not apply to this model.
        notes = group.notes & ~(ZERO_VARIANCE | EXACT_FIT) | (SEPARATION if best.separated else 0)
        if group.is_quick:
            return FittedModel(predict, parameters, notes=notes)
        covariance = invert(point.information)
        influence = point.scores @ covariance
        if self.is_robust(weighted=group.rows.weighted) and group.supports_sandwich:
            clusters = len(point.scores)
            covariance = clusters / (clusters - 1) * influence.T @ influence
        else:
            covariance *= weights @ weights / weights.sum()
        return FittedModel(
            predict, parameters, covariance, log_likelihood=point.value, notes=notes, influences=influence
        )
