"""Draw sampling units with replacement. A draw is a count for each unit; linear models never see its rows."""

from collections.abc import Callable

import numpy as np

from estimators.data.rows import Rows, spans
from estimators.data.sample import Sample
from estimators.data.sums import ROWS, Sums, pool_blocks, sum_rows
from estimators.data.units import Units
from estimators.support.arrays import Ints


class _Draw(Sample):
    """A resample whose rows are gathered only if a model asks for them."""

    __slots__ = ("_gather",)

    def __init__(self, source: Sample, sums: Sums, clusters: Ints, gather: Callable[[], Rows]) -> None:
        self.sums = sums
        self.weighted = source.weighted
        self.memo = {}
        self._gather = gather
        self.source = source
        weights = source.cluster_weights
        self.cluster_weights = weights[clusters] if weights.size else weights
        self.given_groups = None if source.given_groups is None else source.given_groups[clusters]

    @property
    def rows(self) -> Rows:
        return self._gather()


class Resampler:
    """Turns counts of units into samples.

    If units hold whole clusters, each drawn copy of a cluster is its own cluster. If clusters hold several
    units, a cluster is made of the drawn copies of its units, and is absent when none was drawn.
    """

    def __init__(self, sample: Sample, units: Units) -> None:
        self.sample = sample
        self.units = units
        self.clusters = len(sample.sums.totals)
        self.whole_clusters = len(units.block_unit) == self.clusters
        self.blocks = sample.sums if self.whole_clusters else sum_rows(sample.rows, units.block_starts)
        stratum = np.zeros(units.number, np.int64) if units.stratum is None else units.stratum
        self.order = stratum.argsort(kind="stable")
        self.sizes = np.bincount(stratum)
        self.firsts = np.cumsum(self.sizes) - self.sizes
        self.stratum = stratum[self.order]

    def counts(self, rng: np.random.Generator) -> Ints:
        """Draw n units from each stratum's n.

        Plain draws understate the variance by (n - 1)/n, which matters in strata of a few units. So with
        strata, one unit of each is set aside at random first, which removes that factor. A stratum of one
        unit is always drawn.
        """
        sizes = self.sizes[self.stratum]
        if self.units.stratum is None:
            return np.bincount(rng.integers(len(sizes), size=len(sizes)), minlength=len(sizes))
        picks = (rng.integers(self.sizes)[self.stratum] + 1 + rng.integers(np.maximum(sizes - 1, 1))) % sizes
        return np.bincount(self.order[self.firsts[self.stratum] + picks], minlength=len(sizes))

    def draw(self, counts: Ints) -> Sample:
        units = self.units
        copies = counts[self.units.block_unit]
        if self.whole_clusters:
            clusters = np.repeat(np.arange(self.clusters), copies)
            sums = Sums(*(part[clusters] for part in self.blocks))
        else:
            pooled = pool_blocks(*self.blocks, copies, units.block_cluster, self.clusters)
            clusters = np.flatnonzero(pooled[0][:, ROWS])
            sums = Sums(*(part[clusters] for part in pooled))

        def gather() -> Rows:
            index, _ = spans(units.block_starts, np.repeat(np.arange(len(copies)), copies))
            starts = np.concatenate(([0], np.cumsum(sums.totals[:, ROWS]))).astype(np.int64)
            return self.sample.rows.take(index, starts, clusters)

        return _Draw(self.sample, sums, clusters, gather)
