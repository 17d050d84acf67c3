"""Fit a generalised linear mixed model with one normal random intercept, by maximum likelihood.

The linear predictor is η = x'β + σu, where u ~ N(0, 1) is shared by the rows of a cluster, and the parameters are β and
then σ. The family's kernel integrates u out by adaptive Gauss-Hermite quadrature, with nodes around each cluster's
posterior mode û. This module chooses the start and runs Newton's method. It serves models of the outcome and of the
treatment alike.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from estimators.models.families.base import Family
from estimators.models.glm.maximum_likelihood import LikelihoodPoint, Maximum, maximise
from estimators.models.row_model import Group
from estimators.support.arrays import Floats

NEGLIGIBLE_SD = 1e-4  # a random intercept's SD below this, on the scale of the link, counts as zero
_POINTS_FOR_INFORMATION = 7  # Louis's formula needs the posterior's spread, which fewer nodes miss

# A quick fit first improves its start by a few steps on a rough likelihood, which has few nodes.
_ROUGH_POINTS = 3
_MOST_ROUGH_STEPS = 5
_LEAST_ROUGH_SD = 1e-3  # keeps σ away from 0, where its slope vanishes


class InterceptPosterior(NamedTuple):
    """The posterior distribution of each cluster's u, given its rows. Each array has one row for each cluster."""

    modes: Floats  # û
    mode_slopes: Floats  # dû / d(β, σ)
    nodes: Floats  # the values of u at which the quadrature was done
    probabilities: Floats  # the posterior probability of each node


@cache
def gauss_hermite(points: int) -> tuple[Floats, Floats]:
    """Return the nodes and weights of the Gauss-Hermite rule for expectations under N(0, 1)."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    return nodes, weights / weights.sum()


def _extrapolate_modes(point: LikelihoodPoint[InterceptPosterior], step: Floats) -> LikelihoodPoint[InterceptPosterior]:
    """Return the point with its modes moved, to first order, for a step in the parameters. Nothing else changes."""
    posterior = point.detail
    return point._replace(detail=posterior._replace(modes=posterior.modes + posterior.mode_slopes @ step))


def _improve_start(
    rough: Callable[[Floats], LikelihoodPoint[InterceptPosterior]], start: Floats, group: Group
) -> Floats:
    """Return a better start, after a few steps on the cheaper likelihood `rough`, or `start` if a step looks unsafe.

    β takes Newton steps. σ² takes steps of Fisher's scoring, which is exact for equal clusters of normal rows.
    """
    parameters = start.copy()
    width = np.ptp(gauss_hermite(_ROUGH_POINTS)[0])
    for _ in range(_MOST_ROUGH_STEPS):
        point = rough(parameters)
        gradient = point.scores.sum(axis=0)
        variance = parameters[-1] ** 2
        # The share of each u's variance that the data remove. The spread of its nodes gives its posterior SD.
        revealed = 1 - ((point.detail.nodes[:, -1] - point.detail.nodes[:, 0]) / width) ** 2
        try:
            step = np.linalg.solve(point.information[:-1, :-1], gradient[:-1])
        except np.linalg.LinAlgError:
            return start
        if not np.abs(step).max() < 2:
            return start
        information = group.cluster_weights @ revealed**2  # about twice Fisher's information for log σ²
        if not information > 0:
            return start
        change = variance * parameters[-1] * gradient[-1] / information
        parameters[:-1] += step
        parameters[-1] = np.sqrt(np.clip(variance + change, _LEAST_ROUGH_SD**2, 4 * variance + 0.1))
        variance_gain = (parameters[-1] ** 2 / variance - 1) ** 2 * information / 2
        if gradient[:-1] @ step + variance_gain < 0.05 * group.total_weights.mean():
            break
    return parameters


def fit_random_intercept(
    family: Family, group: Group, *, points: int, warm_start: Floats | None = None, quick: bool = False
) -> Maximum[InterceptPosterior]:
    """Maximise the likelihood over (β, σ), with `points` nodes of quadrature, and return the maximum with σ ≥ 0.

    `warm_start` holds the parameters of an earlier fit, and is ignored if its length is wrong. The likelihood
    is even in σ, so the boundary at 0 needs no care. If `quick`, only the parameters and the modes are those of the
    maximum, to about a ten-thousandth of their SEs. The rest of the result may be from the step before.
    """
    likelihood = family.random_intercept_likelihood()
    data = (group.design(group.predictors), group.outcome, group.weights, group.cluster_weights, group.starts)
    modes = np.zeros(len(group.cluster_weights))

    def with_points(parameters: Floats, count: int) -> LikelihoodPoint[InterceptPosterior]:
        """Evaluate the likelihood with `count` nodes. This updates `modes`, from which the next call starts."""
        value, scores, lower, mode_slopes, nodes, probabilities = likelihood(
            *data, parameters, *gauss_hermite(count), modes
        )
        information = lower + lower.T - np.diag(lower.diagonal())
        return LikelihoodPoint(value, scores, information, InterceptPosterior(modes, mode_slopes, nodes, probabilities))

    def evaluate(parameters: Floats) -> LikelihoodPoint[InterceptPosterior]:
        """Evaluate the likelihood, with enough nodes for the information, and with its own copy of the modes.

        It must not call itself: that cycle would keep the rows in memory until garbage is next collected.
        """
        point = with_points(parameters, points)
        if points < _POINTS_FOR_INFORMATION:
            point = point._replace(information=with_points(parameters, _POINTS_FOR_INFORMATION).information)
        return point._replace(detail=point.detail._replace(modes=modes.copy()))

    # By default, start from the overall mean, no slopes and a moderate σ.
    start = np.zeros(len(group.centre) + 2)
    start[0] = family.link(np.asarray(np.average(group.outcome, weights=group.total_weights)))
    start[-1] = 0.7
    if warm_start is not None and len(warm_start) == len(start):
        start = np.append(warm_start[:-1], max(warm_start[-1], 0.3))  # away from σ = 0, where the slope is always zero
    if quick and points > _ROUGH_POINTS:
        start = _improve_start(partial(with_points, count=_ROUGH_POINTS), start, group)
    best = maximise(
        evaluate, start=start, weights=group.total_weights, extrapolate=_extrapolate_modes if quick else None
    )
    if best.parameters[-1] < 0:
        best.parameters[-1] *= -1
        return best._replace(point=evaluate(best.parameters))
    return best
