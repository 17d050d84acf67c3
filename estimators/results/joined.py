"""What became of groups with too little contrast: their names, and what the reader is told."""

from typing import Any

import numpy as np

from estimators.data.sample import Sample
from estimators.data.sums import ROWS, TREATED
from estimators.grouping.partition import Partition
from estimators.inference.formatting import percent
from estimators.inference.joining import MOST_INFLATION, as_one_group, information
from estimators.support.errors import counted, listing


def _first_names(sample: Sample, groups: Partition, given: list[str] | None) -> list[str]:
    """Of the groups before any were joined."""
    first = groups.joining.first if groups.joining else groups
    names = [str(g + 1) for g in range(len(first.bounds) - 1)]
    if sample.given_groups is None or given is None:
        return names
    return [given[sample.given_groups[members[0]]] or name for name, members in zip(names, first.groups(), strict=True)]


def _parts(sample: Sample, groups: Partition, given: list[str] | None) -> list[list[str]]:
    names = np.array(_first_names(sample, groups, given), object)
    joined_to = groups.joining.joined_to if groups.joining else np.arange(len(names))
    return [names[joined_to == g].tolist() for g in range(len(groups.bounds) - 1)]


def group_names(sample: Sample, groups: Partition, given: list[str] | None) -> list[str]:
    """Such as 1+2, 3, 4+5."""
    return ["+".join(parts) for parts in _parts(sample, groups, given)]


def joined_record(sample: Sample, groups: Partition, given: list[str] | None) -> dict[str, Any]:
    if (joining := groups.joining) is None:
        return {}
    rows = np.bincount(joining.first.labels(), sample.sums.totals[joining.first.members, ROWS])
    return {
        "groups": [parts for parts in _parts(sample, groups, given) if len(parts) > 1],
        "borrowing": np.array(_first_names(sample, groups, given), object)[joining.borrows].tolist(),
        "borrowing_share": float(rows[joining.borrows].sum() / rows.sum()),
        "pooled": joining.is_pooled,
    }


def joined_in_words(sample: Sample, groups: Partition, given: list[str] | None) -> list[str]:
    if not (record := joined_record(sample, groups, given)):
        return []
    if record["pooled"]:
        varies = np.any(sample.prevalence[groups.members] % 1)
        cause = (
            "There is too little contrast within clusters to form groups"
            if varies
            else "Treatment was given to whole clusters"
        )
        return [
            f"{cause}, so all groups were joined and this is the pooled estimate. It assumes that, given the "
            "covariates, nothing unmeasured about a cluster affects both treatment and outcome, as in a "
            "cluster-randomised trial."
        ]
    several = len(record["borrowing"]) > 1
    return [
        f"Group{'s' * several} {listing(record['borrowing'])} had too little contrast between treated and untreated "
        f"rows, and joined a neighbour: {listing('+'.join(parts) for parts in record['groups'])}. So "
        f"{percent(record['borrowing_share'])} of the rows borrow their effect from other clusters."
    ]


def carried_by_few_rows(sample: Sample, groups: Partition, given: list[str] | None, *, treated_only: bool) -> list[str]:
    """For groups that were kept as they are: the one that makes the estimate much less stable than it need be."""
    if len(groups.bounds) == 2:
        return []
    each = information(sample, groups, treated_only=treated_only)
    whole = information(sample, as_one_group(groups), treated_only=treated_only)
    inflated = each.variances.sum() > MOST_INFLATION * whole.variances[0]
    weighty = each.is_sparse & (each.variances > 2 * each.shares * whole.variances[0])
    if not (inflated or weighty.any()):
        return []
    g = int(np.where(weighty | inflated, each.variances, 0.0).argmax())
    rows, treated = sample.sums.totals[groups.groups()[g]][:, [ROWS, TREATED]].sum(axis=0).astype(int)
    fewest = counted(treated, "treated row") if 2 * treated < rows else counted(rows - treated, "untreated row")
    return [
        f"A few rows carry group {group_names(sample, groups, given)[g]}: it makes up {percent(each.shares[g])} of the "
        f"estimate, but has little contrast within its clusters ({fewest} of {rows:,}). Set the option sparse_groups "
        "to 'merge' to join it to a neighbour."
    ]
