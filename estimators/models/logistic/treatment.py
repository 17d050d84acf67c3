"""Fit the treatment on the covariates, by a logistic model. The propensities and the latent context both come from it.

This module imports Numba, and so is kept apart from those that are imported to check a scenario.
"""

import numpy as np

from estimators.data.sample import Sample
from estimators.models import fits
from estimators.models.least_squares.fit import REML, fit_groups
from estimators.models.logistic.fit import Groups, LogisticFits, fit_logistic
from estimators.models.logistic.warm_starts import fit_from_source
from estimators.support.arrays import Bools, Ints


class TreatmentModel:
    """The model of treatment in some groups of a sample's clusters, or by default in all of them as one.

    Its predictors are the covariates, without the interactions. Which of them are aliased, and each group's `notes`,
    come from a linear random-intercept fit of the real outcome to the same clusters.
    """

    def __init__(self, sample: Sample, members: Ints | None = None, bounds: Ints | None = None) -> None:
        self.sample = sample
        self.members = np.arange(len(sample.sums.totals)) if members is None else members
        self.bounds = np.array([0, len(self.members)]) if bounds is None else bounds
        robust = treated_only = False
        groups = (sample.cluster_weights, self.members, self.bounds)
        table, kept, *_ = fit_groups(*sample.sums, *groups, REML, robust, treated_only, fits.NO_CONTRASTS)
        self.kept = np.ascontiguousarray(kept[:, 1 : sample.first_interaction])
        self.notes: Ints = table[:, fits.NOTES].astype(np.int64)

    def fit(self, is_mixed: Bools, *, points: int) -> LogisticFits:
        """Fit each group, with a random intercept where it `is_mixed`. A quick draw's fit has not every digit."""
        rows = self.sample.merged_rows(by_outcome=False)
        groups = (self.members, self.bounds, self.kept, is_mixed)
        return fit_from_source(self.sample, rows, groups, points=points, of_treatment=True)

    def fit_with_posteriors(self, *, points: int) -> LogisticFits:
        """Fit each group, which is a whole data set, with a random intercept and to every digit, as posteriors need.

        A draw starts from its source's fit, if that has as many predictors.
        """
        sample = self.sample
        keys = [("posteriors", points, count) for count in self.kept.sum(axis=1).tolist()]
        size = self.kept.shape[1] + 2
        earlier = sample.source.memo if sample.source else {}
        cold = np.full(size, np.nan)
        starts = np.array([earlier.get(key, cold) for key in keys])
        groups = Groups(self.members, self.bounds, self.kept, np.ones(len(keys), bool), starts, is_standardised=True)
        fitted = fit_logistic(sample.merged_rows(by_outcome=False), groups, points=points, of_treatment=True)
        sample.memo[keys[0]] = fitted.parameters[0, :size].copy()
        return fitted
