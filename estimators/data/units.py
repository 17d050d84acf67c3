"""The units in which rows were sampled."""

from typing import NamedTuple

import numpy as np

from estimators.data.rows import Rows
from estimators.support.arrays import Ints


class Units(NamedTuple):
    """How rows are sampled. A block is the rows that share a cluster and a unit; blocks are runs of rows."""

    block_starts: Ints
    block_cluster: Ints
    block_unit: Ints
    stratum: Ints | None = None  # of each unit

    @classmethod
    def clusters_of(cls, rows: Rows) -> "Units":
        each = np.arange(len(rows.starts) - 1)
        return cls(rows.starts, each, each)

    @property
    def number(self) -> int:
        return int(self.block_unit.max()) + 1
