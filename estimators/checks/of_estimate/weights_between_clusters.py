"""Check whether the rows' survey weights also matter between clusters.

A random-intercept fit uses the rows' weights within each cluster, but hardly lets them say that one cluster stands for
more people than another. That matters where the effect comes from comparing clusters, and varies with their weights.
"""

import numpy as np

from estimators.checks.base import Check, Finding
from estimators.checks.examined import ExaminedFit
from estimators.checks.relaxing import Relaxation

_LEAST_RATIO = 1.01  # of the largest mean weight to the smallest; nearer to 1, they differ only by rounding


class WeightsBetweenClusters(Check[ExaminedFit]):
    """The check that refits with each cluster's mean weight as a weight of the cluster."""

    name = "weights_between_clusters"
    assumption = "The rows' weights matter only within clusters"

    def examine(self, fit: ExaminedFit) -> Finding | None:
        """Relax the assumption, if the fit loses differences between the clusters' mean weights."""
        roles = fit.roles
        loses_them = fit.method.weights_are_counts or roles.weight_scaling != "none"
        if not roles.weights or roles.cluster_weights or roles.weight_scaling == "split" or not loses_them:
            return None
        design = fit.data.design
        starts = design.sample.rows.starts
        means = np.add.reduceat(design.survey_weights, starts[:-1]) / np.diff(starts)
        if means.max() < _LEAST_RATIO * means.min():
            return None
        split = Relaxation(fit, {"weight_scaling": "split"})
        return split.finding(
            flagged=split.matters and split.is_beyond_chance(),
            warning="The clusters' mean weights differ, and the fit makes little use of that. With those as weights of "
            f"the clusters, the estimate is {split.estimates}. Set the option weight_scaling to 'split'.",
        )
