"""Logistic outcome models: with no cluster term, a random intercept, or an intercept for each cluster."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estimators.arrays import Floats
from estimators.errors import EstimationError
from estimators.models.base import Fitted, Group
from estimators.models.newton import Point, invert, maximise
from estimators.models.quadrature import Posterior, hermite, likelihood
from estimators.notes import EXACT_FIT, SEPARATION, ZERO_VARIANCE
from estimators.spec import Spec

NEGLIGIBLE_SD = 1e-4  # of a random intercept, on the logit scale
_POINTS_FOR_INFORMATION = 7  # Louis's formula needs the posterior's spread, which fewer nodes miss
_POINTS_FOR_MARGINAL = 61


def expit(eta: Floats) -> Floats:
    return np.asarray(1.0 / (1.0 + np.exp(-np.maximum(eta, -700.0))))


def _risks(eta: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """Risks and their derivatives, from linear predictors and theirs."""
    risk = expit(eta)
    return risk, slopes * (risk * (1 - risk))[:, None]


def _point(group: Group, design: Floats, eta: Floats, detail: Any) -> Point[Any]:
    weights, risk = group.total_weights, expit(eta)
    value = -float(weights @ np.logaddexp(0.0, (1 - 2 * group.outcome) * eta))
    scores = group.by_cluster(design * (weights * (group.outcome - risk))[:, None])
    return Point(value, scores, (design.T * (weights * risk * (1 - risk))) @ design, detail)


def _ordinary(group: Group, design: Floats) -> tuple[Floats, Point[None], bool]:
    start = np.zeros(design.shape[1])
    return maximise(lambda beta: _point(group, design, design @ beta, None), start, group.total_weights.mean())


def random_intercept(
    group: Group, design: Floats, points: int, near: Floats | None = None
) -> tuple[Floats, Point[Posterior], bool]:
    """Maximise over (β, σ). The likelihood is even in σ, so σ = 0 needs no special care."""
    modes = np.zeros(len(group.cluster_weights))

    def evaluate(parameters: Floats, points: int = points) -> Point[Posterior]:
        value, scores, lower, *posterior = likelihood(
            design,
            group.outcome,
            group.weights,
            group.cluster_weights,
            group.starts,
            parameters,
            *hermite(points),
            modes,
        )
        information = lower + lower.T - np.diag(lower.diagonal())
        if points < _POINTS_FOR_INFORMATION:
            information = evaluate(parameters, _POINTS_FOR_INFORMATION).information
        return Point(value, scores, information, Posterior(modes.copy(), *posterior))

    start = np.zeros(design.shape[1] + 1)
    risk = np.average(group.outcome, weights=group.total_weights)
    start[0], start[-1] = np.log(risk / (1 - risk)), 0.7
    if near is not None and len(near) == len(start):
        start = np.append(near[:-1], max(near[-1], 0.3))  # away from σ = 0, where the slope is always zero
    parameters, point, separated = maximise(evaluate, start, group.total_weights.mean())
    if parameters[-1] < 0:
        parameters[-1] *= -1
        point = evaluate(parameters)
    return parameters, point, separated


def _fit_mixed(group: Group, spec: Spec) -> Fitted:
    parameters, point, separated = random_intercept(group, group.design(group.predictors), spec.quadrature)
    beta, sigma, posterior = parameters[:-1], parameters[-1], point.detail

    def conditional(predictors: Floats) -> tuple[Floats, Floats]:
        design, modes = group.design(predictors), posterior.modes[group.cluster_of]
        slopes = np.column_stack([design, modes]) + sigma * posterior.mode_slopes[group.cluster_of]
        return _risks(design @ beta + sigma * modes, slopes)

    def marginal(predictors: Floats) -> tuple[Floats, Floats]:
        design = group.design(predictors)
        eta, (mean, by_eta, by_sigma) = design @ beta, np.zeros((3, len(design)))
        for node, weight in zip(*hermite(_POINTS_FOR_MARGINAL), strict=True):
            risk = expit(eta + sigma * node)
            mean += weight * risk
            by_eta += weight * risk * (1 - risk)
            by_sigma += weight * node * risk * (1 - risk)
        return mean, np.column_stack([design * by_eta[:, None], by_sigma])

    fitted = _result(
        group, spec, marginal if spec.prediction == "marginal" else conditional, parameters, point, separated
    )
    if sigma < NEGLIGIBLE_SD:
        return fitted._replace(cluster_variance=0.0, notes=fitted.notes | ZERO_VARIANCE)
    return fitted._replace(cluster_variance=sigma**2)


def _fit_fixed(group: Group, spec: Spec) -> Fitted:
    """Profile out one intercept a cluster. Where a cluster's outcome is constant, so are its predictions."""
    design, cluster_of, weights = group.design(group.predictors), group.cluster_of, group.total_weights
    events, totals = group.by_cluster(weights * group.outcome), group.by_cluster(weights)
    varies = np.minimum.reduceat(group.outcome, group.starts[:-1]) < np.maximum.reduceat(
        group.outcome, group.starts[:-1]
    )
    if not np.any(varies & (group.by_cluster(group.predictors[0]) % np.diff(group.starts) > 0)):
        raise EstimationError("no cluster varies in both treatment and outcome. Use a random-intercept model.")

    def evaluate(slopes: Floats) -> Point[tuple[Floats, Floats]]:
        eta = design[:, 1:] @ slopes
        intercepts = np.where(varies, 0.0, np.where(events > 0, 1e4, -1e4))
        for _ in range(200):
            risk = expit(eta + intercepts[cluster_of])
            curvature = group.by_cluster(weights * risk * (1 - risk)) + 1e-300 * totals
            step = varies * (events - group.by_cluster(weights * risk)) / curvature
            if np.abs(step).max() < 1e-9:
                break
            intercepts += np.clip(step, -1.0, 1.0)
        centres = group.by_cluster(design * (weights * risk * (1 - risk))[:, None]) / curvature[:, None]
        within = (design - centres[cluster_of])[:, 1:]
        return _point(group, within, eta + intercepts[cluster_of], (intercepts, centres))

    slopes, point, separated = maximise(evaluate, np.zeros(design.shape[1] - 1), weights.mean())
    intercepts, centres = point.detail

    def predict(predictors: Floats) -> tuple[Floats, Floats]:
        at = group.design(predictors)
        return _risks(at[:, 1:] @ slopes + intercepts[cluster_of], at - centres[cluster_of])

    fitted = _result(group, spec, predict, slopes, point, separated)
    assert fitted.covariance is not None
    return fitted._replace(parameters=np.pad(slopes, (1, 0)), covariance=np.pad(fitted.covariance, (1, 0)))


