"""The sampling design: the units in which rows were sampled, and which the bootstrap therefore draws.

By default the units are the clusters. A survey's primary sampling units (PSUs) may instead lie within clusters, or each
hold several whole clusters. Units may be drawn within strata.
"""

from typing import NamedTuple

import numpy as np

from estimators.data.rows import Rows
from estimators.support.arrays import Bools, Ints


class SamplingUnits(NamedTuple):
    """The sampling unit of every row, and the stratum of every unit.

    A *block* is the rows that share a cluster and a unit. Rows are sorted so that each block is one run of them.
    """

    block_starts: Ints  # block i holds the rows from block_starts[i] up to block_starts[i + 1]
    block_cluster: Ints  # the cluster of each block
    block_unit: Ints  # the unit of each block
    stratum: Ints | None = None  # the stratum of each unit, or None if there are no strata
    empty: int = 0  # the design's units that hold none of the analysed rows; they are numbered after the others

    @classmethod
    def clusters_of(cls, rows: Rows) -> "SamplingUnits":
        """Return the design in which each cluster is one unit, with no strata."""
        each = np.arange(len(rows.starts) - 1)
        return cls(block_starts=rows.starts, block_cluster=each, block_unit=each)

    @property
    def number(self) -> int:
        """The number of units in the design, with those that are empty. After `of_rows`, use only `present`."""
        return int(self.block_unit.max()) + 1 + self.empty

    @property
    def lie_within_clusters(self) -> bool:
        """Whether some cluster holds several units. If none does, units hold whole clusters."""
        return len(self.block_cluster) > int(self.block_cluster[-1]) + 1

    def of_rows(self, chosen: Bools) -> "SamplingUnits":
        """Return the units of the rows that the mask chooses.

        Clusters are numbered afresh. Units keep their numbers, so that a draw of the whole design applies.
        """
        sizes = np.add.reduceat(chosen.astype(np.int64), self.block_starts[:-1])
        has_rows = sizes > 0
        _, clusters = np.unique(self.block_cluster[has_rows], return_inverse=True)
        starts = np.concatenate(([0], np.cumsum(sizes[has_rows])))
        return SamplingUnits(
            block_starts=starts, block_cluster=clusters, block_unit=self.block_unit[has_rows], stratum=self.stratum
        )

    @property
    def present(self) -> int:
        """The number of units that hold rows."""
        return int(np.count_nonzero(np.bincount(self.block_unit)))

    @property
    def degrees_of_freedom(self) -> int:
        """The design's degrees of freedom: units less strata, and at most one less than the units that hold rows.

        Only strata that hold rows count. Their empty units count too, since they are drawn and so add variance.
        """
        if self.stratum is None:
            return self.present - 1
        strata = np.unique(self.stratum[self.block_unit])
        return min(int(np.isin(self.stratum, strata).sum()) - len(strata), self.present - 1)
