"""Maximise a log-likelihood by Newton's method, and notice when the maximum lies at infinity."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError

T = TypeVar("T")

_SHORT = 1e-4  # a gain at which the step is a hundredth of an SE, and its error about the square of that
_ROUNDING_BY_ROW = 5e-17  # of a log-likelihood, relative to it. Rows that are alike round alike, so errors add up.


class Point(NamedTuple, Generic[T]):
    """A log-likelihood at one value of the parameters."""

    value: float
    scores: Floats  # one row for each cluster
    information: Floats
    detail: T


class Maximum(NamedTuple, Generic[T]):
    parameters: Floats
    point: Point[T]
    separated: bool  # whether parameters are running off to infinity


def invert(information: Floats) -> Floats:
    """The inverse, with every curvature made positive so that a step goes uphill."""
    curvatures, directions = np.linalg.eigh(information)
    curvatures = np.maximum(np.abs(curvatures), 1e-15 * np.abs(curvatures).max())
    return np.asarray((directions / curvatures) @ directions.T)


def _is_steady(parameters: Floats, step: Floats) -> bool:
    """Whether the last parameter, an SD, has settled, or is all but zero and falling."""
    sd = abs(parameters[-1])
    return bool(abs(step[-1]) < 0.02 * sd or abs(parameters[-1] + step[-1]) < sd / 2 < 1e-3)


def maximise(
    evaluate: Callable[[Floats], Point[T]],
    *,
    start: Floats,
    weights: Floats,
    extrapolate: Callable[[Point[T], Floats], Point[T]] | None = None,
) -> Maximum[T]:
    """There is separation if the next step is still long when it would gain next to nothing.

    Gains are measured against the mean of the rows' `weights`, so that their scale does not alter the search.
    With a way to `extrapolate` a point, a last step so short that it can hardly be wrong is taken unseen.
    """
    mean_weight = weights.mean()
    rounding = max(1e-13, _ROUNDING_BY_ROW * len(weights))
    parameters = start
    point = evaluate(start)
    for _ in range(200):
        gradient = point.scores.sum(axis=0)
        step = invert(point.information) @ gradient
        length = float(np.abs(step).max())
        if gradient @ step < 1e-12 * mean_weight:
            return Maximum(parameters, point, separated=length > 0.01)
        # Where the last parameter, an SD, is near zero, the likelihood can be too flat for that.
        if extrapolate and gradient @ step < _SHORT * mean_weight and length < 0.01 and _is_steady(parameters, step):
            return Maximum(parameters + step, extrapolate(point, step), separated=False)
        step *= min(1.0, max(3.0, np.abs(parameters).max()) / length)
        slack = rounding * (abs(point.value) + mean_weight)
        for _ in range(40):
            trial = evaluate(parameters + step)
            if trial.value >= point.value - slack:
                break
            step /= 2
        else:
            break
        parameters = parameters + step
        point = trial
    raise EstimationError(
        "the logistic fit did not converge, as happens under separation or when the outcome does not vary "
        "within clusters. Use fewer covariates or groups, or a model without a random intercept."
    )
