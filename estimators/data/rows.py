"""The rows of a clustered data set, as arrays that are sorted by cluster.

A is the treatment, 0 or 1. A *modifier* is a covariate whose product with A is in the model, so that the effect can
vary with it. X(a) is a row's predictors with its treatment set to a.

`Rows` holds the arrays. `MergedRows` merges the equal rows of each cluster, which makes a likelihood quicker to fit.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from estimators.support.arrays import Floats, Ints

#: Stands for weights that are all 1.
UNWEIGHTED: Floats = np.empty(0)


class Rows(NamedTuple):
    """The rows of a data set, sorted by cluster, with one variable in each entry of `columns`.

    The columns are the treatment A, the covariates, A times each modifier, and the outcome. The intercept is implied.
    So X(1) - X(0) is 1 for the treatment, the modifiers for the interactions, and 0 for the rest.
    """

    columns: Floats  # of shape (variables, rows)
    modifiers: Floats  # centred, so that a modifier far from zero is not mistaken for the treatment
    starts: Ints  # cluster j holds the rows from starts[j] up to starts[j + 1]
    names: tuple[str, ...]  # of the columns, less the outcome
    weights: Floats = UNWEIGHTED  # of rows, in the fit
    cluster_weights: Floats = UNWEIGHTED  # of clusters, in the fit
    average_weights: Floats = UNWEIGHTED  # of rows, in the average of the predictions
    centres: tuple[float, ...] = ()  # the means that were subtracted from the modifiers
    categories: tuple[tuple[str, list[str]], ...] = ()  # the levels of each covariate that is coded as NAME[LEVEL]

    @classmethod
    def assemble(
        cls,
        outcome: Floats,
        treatment: tuple[str, Floats],
        covariates: Mapping[str, Floats],
        modifiers: Mapping[str, Floats],
        *,
        starts: Ints,
        order: Ints | slice = slice(None),
    ) -> "Rows":
        """Build unweighted rows from named variables, centring the modifiers and forming their interactions.

        `order` is the index that sorts the variables by cluster, and `starts` says where each cluster then begins.
        """
        name, treated = treatment
        variables = [treated, *covariates.values(), *modifiers.values(), outcome]
        columns = np.empty((len(variables), starts[-1]))
        for column, values in zip(columns, variables, strict=True):
            column[:] = values[order]
        interactions = columns[1 + len(covariates) : -1]
        centres = interactions.mean(axis=1, keepdims=True)
        centred = interactions - centres
        interactions[:] = centred * columns[0]
        names = (name, *covariates, *(f"{name}:{modifier}" for modifier in modifiers))
        return cls(columns, centred, starts, names, centres=tuple(centres.ravel()))

    @property
    def weighted(self) -> bool:
        """Whether a fit has weights, of rows or of clusters."""
        return bool(self.weights.size or self.cluster_weights.size)

    @property
    def first_interaction(self) -> int:
        """The index in `columns` of the first interaction, or of the outcome if there is none."""
        return len(self.names) - len(self.modifiers)

    @property
    def treatment(self) -> Floats:
        """Each row's treatment, 0 or 1."""
        return self.columns[0, :]

    @property
    def outcome(self) -> Floats:
        """Each row's outcome."""
        return self.columns[-1, :]

    def target_weights(self, *, treated_only: bool) -> Floats:
        """Return each row's weight in the population that the effect describes: all rows, or the treated ones."""
        weights = self.average_weights if self.average_weights.size else np.ones(self.starts[-1])
        return weights * self.treatment if treated_only else weights

    def of_clusters(self, clusters: Ints) -> "Rows":
        """Return the rows of the given clusters, in that order. A cluster that is listed twice becomes two clusters."""
        return self.take(*spans(self.starts, clusters), clusters)

    def take(self, index: Ints, starts: Ints, clusters: Ints) -> "Rows":
        """Return the rows at `index`, as new clusters that begin at `starts`.

        `clusters` gives the original cluster that each new one was taken from, in whole or in part.
        """

        def pick(values: Floats, where: Ints) -> Floats:
            return values[where] if values.size else values

        return self._replace(
            columns=self.columns.take(index, axis=1),
            modifiers=self.modifiers.take(index, axis=1),
            starts=starts,
            weights=pick(self.weights, index),
            cluster_weights=pick(self.cluster_weights, clusters),
            average_weights=pick(self.average_weights, index),
        )


def spans(starts: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """Return the indices of the rows in the `chosen` runs, one run after another, and the runs' new `starts`.

    Run j, such as a cluster, holds the rows from `starts[j]` up to `starts[j + 1]`.
    """
    sizes = starts[chosen + 1] - starts[chosen]
    new_starts = np.concatenate(([0], np.cumsum(sizes)))
    return np.arange(new_starts[-1]) + np.repeat(starts[chosen] - new_starts[:-1], sizes), new_starts


def _row_codes(rows: Rows, variables: Floats) -> Ints:
    """Return a code for each row, which rows of one cluster share if they agree on all the variables."""
    codes = np.repeat(np.arange(len(rows.starts) - 1), np.diff(rows.starts))
    for values in variables:
        distinct, value_codes = np.unique(values, return_inverse=True)
        codes = np.unique(codes * len(distinct) + value_codes, return_inverse=True)[1]
        if codes.max() + 1 == len(codes):  # every row is already distinct
            break
    return codes


class MergedRows:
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
