"""Rows that are alike in a cluster, merged into one with their total weight. To a likelihood they are the same."""

import numpy as np

from estimators.data.rows import Rows
from estimators.support.arrays import Floats, Ints


def _kinds(rows: Rows, variables: Floats) -> Ints:
    """A number for each row, which rows of one cluster share if they agree on all the variables."""
    kinds = np.repeat(np.arange(len(rows.starts) - 1), np.diff(rows.starts))
    for values in variables:
        distinct, codes = np.unique(values, return_inverse=True)
        kinds = np.unique(kinds * len(distinct) + codes, return_inverse=True)[1]
        if kinds.max() + 1 == len(kinds):
            break
    return kinds


class Merged:
    def __init__(self, rows: Rows, *, by_outcome: bool) -> None:
        """Unless `by_outcome`, the merged rows' outcome means nothing."""
        variables = np.concatenate([rows.columns if by_outcome else rows.columns[:-1], rows.modifiers])
        _, firsts, kinds = np.unique(_kinds(rows, variables), return_index=True, return_inverse=True)
        self.firsts = np.sort(firsts)  # so that the merged rows keep their order
        self.place = np.searchsorted(self.firsts, firsts)[kinds]  # of each row among those
        self.source = rows
        self.cluster = np.searchsorted(rows.starts, self.firsts, side="right") - 1

    def rows(self, copies: Ints | float = 1.0) -> Rows:
        """With so many copies of each row of the source. A cluster that is left with none is absent."""
        source = self.source
        counts = np.broadcast_to(copies, self.place.shape)

        def total(weights: Floats) -> Floats:
            return np.asarray(np.bincount(self.place, counts * weights if weights.size else counts), np.float64)

        weights = total(source.weights)
        left = np.flatnonzero(weights)
        sizes = np.bincount(self.cluster[left])
        clusters = np.flatnonzero(sizes)
        rows = source.take(self.firsts[left], np.concatenate(([0], np.cumsum(sizes[clusters]))), clusters)
        return rows._replace(weights=weights[left], average_weights=total(source.average_weights)[left])
