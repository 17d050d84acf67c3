"""Fit a generalised linear model with a normal random intercept σu, by adaptive quadrature."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from estimators.models.families.base import Family
from estimators.models.from_rows import Group
from estimators.models.glm.newton import Maximum, Point, maximise
from estimators.support.arrays import Floats

NEGLIGIBLE_SD = 1e-4  # of a random intercept, on the scale of the link
_POINTS_FOR_INFORMATION = 7  # Louis's formula needs the posterior's spread, which fewer nodes miss
_POINTS_TO_APPROACH = 3
_MOST_ROUGH_STEPS = 5
_LEAST_ROUGH_SD = 1e-3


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


def _approach(rough: Callable[[Floats], Point[Posterior]], start: Floats, group: Group) -> Floats:
    """A better start, from a cheaper likelihood. Fisher's scoring of σ² is exact for equal clusters of normal rows."""
    parameters = start.copy()
    width = np.ptp(hermite(_POINTS_TO_APPROACH)[0])
    for _ in range(_MOST_ROUGH_STEPS):
        point = rough(parameters)
        gradient = point.scores.sum(axis=0)
        variance = parameters[-1] ** 2
        revealed = 1 - ((point.detail.nodes[:, -1] - point.detail.nodes[:, 0]) / width) ** 2  # of each u's variance
        try:
            step = np.linalg.solve(point.information[:-1, :-1], gradient[:-1])
        except np.linalg.LinAlgError:
            return start
        if not (np.abs(step).max() < 2 and (information := group.cluster_weights @ revealed**2) > 0):
            return start
        change = variance * parameters[-1] * gradient[-1] / information
        parameters[:-1] += step
        parameters[-1] = np.sqrt(np.clip(variance + change, _LEAST_ROUGH_SD**2, 4 * variance + 0.1))
        moved = (parameters[-1] ** 2 / variance - 1) ** 2 * information / 2
        if gradient[:-1] @ step + moved < 0.05 * group.total_weights.mean():
            break
    return parameters


def fit_random_intercept(
    family: Family, group: Group, *, points: int, near: Floats | None = None, quick: bool = False
) -> Maximum[Posterior]:
    """Maximise over (β, σ), starting `near` an earlier fit. The likelihood is even in σ, so 0 needs no care.

    If `quick`, only the parameters and the modes are of the maximum, to about a ten-thousandth of their SEs.
    """
    likelihood = family.random_intercept_likelihood()
    data = (group.design(group.predictors), group.outcome, group.weights, group.cluster_weights, group.starts)
    modes = np.zeros(len(group.cluster_weights))

    def with_points(parameters: Floats, count: int) -> Point[Posterior]:
        value, scores, lower, *posterior = likelihood(*data, parameters, *hermite(count), modes)
        return Point(value, scores, lower + lower.T - np.diag(lower.diagonal()), Posterior(modes, *posterior))

    def evaluate(parameters: Floats) -> Point[Posterior]:
        """It must not call itself: that cycle would keep the rows in memory until garbage is next collected."""
        point = with_points(parameters, points)
        if points < _POINTS_FOR_INFORMATION:
            point = point._replace(information=with_points(parameters, _POINTS_FOR_INFORMATION).information)
        return point._replace(detail=point.detail._replace(modes=modes.copy()))

    start = np.zeros(len(group.centre) + 2)
    start[0] = family.link(np.asarray(np.average(group.outcome, weights=group.total_weights)))
    start[-1] = 0.7
    if near is not None and len(near) == len(start):
        start = np.append(near[:-1], max(near[-1], 0.3))  # away from σ = 0, where the slope is always zero
    if quick and points > _POINTS_TO_APPROACH:
        start = _approach(partial(with_points, count=_POINTS_TO_APPROACH), start, group)
    best = maximise(evaluate, start=start, weights=group.total_weights, extrapolate=_moved if quick else None)
    if best.parameters[-1] < 0:
        best.parameters[-1] *= -1
        return best._replace(point=evaluate(best.parameters))
    return best
