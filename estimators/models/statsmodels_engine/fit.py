"""Fit one group of clusters with statsmodels' MixedLM, WLS or GLM.

The covariance of the coefficients follows the conventions of the compiled fits, so that the two engines agree.
"""

import warnings
from typing import Any

import numpy as np
import statsmodels.api as sm
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from estimators.models.base import OutcomeModel
from estimators.models.row_model import FittedModel, Group
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError
from estimators.support.notes import EXACT_FIT, ZERO_VARIANCE


def fit_mixed(group: Group, *, restricted: bool) -> FittedModel:
    """Fit a linear random-intercept model with MixedLM, by REML if `restricted` and otherwise by maximum likelihood.

    As in lme4, the covariance is that of generalised least squares at the estimated variances. With λ the ratio of the
    cluster variance to the residual variance σ², and s_j the sum of the n_j rows of X in cluster j, it is

        σ² (X'X - Σ s_j s_j' λ / (1 + λ n_j))⁻¹
    """
    design = group.design(group.predictors)
    outcome_mean = group.outcome.mean()
    model = sm.MixedLM(group.outcome - outcome_mean, design, group.cluster_of)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns of every small variance; convergence is checked below
        # Its default, a gradient search, stops short where the variance is near zero.
        result = model.fit(reml=restricted, method="powell", ftol=1e-13, maxiter=200)
    if not result.converged:
        raise EstimationError("statsmodels' MixedLM did not converge. Use engine 'fast'.")
    ratio = float(np.asarray(result.cov_re)[0, 0] / result.scale)
    totals = group.by_cluster(design)
    information = design.T @ design - (totals.T * ratio / (1 + ratio * np.diff(group.starts))) @ totals
    # The outcome was centred for the fit, so its mean goes back into the intercept.
    beta = np.asarray(result.fe_params) + outcome_mean * np.eye(design.shape[1])[0]

    def predict(predictors: Floats) -> tuple[Floats, Floats]:
        return group.design(predictors) @ beta, group.design(predictors)

    covariance = result.scale * np.linalg.inv(information)
    # This fit, and not the compiled one, says whether the cluster variance is zero.
    notes = group.notes & ~ZERO_VARIANCE | (ZERO_VARIANCE if ratio < 1e-10 else 0)
    return FittedModel(
        predict, beta, covariance, cluster_variance=ratio * result.scale, residual_variance=result.scale, notes=notes
    )


def fit_regression(group: Group, model: OutcomeModel) -> FittedModel:
    """Fit by weighted least squares or as a GLM, with a dummy for each cluster but the first under fixed effects.

    A sandwich is multiplied by J/(J - 1) for J clusters. For a linear model without a random intercept it is also
    multiplied by (N - 1)/(N - p) for N rows and p columns besides the dummies, which is CR1S. A model-based covariance
    is multiplied by the mean square of the weights, whose mean is 1.
    """
    family = model.family
    rows = len(group.outcome)
    clusters = len(group.cluster_weights)
    dummies = np.eye(clusters)[group.cluster_of, 1:] if model.fixed_effects else np.empty((rows, 0))

    def design_of(predictors: Floats) -> Floats:
        return np.hstack([group.design(predictors), dummies])

    design = design_of(group.predictors)
    weights = group.total_weights / group.total_weights.mean()
    options: dict[str, Any] = {}
    correction = np.mean(weights**2)
    if model.is_robust(weighted=group.rows.weighted) and group.supports_sandwich:
        options = {"cov_type": "cluster", "cov_kwds": {"groups": group.cluster_of, "use_correction": False}}
        correction = clusters / (clusters - 1)
        if family.is_linear and not model.random_intercept:
            correction *= (rows - 1) / (rows - design.shape[1] + dummies.shape[1])
    if family.is_linear:
        result = sm.WLS(group.outcome, design, weights).fit(**options)
    else:
        statsmodels_family = getattr(sm.families, family.statsmodels_name)()
        result = _fit_glm(sm.GLM(group.outcome, design, statsmodels_family, var_weights=weights), options)

    def predict(predictors: Floats) -> tuple[Floats, Floats]:
        at = design_of(predictors)
        mean = family.reference_mean(at @ result.params)
        return mean, at * family.variance(mean)[:, None]

    variance = result.scale if family.is_linear else np.nan
    # Drop the linear fit's notes that do not apply to this model.
    notes = group.notes & ~(ZERO_VARIANCE | (0 if family.is_linear else EXACT_FIT))
    return FittedModel(
        predict, result.params, correction * result.cov_params(), residual_variance=variance, notes=notes
    )


def _fit_glm(glm: Any, options: dict[str, Any]) -> Any:
    """Fit a statsmodels GLM, and raise an `EstimationError` at any sign of separation.

    The signs are statsmodels' own warnings, and a linear predictor beyond ±20.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for category in (PerfectSeparationWarning, ConvergenceWarning):
            warnings.simplefilter("error", category)
        try:
            result = glm.fit(tol=1e-12, **options)
        except Warning:
            result = None
    if result is None or np.abs(glm.exog @ result.params).max() > 20:
        raise EstimationError("there is separation: some fitted risks are 0 or 1. Use engine 'fast'.")
    return result
