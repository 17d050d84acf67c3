"""Many samples as one collection of clusters, so that a compiled call can take them all.

The samples are the replicates of a simulation, or the draws of a bootstrap. Their clusters lie in one *pool*, which is
itself a sample, so that a method can fit groups of them as it does any others. Draws of whole clusters can share their
source's, and then nothing is copied for them.
"""

from typing import NamedTuple

from estimators.data.rows import Rows
from estimators.data.sample import Sample
from estimators.support.arrays import Ints


class Batch(NamedTuple):
    """Some samples that have the same columns. Sample s has the pool's `clusters[edges[s] : edges[s + 1]]`.

    For a method that `reads_rows`, no cluster is shared and none is empty, so that `clusters` counts from 0 up.
    """

    pool: Sample  # each cluster's means are measured from the first row of its own data set
    clusters: Ints
    edges: Ints


def no_rows() -> Rows:
    """Stand for the rows of a pool that was made with its sums alone."""
    raise NotImplementedError("this batch was made without its rows.")
