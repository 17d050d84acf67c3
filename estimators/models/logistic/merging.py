"""Merge the equal rows of each cluster before a logistic fit, compiled.

To a likelihood, equal rows are one row with their total weight. Where all covariates are categories, few rows are left.
This saves an eighth of the study that is calibrated to MICS (the benchmark `replicates`).

This is for full fits. It merges rows that are standardised already, so that Newton's method takes the same steps as it
would on all of them. A quick draw's rows come merged, by `MergedRows`, which also spares the work after its fit.
"""

import numpy as np

from estimators.models.logistic.likelihood import GroupRows
from estimators.support.arrays import Ints
from estimators.support.compiled import helper

_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, as in Fibonacci hashing


@helper
def _are_equal(group: GroupRows, i: int, merged: GroupRows, row: int) -> bool:
    """Return whether the group's row i has the outcome and the predictors of a merged row."""
    are_equal = group.outcome[i] == merged.outcome[row]
    for c in range(1, group.k):
        are_equal &= group.design[i, c] == merged.design[row, c]
    return bool(are_equal)


@helper
def merge_equal_rows(group: GroupRows, merged: GroupRows, slots: Ints) -> bool:
    """Fill in `merged` with the distinct rows of each cluster. Give up, and return False, if over half would be left.

    The `slots` are a hash table of merged rows. Their number is a power of 2, and over twice any cluster's rows.
    """
    for place in range(len(slots)):
        slots[place] = -1
    count = 0
    for j in range(len(group.cluster_weights)):
        first = count  # a slot that holds an earlier row is another cluster's, and so is free
        for i in range(group.starts[j], group.starts[j + 1]):
            key = group.outcome[i]
            for c in range(1, group.k):
                key += group.design[i, c] * (c * c + np.pi)
            slot = np.int64(np.float64(key).view(np.uint64) * _SCRAMBLE >> np.uint64(32)) & (len(slots) - 1)
            while slots[slot] >= first and not _are_equal(group, i, merged, slots[slot]):
                slot = (slot + 1) & (len(slots) - 1)
            if slots[slot] < first:
                if 2 * (count + 1) > group.starts[-1]:
                    return False
                slots[slot] = count
                merged.outcome[count] = group.outcome[i]
                merged.weights[count] = 0.0
                for c in range(group.k):
                    merged.design[count, c] = group.design[i, c]
                count += 1
            merged.weights[slots[slot]] += group.weights[i]
        merged.starts[j + 1] = count
    return True
