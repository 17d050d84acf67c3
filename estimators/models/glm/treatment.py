"""The rows of some clusters, laid out for a model of treatment on the covariates."""

import numpy as np

from estimators.data.sample import Sample
from estimators.models import fits
from estimators.models.from_rows import Group
from estimators.models.least_squares.fit import REML, fit_groups
from estimators.support.arrays import Ints


def treatment_as_outcome(sample: Sample, clusters: Ints | None = None) -> Group:
    """The clusters, or all of them, as one group, without the covariates that a linear fit finds aliased."""
    rows = sample.merged_rows(by_outcome=False)
    if clusters is None:
        clusters = np.arange(len(rows.starts) - 1)
    else:
        rows = rows.of_clusters(clusters)
    one_group = (sample.cluster_weights, clusters, np.array([0, len(clusters)]))
    robust = treated_only = False
    table, kept, _ = fit_groups(*sample.sums, *one_group, REML, robust, treated_only, fits.NO_CONTRASTS)
    covariates = list(range(1, rows.first_interaction))
    return Group(rows._replace(columns=rows.columns[[*covariates, 0]]), kept[0, covariates], int(table[0, fits.NOTES]))
