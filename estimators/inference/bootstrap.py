"""The bootstrap over sampling units: the same draws for any number of estimates."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from estimators.inference.effect import estimate_effect, on_scale
from estimators.inference.resampling import Resampler
from estimators.methods.base import Method
from estimators.methods.scales import Scale
from estimators.support.arrays import Floats, Ints
from estimators.support.errors import EstimationError

MOST_JACKKNIFE_FITS = 500  # with more units than this, BCa's jackknife leaves out several at a time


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


class _Statistic:
    """The whole estimate, trimming and grouping included, from counts of units."""

    def __init__(self, method: Method, resampler: Resampler, scales: Sequence[Scale], count: int) -> None:
        self.method = method
        self.resampler = resampler
        self.scales = scales
        self.draws = np.full((count, len(scales)), np.nan)
        self.failures = Counter[str]()

    def __call__(self, counts: Ints, seed: int) -> list[float]:
        """A ratio of 0 or infinity is a draw like any other: leaving it out would shorten one tail."""
        effect = estimate_effect(self.method, self.resampler.draw(counts), seed, as_difference=True)
        values = [on_scale(effect.fits.table, scale)[0] if scale.is_ratio else effect.value for scale in self.scales]
        if np.isnan(values[self.scales.index(self.method.estimand.scale)]):
            raise EstimationError("the outcome never varies, so there is no ratio.")
        return values

    def record(self, number: int, counts: Ints, seed: int) -> None:
        try:
            if number < len(self.draws):
                self.draws[number] = self(counts, seed)
        except EstimationError as error:
            self.failures[re.sub(r"group \d+ of \d+", "a group", str(error))] += 1

    def finish(self, jackknife: "_Jackknife") -> Drawn:
        fault = None
        left_out = np.full((len(jackknife.strata), len(self.scales)), np.nan)
        if 2 * self.failures.total() > len(self.draws):
            fault = (
                f"{self.failures.total():,} of {len(self.draws):,} bootstrap draws failed, too many for an interval "
                f"(bootstrap 0 gives the estimate alone). Most often, {self.failures.most_common(1)[0][0]}"
            )
        else:
            try:
                for batch, values in enumerate(left_out):
                    values[:] = self((jackknife.batch_of != batch).astype(np.int64), jackknife.seed)
            except EstimationError as error:
                fault = f"BCa's jackknife failed, so use the percentile interval: {error}"
        by_scale = {
            scale: Replicated(self.draws[:, i], left_out[:, i], jackknife.strata) for i, scale in enumerate(self.scales)
        }
        return Drawn(by_scale, dict(self.failures.most_common()), fault)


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
) -> list[Drawn]:
    """Repeat the estimate of each sample in as many draws as is given with it. The first has the most."""
    design, count = samples[0]
    if design.sizes.max() < 2:
        raise EstimationError("the bootstrap needs at least two PSUs or clusters. Set bootstrap to 0.")
    statistics = [_Statistic(method, resampler, scales, draws) for resampler, draws in samples]
    for number in range(count):
        counts = design.counts(rng)
        seed = int(rng.integers(2**63))
        for statistic in statistics:
            statistic.record(number, counts, seed)
        if progress:
            progress(number + 1, count)
    jackknife = _Jackknife.of(design, rng) if method.spec.interval == "bca" else _Jackknife()
    return [statistic.finish(jackknife) for statistic in statistics]
