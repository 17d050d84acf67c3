"""Decide which clusters are analysed, and in which groups. These are the first two steps of every estimator.

A cluster's *prevalence* is the share of its rows that are treated. Clusters whose prevalence is outside the option
`overlap` are trimmed, and the rest are grouped by prevalence, or as the user has chosen. Groups with too little
contrast between treated and untreated rows may be joined afterwards, by `inference.joining`.
"""

import itertools
from typing import NamedTuple

import numpy as np

from estimators.data.batch import Batch
from estimators.data.rows import spans
from estimators.data.sample import Sample
from estimators.data.sums import ROWS, TREATED
from estimators.grouping.methods import automatic_labels, group_each, group_values, merge_small
from estimators.spec import Spec
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.compiled import kernel
from estimators.support.errors import EstimationError
from estimators.support.notes import FEWER_GROUPS, MERGED_GROUPS


class Joining(NamedTuple):
    """A record of how the groups that were first formed were joined into the final ones."""

    first: "Partition"  # the groups that were first formed
    joined_to: Ints  # the final group of each first group
    borrows: Bools  # whether each first group had too little contrast, and so borrows its effect from others
    is_pooled: bool  # whether there is too little contrast within clusters for any grouping


class Partition(NamedTuple):
    """The clusters that are analysed, arranged in groups.

    Group g holds the clusters `members[bounds[g] : bounds[g + 1]]`. Trimmed clusters are in none.
    """

    members: Ints
    bounds: Ints
    notes: int = 0  # bits of `support.notes`
    joining: Joining | None = None  # None if no groups were joined for lack of contrast

    def labels(self) -> Ints:
        """Return the group of each cluster in `members`."""
        return np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))

    def groups(self) -> list[Ints]:
        """Return the clusters of each group."""
        return [self.members[low:high] for low, high in itertools.pairwise(self.bounds.tolist())]

    def of_groups(self, chosen: Ints) -> tuple[Ints, Ints]:
        """Return the `members` and `bounds` of only some of the groups, whose numbers rise."""
        if len(chosen) == len(self.bounds) - 1:
            return self.members, self.bounds
        index, bounds = spans(self.bounds, chosen)
        return self.members[index], bounds


class Partitions(NamedTuple):
    """The groups of all the samples of a batch, one sample after another. Clusters are numbered as in its pool."""

    members: Ints
    bounds: Ints
    firsts: Ints  # sample s has the groups from firsts[s] up to firsts[s + 1]
    notes: Ints  # for each sample
    trimmed: Partition  # a group for each sample, of the clusters that it keeps, in their order; it may be empty


def _trim(totals: Floats, overlap: tuple[float, float] | None) -> tuple[Bools, Floats]:
    """Return whether each cluster is kept, which it is if its prevalence is strictly between the bounds, and that."""
    lower, upper = overlap or (-1.0, 2.0)  # these bounds keep every cluster
    prevalence = totals[:, TREATED] / np.maximum(totals[:, ROWS], 1)  # a pool may have clusters that were not drawn
    return (lower < prevalence) & (prevalence < upper), prevalence


@kernel
def arrange(clusters: Ints, labels: Ints) -> tuple[Ints, Ints]:
    """Sort the clusters by their labels 0, 1, ..., and return the `members` and `bounds` of that partition.

    This is a counting sort, which keeps the order of the clusters within each group.
    """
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
    """Trim and group the sample's clusters. The outcome plays no part.

    The sample keeps the result, so that estimators with the same options share it.
    """
    key = (spec.overlap, spec.groups, spec.grouping, spec.min_clusters, seed)
    groups: Partition | None = sample.memo.get(key)
    if groups is None:
        groups = sample.memo[key] = _partition(sample, spec, seed)
    return groups


def _partition(sample: Sample, spec: Spec, seed: int) -> Partition:
    """Form the partition, with a note if it has fewer groups than were asked for, or if small ones were merged."""
    is_kept, prevalence = _trim(sample.sums.totals, spec.overlap)
    clusters = is_kept.nonzero()[0]
    prevalence = prevalence[clusters]
    if spec.overlap and not len(clusters):
        raise EstimationError(
            f"no cluster has a treatment prevalence strictly between {spec.overlap[0]:g} and {spec.overlap[1]:g}. "
            "Widen the overlap bounds, or do not trim."
        )
    if sample.given_groups is not None:
        _, labels = np.unique(sample.given_groups[clusters], return_inverse=True)  # trimming may empty a group
        members, bounds = arrange(clusters, labels)
        return Partition(members, bounds)
    if spec.groups == 1:
        return Partition(clusters, np.array([0, len(clusters)]))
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


def partition_each(batch: Batch, spec: Spec, seeds: Ints) -> Partitions:
    """Trim and group the clusters of each sample as `partition` does, for a fixed number of groups of any size.

    The pool keeps the result, so that estimators with the same options share it.
    """
    key = (spec.overlap, spec.groups, spec.grouping, seeds.tobytes())
    memo = batch.pool.memo
    if key not in memo:
        assert spec.groups != "auto"
        is_kept, prevalence = _trim(batch.pool.sums.totals, spec.overlap)
        places = is_kept[batch.clusters].nonzero()[0]
        trimmed = Partition(batch.clusters[places], places.searchsorted(batch.edges))
        labels = np.zeros(len(places), np.int64)
        if spec.groups != 1:
            labels = group_each(prevalence[trimmed.members], trimmed.bounds, spec.grouping, spec.groups, seeds)
        sample_of = trimmed.labels()
        formed = np.zeros(len(seeds), np.int64)
        np.maximum.at(formed, sample_of, labels + 1)
        firsts = np.concatenate(([0], formed.cumsum()))
        members, bounds = arrange(trimmed.members, labels + firsts[sample_of])
        memo[key] = Partitions(members, bounds, firsts, FEWER_GROUPS * (formed < spec.groups), trimmed)
    groups: Partitions = memo[key]
    return groups
