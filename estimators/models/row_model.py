"""The base class of outcome models that are fitted to the rows, since each cluster's sums are not enough for them.

A subclass of `RowModel` fits one `Group` of clusters, and returns a `FittedModel` that can predict. Standardising is
the same for all. With m(a, x) the prediction under treatment a, and t a row's weight in the target population,

    μ_a = Σ t m(a, x) / Σ t

is the mean outcome under a, and the effect is μ_1 - μ_0. Their variances come from the delta method. A *quick draw* is
a bootstrap sample of which only the estimate is wanted.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.data.rows import Rows
from estimators.models import fits
from estimators.models.base import OutcomeModel
from estimators.models.fits import GroupedSample, GroupFits, Residuals
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.errors import EstimationError, GroupError
from estimators.support.notes import CONSTANT_OUTCOME, EXACT_FIT, MODEL_BASED_SE, ONE_CLUSTER, VARIANCE_NOT_IDENTIFIED


class Group:
    """The rows of one group of clusters, ready for a model to be fitted to them.

    A linear fit to the same rows supplies `kept`, which marks the predictors that are not aliased, and `notes`, which
    say what the rows can support. `predictors` has one row for each variable, as `Rows.columns` does.
    """

    is_quick = False  # whether it belongs to a quick draw, which needs no variances

    def __init__(self, rows: Rows, kept: Bools, notes: int) -> None:
        self.rows = rows
        self.kept = kept
        self.notes = notes
        self.predictors = rows.columns[:-1]
        self.outcome = rows.outcome
        self.starts = rows.starts
        self.cluster_of: Ints = np.repeat(np.arange(len(rows.starts) - 1), np.diff(rows.starts))  # each row's cluster
        self.weights = rows.weights if rows.weights.size else np.ones(len(self.outcome))
        self.cluster_weights = rows.cluster_weights if rows.cluster_weights.size else np.ones(len(rows.starts) - 1)
        self.total_weights = self.weights * self.cluster_weights[self.cluster_of]  # a row's times its cluster's
        self.centre = self.predictors[kept].mean(axis=1)
        self.spread = self.predictors[kept].std(axis=1)

    def design(self, predictors: Floats) -> Floats:
        """Return the design matrix, with one row for each row of data: the intercept, then the kept predictors.

        The predictors are standardised by the means and SDs that they have in the group's own rows.
        """
        design = np.ones((predictors.shape[1], 1 + len(self.centre)))
        design[:, 1:] = (predictors[self.kept].T - self.centre) / self.spread
        return design

    def by_cluster(self, values: Floats) -> Floats:
        """Sum the values of the rows within each cluster."""
        return np.add.reduceat(values, self.starts[:-1], axis=0)

    @property
    def supports_random_intercept(self) -> bool:
        """Whether the variance between clusters can be estimated from these rows."""
        return not self.notes & (ONE_CLUSTER | VARIANCE_NOT_IDENTIFIED | EXACT_FIT)

    @property
    def supports_sandwich(self) -> bool:
        """Whether there are enough clusters for a cluster-robust SE, with none that all but decides the effect."""
        return not self.notes & MODEL_BASED_SE


class FittedModel(NamedTuple):
    """A model that has been fitted to one group. Only `predict` is required.

    Its parameters begin with the coefficients of `Group.design`. Without their `covariance` there is no analytic SE.
    """

    #: Takes predictors for the group's rows, shaped like `Group.predictors`. Returns each row's mean outcome, and its
    #: derivatives by the parameters, which may be None if there is no covariance.
    predict: Callable[[Floats], tuple[Floats, Floats | None]]
    parameters: Floats | None = None
    covariance: Floats | None = None
    cluster_variance: float = math.nan  # of the random intercept
    residual_variance: float = math.nan
    log_likelihood: float = math.nan
    notes: int = 0  # bits of `support.notes`
    influences: Floats | None = None  # each cluster's part in the error of the parameters, with a row for each cluster


class RowModel(OutcomeModel):
    """An outcome model that is fitted to rows. A subclass supplies `fit`, and this class standardises."""

    is_likelihood = False  # whether a row of weight 2 is the same to it as two rows of weight 1

    @abstractmethod
    def fit(self, group: Group, seed: int) -> FittedModel:
        """Fit the model to one group's rows, or raise an `EstimationError`. `seed` is for any random numbers."""

    @cached_property
    def _linear_fit(self) -> Callable[[GroupedSample], GroupFits]:
        """The linear model with the same term for clusters. It is imported on first use, as it needs Numba."""
        from estimators.models.least_squares.linear_fit import LinearFit

        return LinearFit(self)

    def fit_groups(self, data: GroupedSample) -> GroupFits:
        """Fit and standardise the model in each group that has a part in the effect.

        A linear fit comes first. It is cheap, and finds which columns are aliased and what can be estimated. Its
        results are then overwritten with this model's, group by group.
        """
        fitted_groups = self._linear_fit(data)
        table = fitted_groups.table
        kept = fitted_groups.kept
        assert kept is not None
        sample = data.sample
        rows = sample.merged_rows() if self.is_likelihood else sample.rows
        # A bootstrap draw has the outcomes of its source, which were checked.
        if sample.source is None:
            self.family.check_outcome(rows.outcome)
        residuals = []
        fitted_groups = fitted_groups._replace(model_influences={})
        for g, members in enumerate(data.groups.groups()):
            if table[g, fits.WEIGHT] == 0:
                continue
            group = Group(rows.of_clusters(members), kept[g], int(table[g, fits.NOTES]))
            group.is_quick = sample.is_quick and self.is_likelihood
            has_variance = np.isfinite(table[g, fits.EFFECT_VARIANCE])
            try:
                fitted = self._fit_or_take_limit(group, data.seed)
            except EstimationError as error:
                where = f"in group {g + 1} of {len(table)}, " if len(table) > 1 else ""
                raise GroupError(g, f"{where}{error}") from error
            self._standardise(group, fitted, fitted_groups, g)
            coefficients = None
            if fitted.parameters is not None and fitted.covariance is not None:
                coefficients = Coefficients(
                    fitted.parameters, fitted.covariance, group.kept, group.centre, group.spread
                )
            evaluate_contrasts(coefficients, data, rows, table[g])
            if not has_variance:
                table[g, fits.EFFECT_VARIANCE] = np.nan
            if data.wants_residuals:
                predictions, _ = fitted.predict(group.predictors)
                residuals.append(group.outcome - predictions)
        if not data.wants_residuals:
            return fitted_groups
        members, _ = data.groups.of_groups(fitted_groups.used)
        return fitted_groups._replace(residuals=Residuals(rows.of_clusters(members), np.concatenate(residuals)))

    def _fit_or_take_limit(self, group: Group, seed: int) -> FittedModel:
        """Fit the model, unless the outcome stays at one end of its range, as when no row has the event.

        In the limit every model then predicts just that value, so the effect is zero.
        """
        if self.family.has_finite_link(group.outcome.min(), group.outcome.max()):
            return self.fit(group, seed)
        no_derivatives = np.empty((len(group.outcome), 0))
        return FittedModel(
            lambda _: (group.outcome, no_derivatives),
            covariance=np.empty((0, 0)),
            notes=CONSTANT_OUTCOME,
            influences=np.empty((len(group.cluster_weights), 0)),
        )

    def _standardise(self, group: Group, fitted: FittedModel, into: GroupFits, g: int) -> None:
        """Enter group g's results in the table, with its mean outcomes μ_a = Σ t m(a, x) / Σ t for a = 0, 1.

        By the delta method, the covariance of μ_0 and μ_1 - μ_0 is J V J', where J holds their derivatives by the
        parameters and V is the parameters' covariance.
        """
        rows = group.rows
        weights = rows.target_weights(treated_only=self.spec.treated_only)
        weights = weights / weights.sum()
        means = []
        gradients = []
        for treatment in (0.0, 1.0):
            predictors = group.predictors.copy()
            predictors[0] = treatment
            predictors[rows.first_interaction :] = treatment * rows.modifiers
            predictions, derivatives = fitted.predict(predictors)
            means.append(weights @ predictions)
            if derivatives is not None:
                gradients.append(weights @ derivatives)
        covariance = None
        if fitted.covariance is not None:
            jacobian = np.array([gradients[0], gradients[1] - gradients[0]])
            covariance = jacobian @ fitted.covariance @ jacobian.T
            if fitted.influences is not None and into.model_influences is not None:
                into.model_influences[g] = fitted.influences @ jacobian[1]
        results = into.table[g]
        into.record(g, weight=results[fits.WEIGHT], untreated=means[0], treated=means[1], covariance=covariance)
        results[fits.CLUSTER_VARIANCE] = fitted.cluster_variance
        results[fits.RESIDUAL_VARIANCE] = fitted.residual_variance
        results[fits.LOG_LIKELIHOOD] = fitted.log_likelihood
        results[fits.NOTES] = fitted.notes


