"""Check whether a few rows carry a group of clusters, where the user chose to keep sparse groups as they are.

A group counts in the estimate by its share of the rows, however few of them are treated, or untreated. So one group
with little contrast can make the whole estimate much less stable than it need be. `estimators.inference.joining`
defines a group's information, and its part in the variance.
"""

import numpy as np

from estimators.checks.base import Check, Finding
from estimators.checks.examined import ExaminedFit
from estimators.data.sums import ROWS, TREATED
from estimators.inference.formatting import format_percent
from estimators.inference.joining import MOST_INFLATION, as_one_group, group_information, group_names
from estimators.support.errors import counted


class SparseGroups(Check[ExaminedFit]):
    """The check that each group has contrast enough for its share of the estimate."""

    name = "sparse_groups"
    assumption = "No group rests on a few rows"
    pools_imputations = False

    def examine(self, fit: ExaminedFit) -> Finding | None:
        """Flag the worst group, if grouping inflates the variance or a sparse group adds far more than its share."""
        method = fit.method
        sample = fit.sample
        groups = fit.effect.partition
        is_one_group = len(groups.bounds) == 2
        if method.spec.sparse_groups != "keep" or is_one_group:
            return None
        treated_only = method.estimand.treated_only
        grouped = group_information(sample, groups, treated_only=treated_only)
        ungrouped_variance = group_information(sample, as_one_group(groups), treated_only=treated_only).variances[0]
        is_inflated = grouped.variances.sum() > MOST_INFLATION * ungrouped_variance
        adds_too_much = grouped.is_sparse & (grouped.variances > 2 * grouped.shares * ungrouped_variance)
        if not (is_inflated or adds_too_much.any()):
            return None

        worst = int(np.where(adds_too_much | is_inflated, grouped.variances, 0.0).argmax())
        name = group_names(sample, groups, fit.data.design.groups)[worst]
        rows, treated = sample.sums.totals[groups.groups()[worst]][:, [ROWS, TREATED]].sum(axis=0).astype(int)
        fewest = counted(treated, "treated row") if 2 * treated < rows else counted(rows - treated, "untreated row")
        warning = (
            f"A few rows carry group {name}: it makes up {format_percent(grouped.shares[worst])} of the "
            f"estimate, but has little contrast within its clusters ({fewest} of {rows:,}). Set the option "
            "sparse_groups to 'merge' to join it to a neighbour."
        )
        return Finding(flagged=True, warning=warning, remedy={"sparse_groups": "merge"})
