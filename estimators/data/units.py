"""The units in which rows were sampled."""

from typing import NamedTuple

import numpy as np

from estimators.data.rows import Rows
from estimators.support.arrays import Bools, Ints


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

    @property
    def lie_within_clusters(self) -> bool:
        """Whether some cluster holds several units. If none does, units hold whole clusters."""
        return len(self.block_cluster) > int(self.block_cluster[-1]) + 1

    def of_rows(self, chosen: Bools) -> "Units":
        """For the chosen rows alone. Units keep their numbers, so that a draw of the whole design applies."""
        sizes = np.add.reduceat(chosen.astype(np.int64), self.block_starts[:-1])
        left = sizes > 0
        _, clusters = np.unique(self.block_cluster[left], return_inverse=True)
        return Units(np.concatenate(([0], np.cumsum(sizes[left]))), clusters, self.block_unit[left], self.stratum)

    @property
    def present(self) -> int:
        """The number of units that hold rows."""
        return len(np.unique(self.block_unit))

    @property
    def degrees_of_freedom(self) -> int:
        """Units less strata, in the strata that hold rows. Their other units are drawn too, and so add variance."""
        if self.stratum is None:
            return self.present - 1
        strata = np.unique(self.stratum[self.block_unit])
        return min(int(np.isin(self.stratum, strata).sum()) - len(strata), self.present - 1)
