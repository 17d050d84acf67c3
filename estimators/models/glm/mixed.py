"""Fit a generalised linear model with a normal random intercept σu, by adaptive quadrature."""

from functools import cache
from typing import NamedTuple

import numpy as np

from estimators.models.families import Family
from estimators.models.from_rows import Group
from estimators.models.glm.newton import Maximum, Point, maximise
from estimators.support.arrays import Floats

NEGLIGIBLE_SD = 1e-4  # of a random intercept, on the scale of the link
_POINTS_FOR_INFORMATION = 7  # Louis's formula needs the posterior's spread, which fewer nodes miss


class Posterior(NamedTuple):
    """What the data say of each cluster's u."""

    modes: Floats
    mode_slopes: Floats  # dû / d(β, σ)
    nodes: Floats
    probabilities: Floats


@cache
def hermite(points: int) -> tuple[Floats, Floats]:
    """Nodes and weights for expectations under N(0, 1)."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    return nodes, weights / weights.sum()


def _moved(point: Point[Posterior], step: Floats) -> Point[Posterior]:
    posterior = point.detail
    return point._replace(detail=posterior._replace(modes=posterior.modes + posterior.mode_slopes @ step))


def fit_random_intercept(
    family: Family, group: Group, *, points: int, near: Floats | None = None, quick: bool = False
) -> Maximum[Posterior]:
    """Maximise over (β, σ), starting `near` an earlier fit. The likelihood is even in σ, so 0 needs no care.

    If `quick`, only the parameters and the modes are of the maximum, to about a ten-thousandth of their SEs.
    """
    likelihood = family.random_intercept_likelihood()
    data = (group.design(group.predictors), group.outcome, group.weights, group.cluster_weights, group.starts)
    modes = np.zeros(len(group.cluster_weights))

    def evaluate(parameters: Floats, points: int = points) -> Point[Posterior]:
        value, scores, lower, *posterior = likelihood(*data, parameters, *hermite(points), modes)
        information = lower + lower.T - np.diag(lower.diagonal())
        if points < _POINTS_FOR_INFORMATION:
            information = evaluate(parameters, _POINTS_FOR_INFORMATION).information
        return Point(value, scores, information, Posterior(modes.copy(), *posterior))

    start = np.zeros(len(group.centre) + 2)
    start[0] = family.link(np.asarray(np.average(group.outcome, weights=group.total_weights)))
    start[-1] = 0.7
    if near is not None and len(near) == len(start):
        start = np.append(near[:-1], max(near[-1], 0.3))  # away from σ = 0, where the slope is always zero
    extrapolate = _moved if quick else None
    best = maximise(evaluate, start=start, mean_weight=group.total_weights.mean(), extrapolate=extrapolate)
    if best.parameters[-1] < 0:
        best.parameters[-1] *= -1
        return best._replace(point=evaluate(best.parameters))
    return best
