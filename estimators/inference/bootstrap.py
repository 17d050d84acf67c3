"""Run the bootstrap over sampling units, with the same draws for any number of estimates.

Each draw repeats the whole estimate, trimming and grouping included. For a BCa (bias-corrected and accelerated)
interval there is also a jackknife, which leaves out each unit in turn. `resampling.py` makes the draws, a batch at a
time, and `intervals.py` turns their estimates into intervals.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from estimators.inference.batches import estimate_effects
from estimators.inference.effect import estimate_effect, on_scale
from estimators.inference.resampling import Draws, Resampler
from estimators.methods.base import Method
from estimators.methods.scales import Scale
from estimators.support.arrays import Floats, Ints
from estimators.support.errors import EstimationError
from estimators.support.parallel import spread

MOST_JACKKNIFE_FITS = 500  # with more units than this, BCa's jackknife leaves out several at a time

DrawOutcome: TypeAlias = list[float] | str  # one draw's estimate on each scale, or why there is none


class BootstrapDraws(NamedTuple):
    """The values of one estimate, on one scale, in the bootstrap and the jackknife. They are NaN where a fit failed."""

    draws: Floats
    left_out: Floats  # the jackknife's estimates; empty unless the interval is BCa
    strata: Ints  # the stratum of what was left out for each of those

    def compare_with(self, other: "BootstrapDraws", scale: Scale) -> "BootstrapDraws":
        """Return these values less the other's, or for ratios over them, in the draws that both have."""
        shared = min(len(self.draws), len(other.draws))
        draws = scale.between(self.draws[:shared], other.draws[:shared])
        return BootstrapDraws(draws, scale.between(self.left_out, other.left_out), self.strata)


class BootstrapResult(NamedTuple):
    """What the bootstrap gave for one estimate: its values on each scale, and its failures."""

    by_scale: dict[Scale, BootstrapDraws]
    failures: dict[str, int]  # the number of draws that failed for each reason, the commonest first
    error: str | None  # why the draws can give no interval, or None if they can


class _Statistic(NamedTuple):
    """One estimate as a function of how often each unit is drawn. It includes the trimming and the grouping."""

    method: Method
    resampler: Resampler
    scales: Sequence[Scale]
    n_draws: int  # it takes part in this many draws, from the first
    quick: bool  # whether a draw's fit may go without the last digits of a full one

    @property
    def goes_in_batches(self) -> bool:
        """Whether the draws may be estimated together. Quick draws that need their rows merge them one by one."""
        return self.method.takes_batches and not (self.quick and self.method.reads_rows)

    @property
    def pools_rows(self) -> bool:
        """Whether a batch of the draws must have their rows."""
        return self.goes_in_batches and self.method.reads_rows

    def __call__(self, counts: Ints, seeds: Ints) -> list[DrawOutcome]:
        """Return the outcome of each draw, which has a row of `counts` and a seed."""
        draws = self.resampler.draw(counts, with_rows=self.pools_rows, quick=self.quick)
        if not (self.goes_in_batches and self.method.can_batch(draws.batch)):
            return [self._alone(draws, d, seed) for d, seed in enumerate(seeds.tolist())]
        effects = estimate_effects(self.method, draws.batch, seeds)
        outcomes: list[DrawOutcome] = effects.values[:, None].repeat(len(self.scales), axis=1).tolist()
        if any(scale.is_ratio for scale in self.scales):
            tables = np.split(effects.table, effects.partitions.firsts[1:-1])
            for d in np.flatnonzero(~effects.is_left).tolist():
                outcomes[d] = self._on_scales(float(effects.values[d]), tables[d])
        for d in np.flatnonzero(effects.is_left).tolist():
            outcomes[d] = self._alone(draws, d, int(seeds[d]))
        return outcomes

    def _alone(self, draws: Draws, d: int, seed: int) -> DrawOutcome:
        """Return the estimate on each scale in draw `d`, or the reason why there is none."""
        try:
            effect = estimate_effect(self.method, draws.sample(d), seed, as_difference=True)
        except EstimationError as error:
            return str(error)
        return self._on_scales(effect.value, effect.fits.table)

    def _on_scales(self, difference: float, table: Floats) -> DrawOutcome:
        """Return a draw's estimate on each scale, given that as a difference and the `table` of its groups.

        A ratio of 0 or infinity is a draw like any other: leaving it out would shorten one tail.
        """
        values = [on_scale(table, scale)[0] if scale.is_ratio else difference for scale in self.scales]
        if np.isnan(values[self.scales.index(self.method.estimand.scale)]):
            return "the outcome never varies, so there is no ratio."
        return values

    def _tabulate(self, outcomes: Sequence[DrawOutcome]) -> Floats:
        """Return a row for each draw and a column for each scale, with NaN where a draw failed."""
        failed = [np.nan] * len(self.scales)
        return np.array([failed if isinstance(each, str) else each for each in outcomes]).reshape(-1, len(failed))

    def collect(self, draws: Sequence[DrawOutcome], left_out: Sequence[DrawOutcome], strata: Ints) -> BootstrapResult:
        """Gather the outcomes of the bootstrap and the jackknife.

        The result has an `error` if over half the draws failed, or if any fit of the jackknife did.
        """
        failures = Counter(re.sub(r"group \d+ of \d+", "a group", each) for each in draws if isinstance(each, str))
        jackknife_failure = next((each for each in left_out if isinstance(each, str)), None)
        error = None
        if 2 * failures.total() > len(draws):
            commonest, _ = failures.most_common(1)[0]
            error = (
                f"{failures.total():,} of {len(draws):,} bootstrap draws failed, too many for an interval "
                f"(bootstrap 0 gives the estimate alone). Most often, {commonest}"
            )
        elif jackknife_failure:
            error = f"BCa's jackknife failed, so use the percentile interval: {jackknife_failure}"
        columns = zip(self.scales, self._tabulate(draws).T, self._tabulate(left_out).T, strict=True)
        by_scale = {scale: BootstrapDraws(values, jackknifed, strata) for scale, values, jackknifed in columns}
        return BootstrapResult(by_scale, dict(failures.most_common()), error)


