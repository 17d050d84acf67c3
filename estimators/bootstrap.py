"""The bootstrap over sampling units. A draw is a count for each unit; linear models never see its rows."""

import dataclasses
import re
from collections import Counter
from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.errors import EstimationError
from estimators.gcomputation import g_compute, on_scale
from estimators.sample import Rows, Sample, spans
from estimators.spec import Spec
from estimators.sums import ROWS, Sums, pool_blocks

MOST_JACKKNIFE_FITS = 500  # with more units than this, BCa's jackknife leaves out several at a time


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


class _Draw(Sample):
    """A resample whose rows are gathered only if a model asks for them."""

    __slots__ = ("_gather",)

    def __init__(self, source: Sample, sums: Sums, clusters: Ints, gather: Callable[[], Rows]) -> None:
        self.sums, self.weighted, self.partitions, self._gather = sums, source.weighted, {}, gather
        self.source, self.context_fits = source, {}
        weights, groups = source.cluster_weights, source.given_groups
        self.cluster_weights = weights[clusters] if weights.size else weights
        self.given_groups = None if groups is None else groups[clusters]

    @property
    def rows(self) -> Rows:
        return self._gather()


class Resampler:
    """Turns counts of units into samples.

    If units hold whole clusters, each drawn copy of a cluster is its own cluster. If clusters hold several
    units, a cluster is made of the drawn copies of its units, and is absent when none was drawn.
    """

    def __init__(self, sample: Sample, units: Units) -> None:
        self.sample, self.units = sample, units
        self.clusters = len(sample.sums.totals)
        self.whole_clusters = len(units.block_unit) == self.clusters
        self.blocks = sample.sums if self.whole_clusters else sample.rows.sums(units.block_starts)
        stratum = np.zeros(units.number, np.int64) if units.stratum is None else units.stratum
        self.order, sizes = stratum.argsort(kind="stable"), np.bincount(stratum)
        self.sizes, self.firsts = sizes, np.cumsum(sizes) - sizes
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
        units, copies = self.units, counts[self.units.block_unit]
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


@dataclasses.dataclass(frozen=True)
class Bootstrap:
    """The draws (NaN where one failed), why they failed, and what follows from the rest."""

    draws: Floats
    failures: dict[str, int]
    se: float
    lower: float
    upper: float


def bootstrap(
    sample: Sample,
    units: Units,
    spec: Spec,
    estimates: Mapping[str, float],
    rng: np.random.Generator,
    level: float,
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Bootstrap]:
    """Repeat the whole estimate, trimming and grouping included, on `spec.bootstrap` resamples.

    `estimates` and the result are by scale.
    """
    resampler = Resampler(sample, units)
    if resampler.sizes.max() < 2:
        raise EstimationError("the bootstrap needs at least two PSUs or clusters. Set bootstrap to 0.")

    as_difference = dataclasses.replace(spec, scale="difference")

    def statistic(counts: Ints, seed: int) -> list[float]:
        """A ratio of 0 or infinity is a draw like any other: leaving it out would shorten one tail."""
        effect = g_compute(resampler.draw(counts), as_difference, seed)
        values = [effect.value if scale == "difference" else on_scale(effect.table, scale)[0] for scale in estimates]
        if np.isnan(values[list(estimates).index(spec.scale)]):
            raise EstimationError("the outcome never varies, so there is no ratio.")
        return values

    draws, failures = np.full((spec.bootstrap, len(estimates)), np.nan), Counter[str]()
    for number in range(spec.bootstrap):
        try:
            draws[number] = statistic(resampler.counts(rng), int(rng.integers(2**63)))
        except EstimationError as error:
            failures[re.sub(r"group \d+ of \d+", "a group", str(error))] += 1
        if progress:
            progress(number + 1, spec.bootstrap)
    if 2 * failures.total() > spec.bootstrap:
        raise EstimationError(
            f"{failures.total():,} of {spec.bootstrap:,} bootstrap draws failed, too many for an interval "
            f"(bootstrap 0 gives the estimate alone). Most often, {failures.most_common(1)[0][0]}"
        )
    accelerations = _accelerations(resampler, statistic, rng) if spec.interval == "bca" else None
    results = {}
    for i, (scale, estimate) in enumerate(estimates.items()):
        found, tails = draws[~np.isnan(draws[:, i]), i], [(1 - level) / 2, (1 + level) / 2]
        if len(found):
            if accelerations is not None and found.min() < found.max() and np.isfinite(estimate):
                tails = _bca_tails(tails, found, estimate, accelerations[i])
            finite = np.isfinite(found).all()
            limits = np.quantile(found, tails, method="linear" if finite else "inverted_cdf").tolist()
            se = float(found.std(ddof=1)) if finite else np.nan
            results[scale] = Bootstrap(draws[:, i], dict(failures.most_common()), se, *limits)
    return results


def _accelerations(
    resampler: Resampler, statistic: Callable[[Ints, int], list[float]], rng: np.random.Generator
) -> list[float]:
    """a = Σd³ / (6 (Σd²)^1.5), with d the jackknife's influence values, centred within strata."""
    count = len(resampler.order)
    batches = min(count, MOST_JACKKNIFE_FITS)
    batch_of = np.empty(count, np.int64)
    batch_of[resampler.order] = np.arange(count) if batches == count else rng.permutation(count) % batches
    seed = int(rng.integers(2**63))
    try:
        left_out = np.array([statistic((batch_of != b).astype(np.int64), seed) for b in range(batches)])
    except EstimationError as error:
        raise EstimationError(f"BCa's jackknife failed, so use the percentile interval: {error}") from error
    stratum = resampler.stratum if batches == count else np.zeros(batches, np.int64)
    left_out = left_out.clip(max=1e50)  # an infinite ratio
    influences = [(np.bincount(stratum, values) / np.bincount(stratum))[stratum] - values for values in left_out.T]
    return [float(np.sum(d**3) / (6 * np.sum(d**2) ** 1.5)) if np.sum(d**2) > 0 else 0.0 for d in influences]


def _bca_tails(tails: list[float], draws: Floats, estimate: float, acceleration: float) -> list[float]:
    """Φ(z0 + (z0 + z) / (1 - a (z0 + z))), with Φ(z0) the share of draws below the estimate."""
    normal, below = NormalDist(), float(np.mean(draws < estimate) + np.mean(draws == estimate) / 2)
    if not 0 < below < 1:
        raise EstimationError("all draws lie on one side of the estimate, so use the percentile interval.")
    bias = normal.inv_cdf(below)
    shifted = [bias + normal.inv_cdf(tail) for tail in tails]
    return [normal.cdf(bias + z / (1 - acceleration * z)) for z in shifted]
