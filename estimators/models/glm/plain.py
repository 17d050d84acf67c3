"""Fit a generalised linear model with no term for clusters."""

from typing import TypeVar

import numpy as np

from estimators.models.families.base import Family
from estimators.models.from_rows import Group
from estimators.models.glm.newton import LikelihoodPoint, Maximum, maximise
from estimators.support.arrays import Floats

T = TypeVar("T")


def likelihood_at(family: Family, group: Group, design: Floats, eta: Floats, detail: T) -> LikelihoodPoint[T]:
    """Return a GLM's weighted log-likelihood and its derivatives, at the linear predictors `eta`.

    Under a canonical link, a cluster's score is Σ w (y - μ) x and the information is Σ w V(μ) xx', where x is a row of
    `design` and V is the variance function. `detail` is passed on in the result.
    """
    weights = group.total_weights
    mean = family.mean(eta)
    value = float(weights @ family.log_likelihood(group.outcome, eta))
    scores = group.by_cluster(design * (weights * (group.outcome - mean))[:, None])
    information = (design.T * family.variance(mean, weights)) @ design
    return LikelihoodPoint(value, scores, information, detail)


def fit_plain(family: Family, group: Group) -> Maximum[None]:
    """Fit a generalised linear model with no term for clusters. Its parameters are the coefficients of the design."""
    design = group.design(group.predictors)
    return maximise(
        lambda beta: likelihood_at(family, group, design, design @ beta, None),
        start=np.zeros(design.shape[1]),
        weights=group.total_weights,
    )


def is_completely_separated(best: Maximum[T], group: Group) -> bool:
    """Return whether the fit predicts every outcome exactly: it is separated, with a log-likelihood of all but 0."""
    return bool(best.separated and best.point.value > -1e-3 * group.total_weights.mean())
