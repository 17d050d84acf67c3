"""Make many data sets of the process `unmeasured-context` at once, as a batch for the built-in estimators.

Next to no Python then runs for each replicate, which saves a sixth of the whole time of the paper's study (the
benchmark `paper`). If only the clusters' sums are needed, the rows are made a *strip* of replicates at a time, and are
summed and dropped while they are still in the processor's cache.
"""

import itertools

import numpy as np

from estimators.data.batch import Batch
from estimators.data.rows import Rows
from estimators.data.sample import DerivedSample, Sample
from estimators.data.sums import ROWS, Sums, sum_rows
from estimators.methods.scales import Estimand
from estimators.spec import Roles
from estimators.support.arrays import Floats, Ints
from scenarios.base import BatchSource, BatchWithTruth, Randomness, Truth
from scenarios.unmeasured_context.dataset import UnmeasuredContextDataset, means_over_rows, only_choose_covariates
from scenarios.unmeasured_context.generate import UnmeasuredContextGenerator
from scenarios.unmeasured_context.parameters import UnmeasuredContextParameters

_STRIP_ROWS = 2**15
_MOST_ROWS = {True: 2**17, False: 2**21}  # in a batch, by whether they are kept
_MOST_CLUSTERS = 2**14


class UnmeasuredContextBatches(BatchSource):
    """The process at one setting, as a source of batches. The truths of a binary outcome always need the rows."""

    def __init__(self, parameters: UnmeasuredContextParameters, randomness: Randomness) -> None:
        self.generate = UnmeasuredContextGenerator(parameters)
        self.randomness = randomness
        self.n_clusters = parameters.n_clusters
        self.n_rows = parameters.n_clusters * parameters.cluster_size
        self.is_binary = parameters.outcome == "binary"

    def size(self, *, with_rows: bool) -> int:
        """Return the most replicates that take little memory and time."""
        return max(min(_MOST_ROWS[with_rows or self.is_binary] // self.n_rows, _MOST_CLUSTERS // self.n_clusters), 1)

    def make(self, replicates: range, roles: Roles, *, with_rows: bool) -> BatchWithTruth | None:
        """Make the batch, unless the roles do more than choose covariates. A modifier needs its own data set's mean."""
        if roles.interactions or not only_choose_covariates(roles):
            return None
        seeds = np.array([self.randomness.words(replicate) for replicate in replicates])
        edges = np.arange(len(seeds) + 1) * self.n_clusters
        strip = len(seeds) if with_rows or self.is_binary else max(_STRIP_ROWS // self.n_rows, 1)
        sums, effects = [], []
        for first in range(0, len(seeds), strip):
            data = self.generate(seeds[first : first + strip])
            rows = data.rows_for(roles)
            sums.append(sum_rows(rows, rows.starts, edges))
            effects.append(data.effects)
        pool = Sample(rows, sums=sums[-1])
        if len(sums) > 1:
            together = Sums(*map(np.concatenate, zip(*sums, strict=True)))
            pool = DerivedSample(pool, together, slice(None), _dropped_rows, source=None)
        return _UnmeasuredContextBatch(Batch(pool, np.arange(edges[-1]), edges), np.concatenate(effects), data)


def _dropped_rows() -> Rows:
    raise NotImplementedError("this batch was made without its rows.")


class _UnmeasuredContextBatch(BatchWithTruth):
    """A batch with each cluster's true effect. Its last strip has all the data, if it was made with its rows."""

    def __init__(self, batch: Batch, effects: Floats, last_strip: UnmeasuredContextDataset) -> None:
        self.batch = batch
        self.effects = effects
        self.data = last_strip
        self._starts = np.append(0, batch.pool.sums.totals[:, ROWS].cumsum()).astype(np.int64)
        self._each: list[UnmeasuredContextDataset] = []  # the replicates, which keep their risks for other estimators

    def truths(self, estimand: Estimand, clusters: Ints, edges: Ints) -> Truth:
        """Return each replicate's truths for an estimator that used these clusters. With none, they are NaN."""
        if not self.data.varies_by_row(estimand):
            analysed = means_over_rows(self.effects, self._starts, clusters, edges)
            return Truth(np.full(len(analysed), self.data.tau), analysed)
        firsts = self.batch.edges.tolist()
        self._each = self._each or list(itertools.starmap(self.data.of_clusters, itertools.pairwise(firsts)))
        truths = [
            data.truth_in_clusters(estimand, own - first) if len(own) else Truth()
            for data, own, first in zip(self._each, np.split(clusters, edges[1:-1]), firsts, strict=False)
        ]
        return Truth(*np.array(truths).T)
