"""A clustered data set with its sums by cluster."""

from typing import Any

from estimators.data.rows import Rows
from estimators.data.sums import ROWS, TREATED, sum_rows
from estimators.support.arrays import Floats, Ints


class Sample:
    """One data set. Linear models read only `sums`; the others read `rows`."""

    __slots__ = ("_rows", "cluster_weights", "given_groups", "memo", "source", "sums", "weighted")

    def __init__(self, rows: Rows, given_groups: Ints | None = None) -> None:
        self._rows = rows
        self.sums = sum_rows(rows, rows.starts)
        self.cluster_weights = rows.cluster_weights
        self.weighted = rows.weighted
        self.given_groups = given_groups  # each cluster's group, where the user has chosen them
        self.source: Sample | None = None  # of a bootstrap draw
        self.memo: dict[Any, Any] = {}  # work that other estimators, or bootstrap draws, can use again

    @property
    def rows(self) -> Rows:
        return self._rows

    @property
    def prevalence(self) -> Floats:
        """The proportion of each cluster's rows that are treated, without weights."""
        return self.sums.totals[:, TREATED] / self.sums.totals[:, ROWS]