class Coefficients(NamedTuple):
    """The parameters of a model whose predictors were standardised, with their covariance."""

    values: Floats  # they begin with the intercept and the coefficients of the `kept` predictors
    covariance: Floats
    kept: Bools | slice
    centre: Floats  # of the kept predictors
    spread: Floats


def evaluate_contrasts(coefficients: Coefficients | None, data: GroupedSample, rows: Rows, results: Floats) -> None:
    """Overwrite the linear fit's value and variance of each contrast, in a group's row of `results`, with a model's.

    A contrast that the linear fit could not estimate stays NaN, and all are NaN without `coefficients`. As in the sums,
    the contrasts take every variable as measured from the first of the `rows`.
    """
    results = results[fits.CONTRASTS :]
    if coefficients is None:
        results[:] = np.nan
        return
    origin = rows.columns[:, 0]
    for contrast, result in zip(data.contrasts, results.reshape(-1, 2), strict=True):
        if np.isfinite(result[0]):
            # Express the contrast in the coefficients of the standardised design.
            direction = np.zeros(len(coefficients.values))
            slopes = (contrast[1:] + contrast[0] * origin[:-1])[coefficients.kept] - contrast[0] * coefficients.centre
            direction[: 1 + len(slopes)] = contrast[0], *(slopes / coefficients.spread)
            result[0] = direction @ coefficients.values - contrast[0] * origin[-1]
            result[1] = direction @ coefficients.covariance @ direction
