"""Make many data sets of the process `unmeasured-context` at once, as a batch for the built-in estimators.

Next to no Python then runs for each replicate, which saves a sixth of the whole time of the paper's study (the
benchmark `paper`). If only the clusters' sums are needed, the rows are made a *strip* of replicates at a time, and are
summed and dropped while they are still in the processor's cache.
"""

import itertools

import numpy as np

from estimators.data.batch import Batch, no_rows
from estimators.data.sample import DerivedSample, Sample
from estimators.data.sums import ROWS, Sums, sum_rows
from estimators.methods.scales import Estimand
from estimators.support.arrays import Bools, Floats, Ints
from scenarios.base import BatchRequest, BatchSource, BatchWithTruth, Randomness, Truth
from scenarios.unmeasured_context.dataset import UnmeasuredContextDataset, means_over_rows
from scenarios.unmeasured_context.generate import UnmeasuredContextGenerator
from scenarios.unmeasured_context.parameters import UnmeasuredContextParameters

_STRIP_ROWS = 2**15
_MOST_ROWS = {True: 2**16, False: 2**21}  # in a batch, by whether they are kept
_MOST_CLUSTERS = 2**14


class UnmeasuredContextBatches(BatchSource):
    """The process at one setting, as a source of batches. The truths of a binary outcome always need the rows."""

    def __init__(self, parameters: UnmeasuredContextParameters, randomness: Randomness, request: BatchRequest) -> None:
        self.generate = UnmeasuredContextGenerator(parameters)
        self.randomness = randomness
        self.roles = request.roles
        self.n_clusters = parameters.n_clusters
        rows = parameters.n_clusters * parameters.cluster_size
        keeps_rows = request.with_rows or parameters.outcome == "binary"
        self.size = max(min(_MOST_ROWS[keeps_rows] // rows, _MOST_CLUSTERS // self.n_clusters), 1)
        self.strip = self.size if keeps_rows else max(_STRIP_ROWS // rows, 1)  # its number of replicates

    def make(self, replicates: range) -> dict[str, BatchWithTruth]:
        """Make the data of these replicates once, and their batch for each choice of roles."""
        seeds = np.array([self.randomness.words(replicate) for replicate in replicates])
        edges = np.arange(len(seeds) + 1) * self.n_clusters
        sums: dict[str, list[Sums]] = {key: [] for key in self.roles}
        pools: dict[str, Sample] = {}
        effects = []
        for first in range(0, len(seeds), self.strip):
            data = self.generate(seeds[first : first + self.strip])
            effects.append(data.effects)
            for key, roles in self.roles.items():
                rows = data.rows_for(roles)
                sums[key].append(sum_rows(rows, rows.starts, edges))
                pools[key] = Sample(rows, sums=sums[key][-1])
        for key in pools if len(effects) > 1 else ():
            together = Sums(*map(np.concatenate, zip(*sums[key], strict=True)))
            pools[key] = DerivedSample(pools[key], together, slice(None), no_rows, source=None)
        return {
            key: _UnmeasuredContextBatch(Batch(pool, np.arange(edges[-1]), edges), np.concatenate(effects), data)
            for key, pool in pools.items()
        }


class _UnmeasuredContextBatch(BatchWithTruth):
    """A batch with each cluster's true effect. Its last strip has all the data, if it was made with its rows."""

    def __init__(self, batch: Batch, effects: Floats, last_strip: UnmeasuredContextDataset) -> None:
        self.batch = batch
        self.effects = effects
        self.data = last_strip
        self._starts = np.append(0, batch.pool.sums.totals[:, ROWS].cumsum()).astype(np.int64)
        self._each: list[UnmeasuredContextDataset] = []  # the replicates, which keep their risks for other estimators

    def truths(self, estimand: Estimand, clusters: Ints, edges: Ints, is_wanted: Bools) -> Truth:
        """Return each replicate's truths for an estimator that used these clusters."""
        if not self.data.varies_by_row(estimand):
            analysed = means_over_rows(self.effects, self._starts, clusters, edges)
            return Truth(np.full(len(analysed), self.data.tau), analysed)
        firsts = self.batch.edges.tolist()
        self._each = self._each or list(itertools.starmap(self.data.of_clusters, itertools.pairwise(firsts)))
        truths = [
            data.truth_in_clusters(estimand, own - first) if wanted else Truth()
            for data, own, first, wanted in zip(
                self._each, np.split(clusters, edges[1:-1]), firsts, is_wanted, strict=False
            )
        ]
        return Truth(*np.array(truths).T)
