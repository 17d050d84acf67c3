"""Rows that are alike in a cluster, merged into one with their total weight. To a likelihood they are the same."""

import numpy as np

from estimators.data.rows import Rows
from estimators.support.arrays import Floats, Ints


def _row_codes(rows: Rows, variables: Floats) -> Ints:
    """Return a code for each row, which rows of one cluster share if they agree on all the variables."""
    codes = np.repeat(np.arange(len(rows.starts) - 1), np.diff(rows.starts))
    for values in variables:
        distinct, value_codes = np.unique(values, return_inverse=True)
        codes = np.unique(codes * len(distinct) + value_codes, return_inverse=True)[1]
        if codes.max() + 1 == len(codes):  # every row is already distinct
            break
    return codes


class Merged:
    """The distinct rows of each cluster, each of which stands for all the rows that are equal to it.

    To a likelihood, equal rows are the same as one row with their total weight, and that is quicker to fit. The
    bootstrap finds the distinct rows once, and then calls `rows` for each quick draw.
    """

    def __init__(self, rows: Rows, *, by_outcome: bool) -> None:
        """Find the distinct rows. Unless `by_outcome`, the outcome is ignored, and means nothing in the result."""
        variables = np.concatenate([rows.columns if by_outcome else rows.columns[:-1], rows.modifiers])
        _, firsts, codes = np.unique(_row_codes(rows, variables), return_index=True, return_inverse=True)
        self.firsts = np.sort(firsts)  # the first source row of each merged row, sorted so that they keep their order
        self.place = np.searchsorted(self.firsts, firsts)[codes]  # the merged row of each source row
        self.source = rows
        self.cluster = np.searchsorted(rows.starts, self.firsts, side="right") - 1  # the cluster of each merged row

    def rows(self, copies: Ints | float = 1.0) -> Rows:
        """Return the merged rows of a data set that has `copies` of each source row, with their total weights.

        Rows of no weight are left out, and so is a cluster that is left with no rows.
        """
        source = self.source
        counts = np.broadcast_to(copies, self.place.shape)

        def total(weights: Floats) -> Floats:
            return np.asarray(np.bincount(self.place, counts * weights if weights.size else counts), np.float64)

        weights = total(source.weights)
        present = np.flatnonzero(weights)
        sizes = np.bincount(self.cluster[present])
        clusters = np.flatnonzero(sizes)
        rows = source.take(self.firsts[present], np.concatenate(([0], np.cumsum(sizes[clusters]))), clusters)
        return rows._replace(weights=weights[present], average_weights=total(source.average_weights)[present])
