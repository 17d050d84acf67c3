"""The rows of a clustered data set."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from estimators.support.arrays import Floats, Ints

#: Stands for weights that are all 1.
UNWEIGHTED: Floats = np.empty(0)


class Rows(NamedTuple):
    """The rows of a data set, sorted by cluster, with one variable in each entry of `columns`.

    The columns are the treatment A, the covariates, A times each modifier, and the outcome. The intercept is
    implied. So X(1) - X(0) is 1 for the treatment, the modifiers for the interactions, and 0 for the rest.
    """

    columns: Floats
    modifiers: Floats  # centred, so that a modifier far from zero is not mistaken for the treatment
    starts: Ints  # cluster j holds rows starts[j] to starts[j + 1]
    names: tuple[str, ...]  # of the columns, less the outcome
    weights: Floats = UNWEIGHTED  # of rows, in the fit
    cluster_weights: Floats = UNWEIGHTED
    average_weights: Floats = UNWEIGHTED  # of rows, in the average of the predictions
    centres: tuple[float, ...] = ()  # what was taken off the modifiers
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
        """Lay out named variables, whose rows `order` sorts by cluster."""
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
        return bool(self.weights.size or self.cluster_weights.size)

    @property
    def first_interaction(self) -> int:
        return len(self.names) - len(self.modifiers)

    @property
    def treatment(self) -> Floats:
        return self.columns[0, :]

    @property
    def outcome(self) -> Floats:
        return self.columns[-1, :]

    def target_weights(self, *, treated_only: bool) -> Floats:
        """Each row's weight in the population that the effect describes."""
        weights = self.average_weights if self.average_weights.size else np.ones(self.starts[-1])
        return weights * self.treatment if treated_only else weights

    def of_clusters(self, clusters: Ints) -> "Rows":
        return self.take(*spans(self.starts, clusters), clusters)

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
            average_weights=pick(self.average_weights, index),
        )


def spans(starts: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """The rows of the `chosen` runs, one run after another, and where each begins among them."""
    sizes = starts[chosen + 1] - starts[chosen]
    new_starts = np.concatenate(([0], np.cumsum(sizes)))
    return np.arange(new_starts[-1]) + np.repeat(starts[chosen] - new_starts[:-1], sizes), new_starts
