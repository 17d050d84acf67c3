"""A clustered data set as the estimators see it: its rows, and their sums by cluster."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.sums import ROWS, TREATED, Sums, sum_blocks

#: Stands for weights that are all 1.
UNWEIGHTED: Floats = np.empty(0)


class Rows(NamedTuple):
    """The rows of a data set, sorted by cluster, with one variable in each line of `columns`.

    The lines are the treatment A, the covariates, A times each modifier, and the outcome. The intercept is
    implied. So X(1) - X(0) is 1 for the treatment, the modifiers for the interactions, and 0 for the rest.
    """

    columns: Floats
    modifiers: Floats  # centred, so that a modifier far from zero is not mistaken for the treatment
    starts: Ints  # cluster j holds rows starts[j] to starts[j + 1]
    names: tuple[str, ...]  # of the lines of `columns`, less the outcome
    weights: Floats = UNWEIGHTED  # of rows, in the fit
    cluster_weights: Floats = UNWEIGHTED
    shares: Floats = UNWEIGHTED  # of rows, in the average of the predictions
    centres: tuple[float, ...] = ()  # what was taken off the modifiers

    @classmethod
    def assemble(
        cls,
        outcome: Floats,
        treatment: tuple[str, Floats],
        covariates: Mapping[str, Floats],
        modifiers: Mapping[str, Floats],
        starts: Ints,
        order: Ints | slice = slice(None),
    ) -> "Rows":
        """Lay out named variables, whose rows `order` sorts by cluster."""
        name, treated = treatment
        lines = [treated, *covariates.values(), *modifiers.values(), outcome]
        columns = np.empty((len(lines), starts[-1]))
        for line, values in zip(columns, lines, strict=True):
            line[:] = values[order]
        interactions = columns[1 + len(covariates) : -1]
        centres = interactions.mean(axis=1, keepdims=True)
        centred = interactions - centres
        interactions[:] = centred * columns[0]
        names = (name, *covariates, *(f"{name}:{modifier}" for modifier in modifiers))
        return cls(columns, centred, starts, names, centres=tuple(centres.ravel()))

    @property
    def weighted(self) -> bool:
        return bool(self.weights.size or self.cluster_weights.size)

    @property
    def first_interaction(self) -> int:
        return len(self.names) - len(self.modifiers)

    def sums(self, starts: Ints) -> Sums:
        """Sums over the runs of rows that begin at `starts`."""
        return Sums(*sum_blocks(self.columns, self.modifiers, self.weights, self.shares, starts))

    def take(self, index: Ints, starts: Ints, clusters: Ints) -> "Rows":
        """The rows at `index`, which form copies of (parts of) `clusters` that begin at `starts`."""

        def pick(values: Floats, where: Ints) -> Floats:
            return values[where] if values.size else values

        return self._replace(
            columns=self.columns.take(index, axis=1),
            modifiers=self.modifiers.take(index, axis=1),
            starts=starts,
            weights=pick(self.weights, index),
            cluster_weights=pick(self.cluster_weights, clusters),
            shares=pick(self.shares, index),
        )


def spans(starts: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """The rows of the `chosen` runs, one run after another, and where each begins among them."""
    sizes = starts[chosen + 1] - starts[chosen]
    new_starts = np.concatenate(([0], np.cumsum(sizes)))
    return np.arange(new_starts[-1]) + np.repeat(starts[chosen] - new_starts[:-1], sizes), new_starts


class Sample:
    """One data set. Linear models read only `sums`; the others read `rows`."""

    __slots__ = ("_rows", "cluster_weights", "context_fits", "given_groups", "partitions", "source", "sums", "weighted")

    def __init__(self, rows: Rows, given_groups: Ints | None = None) -> None:
        self._rows = rows
        self.sums = rows.sums(rows.starts)
        self.cluster_weights = rows.cluster_weights
        self.weighted = rows.weighted
        self.given_groups = given_groups  # each cluster's group, where the user has chosen them
        self.partitions: dict[Any, Any] = {}  # estimators with the same grouping options share one
        self.source: Sample | None = None  # of a bootstrap draw
        self.context_fits: dict[int, Floats] = {}  # by quadrature points: where the draws start their search

    @property
    def rows(self) -> Rows:
        return self._rows

    @property
    def prevalence(self) -> Floats:
        """The share of each cluster's rows that are treated, without weights."""
        return self.sums.totals[:, TREATED] / self.sums.totals[:, ROWS]
