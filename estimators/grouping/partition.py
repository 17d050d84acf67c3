"""Decide which clusters are analysed, and in which groups."""

from typing import NamedTuple

import numpy as np

from estimators.data.sample import Sample
from estimators.data.sums import ROWS, TREATED
from estimators.grouping.methods import automatic_labels, group_values, merge_small
from estimators.spec import Spec
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.compiled import kernel
from estimators.support.errors import EstimationError
from estimators.support.notes import FEWER_GROUPS, MERGED_GROUPS


class Joining(NamedTuple):
    """What became of the groups that were first formed."""

    first: "Partition"
    joined_to: Ints  # for each of those, its group now
    borrows: Bools  # for each of those, whether it had too little contrast
    is_pooled: bool  # whether there is too little contrast within clusters for any grouping


class Partition(NamedTuple):
    """Group g holds the clusters `members[bounds[g] : bounds[g + 1]]`. Trimmed clusters are in none."""

    members: Ints
    bounds: Ints
    notes: int = 0
    joining: Joining | None = None

    def labels(self) -> Ints:
        """The group of each of the members."""
        return np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))

    def groups(self) -> list[Ints]:
        return np.split(self.members, self.bounds[1:-1])


@kernel
def _trim(totals: Floats, lower: float, upper: float) -> tuple[Ints, Ints, Floats]:
    """The clusters whose prevalence is strictly between the bounds, as one group, and their prevalences."""
    members = np.empty(len(totals), np.int64)
    prevalence = np.empty(len(totals))
    bounds = np.zeros(2, np.int64)
    for j in range(len(totals)):
        members[bounds[1]] = j
        prevalence[bounds[1]] = totals[j, TREATED] / totals[j, ROWS]
        bounds[1] += lower < prevalence[bounds[1]] < upper
    return members[: bounds[1]], bounds, prevalence[: bounds[1]]


@kernel
def arrange(clusters: Ints, labels: Ints) -> tuple[Ints, Ints]:
    """Sort the clusters by their labels 0, 1, ..., and find where each label begins."""
    groups = 0
    for label in labels:
        groups = max(groups, label + 1)
    bounds = np.zeros(groups + 2, np.int64)
    members = np.empty(len(clusters), np.int64)
    for label in labels:
        bounds[label + 2] += 1
    for g in range(2, groups + 2):
        bounds[g] += bounds[g - 1]
    for i in range(len(clusters)):
        members[bounds[labels[i] + 1]] = clusters[i]
        bounds[labels[i] + 1] += 1
    return members, bounds[:-1]


def partition(sample: Sample, spec: Spec, seed: int) -> Partition:
    """Trim and group the sample's clusters. The outcome plays no part."""
    key = (spec.overlap, spec.groups, spec.grouping, spec.min_clusters, seed)
    groups: Partition | None = sample.memo.get(key)
    if groups is None:
        groups = sample.memo[key] = _partition(sample, spec, seed)
    return groups


def _partition(sample: Sample, spec: Spec, seed: int) -> Partition:
    lower, upper = spec.overlap or (-1.0, 2.0)
    if (lower, upper) not in sample.memo:
        sample.memo[lower, upper] = _trim(sample.sums.totals, lower, upper)
    clusters, bounds, prevalence = sample.memo[lower, upper]
    if not len(clusters):
        raise EstimationError(
            f"no cluster has a treatment prevalence strictly between {lower:g} and {upper:g}. "
            "Widen the overlap bounds, or do not trim."
        )
    if sample.given_groups is not None:
        return Partition(*arrange(clusters, np.unique(sample.given_groups[clusters], return_inverse=True)[1]))
    if spec.groups == 1:
        return Partition(clusters, bounds)
    if spec.groups == "auto":
        totals = sample.sums.totals[clusters]
        labels = automatic_labels(totals[:, TREATED], totals[:, ROWS], spec.grouping, seed)
    else:
        labels = group_values(prevalence, spec.grouping, spec.groups, seed)
    members, bounds = arrange(clusters, labels)
    formed = len(bounds) - 1
    notes = FEWER_GROUPS if spec.groups != "auto" and formed < spec.groups else 0
    if spec.min_clusters > 1:
        members, bounds = arrange(clusters, merge_small(prevalence, labels, spec.min_clusters))
        notes |= MERGED_GROUPS if len(bounds) - 1 < formed else 0
    return Partition(members, bounds, notes)
