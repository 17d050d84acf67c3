"""Draw sampling units with replacement, for the bootstrap.

The units are the clusters, or the survey's primary sampling units (PSUs) if those are given. A *block* is the rows that
share a cluster and a unit. A draw is a count for each unit, and its sample is made from the blocks' sums. Its rows are
gathered only for a model that needs them, so linear models never see them.
"""

import numpy as np

from estimators.data.rows import MergedRows, Rows, spans
from estimators.data.sample import DerivedSample, Sample
from estimators.data.sums import ROWS, TREATED, Sums, pool_blocks, sum_rows
from estimators.data.units import SamplingUnits
from estimators.support.arrays import Bools, Ints
from estimators.support.errors import EstimationError


class Resampler:
    """The source of one sample's bootstrap draws. `draw_counts` picks the units, and `draw` makes their sample.

    If units hold whole clusters, each drawn copy of a cluster is its own cluster. If clusters hold several units, a
    cluster is made of the drawn copies of its units, and is absent when none was drawn.
    """

    def __init__(self, sample: Sample, units: SamplingUnits | None = None, *, among: Bools | None = None) -> None:
        """Prepare to draw the `units`, which are by default the clusters.

        `among` marks the rows of a subgroup. The samples then hold only those rows of each draw of the whole design.
        """
        design = units or SamplingUnits.clusters_of(sample.rows)
        self.sample = sample if among is None else sample.of_rows(among)
        self.units = design if among is None else design.of_rows(among)
        chosen = np.ones(design.block_starts[-1], bool) if among is None else among
        self.cluster_has_rows = np.logical_or.reduceat(chosen, sample.rows.starts[:-1])  # for all the design's clusters
        self.n_clusters = len(self.sample.sums.totals)
        self.draws_whole_clusters = not design.lie_within_clusters
        self.block_sums = (
            self.sample.sums if self.draws_whole_clusters else sum_rows(self.sample.rows, self.units.block_starts)
        )
        stratum = np.zeros(design.number, np.int64) if design.stratum is None else design.stratum
        self.unit_order = stratum.argsort(kind="stable")  # the units, sorted by stratum
        self.stratum_sizes = np.bincount(stratum)
        self.stratum_starts = np.cumsum(self.stratum_sizes) - self.stratum_sizes  # in that order
        self.sorted_strata = stratum[self.unit_order]  # the stratum of each unit in that order
        self._merged: dict[bool, MergedRows] = {}  # for quick draws, by whether merged rows must agree on the outcome

    @property
    def splits_comparisons(self) -> bool:
        """Whether treatment varies within clusters mostly from one unit to another, so that draws can part the two."""
        in_units, in_clusters = (
            np.sum(totals[:, TREATED] * (1 - totals[:, TREATED] / totals[:, ROWS]))
            for totals in (self.block_sums.totals, self.sample.sums.totals)
        )
        return bool(in_units < in_clusters / 2)

    def draw_counts(self, rng: np.random.Generator) -> Ints:
        """Draw n units from each stratum's n, and return how often each unit was drawn.

        Plain draws understate the variance by (n - 1)/n, which matters in strata of a few units. So with strata, one
        unit of each is set aside at random first, which removes that factor. A stratum of one unit is always drawn.
        """
        sizes = self.stratum_sizes[self.sorted_strata]
        if self.units.stratum is None:
            return np.bincount(rng.integers(len(sizes), size=len(sizes)), minlength=len(sizes))
        set_aside = rng.integers(self.stratum_sizes)[self.sorted_strata]
        picks = (set_aside + 1 + rng.integers(np.maximum(sizes - 1, 1))) % sizes
        return np.bincount(self.unit_order[self.stratum_starts[self.sorted_strata] + picks], minlength=len(sizes))

    def draw(self, counts: Ints, *, quick: bool = False) -> Sample:
        """Return the sample that has `counts` copies of the units. Raise an `EstimationError` if it has no rows.

        In a `quick` draw, a likelihood may merge the rows that are alike, and go without the last digits of a full fit.
        """
        units = self.units
        copies = counts[units.block_unit]  # of each block
        if not copies.any():
            raise EstimationError("no row of the subgroup was drawn.")
        if self.draws_whole_clusters:
            clusters = np.repeat(np.arange(self.n_clusters), copies)
            sums = Sums(*(part[clusters] for part in self.block_sums))
        else:
            totals, means, scatter = pool_blocks(*self.block_sums, copies, units.block_cluster, self.n_clusters)
            clusters = np.flatnonzero(totals[:, ROWS])
            sums = Sums(totals[clusters], means[clusters], scatter[clusters])

        def gather() -> Rows:
            """Return the rows of the draw, with every copy written out."""
            index, _ = spans(units.block_starts, np.repeat(np.arange(len(copies)), copies))
            starts = np.concatenate(([0], np.cumsum(sums.totals[:, ROWS]))).astype(np.int64)
            return self.sample.rows.take(index, starts, clusters)

        def merge(by_outcome: bool) -> Rows:
            """Return the rows of the draw, with those that are alike in a cluster merged into one weighted row."""
            if by_outcome not in self._merged:
                self._merged[by_outcome] = MergedRows(self.sample.rows, by_outcome=by_outcome)
            merged = self._merged[by_outcome]
            if self.draws_whole_clusters:
                return merged.rows().of_clusters(clusters)
            return merged.rows(np.repeat(copies, np.diff(units.block_starts)))

        drawn = DerivedSample(self.sample, sums, clusters, gather, source=self.sample)
        drawn.merge = merge if quick else None
        return drawn
