"""The data set that an estimator is given: its rows, and their sums by cluster.

A *draw* is one bootstrap sample. It is made from the sums of its source, and so a linear model can be fitted to it
without touching any row. A *quick* draw is one of which only the estimate is wanted, so that an iterative fit may merge
equal rows, start from an earlier fit, stop sooner and skip the variances.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from estimators.data.rows import Rows
from estimators.data.sums import ROWS, SQUARED_WEIGHT, TREATED, WEIGHT, Sums, sum_rows
from estimators.support.arrays import Bools, Floats, Ints

_STRAY_CONTRAST = 0.1  # whole clusters count as treated if less of the treatment's variance than this is within them


class Sample:
    """One clustered data set. Linear models read only `sums`; the others read `rows`."""

    __slots__ = (
        "_rows", "cluster_weights", "first_interaction", "given_groups", "memo", "source", "sums", "weighted"
    )  # fmt: skip

    def __init__(self, rows: Rows, given_groups: Ints | None = None, *, sums: Sums | None = None) -> None:
        """Make the sample of some rows, whose `sums` by cluster may be known already."""
        self._rows = rows
        self.sums = sums or sum_rows(rows, rows.starts)
        self.cluster_weights = rows.cluster_weights
        self.weighted = rows.weighted
        self.first_interaction = rows.first_interaction
        self.given_groups = given_groups  # each cluster's group, where the user has chosen them
        self.source: Sample | None = None  # the sample that this was drawn from, if it is a bootstrap draw
        self.memo: dict[Any, Any] = {}  # work that other estimators, or bootstrap draws, can use again

    @property
    def rows(self) -> Rows:
        """The observations, sorted by cluster."""
        return self._rows

    @property
    def is_quick(self) -> bool:
        """Whether this is a draw whose estimate alone is wanted, and need not have the last digits of a full fit."""
        return False

    def merged_rows(self, *, by_outcome: bool = True) -> Rows:
        """Return the rows for fitting a likelihood. In a quick draw, equal rows are one row with their total weight.

        Unless `by_outcome`, rows that differ only in their outcome count as equal, as suits a model of the treatment.
        """
        return self.rows

    @property
    def prevalence(self) -> Floats:
        """The proportion of each cluster's rows that are treated, without weights."""
        return self.sums.totals[:, TREATED] / self.sums.totals[:, ROWS]

    @property
    def observed_sizes(self) -> Floats:
        """The number of rows in each cluster of the original data set. For a draw, these are its source's."""
        return (self.source or self).sums.totals[:, ROWS]

    @property
    def is_treated_by_cluster(self) -> bool:
        """Whether treatment was given to whole clusters, but for a few rows. A draw follows its source in this."""
        treated, rows = (self.source or self).sums.totals[:, [TREATED, ROWS]].T
        within = treated @ (1 - treated / rows)
        return bool(within < _STRAY_CONTRAST * treated.sum() * (1 - treated.sum() / rows.sum()))

    def of_rows(self, chosen: Bools) -> "Sample":
        """Return a sample of the rows that the mask chooses. Clusters that have none of them are left out."""
        sizes = np.add.reduceat(chosen.astype(np.int64), self.rows.starts[:-1])
        clusters = np.flatnonzero(sizes)
        starts = np.concatenate(([0], np.cumsum(sizes[clusters])))
        rows = self.rows.take(np.flatnonzero(chosen), starts, clusters)
        return Sample(rows, None if self.given_groups is None else self.given_groups[clusters])

    def with_cluster_covariates(self, values: Floats, name: str) -> "Sample":
        """Return the sample with cluster-level covariates inserted before the interactions, each called `name`.

        `values` has a row for each cluster and a column for each new covariate. These are constant within clusters and
        so have no scatter, which lets the new sums be made without reading the rows.
        """
        place = self.first_interaction
        added = values.shape[1]
        means = self.sums.means
        scatter = self.sums.scatter
        k = means.shape[1]
        new_index = np.arange(k) + added * (np.arange(k) >= place)  # of each old column
        # Copy each entry of the packed scatter to its place (i, j) in the wider matrix.
        i, j = (new_index[each] for each in np.tril_indices(k))
        wider_scatter = np.zeros((len(scatter), (k + added) * (k + added + 1) // 2))
        wider_scatter[:, i * (i + 1) // 2 + j] = scatter
        # Like all means, those of the new covariates are measured from the first row of the data set.
        wider_means = np.hstack([means[:, :place], values - values[0], means[:, place:]])
        sums = Sums(totals=self.sums.totals, means=wider_means, scatter=wider_scatter)

        def widen(rows: Rows) -> Rows:
            by_row = np.repeat(values, np.diff(rows.starts), axis=0).T
            columns = np.concatenate([rows.columns[:place], by_row, rows.columns[place:]])
            return rows._replace(columns=columns, names=(*rows.names[:place], *[name] * added, *rows.names[place:]))

        widened = DerivedSample(self, sums, slice(None), lambda: widen(self.rows), source=self.source)
        if self.is_quick:
            widened.merge = lambda by_outcome: widen(self.merged_rows(by_outcome=by_outcome))
        widened.first_interaction += added
        return widened

    def reweighted(self, row_factors: Floats, cluster_weights: Floats) -> "Sample":
        """Return the sample with each cluster's row weights multiplied by its factor, and with new cluster weights.

        The sample must have row weights. The weights of the average are not changed.
        """
        totals = self.sums.totals.copy()
        totals[:, WEIGHT] *= row_factors
        totals[:, SQUARED_WEIGHT] *= row_factors**2
        sums = Sums(totals=totals, means=self.sums.means, scatter=self.sums.scatter * row_factors[:, None])

        def reweight(rows: Rows) -> Rows:
            weights = rows.weights * np.repeat(row_factors, np.diff(rows.starts))
            return rows._replace(weights=weights, cluster_weights=cluster_weights)

        changed = DerivedSample(self, sums, slice(None), lambda: reweight(self.rows), source=self.source)
        if self.is_quick:
            changed.merge = lambda by_outcome: reweight(self.merged_rows(by_outcome=by_outcome))
        changed.cluster_weights = cluster_weights
        return changed


class DerivedSample(Sample):
    """A sample that is made from the sums of another, such as a bootstrap draw.

    Its rows are gathered only if a model asks for them. Setting `merge` makes it a quick draw.
    """

    __slots__ = ("_gather", "_gathered", "merge")

    def __init__(
        self, parent: Sample, sums: Sums, clusters: Ints | slice, gather: Callable[[], Rows], *, source: Sample | None
    ) -> None:
        """Make a sample whose clusters are the parent's `clusters`, and whose rows `gather` returns when called."""
        self.sums = sums
        self.weighted = parent.weighted
        self.first_interaction = parent.first_interaction
        self.memo = {}
        self._gather = gather
        self._gathered: Rows | None = None
        self.merge: Callable[[bool], Rows] | None = None  # takes `by_outcome`, and returns the merged rows
        self.source = source
        weights = parent.cluster_weights
        self.cluster_weights = weights[clusters] if weights.size else weights
        self.given_groups = None if parent.given_groups is None else parent.given_groups[clusters]

    @property
    def rows(self) -> Rows:
        """The observations, which are gathered on first use."""
        if self._gathered is None:
            self._gathered = self._gather()
        return self._gathered

    @property
    def is_quick(self) -> bool:
        """Whether this is a quick draw, which it is if it has been given a way to merge its rows."""
        return self.merge is not None

    def merged_rows(self, *, by_outcome: bool = True) -> Rows:
        """Return the merged rows if this is a quick draw, and otherwise all the rows."""
        return self.merge(by_outcome) if self.merge else self.rows
