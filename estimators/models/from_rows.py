"""Outcome models that need the rows. Each supplies a fit and its predictions; standardising is the same for all."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from estimators.data.rows import Rows
from estimators.models import fits
from estimators.models.base import OutcomeModel
from estimators.models.fits import Grouped, GroupFits, Residuals
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.errors import EstimationError, GroupError
from estimators.support.notes import (
    CONSTANT_OUTCOME,
    EXACT_FIT,
    MODEL_BASED_SE,
    ONE_CLUSTER,
    SEPARATION,
    VARIANCE_NOT_IDENTIFIED,
)

#: For quick draws to start from: the parameters of the data's own groups, by their prevalence.
_Starts: TypeAlias = dict[float, Floats]


class Group:
    """The rows of one group of clusters, with what the linear fit found out about their design."""

    is_quick = False  # whether it is of a quick draw, which needs no variances
    near: Floats | None = None  # the parameters of a like group's fit, as `unstandardised` has them

    def __init__(self, rows: Rows, kept: Bools, notes: int) -> None:
        self.rows = rows
        self.kept = kept
        self.notes = notes
        self.predictors = rows.columns[:-1]
        self.outcome = rows.outcome
        self.starts = rows.starts
        self.cluster_of: Ints = np.repeat(np.arange(len(rows.starts) - 1), np.diff(rows.starts))
        self.weights = rows.weights if rows.weights.size else np.ones(len(self.outcome))
        self.cluster_weights = rows.cluster_weights if rows.cluster_weights.size else np.ones(len(rows.starts) - 1)
        self.total_weights = self.weights * self.cluster_weights[self.cluster_of]
        self.centre = self.predictors[kept].mean(axis=1)
        self.spread = self.predictors[kept].std(axis=1)

    def design(self, predictors: Floats) -> Floats:
        """The intercept and the kept columns, standardised: one row for each row of data."""
        design = np.ones((predictors.shape[1], 1 + len(self.centre)))
        design[:, 1:] = (predictors[self.kept].T - self.centre) / self.spread
        return design

    def unstandardised(self, parameters: Floats) -> Floats:
        """With a coefficient for each column as it is, in place of those of `design`."""
        count = 1 + len(self.centre)
        slopes = np.zeros(len(self.kept))
        slopes[self.kept] = parameters[1:count] / self.spread
        return np.concatenate([[parameters[0] - slopes[self.kept] @ self.centre], slopes, parameters[count:]])

    def standardised(self, parameters: Floats) -> Floats:
        slopes = parameters[1 : 1 + len(self.kept)]
        intercept = parameters[0] + slopes @ self.predictors.mean(axis=1)
        return np.concatenate([[intercept], slopes[self.kept] * self.spread, parameters[1 + len(self.kept) :]])

    def by_cluster(self, values: Floats) -> Floats:
        """Sum rows within clusters."""
        return np.add.reduceat(values, self.starts[:-1], axis=0)

    @property
    def supports_random_intercept(self) -> bool:
        return not self.notes & (ONE_CLUSTER | VARIANCE_NOT_IDENTIFIED | EXACT_FIT)

    @property
    def supports_sandwich(self) -> bool:
        return not self.notes & MODEL_BASED_SE


class Fitted(NamedTuple):
    """A fitted model. Its parameters begin with the coefficients of `Group.design`."""

    #: From predictors to each row's mean outcome and, if there are parameters, its derivatives by them.
    predict: Callable[[Floats], tuple[Floats, Floats | None]]
    parameters: Floats | None = None
    covariance: Floats | None = None
    cluster_variance: float = math.nan
    residual_variance: float = math.nan
    log_likelihood: float = math.nan
    notes: int = 0


class RowModel(OutcomeModel):
    is_likelihood = False  # whether a row of weight 2 is the same to it as two rows of weight 1

    @abstractmethod
    def fit(self, group: Group, seed: int) -> Fitted: ...

    @cached_property
    def _linear_fit(self) -> Callable[[Grouped], GroupFits]:
        from estimators.models.least_squares.groups import LinearFit

        return LinearFit(self)

    def fit_groups(self, data: Grouped) -> GroupFits:
        # The linear fit is cheap, and finds which columns are aliased and what can be estimated.
        fitted_groups = self._linear_fit(data)
        table = fitted_groups.table
        kept = fitted_groups.kept
        assert kept is not None
        sample = data.sample
        rows = sample.merged_rows() if self.is_likelihood else sample.rows
        if sample.source is None:
            self.family.check_outcome(rows.outcome)
        starts: _Starts = (sample.source or sample).memo.setdefault((self.family.regression, len(rows.names)), {})
        residuals = {}
        for g, members in enumerate(data.groups.groups()):
            if table[g, fits.WEIGHT] == 0:
                continue
            group = Group(rows.of_clusters(members), kept[g], int(table[g, fits.NOTES]))
            prevalence = float(sample.prevalence[members].mean())
            group.is_quick = sample.is_quick and self.is_likelihood
            if group.is_quick and starts:
                group.near = starts[min(starts, key=lambda other: abs(other - prevalence))]
            has_variance = np.isfinite(table[g, fits.EFFECT_VARIANCE])
            try:
                fitted = self._fit_or_take_limit(group, data.seed)
            except EstimationError as error:
                where = f"in group {g + 1} of {len(table)}, " if len(table) > 1 else ""
                raise GroupError(g, f"{where}{error}") from error
            if (
                sample.source is None
                and self.is_likelihood
                and fitted.cluster_variance >= 0
                and not fitted.notes & SEPARATION
            ):
                assert fitted.parameters is not None
                starts[prevalence] = group.unstandardised(fitted.parameters)
            self._standardise(group, fitted, fitted_groups, g)
            _evaluate_contrasts(group, fitted, data.contrasts, rows.columns[:, 0], table[g, fits.CONTRASTS :])
            if not has_variance:
                table[g, fits.EFFECT_VARIANCE] = np.nan
            if data.wants_residuals:
                residuals[g] = Residuals(group.rows, group.outcome - fitted.predict(group.predictors)[0])
        return fitted_groups._replace(residuals=residuals)

    def _fit_or_take_limit(self, group: Group, seed: int) -> Fitted:
        """Where the outcome stays at one end of its range, every model tends to predict just that."""
        if self.family.has_finite_link(group.outcome.min(), group.outcome.max()):
            return self.fit(group, seed)
        no_slopes = np.empty((len(group.outcome), 0))
        return Fitted(lambda _: (group.outcome, no_slopes), covariance=np.empty((0, 0)), notes=CONSTANT_OUTCOME)

    def _standardise(self, group: Group, fitted: Fitted, into: GroupFits, g: int) -> None:
        """μ_a = Σ t m(a, x) / Σ t for a = 0, 1, and their variances by the delta method."""
        rows = group.rows
        weights = rows.target_weights(treated_only=self.spec.treated_only)
        weights = weights / weights.sum()
        means = []
        gradients = []
        for treatment in (0.0, 1.0):
            predictors = group.predictors.copy()
            predictors[0] = treatment
            predictors[rows.first_interaction :] = treatment * rows.modifiers
            predictions, slopes = fitted.predict(predictors)
            means.append(weights @ predictions)
            if slopes is not None:
                gradients.append(weights @ slopes)
        covariance = None
        if fitted.covariance is not None:
            jacobian = np.array([gradients[0], gradients[1] - gradients[0]])
            covariance = jacobian @ fitted.covariance @ jacobian.T
        results = into.table[g]
        into.record(g, weight=results[fits.WEIGHT], untreated=means[0], treated=means[1], covariance=covariance)
        results[fits.CLUSTER_VARIANCE] = fitted.cluster_variance
        results[fits.RESIDUAL_VARIANCE] = fitted.residual_variance
        results[fits.LOG_LIKELIHOOD] = fitted.log_likelihood
        results[fits.NOTES] = fitted.notes


def _evaluate_contrasts(group: Group, fitted: Fitted, contrasts: Floats, origin: Floats, results: Floats) -> None:
    """Evaluate those that the linear fit found estimable. As in the sums, columns are measured from `origin`."""
    if fitted.parameters is None or fitted.covariance is None:
        results[:] = np.nan
        return
    for contrast, result in zip(contrasts, results.reshape(-1, 2), strict=True):
        if np.isfinite(result[0]):
            direction = np.zeros(len(fitted.parameters))
            slopes = (contrast[1:] + contrast[0] * origin[:-1])[group.kept] - contrast[0] * group.centre
            direction[: 1 + len(slopes)] = contrast[0], *(slopes / group.spread)
            result[0] = direction @ fitted.parameters - contrast[0] * origin[-1]
            result[1] = direction @ fitted.covariance @ direction