def _result(
    group: Group,
    spec: Spec,
    predict: Callable[[Floats], tuple[Floats, Floats]],
    parameters: Floats,
    point: Point[Any],
    separated: bool,
) -> Fitted:
    weights = group.total_weights
    if separated and point.value > -1e-3 * weights.mean():
        raise EstimationError(
            "there is complete separation: the model predicts every outcome exactly, so the data do not "
            "determine the risks under the other treatment. Use fewer covariates or groups."
        )
    covariance = invert(point.information)
    if spec.robust(group.rows.weighted) and group.supports_sandwich:
        influence, clusters = point.scores @ covariance, len(point.scores)
        covariance = clusters / (clusters - 1) * influence.T @ influence
    else:
        covariance *= weights @ weights / weights.sum()
    notes = group.notes & ~(ZERO_VARIANCE | EXACT_FIT) | (SEPARATION if separated else 0)
    return Fitted(predict, parameters, covariance, log_likelihood=point.value, notes=notes)


def fit_logistic(group: Group, spec: Spec, seed: int) -> Fitted:
    if spec.model == "random-intercept" and group.supports_random_intercept:
        return _fit_mixed(group, spec)
    if spec.model == "fixed-effects":
        return _fit_fixed(group, spec)
    beta, point, separated = _ordinary(group, group.design(group.predictors))

    def predict(predictors: Floats) -> tuple[Floats, Floats]:
        design = group.design(predictors)
        return _risks(design @ beta, design)

    return _result(group, spec, predict, beta, point, separated)
