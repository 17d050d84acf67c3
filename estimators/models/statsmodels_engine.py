"""The parametric models again, fitted by statsmodels: slower, and independent of the compiled fits."""

import warnings
from typing import Any

import numpy as np
import statsmodels.api as sm
from scipy.special import expit
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from estimators.arrays import Floats
from estimators.errors import EstimationError, OptionError
from estimators.models.base import Fitted, Group
from estimators.notes import EXACT_FIT, ZERO_VARIANCE
from estimators.spec import Spec


def fit_statsmodels(group: Group, spec: Spec, seed: int) -> Fitted:
    if spec.model == "random-intercept" and group.rows.weighted:
        raise OptionError("engine", "statsmodels has no weighted random-intercept fit. Use engine 'fast'.")
    if spec.model == "random-intercept" and group.supports_random_intercept:
        return _mixed(group, spec)
    return _regression(group, spec)


def _mixed(group: Group, spec: Spec) -> Fitted:
    """MixedLM, with the standard error of generalised least squares at its variances, as in lme4."""
    design, level = group.design(group.predictors), group.outcome.mean()
    model = sm.MixedLM(group.outcome - level, design, group.cluster_of)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns of every small variance; convergence is checked below
        # Its default, a gradient search, stops short where the variance is near zero.
        result = model.fit(reml=spec.method == "reml", method="powell", ftol=1e-13, maxiter=200)
    if not result.converged:
        raise EstimationError("statsmodels' MixedLM did not converge. Use engine 'fast'.")
    ratio = float(np.asarray(result.cov_re)[0, 0] / result.scale)
    totals = group.by_cluster(design)
    information = design.T @ design - (totals.T * ratio / (1 + ratio * np.diff(group.starts))) @ totals
    beta = np.asarray(result.fe_params) + level * np.eye(design.shape[1])[0]

    def predict(predictors: Floats) -> tuple[Floats, Floats]:
        return group.design(predictors) @ beta, group.design(predictors)

    return Fitted(
        predict,
        beta,
        result.scale * np.linalg.inv(information),
        cluster_variance=ratio * result.scale,
        residual_variance=result.scale,
        notes=group.notes & ~ZERO_VARIANCE | (ZERO_VARIANCE if ratio < 1e-10 else 0),
    )


def _regression(group: Group, spec: Spec) -> Fitted:
    """Least squares or logistic regression, with a dummy for each further cluster under fixed effects."""
    rows, clusters = len(group.outcome), len(group.cluster_weights)
    dummies = np.eye(clusters)[group.cluster_of, 1:] if spec.model == "fixed-effects" else np.empty((rows, 0))

    def design_of(predictors: Floats) -> Floats:
        return np.hstack([group.design(predictors), dummies])

    design, weights = design_of(group.predictors), group.total_weights / group.total_weights.mean()
    robust = spec.robust(group.rows.weighted) and group.supports_sandwich
    options = {"cov_type": "cluster", "cov_kwds": {"groups": group.cluster_of, "use_correction": False}}
    binary = spec.family == "binomial"
    if binary:
        result = _logistic(group.outcome, design, weights, options if robust else {})
    else:
        result = sm.WLS(group.outcome, design, weights).fit(**(options if robust else {}))
    factor = np.mean(weights**2)
    if robust:
        spare = rows - design.shape[1] + dummies.shape[1]
        factor = (
            clusters / (clusters - 1) * ((rows - 1) / spare if spec.model != "random-intercept" and not binary else 1)
        )

    def predict(predictors: Floats) -> tuple[Floats, Floats]:
        at = design_of(predictors)
        if not binary:
            return at @ result.params, at
        risk = expit(at @ result.params)
        return risk, at * (risk * (1 - risk))[:, None]

    return Fitted(
        predict,
        result.params,
        factor * result.cov_params(),
        residual_variance=np.nan if binary else result.scale,
        notes=group.notes & ~(ZERO_VARIANCE | (EXACT_FIT if binary else 0)),
    )


def _logistic(outcome: Floats, design: Floats, weights: Floats, options: dict[str, Any]) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for category in (PerfectSeparationWarning, ConvergenceWarning):
            warnings.simplefilter("error", category)
        try:
            result = sm.GLM(outcome, design, sm.families.Binomial(), var_weights=weights).fit(tol=1e-12, **options)
        except Warning:
            result = None
    if result is None or np.abs(design @ result.params).max() > 20:
        raise EstimationError("there is separation: some fitted risks are 0 or 1. Use engine 'fast'.")
    return result
