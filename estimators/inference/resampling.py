"""Draw sampling units with replacement. A draw is a count for each unit; linear models never see its rows."""

import numpy as np

from estimators.data.merged import Merged
from estimators.data.rows import Rows, spans
from estimators.data.sample import Derived, Sample
from estimators.data.sums import ROWS, TREATED, Sums, pool_blocks, sum_rows
from estimators.data.units import Units
from estimators.support.arrays import Bools, Ints
from estimators.support.errors import EstimationError


class Resampler:
    """Turns counts of units into samples.

    If units hold whole clusters, each drawn copy of a cluster is its own cluster. If clusters hold several
    units, a cluster is made of the drawn copies of its units, and is absent when none was drawn.
    """

    def __init__(self, sample: Sample, units: Units | None = None, *, among: Bools | None = None) -> None:
        """With `among`, the samples hold only those rows of each draw of the whole design."""
        design = units or Units.clusters_of(sample.rows)
        self.sample = sample if among is None else sample.of_rows(among)
        self.units = design if among is None else design.of_rows(among)
        chosen = np.ones(design.block_starts[-1], bool) if among is None else among
        self.has_rows = np.logical_or.reduceat(chosen, sample.rows.starts[:-1])  # for each cluster of the design
        self.clusters = len(self.sample.sums.totals)
        self.whole_clusters = not design.lie_within_clusters
        self.blocks = self.sample.sums if self.whole_clusters else sum_rows(self.sample.rows, self.units.block_starts)
        stratum = np.zeros(design.number, np.int64) if design.stratum is None else design.stratum
        self.order = stratum.argsort(kind="stable")
        self.sizes = np.bincount(stratum)
        self.firsts = np.cumsum(self.sizes) - self.sizes
        self.stratum = stratum[self.order]
        self._merged: dict[bool, Merged] = {}

    @property
    def splits_comparisons(self) -> bool:
        """Whether treatment varies within clusters mostly from one unit to another, so that draws can part the two."""
        in_units, in_clusters = (
            np.sum(totals[:, TREATED] * (1 - totals[:, TREATED] / totals[:, ROWS]))
            for totals in (self.blocks.totals, self.sample.sums.totals)
        )
        return bool(in_units < in_clusters / 2)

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

    def draw(self, counts: Ints, *, quick: bool = False) -> Sample:
        units = self.units
        copies = counts[units.block_unit]
        if not copies.any():
            raise EstimationError("no row of the subgroup was drawn.")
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

        def merge(by_outcome: bool) -> Rows:
            if by_outcome not in self._merged:
                self._merged[by_outcome] = Merged(self.sample.rows, by_outcome=by_outcome)
            merged = self._merged[by_outcome]
            if self.whole_clusters:
                return merged.rows().of_clusters(clusters)
            return merged.rows(np.repeat(copies, np.diff(units.block_starts)))

        drawn = Derived(self.sample, sums, clusters, gather, source=self.sample)
        drawn.merge = merge if quick else None
        return drawn
