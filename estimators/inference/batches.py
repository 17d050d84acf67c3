"""Estimate the effect in many samples at once, whether they are replicates or bootstrap draws.

The steps are those of `effect.py`, and so are the methods and their kernels. The groups of all the samples are simply
more groups, which one call fits, so a sample's result is the same to the last bit whatever else is in its batch. This
saves two thirds of a linear bootstrap (the benchmark `replicates`).

A sample that needs more than those steps is *left*: one with no cluster after trimming, with groups to join, or with no
estimate. The caller gives it to `estimate_effect`, which also finds the reason for a failure.
"""

from typing import NamedTuple

import numpy as np

from estimators.data.batch import Batch
from estimators.grouping.partition import Partition, Partitions, partition_each
from estimators.inference.effect import average_groups
from estimators.inference.joining import may_need_joining
from estimators.methods.base import Method
from estimators.models.fits import NO_CONTRASTS, GroupedSample
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.compiled import kernel
from estimators.support.notes import NOT_ESTIMABLE


class Effects(NamedTuple):
    """The effect in each sample of a batch, as a difference. Those of a sample that `is_left` mean nothing."""

    values: Floats
    ses: Floats  # analytic; those of bootstrap draws mean nothing either
    notes: Ints
    is_left: Bools
    partitions: Partitions
    table: Floats  # that of `GroupFits`, with a row for each group of each sample


def estimate_effects(method: Method, batch: Batch, seeds: Ints) -> Effects:
    """Estimate the effect in each sample, if the method `can_batch` them.

    The `seeds` are those that `estimate_effect` would be given.
    """
    spec = method.spec
    groups = partition_each(batch, spec, seeds)
    data = GroupedSample(batch.pool, Partition(groups.members, groups.bounds), 0, NO_CONTRASTS, edges=batch.edges)
    with np.errstate(divide="ignore", invalid="ignore"):  # a group that has failed may have any numbers
        table = method.estimate_groups(data).table
    values, variances, notes = average_each(table, groups.firsts)
    is_left = ~np.isfinite(values) | (notes & NOT_ESTIMABLE > 0)
    if spec.sparse_groups == "merge" and spec.groups != 1:
        is_left |= may_need_joining(batch.pool, groups, treated_only=spec.treated_only)
    return Effects(values, np.sqrt(variances), notes | groups.notes, is_left, groups, table)


@kernel
def average_each(table: Floats, firsts: Ints) -> tuple[Floats, Floats, Ints]:
    """Return `average_groups` of each sample, whose rows of the table begin at `firsts`."""
    values = np.empty(len(firsts) - 1)
    variances = np.empty(len(values))
    notes = np.empty(len(values), np.int64)
    for s in range(len(values)):
        values[s], variances[s], notes[s] = average_groups(table[firsts[s] : firsts[s + 1]])
    return values, variances, notes
