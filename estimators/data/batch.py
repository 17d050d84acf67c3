"""Many samples as one collection of clusters, so that a compiled call can take them all.

The samples are the replicates of a simulation, or the draws of a bootstrap. Their clusters lie in one *pool*. Draws of
whole clusters share their source's, and so nothing is copied for them.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from estimators.data.sample import Sample
from estimators.data.sums import Sums
from estimators.support.arrays import Floats, Ints


class Batch(NamedTuple):
    """Some samples that have the same columns. Sample s has the clusters `clusters[edges[s] : edges[s + 1]]`."""

    sums: Sums  # of the pool
    cluster_weights: Floats  # likewise, or empty if there are none
    clusters: Ints
    edges: Ints
    originals: Sequence[Sample]  # the samples themselves, or the one from which they were drawn
    sample: Callable[[int], Sample]  # returns one of them by itself, or raises an `EstimationError`
    memo: dict[Any, Any]  # work that other estimators can use again

    @classmethod
    def of(cls, samples: Sequence[Sample]) -> "Batch | None":
        """Put samples together. Return None if they differ in their number of columns, or in their kinds of weights."""
        kinds = {
            (each.sums.means.shape[1], each.first_interaction, each.weighted, not each.cluster_weights.size)
            for each in samples
        }
        if len(kinds) != 1:
            return None
        sums = Sums(*map(np.concatenate, zip(*(each.sums for each in samples), strict=True)))
        weights = np.concatenate([each.cluster_weights for each in samples])
        edges = np.cumsum([0, *(len(each.sums.totals) for each in samples)])
        return cls(sums, weights, np.arange(edges[-1]), edges, samples, samples.__getitem__, {})
