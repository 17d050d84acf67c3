"""Check whether groups of clusters were joined, and tell the user what the estimate then assumes.

A group with too little contrast between treated and untreated rows joins a neighbour, and so borrows its effect from
other clusters (see `estimators.inference.joining`). If all the clusters together have too little contrast within them,
all groups are joined, which gives the pooled estimate.
"""

from typing import Any

import numpy as np

from estimators.data.sample import Sample
from estimators.data.sums import ROWS
from estimators.grouping.partition import Partition
from estimators.inference.formatting import format_percent
from estimators.inference.joining import names_before_joining, names_of_parts
from estimators.support.errors import listing


def summarise_joining(sample: Sample, groups: Partition, given_names: list[str] | None) -> dict[str, Any]:
    """Return what was joined, as in `Estimate.joined`. The mapping is empty if nothing was.

    `given_names` are the user's names for the groups, if the user gave the groups.
    """
    joining = groups.joining
    if joining is None:
        return {}
    rows = np.bincount(joining.first.labels(), sample.sums.totals[joining.first.members, ROWS])
    return {
        "groups": [parts for parts in names_of_parts(sample, groups, given_names) if len(parts) > 1],
        "borrowing": np.array(names_before_joining(sample, groups, given_names), object)[joining.borrows].tolist(),
        "borrowing_share": float(rows[joining.borrows].sum() / rows.sum()),
        "pooled": joining.is_pooled,
    }


def check_joined_groups(sample: Sample, groups: Partition, given_names: list[str] | None) -> list[str]:
    """Warn that some groups joined a neighbour, or that all were pooled."""
    joined = summarise_joining(sample, groups, given_names)
    if not joined:
        return []
    if joined["pooled"]:
        varies_within_clusters = np.any(sample.prevalence[groups.members] % 1)
        cause = (
            "There is too little contrast within clusters to form groups"
            if varies_within_clusters
            else "Treatment was given to whole clusters"
        )
        return [
            f"{cause}, so all groups were joined and this is the pooled estimate. It assumes that, given the "
            "covariates, nothing unmeasured about a cluster affects both treatment and outcome, as in a "
            "cluster-randomised trial."
        ]
    noun = "Groups" if len(joined["borrowing"]) > 1 else "Group"
    return [
        f"{noun} {listing(joined['borrowing'])} had too little contrast between treated and untreated "
        f"rows, and joined a neighbour: {listing('+'.join(parts) for parts in joined['groups'])}. So "
        f"{format_percent(joined['borrowing_share'])} of the rows borrow their effect from other clusters."
    ]
