"""Estimate each row's propensity, its chance of treatment, from a logistic random-intercept model of its group.

A *group* is a set of clusters with a similar share treated. If sparse groups were joined into one, they are its
*parts*. A row's propensity is taken at its cluster's estimated intercept. Where the data cannot support a random
intercept, the model is a plain logistic one. In the methods here, `rows` are those of all the group's clusters, and
`cluster_of` gives each row's cluster, counted within the group.
"""

from typing import Any

import numpy as np

from estimators.data.rows import Rows
from estimators.data.sample import Sample
from estimators.data.sums import ROWS, TREATED
from estimators.methods.joined_parts import parts_of
from estimators.models.families.binomial import Binomial
from estimators.models.fits import GroupedSample
from estimators.models.glm.maximum_likelihood import Maximum, fit_plain, invert, is_completely_separated
from estimators.models.glm.mixed import fit_random_intercept
from estimators.models.glm.treatment import treatment_as_outcome
from estimators.support.arrays import Floats, Ints
from estimators.support.errors import EstimationError, GroupError
from estimators.support.notes import VARIANCE_NOT_IDENTIFIED

_LOGISTIC = Binomial()


class Propensity:
    """The fitted model of treatment in one group of clusters. Making it raises an `EstimationError` if it has no fit.

    If the group was joined from parts, each part has an intercept. A part whose rows all have the same treatment is
    left out.
    """

    def __init__(self, data: GroupedSample, members: Ints, *, points: int) -> None:
        sample = data.sample
        joining = data.groups.joining
        parts = parts_of(joining, len(sample.sums.totals))
        self.part = parts[members]  # of each of the group's clusters
        treated, rows = (np.bincount(self.part, sample.sums.totals[members, column]) for column in (TREATED, ROWS))
        self.part_prevalence = treated / rows
        self.part_contrast = treated * (1 - self.part_prevalence)  # n p (1 - p), the information on the effect
        self.is_fitted = self.part_contrast[self.part] > 0  # whether each cluster's part has both treatments
        if not self.is_fitted.any():
            raise EstimationError("no cluster has both treatments, so there is nothing to weight. Use fewer groups.")
        self._covariates = slice(1, sample.first_interaction)
        self._indicators = np.eye(len(rows))[self.part, 1:]
        if len(rows) > 1:
            sample = sample.with_cluster_covariates(np.eye(parts.max() + 1)[parts, 1 : len(rows)], "joined group")
        clusters = members[self.is_fitted]
        self._group = treatment_as_outcome(sample, clusters)
        prevalence = sample.prevalence[clusters]
        # A prevalence has a fraction only if the cluster has both treatments.
        varies_within = np.any(prevalence % 1) and not (joining and joining.is_pooled)
        self.is_mixed = bool(varies_within and len(clusters) > 1 and not self._group.notes & VARIANCE_NOT_IDENTIFIED)
        self._best = self._fit(data.sample, float(prevalence.mean()), points)
        if is_completely_separated(self._best, self._group):
            raise EstimationError("the covariates determine the treatment. Use fewer covariates or groups.")
        self.is_separated = self._best.separated

    def _fit(self, sample: Sample, prevalence: float, points: int) -> Maximum[Any]:
        """Fit the model, with `points` of quadrature if it has a random intercept.

        A bootstrap draw of real data (`is_quick`) need not have every digit. It starts from the fit to the original
        sample (its `source`), in the group of nearest prevalence.
        """
        group = self._group
        if not self.is_mixed:
            return fit_plain(_LOGISTIC, group)
        starts: dict[float, Floats] = (sample.source or sample).memo.setdefault(("propensity", len(group.kept)), {})
        warm_start = None
        if sample.is_quick and starts:
            nearest = min(starts, key=lambda other: abs(other - prevalence))
            warm_start = group.standardised(starts[nearest])
        best = fit_random_intercept(_LOGISTIC, group, points=points, warm_start=warm_start, quick=sample.is_quick)
        if sample.source is None and not best.separated:
            starts[prevalence] = group.unstandardised(best.parameters)
        return best

    def _design(self, rows: Rows, cluster_of: Ints) -> Floats:
        """Return the model's design matrix for the rows, from their covariates and the indicators of their parts."""
        return self._group.design(np.concatenate([rows.columns[self._covariates], self._indicators[cluster_of].T]))

    def predict(self, rows: Rows, cluster_of: Ints) -> Floats:
        """Return each row's propensity. It is a half in the parts that were left out."""
        design = self._design(rows, cluster_of)
        eta = design @ self._best.parameters[: design.shape[1]]
        if self.is_mixed:  # the last parameter is the SD of the intercepts, whose modes are standardised
            intercepts = np.zeros(len(self.part))
            intercepts[self.is_fitted] = self._best.parameters[-1] * self._best.point.detail.modes
            eta += intercepts[cluster_of]
        return _LOGISTIC.mean(eta * self.is_fitted[cluster_of])

    def influences(self, rows: Rows, cluster_of: Ints, slopes: Floats) -> Floats:
        """Return each cluster's influence on some statistics through this fit, with a row for each cluster.

        `slopes` has a column for each statistic: its derivative by each row's log odds of treatment.
        """
        parameters = self._best.parameters
        point = self._best.point
        slopes = slopes * self.is_fitted[cluster_of, None]
        gradient = np.zeros((len(parameters), slopes.shape[1]))
        design = self._design(rows, cluster_of)
        gradient[: design.shape[1]] = design.T @ slopes
        if self.is_mixed:
            by_cluster = np.add.reduceat(slopes, rows.starts[:-1])[self.is_fitted]
            gradient += parameters[-1] * point.detail.mode_slopes.T @ by_cluster
            gradient[-1] += point.detail.modes @ by_cluster
        influences = np.zeros((len(self.part), slopes.shape[1]))
        influences[self.is_fitted] = point.scores @ invert(point.information) @ gradient
        return influences


def fit_propensity(data: GroupedSample, g: int, *, points: int) -> Propensity:
    """Return the model of treatment in group `g`, or raise a `GroupError`.

    The sample keeps the fit, so estimators that form the same groups share it.
    """
    groups = data.groups.groups()
    joining = data.groups.joining
    parts = parts_of(joining, len(data.sample.sums.totals))[groups[g]]
    key = ("propensity", points, groups[g].tobytes(), parts.tobytes(), bool(joining and joining.is_pooled))
    if key not in data.sample.memo:
        try:
            data.sample.memo[key] = Propensity(data, groups[g], points=points)
        except EstimationError as error:
            where = f" in group {g + 1} of {len(groups)}" if len(groups) > 1 else ""
            raise GroupError(g, f"in the model of treatment{where}, {error}") from error
    propensity: Propensity = data.sample.memo[key]
    return propensity
