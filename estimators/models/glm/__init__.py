"""Generalised linear outcome models, by maximum likelihood, for any family that least squares does not fit."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estimators.models.families.base import family_named
from estimators.models.from_rows import Fitted, Group, RowModel
from estimators.models.glm.mixed import NEGLIGIBLE_SD, fit_random_intercept, hermite
from estimators.models.glm.newton import Maximum, Point, invert, maximise
from estimators.models.glm.plain import fit_plain, is_completely_separated, likelihood_at
from estimators.models.regression import Regression
from estimators.spec import Spec
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError
from estimators.support.notes import EXACT_FIT, SEPARATION, ZERO_VARIANCE

_POINTS_FOR_MARGINAL = 61


class GeneralisedLinear(Regression, RowModel):
    is_likelihood = True

    @classmethod
    def handles(cls, spec: Spec) -> bool:
        return super().handles(spec) and spec.engine == "fast" and not family_named(spec.family).is_linear

    def fit(self, group: Group, seed: int) -> Fitted:
        if self.random_intercept and group.supports_random_intercept:
            return self._fit_mixed(group)
        if self.fixed_effects:
            return self._fit_fixed(group)
        best = fit_plain(self.family, group)

        def predict(predictors: Floats) -> tuple[Floats, Floats]:
            at = group.design(predictors)
            return self._means(at @ best.parameters, at)

        return self._result(group, predict, best)

    def _means(self, eta: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """Means and their derivatives, from linear predictors and theirs."""
        mean = self.family.mean(eta)
        return mean, slopes * self.family.variance(mean)[:, None]

    def _fit_mixed(self, group: Group) -> Fitted:
        family = self.family
        near = None if group.near is None else group.standardised(group.near)
        best = fit_random_intercept(family, group, points=self.spec.quadrature, near=near, quick=group.is_quick)
        beta = best.parameters[:-1]
        sigma = best.parameters[-1]
        posterior = best.point.detail

        def conditional(predictors: Floats) -> tuple[Floats, Floats | None]:
            modes = posterior.modes[group.cluster_of]
            if group.is_quick:
                coefficients = group.unstandardised(beta)
                return family.mean(coefficients[0] + coefficients[1:] @ predictors + sigma * modes), None
            design = group.design(predictors)
            slopes = np.column_stack([design, modes]) + sigma * posterior.mode_slopes[group.cluster_of]
            return self._means(design @ beta + sigma * modes, slopes)

        def marginal(predictors: Floats) -> tuple[Floats, Floats]:
            design = group.design(predictors)
            eta = design @ beta
            mean, by_eta, by_sigma = np.zeros((3, len(design)))
            for node, weight in zip(*hermite(_POINTS_FOR_MARGINAL), strict=True):
                at_node = family.mean(eta + sigma * node)
                mean += weight * at_node
                by_eta += family.variance(at_node, weight)
                by_sigma += family.variance(at_node, weight * node)
            return mean, np.column_stack([design * by_eta[:, None], by_sigma])

        fitted = self._result(group, marginal if self.marginal else conditional, best)
        if sigma < NEGLIGIBLE_SD:
            return fitted._replace(cluster_variance=0.0, notes=fitted.notes | ZERO_VARIANCE)
        return fitted._replace(cluster_variance=sigma**2)

    def _fit_fixed(self, group: Group) -> Fitted:
        """Profile out one intercept a cluster. Where that is infinite, the predictions are the outcome itself."""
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

        def evaluate(slopes: Floats) -> Point[tuple[Floats, Floats]]:
            eta = design[:, 1:] @ slopes
            intercepts = np.where(finite, 0.0, np.where(greatest > family.lowest, 1e4, -1e4))
            for _ in range(200):
                mean = family.mean(eta + intercepts[cluster_of])
                curvature = group.by_cluster(family.variance(mean, weights)) + 1e-300 * totals
                step = finite * (observed - group.by_cluster(weights * mean)) / curvature
                if np.abs(step).max() < 1e-9:
                    break
                intercepts += np.clip(step, -1.0, 1.0)
            centres = group.by_cluster(design * family.variance(mean, weights)[:, None]) / curvature[:, None]
            within = (design - centres[cluster_of])[:, 1:]
            return likelihood_at(family, group, within, eta + intercepts[cluster_of], (intercepts, centres))

        best = maximise(evaluate, start=np.zeros(design.shape[1] - 1), weights=weights)
        intercepts, centres = best.point.detail

        def predict(predictors: Floats) -> tuple[Floats, Floats]:
            at = group.design(predictors)
            return self._means(at[:, 1:] @ best.parameters + intercepts[cluster_of], at - centres[cluster_of])

        fitted = self._result(group, predict, best)
        if fitted.covariance is None:
            return fitted
        return fitted._replace(parameters=np.pad(best.parameters, (1, 0)), covariance=np.pad(fitted.covariance, (1, 0)))

    def _result(
        self, group: Group, predict: Callable[[Floats], tuple[Floats, Floats | None]], best: Maximum[Any]
    ) -> Fitted:
        parameters, point, separated = best
        weights = group.total_weights
        if is_completely_separated(best, group):
            raise EstimationError(
                "there is complete separation: the model predicts every outcome exactly, so the data do not "
                "determine the risks under the other treatment. Use fewer covariates or groups."
            )
        notes = group.notes & ~(ZERO_VARIANCE | EXACT_FIT) | (SEPARATION if separated else 0)
        if group.is_quick:
            return Fitted(predict, parameters, notes=notes)
        covariance = invert(point.information)
        if self.is_robust(weighted=group.rows.weighted) and group.supports_sandwich:
            influence = point.scores @ covariance
            clusters = len(point.scores)
            covariance = clusters / (clusters - 1) * influence.T @ influence
        else:
            covariance *= weights @ weights / weights.sum()
        return Fitted(predict, parameters, covariance, log_likelihood=point.value, notes=notes)
