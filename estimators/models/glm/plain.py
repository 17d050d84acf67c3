"""Fit a generalised linear model with no term for clusters."""

from typing import TypeVar

import numpy as np

from estimators.models.families.base import Family
from estimators.models.from_rows import Group
from estimators.models.glm.newton import Maximum, Point, maximise
from estimators.support.arrays import Floats

T = TypeVar("T")


def likelihood_at(family: Family, group: Group, design: Floats, eta: Floats, detail: T) -> Point[T]:
    weights = group.total_weights
    mean = family.mean(eta)
    value = float(weights @ family.log_likelihood(group.outcome, eta))
    scores = group.by_cluster(design * (weights * (group.outcome - mean))[:, None])
    return Point(value, scores, (design.T * family.variance(mean, weights)) @ design, detail)


def fit_plain(family: Family, group: Group) -> Maximum[None]:
    design = group.design(group.predictors)
    return maximise(
        lambda beta: likelihood_at(family, group, design, design @ beta, None),
        start=np.zeros(design.shape[1]),
        weights=group.total_weights,
    )


def is_completely_separated(best: Maximum[T], group: Group) -> bool:
    return bool(best.separated and best.point.value > -1e-3 * group.total_weights.mean())
