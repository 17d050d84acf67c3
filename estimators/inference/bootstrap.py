"""The bootstrap over sampling units: the same draws for any number of estimates."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from estimators.inference.effect import estimate_effect, on_scale
from estimators.inference.resampling import Resampler
from estimators.methods.base import Method
from estimators.methods.scales import Scale
from estimators.support.arrays import Floats, Ints
from estimators.support.errors import EstimationError
from estimators.support.parallel import spread

MOST_JACKKNIFE_FITS = 500  # with more units than this, BCa's jackknife leaves out several at a time

Outcome: TypeAlias = list[float] | str  # the estimate on each scale, or why there is none


class Replicated(NamedTuple):
    """One estimate, repeated. Values are NaN where a draw failed."""

    draws: Floats
    left_out: Floats  # the jackknife's estimates, for BCa
    strata: Ints  # of those

    def against(self, other: "Replicated", scale: Scale) -> "Replicated":
        """How the two differ, in the draws that both have."""
        shared = min(len(self.draws), len(other.draws))
        draws = scale.between(self.draws[:shared], other.draws[:shared])
        return Replicated(draws, scale.between(self.left_out, other.left_out), self.strata)


class Drawn(NamedTuple):
    by_scale: dict[Scale, Replicated]
    failures: dict[str, int]  # the commonest first
    fault: str | None  # why they can give no interval


class _Statistic(NamedTuple):
    """The whole estimate, trimming and grouping included, from counts of units."""

    method: Method
    resampler: Resampler
    scales: Sequence[Scale]
    draws: int
    quick: bool

    def __call__(self, counts: Ints, seed: int) -> Outcome:
        """A ratio of 0 or infinity is a draw like any other: leaving it out would shorten one tail."""
        try:
            effect = estimate_effect(
                self.method, self.resampler.draw(counts, quick=self.quick), seed, as_difference=True
            )
        except EstimationError as error:
            return str(error)
        values = [on_scale(effect.fits.table, scale)[0] if scale.is_ratio else effect.value for scale in self.scales]
        if np.isnan(values[self.scales.index(self.method.estimand.scale)]):
            return "the outcome never varies, so there is no ratio."
        return values

    def table(self, outcomes: Sequence[Outcome]) -> Floats:
        failed = [np.nan] * len(self.scales)
        return np.array([failed if isinstance(each, str) else each for each in outcomes]).reshape(-1, len(failed))

    def drawn(self, draws: Sequence[Outcome], left_out: Sequence[Outcome], strata: Ints) -> Drawn:
        failures = Counter(re.sub(r"group \d+ of \d+", "a group", each) for each in draws if isinstance(each, str))
        fault = None
        if 2 * failures.total() > len(draws):
            fault = (
                f"{failures.total():,} of {len(draws):,} bootstrap draws failed, too many for an interval "
                f"(bootstrap 0 gives the estimate alone). Most often, {failures.most_common(1)[0][0]}"
            )
        elif error := next((each for each in left_out if isinstance(each, str)), None):
            fault = f"BCa's jackknife failed, so use the percentile interval: {error}"
        columns = zip(self.scales, self.table(draws).T, self.table(left_out).T, strict=True)
        by_scale = {scale: Replicated(values, jackknifed, strata) for scale, values, jackknifed in columns}
        return Drawn(by_scale, dict(failures.most_common()), fault)


def _estimate_all(statistics: Sequence[_Statistic], draw: tuple[int, Ints, int]) -> list[Outcome]:
    number, counts, seed = draw
    return [statistic(counts, seed) if number < statistic.draws else [] for statistic in statistics]


class _Jackknife(NamedTuple):
    batch_of: Ints = np.empty(0, np.int64)  # each unit
    strata: Ints = np.empty(0, np.int64)  # of the batches
    seed: int = 0

    @classmethod
    def of(cls, resampler: Resampler, rng: np.random.Generator) -> "_Jackknife":
        count = len(resampler.order)
        batches = min(count, MOST_JACKKNIFE_FITS)
        batch_of = np.empty(count, np.int64)
        batch_of[resampler.order] = np.arange(count) if batches == count else rng.permutation(count) % batches
        strata = resampler.stratum if batches == count else np.zeros(batches, np.int64)
        return cls(batch_of, strata, int(rng.integers(2**63)))


def bootstrap(
    method: Method,
    samples: Sequence[tuple[Resampler, int]],
    scales: Sequence[Scale],
    *,
    rng: np.random.Generator,
    progress: Callable[[int, int], None] | None = None,
    workers: int | None = None,
) -> list[Drawn]:
    """Repeat the estimate of each sample in as many draws as is given with it. The first has the most.

    With any number of `workers` the draws are quick, and the same. With none they have every digit of a full fit,
    as those of stored studies must.
    """
    design, count = samples[0]
    if design.sizes.max() < 2:
        raise EstimationError("the bootstrap needs at least two PSUs or clusters. Set bootstrap to 0.")
    statistics = [_Statistic(method, resampler, scales, draws, bool(workers)) for resampler, draws in samples]
    estimate_all = partial(_estimate_all, statistics)
    draws = ((number, design.counts(rng), int(rng.integers(2**63))) for number in range(count))
    outcomes = spread(estimate_all, draws, count, workers, progress)
    jackknife = _Jackknife.of(design, rng) if method.spec.interval == "bca" else _Jackknife()
    batches = len(jackknife.strata)
    without = ((0, (jackknife.batch_of != batch).astype(np.int64), jackknife.seed) for batch in range(batches))
    left_out = spread(estimate_all, without, batches, workers)
    return [
        statistic.drawn(
            [each[i] for each in outcomes[: statistic.draws]], [each[i] for each in left_out], jackknife.strata
        )
        for i, statistic in enumerate(statistics)
    ]
