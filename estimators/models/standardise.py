"""Fit any outcome model in each group, and average its predictions under both treatments."""

from collections.abc import Callable

import numpy as np

from estimators import fits
from estimators.arrays import Bools, Floats
from estimators.errors import EstimationError
from estimators.grouping.partition import Partition
from estimators.models.base import Fitted, Group
from estimators.notes import CONSTANT_OUTCOME
from estimators.sample import Rows, spans
from estimators.spec import Spec


def outcome_model(spec: Spec) -> Callable[[Group, Spec, int], Fitted]:
    """The function that fits the model, imported only when it is wanted."""
    if not spec.parametric:
        from estimators.models.learner import fit_learner

        return fit_learner
    if spec.engine == "statsmodels":
        from estimators.models.statsmodels_engine import fit_statsmodels

        return fit_statsmodels
    from estimators.models.logistic import fit_logistic

    return fit_logistic


def refit_groups(
    rows: Rows, spec: Spec, seed: int, groups: Partition, probes: Floats, table: Floats, kept: Bools
) -> None:
    """Replace the linear fit's results in `table` with those of the model that `spec` names."""
    model = outcome_model(spec)
    binary = spec.family == "binomial"
    if binary and not np.isin(rows.columns[-1], (0.0, 1.0)).all():
        raise EstimationError("family 'binomial' needs an outcome of 0 and 1. Use 'gaussian' for this one.")
    for g, (members, line) in enumerate(zip(groups.groups(), table, strict=True)):
        if line[fits.SHARE] == 0:
            continue
        group = Group(rows.take(*spans(rows.starts, members), members), kept[g], int(line[fits.NOTES]))
        judgeable = np.isfinite(line[fits.EFFECT_VARIANCE])
        try:
            fitted = _constant(group) if binary and np.ptp(group.outcome) == 0 else model(group, spec, seed)
        except EstimationError as error:
            where = f"in group {g + 1} of {len(table)}, " if len(table) > 1 else ""
            raise EstimationError(f"{where}{error}") from error
        _standardise(group, fitted, spec.estimand == "att", line)
        _probe(group, fitted, probes, rows.columns[:, 0], line[fits.PROBES :])
        if not judgeable:
            line[fits.EFFECT_VARIANCE] = np.nan


def _constant(group: Group) -> Fitted:
    """The limit of every model of a binary outcome that does not vary."""
    no_slopes = np.empty((len(group.outcome), 0))
    return Fitted(lambda _: (group.outcome, no_slopes), covariance=np.empty((0, 0)), notes=CONSTANT_OUTCOME)


def _standardise(group: Group, fitted: Fitted, treated_only: bool, line: Floats) -> None:
    """μ_a = Σ t m(a, x) / Σ t for a = 0, 1, and their variances by the delta method."""
    rows = group.rows
    shares = rows.shares if rows.shares.size else np.ones(len(group.outcome))
    if treated_only:
        shares = shares * group.predictors[0]
    shares = shares / shares.sum()
    means, gradients = [], []
    for treatment in (0.0, 1.0):
        predictors = group.predictors.copy()
        predictors[0] = treatment
        predictors[rows.first_interaction :] = treatment * rows.modifiers
        predictions, slopes = fitted.predict(predictors)
        means.append(shares @ predictions)
        if slopes is not None:
            gradients.append(shares @ slopes)
    line[fits.BASELINE], line[fits.EFFECT] = means[0], means[1] - means[0]
    covariance = np.full((2, 2), np.nan)
    if fitted.covariance is not None:
        jacobian = np.array([gradients[0], gradients[1] - gradients[0]])
        covariance = jacobian @ fitted.covariance @ jacobian.T
    line[[fits.BASELINE_VARIANCE, fits.COVARIANCE, fits.EFFECT_VARIANCE]] = covariance.ravel()[[0, 1, 3]]
    line[fits.CLUSTER_VARIANCE], line[fits.RESIDUAL_VARIANCE] = (fitted.cluster_variance, fitted.residual_variance)
    line[fits.LOG_LIKELIHOOD], line[fits.NOTES] = fitted.log_likelihood, fitted.notes


def _probe(group: Group, fitted: Fitted, probes: Floats, origin: Floats, found: Floats) -> None:
    """Evaluate the probes that are estimable. As in the sums, columns are measured from `origin`."""
    if fitted.parameters is None or fitted.covariance is None:
        found[:] = np.nan
        return
    for probe, result in zip(probes, found.reshape(-1, 2), strict=True):
        if np.isfinite(result[0]):
            direction = np.zeros(len(fitted.parameters))
            slopes = (probe[1:] + probe[0] * origin[:-1])[group.kept] - probe[0] * group.centre
            direction[: 1 + len(slopes)] = probe[0], *(slopes / group.spread)
            result[0] = direction @ fitted.parameters - probe[0] * origin[-1]
            result[1] = direction @ fitted.covariance @ direction
