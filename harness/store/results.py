"""The results of consecutive replicates at one setting, as a worker returns them and the store takes them in.

The arrays are over (target, estimator, replicate). Code outside the store reaches them through the methods here, and
so does not depend on that order.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.support.arrays import Bools, Floats
from harness.store.format import FAILED, OK

_FEWEST_FOR_AN_SD = 5


class Cell(NamedTuple):
    """An index into a table of one replicate. `position` counts among the estimators that these results are of."""

    target: int
    position: int


def first_cells(table: Bools) -> list[Cell]:
    """Return the first true cell of each estimator that has one, in a table of one replicate."""
    return [Cell(int(column.argmax()), position) for position, column in enumerate(table.T) if column.any()]


def spread_over_replicates(values: Floats, succeeded: Bools) -> Floats:
    """Return the SD along the last axis of the values that succeeded, or NaN if they are few."""
    count = np.maximum(succeeded.sum(axis=-1), 1)
    usable = np.where(succeeded & np.isfinite(values), values, 0.0)
    with np.errstate(all="ignore"):
        variance = (usable**2).sum(axis=-1) / count - (usable.sum(axis=-1) / count) ** 2
        return np.where(count >= _FEWEST_FOR_AN_SD, np.sqrt(variance.clip(0)), np.nan)


class Results(NamedTuple):
    """The store's standard variables, and the estimators' extras by the names that they were returned under."""

    variables: dict[str, NDArray[Any]]
    extras: dict[str, NDArray[Any]]

    @classmethod
    def from_calls(
        cls, variables: dict[str, NDArray[Any]], extras: dict[str, NDArray[Any]], *, estimators: int
    ) -> "Results":
        """Arrange tables that have a column for each target, and a row for each estimator of each replicate in turn."""

        def arranged(tables: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
            return {name: table.reshape(-1, estimators, table.shape[1]).T for name, table in tables.items()}

        return cls(arranged(variables), arranged(extras))

    @property
    def replicates(self) -> int:
        """The number of replicates."""
        return int(self.variables["status"].shape[-1])

    def failure(self, position: int) -> str | None:
        """Return the first message of the estimator at this position, if it failed on every replicate."""
        status = self.variables["status"][:, position]
        if (status == OK).any() or not (status == FAILED).any():
            return None
        return str(self.variables["message"][:, position][status == FAILED][0])

    def succeeded_on(self, replicate: int) -> list[int]:
        """Return the positions of the estimators that gave any target for a replicate, counted from the first here."""
        return [cell.position for cell in first_cells(self.variables["status"][..., replicate] == OK)]

    def tables_of(self, replicate: int) -> dict[str, NDArray[Any]]:
        """Return one replicate's values, as tables that a `Cell` indexes. The names of extras are in quotes."""
        return {name: values[..., replicate].copy() for name, values in self._by_name().items()}

    def standard_deviations(self) -> dict[str, Floats]:
        """Return tables like those of `tables_of`, with the SD over the successful replicates, or NaN if few."""
        succeeded = self.variables["status"] == OK
        numbers = {name: values for name, values in self._by_name().items() if values.dtype.kind == "f"}
        return {name: spread_over_replicates(values, succeeded) for name, values in numbers.items()}

    def _by_name(self) -> dict[str, NDArray[Any]]:
        return self.variables | {repr(name): values for name, values in self.extras.items()}