def _estimate_all(statistics: Sequence[_Statistic], draws: tuple[int, Ints, Ints]) -> list[list[DrawOutcome]]:
    """Return each statistic's outcomes in a batch, but for those beyond its number of draws.

    The batch is given as the number of its first draw, its counts and its seeds.
    """
    first, counts, seeds = draws
    wanted = (slice(max(statistic.n_draws - first, 0)) for statistic in statistics)
    return [each(counts[own], seeds[own]) if own.stop else [] for each, own in zip(statistics, wanted, strict=True)]


class _Jackknife(NamedTuple):
    """The sets of units that the jackknife leaves out, one set in each fit. By default there are none."""

    set_of: Ints = np.empty(0, np.int64)  # the set of each unit
    strata: Ints = np.empty(0, np.int64)  # the stratum of each set
    seed: int = 0  # for all its fits

    @classmethod
    def plan(cls, resampler: Resampler, rng: np.random.Generator) -> "_Jackknife":
        """Make each unit its own set. If there are too many, deal them into sets at random, ignoring strata."""
        count = len(resampler.unit_order)
        sets = min(count, MOST_JACKKNIFE_FITS)
        set_of = np.empty(count, np.int64)
        set_of[resampler.unit_order] = np.arange(count) if sets == count else rng.permutation(count) % sets
        sizes = resampler.stratum_sizes
        strata = np.arange(len(sizes)).repeat(sizes) if sets == count else np.zeros(sets, np.int64)
        return cls(set_of, strata, seed=int(rng.integers(2**63)))

    def draws(self, first: int, count: int) -> tuple[Ints, Ints]:
        """Return the counts and seeds of some of its fits. Each is a draw that has every unit once, but for one set."""
        return (self.set_of != np.arange(first, first + count)[:, None]).astype(np.int64), np.full(count, self.seed)


def bootstrap(
    method: Method,
    samples: Sequence[tuple[Resampler, int]],
    scales: Sequence[Scale],
    *,
    rng: np.random.Generator,
    progress: Callable[[int, int], None] | None = None,
    workers: int | None = None,
) -> list[BootstrapResult]:
    """Repeat the estimate of each sample in the same draws, and return a result for each.

    `samples` pairs each sample's resampler with its number of draws. The first has the most, and draws the units for
    all. `progress` is called with the draws done and their total.

    With any number of `workers` the draws are quick, and the same. With None they have every digit of a full fit,
    as those of stored studies must.
    """
    first, count = samples[0]
    if first.stratum_sizes.max() < 2:
        raise EstimationError("the bootstrap needs at least two PSUs or clusters. Set bootstrap to 0.")
    statistics = [_Statistic(method, resampler, scales, n_draws, quick=bool(workers)) for resampler, n_draws in samples]
    # Slow draws of real data go one by one, so that they are shared out evenly and their progress shows.
    is_slow = workers and not statistics[0].goes_in_batches
    size = 1 if is_slow else first.draws_at_once(with_rows=statistics[0].pools_rows)

    def estimate(
        own: Sequence[_Statistic], total: int, make: Callable[[int, int], tuple[Ints, Ints]], *, is_shown: bool
    ) -> list[list[DrawOutcome]]:
        """Return each statistic's outcomes in `total` draws. `make` gives so many, from a certain one on."""
        starts = range(0, total, size)
        batches = ((start, *make(start, min(size, total - start))) for start in starts)
        show = (lambda done, _: progress(min(done * size, total), total)) if progress and is_shown else None
        results = spread(partial(_estimate_all, own), batches, len(starts), workers, show)
        return [[outcome for each in results for outcome in each[i]] for i in range(len(own))]

    drawn = estimate(statistics, count, lambda _, draws: first.draw_counts(rng, draws), is_shown=True)
    jackknife = _Jackknife.plan(first, rng) if method.spec.interval == "bca" else _Jackknife()
    fits = len(jackknife.strata)
    left_out = estimate([each._replace(n_draws=fits) for each in statistics], fits, jackknife.draws, is_shown=False)
    return [each.collect(drawn[i], left_out[i], jackknife.strata) for i, each in enumerate(statistics)]
