"""The calls to statsmodels."""

import warnings
from typing import Any

import numpy as np
import statsmodels.api as sm
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from estimators.models.base import OutcomeModel
from estimators.models.from_rows import Fitted, Group
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError
from estimators.support.notes import EXACT_FIT, ZERO_VARIANCE


def fit_mixed(group: Group, *, restricted: bool) -> Fitted:
    """MixedLM, with the standard error of generalised least squares at its variances, as in lme4."""
    design = group.design(group.predictors)
    level = group.outcome.mean()
    model = sm.MixedLM(group.outcome - level, design, group.cluster_of)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns of every small variance; convergence is checked below
        # Its default, a gradient search, stops short where the variance is near zero.
        result = model.fit(reml=restricted, method="powell", ftol=1e-13, maxiter=200)
    if not result.converged:
        raise EstimationError("statsmodels' MixedLM did not converge. Use engine 'fast'.")
    ratio = float(np.asarray(result.cov_re)[0, 0] / result.scale)
    totals = group.by_cluster(design)
    information = design.T @ design - (totals.T * ratio / (1 + ratio * np.diff(group.starts))) @ totals
    beta = np.asarray(result.fe_params) + level * np.eye(design.shape[1])[0]

    def predict(predictors: Floats) -> tuple[Floats, Floats]:
        return group.design(predictors) @ beta, group.design(predictors)

    covariance = result.scale * np.linalg.inv(information)
    notes = group.notes & ~ZERO_VARIANCE | (ZERO_VARIANCE if ratio < 1e-10 else 0)
    return Fitted(
        predict, beta, covariance, cluster_variance=ratio * result.scale, residual_variance=result.scale, notes=notes
    )


def fit_regression(group: Group, model: OutcomeModel) -> Fitted:
    """Least squares or a GLM, with a dummy for each further cluster under fixed effects."""
    family = model.family
    rows = len(group.outcome)
    clusters = len(group.cluster_weights)
    dummies = np.eye(clusters)[group.cluster_of, 1:] if model.fixed_effects else np.empty((rows, 0))

    def design_of(predictors: Floats) -> Floats:
        return np.hstack([group.design(predictors), dummies])

    design = design_of(group.predictors)
    weights = group.total_weights / group.total_weights.mean()
    options: dict[str, Any] = {}
    factor = np.mean(weights**2)
    if model.is_robust(weighted=group.rows.weighted) and group.supports_sandwich:
        options = {"cov_type": "cluster", "cov_kwds": {"groups": group.cluster_of, "use_correction": False}}
        factor = clusters / (clusters - 1)
        if family.is_linear and not model.random_intercept:
            factor *= (rows - 1) / (rows - design.shape[1] + dummies.shape[1])
    if family.is_linear:
        result = sm.WLS(group.outcome, design, weights).fit(**options)
    else:
        their_family = getattr(sm.families, family.statsmodels_name)()
        result = _fit_glm(sm.GLM(group.outcome, design, their_family, var_weights=weights), options)

    def predict(predictors: Floats) -> tuple[Floats, Floats]:
        at = design_of(predictors)
        mean = family.reference_mean(at @ result.params)
        return mean, at * family.variance(mean)[:, None]

    variance = result.scale if family.is_linear else np.nan
    notes = group.notes & ~(ZERO_VARIANCE | (0 if family.is_linear else EXACT_FIT))
    return Fitted(predict, result.params, factor * result.cov_params(), residual_variance=variance, notes=notes)


def _fit_glm(glm: Any, options: dict[str, Any]) -> Any:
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
