"""A clustered data set with its sums by cluster."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estimators.data.rows import Rows
from estimators.data.sums import ROWS, TREATED, Sums, sum_rows
from estimators.support.arrays import Bools, Floats, Ints


class Sample:
    """One data set. Linear models read only `sums`; the others read `rows`."""

    __slots__ = (
        "_rows", "cluster_weights", "first_interaction", "given_groups", "memo", "source", "sums", "weighted"
    )  # fmt: skip

    def __init__(self, rows: Rows, given_groups: Ints | None = None) -> None:
        self._rows = rows
        self.sums = sum_rows(rows, rows.starts)
        self.cluster_weights = rows.cluster_weights
        self.weighted = rows.weighted
        self.first_interaction = rows.first_interaction
        self.given_groups = given_groups  # each cluster's group, where the user has chosen them
        self.source: Sample | None = None  # of a bootstrap draw
        self.memo: dict[Any, Any] = {}  # work that other estimators, or bootstrap draws, can use again

    @property
    def rows(self) -> Rows:
        return self._rows

    @property
    def is_quick(self) -> bool:
        """Whether it is a draw whose estimate alone is wanted, and need not have the last digits of a full fit."""
        return False

    def merged_rows(self, *, by_outcome: bool = True) -> Rows:
        """For a likelihood. In a quick draw, rows that are alike are one row with their total weight."""
        return self.rows

    @property
    def prevalence(self) -> Floats:
        """The proportion of each cluster's rows that are treated, without weights."""
        return self.sums.totals[:, TREATED] / self.sums.totals[:, ROWS]

    @property
    def observed_sizes(self) -> Floats:
        """The clusters' numbers of rows in the data set itself, also for a draw from it."""
        return (self.source or self).sums.totals[:, ROWS]

    def of_rows(self, chosen: Bools) -> "Sample":
        """The chosen rows, in the clusters that have any."""
        sizes = np.add.reduceat(chosen.astype(np.int64), self.rows.starts[:-1])
        clusters = np.flatnonzero(sizes)
        starts = np.concatenate(([0], np.cumsum(sizes[clusters])))
        rows = self.rows.take(np.flatnonzero(chosen), starts, clusters)
        return Sample(rows, None if self.given_groups is None else self.given_groups[clusters])

    def with_cluster_covariates(self, values: Floats, name: str) -> "Sample":
        """With further covariates before the interactions. `values` has a row for each cluster."""
        place = self.first_interaction
        added = values.shape[1]
        totals, means, scatter = self.sums
        k = means.shape[1]
        moved = np.arange(k) + added * (np.arange(k) >= place)
        i, j = (moved[each] for each in np.tril_indices(k))
        wider = np.zeros((len(scatter), (k + added) * (k + added + 1) // 2))
        wider[:, i * (i + 1) // 2 + j] = scatter
        sums = Sums(totals, np.hstack([means[:, :place], values - values[0], means[:, place:]]), wider)

        def widen(rows: Rows) -> Rows:
            by_row = np.repeat(values, np.diff(rows.starts), axis=0).T
            columns = np.concatenate([rows.columns[:place], by_row, rows.columns[place:]])
            return rows._replace(columns=columns, names=(*rows.names[:place], *[name] * added, *rows.names[place:]))

        widened = Derived(self, sums, slice(None), lambda: widen(self.rows), source=self.source)
        if self.is_quick:
            widened.merge = lambda by_outcome: widen(self.merged_rows(by_outcome=by_outcome))
        widened.first_interaction += added
        return widened


class Derived(Sample):
    """Made from the sums of another sample. Its rows are gathered only if a model asks for them."""

    __slots__ = ("_gather", "_gathered", "merge")

    def __init__(
        self, parent: Sample, sums: Sums, clusters: Ints | slice, gather: Callable[[], Rows], *, source: Sample | None
    ) -> None:
        self.sums = sums
        self.weighted = parent.weighted
        self.first_interaction = parent.first_interaction
        self.memo = {}
        self._gather = gather
        self._gathered: Rows | None = None
        self.merge: Callable[[bool], Rows] | None = None
        self.source = source
        weights = parent.cluster_weights
        self.cluster_weights = weights[clusters] if weights.size else weights
        self.given_groups = None if parent.given_groups is None else parent.given_groups[clusters]

    @property
    def rows(self) -> Rows:
        if self._gathered is None:
            self._gathered = self._gather()
        return self._gathered

    @property
    def is_quick(self) -> bool:
        return self.merge is not None

    def merged_rows(self, *, by_outcome: bool = True) -> Rows:
        return self.merge(by_outcome) if self.merge else self.rows
