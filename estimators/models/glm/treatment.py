"""Prepare rows for a model of the treatment given the covariates, such as a propensity model.

The fits in this folder model a group's outcome, so the treatment is put in the outcome's place. This module imports
Numba, and so is kept apart from those that are imported to check a scenario.
"""

import numpy as np

from estimators.data.sample import Sample
from estimators.models import fits
from estimators.models.least_squares.fit import REML, fit_groups
from estimators.models.row_model import Group
from estimators.support.arrays import Ints


def treatment_as_outcome(sample: Sample, clusters: Ints | None = None) -> Group:
    """Return the given clusters, or all of them, as one group whose outcome is the treatment.

    Its predictors are the covariates, without the interactions. Which of them are aliased, and the group's notes, come
    from a linear random-intercept fit of the real outcome to the same clusters.
    """
    rows = sample.merged_rows(by_outcome=False)
    if clusters is None:
        clusters = np.arange(len(rows.starts) - 1)
    else:
        rows = rows.of_clusters(clusters)
    one_group = (sample.cluster_weights, clusters, np.array([0, len(clusters)]))  # cluster weights, members, bounds
    robust = treated_only = False
    table, kept, _ = fit_groups(*sample.sums, *one_group, REML, robust, treated_only, fits.NO_CONTRASTS)
    covariates = list(range(1, rows.first_interaction))
    reordered = rows._replace(columns=rows.columns[[*covariates, 0]])  # the treatment, column 0, goes last
    return Group(reordered, kept=kept[0, covariates], notes=int(table[0, fits.NOTES]))
