"""Maximum likelihood by Newton's method, for generalised linear models (GLMs).

`maximise` takes any log-likelihood with its derivatives, and serves every model that is written in Python.
`likelihood_at` gives those of an ordinary GLM, and `fit_plain` fits one that has no term for clusters.

The maximum may lie at infinity. That is *separation*: the predictors tell some outcomes exactly, so the likelihood
keeps rising as the coefficients grow. It is *complete* if they tell every outcome.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from estimators.models.families.base import Family
from estimators.models.row_model import Group
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError

T = TypeVar("T")

NO_CONVERGENCE = (
    "the logistic fit did not converge, as happens under separation or when the outcome does not vary within clusters. "
    "Use fewer covariates or groups, or a model without a random intercept."
)
COMPLETE_SEPARATION = (
    "there is complete separation: the model predicts every outcome exactly, so the data do not determine the risks "
    "under the other treatment. Use fewer covariates or groups."
)
# The relative rounding error that each row adds to a log-likelihood. Rows that are alike round alike, so errors add up.
_ROUNDING_BY_ROW = 5e-17


class LikelihoodPoint(NamedTuple, Generic[T]):
    """A log-likelihood and its derivatives at one value of the parameters."""

    value: float  # the log-likelihood
    scores: Floats  # each cluster's part of the gradient, one row for each
    information: Floats  # minus the matrix of second derivatives
    detail: T  # whatever else the model computed on the way, such as the clusters' intercepts


class Maximum(NamedTuple, Generic[T]):
    """The result of maximising a log-likelihood."""

    parameters: Floats
    point: LikelihoodPoint[T]  # the likelihood at those parameters
    separated: bool  # whether parameters are running off to infinity


def invert(information: Floats) -> Floats:
    """Return the inverse of the information, with every eigenvalue first made positive so that a step goes uphill."""
    curvatures, directions = np.linalg.eigh(information)
    curvatures = np.maximum(np.abs(curvatures), 1e-15 * np.abs(curvatures).max())
    return np.asarray((directions / curvatures) @ directions.T)


def maximise(evaluate: Callable[[Floats], LikelihoodPoint[T]], *, start: Floats, weights: Floats) -> Maximum[T]:
    """Maximise the log-likelihood that `evaluate` gives, by Newton's method with step halving.

    With g the gradient and I the information, the step is I⁻¹g and its *gain* is g'I⁻¹g. The search ends when the gain
    is next to nothing, and there is separation if the step is then still long. Gains are measured against the mean of
    the rows' `weights`, so that their scale does not alter the search. An `EstimationError` means that it did not
    converge.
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
        # No parameter moves by more than 3, or by more than the largest parameter if that is greater.
        step *= min(1.0, max(3.0, np.abs(parameters).max()) / length)
        slack = rounding * (abs(point.value) + mean_weight)  # a fall as small as this may be rounding error
        for _ in range(40):
            trial = evaluate(parameters + step)
            if trial.value >= point.value - slack:
                break
            step /= 2
        else:
            break
        parameters = parameters + step
        point = trial
    raise EstimationError(NO_CONVERGENCE)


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
