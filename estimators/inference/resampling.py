"""Draw sampling units with replacement, for the bootstrap.

The units are the clusters, or the survey's primary sampling units (PSUs) if those are given. A *block* is the rows that
share a cluster and a unit. A draw is a count for each unit, and its sample is made from the blocks' sums. Its rows are
gathered only for a model that needs them, so linear models never see them.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from estimators.data.batch import Batch, no_rows
from estimators.data.pooling import pool_blocks
from estimators.data.rows import MergedRows, Rows, spans
from estimators.data.sample import DerivedSample, Sample
from estimators.data.sums import ROWS, TREATED, Sums, sum_rows
from estimators.data.units import SamplingUnits
from estimators.inference.unit_counts import draw_unit_counts
from estimators.support.arrays import Bools, Ints
from estimators.support.errors import EstimationError
from estimators.support.lanes import WIDTH

_CELLS_AT_ONCE = 2**18
_MOST_DRAWS_AT_ONCE = 256


class Draws(NamedTuple):
    """Some bootstrap draws, together and one by one."""

    batch: Batch
    sample: Callable[[int], Sample]  # returns one of them by itself, or raises an `EstimationError`


def _sum_by_block(sample: Sample, starts: Ints) -> Sums:
    """Return the sums of the blocks that begin at `starts`. The sample keeps them, for its other estimators."""
    key = ("blocks", starts.tobytes())
    if key not in sample.memo:
        sample.memo[key] = sum_rows(sample.rows, starts)
    sums: Sums = sample.memo[key]
    return sums


class Resampler:
    """The source of one sample's bootstrap draws. `draw_counts` picks the units, and `draw` makes their samples.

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
            self.sample.sums if self.draws_whole_clusters else _sum_by_block(self.sample, self.units.block_starts)
        )
        stratum = np.zeros(design.number, np.int64) if design.stratum is None else design.stratum
        self.unit_order = stratum.argsort(kind="stable")  # the units, sorted by stratum
        self.stratum_sizes = np.bincount(stratum)
        self._merged: dict[bool, MergedRows] = {}  # for quick draws, by whether merged rows must agree on the outcome

    @property
    def splits_comparisons(self) -> bool:
        """Whether treatment varies within clusters mostly from one unit to another, so that draws can part the two."""
        in_units, in_clusters = (
            np.sum(totals[:, TREATED] * (1 - totals[:, TREATED] / totals[:, ROWS]))
            for totals in (self.block_sums.totals, self.sample.sums.totals)
        )
        return bool(in_units < in_clusters / 2)

    def draws_at_once(self, *, with_rows: bool) -> int:
        """Return the number of draws in a batch, which is as many as take little memory, if need be `with_rows`."""
        cells = len(self.unit_order) + 2 * self.n_clusters
        if with_rows or not self.draws_whole_clusters:  # each draw then has sums of its own
            cells += self.n_clusters * sum(part.shape[1] for part in self.block_sums)
        cells += self.sample.rows.columns.size if with_rows else 0
        count = min(max(_CELLS_AT_ONCE // cells, 1), _MOST_DRAWS_AT_ONCE)
        return count // WIDTH * WIDTH or count

    def draw_counts(self, rng: np.random.Generator, draws: int) -> tuple[Ints, Ints]:
        """Return how often each unit is in each of so many draws, and a seed for each draw."""
        is_stratified = self.units.stratum is not None
        return draw_unit_counts(rng, draws, self.unit_order, self.stratum_sizes, is_stratified=is_stratified)

    def draw(self, counts: Ints, *, with_rows: bool = False, quick: bool = False) -> Draws:
        """Return the draws that have these `counts` of the units, with a row for each draw.

        Unless it is made `with_rows`, their pool has only sums. If they are `quick`, then in each by itself a
        likelihood may merge the rows that are alike, and go without the last digits of a full fit.
        """
        sums, units = self.block_sums, self.units
        if self.draws_whole_clusters:
            copies = counts.take(units.block_unit, axis=1)
            clusters = np.tile(np.arange(self.n_clusters), len(counts)).repeat(copies.ravel())
            edges = np.concatenate(([0], copies.sum(axis=1).cumsum()))
        else:
            starts = units.block_cluster.searchsorted(np.arange(self.n_clusters + 1))
            sums = pool_blocks(sums, counts, units.block_unit, starts)
            clusters = np.flatnonzero(sums.totals[:, ROWS])
            edges = clusters.searchsorted(np.arange(len(counts) + 1) * self.n_clusters)

        def joined(first: int, stop: int) -> DerivedSample:
            own = clusters[edges[first] : edges[stop]]
            return self._sample(Sums(*(part[own] for part in sums)), own % self.n_clusters, counts[first:stop])

        def sample(d: int) -> Sample:
            if edges[d] == edges[d + 1]:
                raise EstimationError("no row of the subgroup was drawn.")
            drawn = joined(d, d + 1)
            drawn.merge = partial(self._merged_rows, counts[d]) if quick else None
            return drawn

        if with_rows:
            return Draws(Batch(joined(0, len(counts)), np.arange(len(clusters)), edges), sample)
        originals = np.arange(len(sums.totals)) % self.n_clusters
        pool = DerivedSample(self.sample, sums, originals, no_rows, source=self.sample)
        return Draws(Batch(pool, clusters, edges), sample)

    def _sample(self, sums: Sums, clusters: Ints, counts: Ints) -> DerivedSample:
        """Return one sample of all the draws that have these `counts`, given their `clusters` and the sums of those."""
        units = self.units

        def gather() -> Rows:
            """Return the rows of the draws, with every copy written out."""
            blocks = np.tile(np.arange(len(units.block_unit)), len(counts))
            index, _ = spans(units.block_starts, blocks.repeat(counts.take(units.block_unit, axis=1).ravel()))
            starts = np.concatenate(([0], np.cumsum(sums.totals[:, ROWS]))).astype(np.int64)
            return self.sample.rows.take(index, starts, clusters)

        return DerivedSample(self.sample, sums, clusters, gather, source=self.sample)

    def _merged_rows(self, counts: Ints, by_outcome: bool) -> Rows:
        """Return the rows of one draw, with those that are alike in a cluster merged into one weighted row."""
        if by_outcome not in self._merged:
            self._merged[by_outcome] = MergedRows(self.sample.rows, by_outcome=by_outcome)
        merged = self._merged[by_outcome]
        copies = counts[self.units.block_unit]  # of each block
        if self.draws_whole_clusters:
            return merged.rows().of_clusters(np.arange(self.n_clusters).repeat(copies))
        return merged.rows(np.repeat(copies, np.diff(self.units.block_starts)))
