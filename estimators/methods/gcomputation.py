"""G-computation: fit an outcome model, and average its predictions with everyone treated and with no one.

This is the method of `lm`, `rem`, `wg_lm`, `wg_rem` and `fe`, which differ only in their outcome model and their number
of groups. The models, in `estimators.models`, do the fitting and the averaging.
"""

from typing import TYPE_CHECKING

import numpy as np

from estimators.methods.base import Method
from estimators.methods.joined_parts import parts_of
from estimators.models.base import OutcomeModel, outcome_model
from estimators.models.fits import BASELINE, NOTES, GroupedSample, GroupFits
from estimators.models.regression import Regression
from estimators.spec import Spec
from estimators.support.arrays import Floats
from estimators.support.notes import ALIASED_COLUMNS

if TYPE_CHECKING:
    from estimators.data.batch import Batch
    from estimators.data.sample import Sample
    from estimators.grouping.partition import Joining

LARGE_CLUSTER = 20  # the median number of rows from which a linear model's random intercepts absorb a cluster's level


class GComputation(Method):
    """G-computation in each group of clusters, with the outcome model that the options name."""

    name = "g-computation"
    model: OutcomeModel
    fits_batches = True  # if its model does

    @classmethod
    def handles(cls, spec: Spec) -> bool:
        """Return whether the options ask for g-computation without a latent context."""
        return spec.approach == cls.name and spec.context is None

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.model = outcome_model(spec)
        self.modules = self.model.modules
        self.within_clusters_only = self.model.fixed_effects
        self.weights_are_counts = self.model.random_intercept
        self.reads_rows = self.model.reads_rows
        self.fits_batches &= self.model.fits_batches
        if self.model.random_intercept and not self.family.is_linear and spec.sparse_groups == "merge":
            self.revision = 2  # in revision 1, the parts of a joined group shared an intercept if clusters were large

    def estimate_groups(self, data: GroupedSample) -> GroupFits:
        """Fit the outcome model in each group. The parts of a joined group get their own intercepts, if needed."""
        if self._needs_population_weights(data.sample):
            from estimators.models.least_squares.population_weights import weighted_for_population

            data = data._replace(sample=weighted_for_population(data.sample))
        joining = data.groups.joining
        if joining is None or joining.is_pooled or self._absorbs_differences(data.sample):
            return self.model.fit_groups(data)
        return self._fit_with_own_intercepts(data, joining)

    def can_batch(self, batch: "Batch") -> bool:
        """Return whether these samples can be estimated together: none must need its clusters weighted anew."""
        return super().can_batch(batch) and not self._needs_population_weights(batch.pool)

    def _needs_population_weights(self, sample: "Sample") -> bool:
        """Return whether a survey-weighted effect is wanted from a fit that would lose the weights between clusters."""
        if not (sample.weighted and self.model.random_intercept):
            return False
        rows = (sample.source or sample).rows
        return bool(rows.weights.size and rows.average_weights.size) and sample.is_treated_by_cluster

    def _absorbs_differences(self, sample: "Sample") -> bool:
        """Return whether the clusters' own terms already keep differences between clusters out of the effect.

        A binary outcome says too little of each cluster for its random intercept to do so, even in large ones.
        """
        is_large = self.family.is_linear and np.median(sample.observed_sizes) >= LARGE_CLUSTER
        return self.model.fixed_effects or (self.model.random_intercept and bool(is_large))

    def _fit_with_own_intercepts(self, data: GroupedSample, joining: "Joining") -> GroupFits:
        """Fit the groups with an intercept for each of the parts from which they were joined.

        The parts share their slopes but not their intercept, or joining would bring back their confounding.
        """
        part = parts_of(joining, len(data.sample.sums.totals))
        indicators = np.eye(part.max() + 1)[part, 1:]  # of each part but the first, with a row for each cluster
        added = indicators.shape[1]
        place = data.sample.first_interaction
        contrasts = data.contrasts
        if contrasts.size:  # the new columns too are measured from their first value, which shifts the intercept
            contrasts = np.insert(contrasts, [1 + place] * added, 0.0, axis=1)
            contrasts[:, 1 + place : 1 + place + added] = -np.outer(contrasts[:, 0], indicators[0])
        sample = data.sample.with_cluster_covariates(indicators, "joined group")
        fitted = self.model.fit_groups(data._replace(sample=sample, contrasts=contrasts))
        if fitted.kept is None:
            return fitted
        # The indicators are no columns of the user's, so it is not reported if they were dropped as aliased.
        kept = np.delete(fitted.kept, np.s_[place : place + added], axis=1)
        complete = kept.all(axis=1)
        fitted.table[complete, NOTES] = fitted.table[complete, NOTES].astype(np.int64) & ~ALIASED_COLUMNS
        return fitted._replace(kept=kept)

    def untreated_means(self, data: GroupedSample, fitted: GroupFits) -> Floats:
        """Return each group's mean prediction without treatment.

        A linear regression predicts at each cluster's own intercept, whichever engine fitted it.
        """
        from estimators.models.least_squares.linear_fit import LinearFit

        means = fitted.table[:, BASELINE].copy()
        if fitted.fitted_to and self.family.is_linear and isinstance(self.model, Regression):
            means[fitted.used] = LinearFit(self.model).untreated_means(fitted.fitted_to, fitted.used)
        return means

    def describe(self, *, weighted: bool) -> dict[str, str]:
        """Return the outcome model's entries for the methods text."""
        return self.model.describe(weighted=weighted)

    def standard_error(self, *, weighted: bool) -> str | None:
        """Return the outcome model's kind of analytic SE in words, or None if it has none."""
        return self.model.standard_error(weighted=weighted)

    def describe_adaptations(self, data: GroupedSample) -> dict[str, str]:
        """Return an entry that says so, if the clusters were weighted by their shares of the population."""
        if not self._needs_population_weights(data.sample):
            return {}
        return {"whole clusters": "as these were treated, each counts in the fit by the total of its survey weights"}
