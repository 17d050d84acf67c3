"""The bootstrap over sampling units, and its percentile and BCa intervals."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from estimators.data.sample import Sample
from estimators.data.units import Units
from estimators.inference.effect import estimate_effect, on_scale
from estimators.inference.resampling import Resampler
from estimators.methods.base import Method
from estimators.methods.scales import Scale
from estimators.support.arrays import Floats, Ints
from estimators.support.errors import EstimationError

MOST_JACKKNIFE_FITS = 500  # with more units than this, BCa's jackknife leaves out several at a time


class Bootstrap(NamedTuple):
    """The draws (NaN where one failed), why they failed, and what follows from the rest."""

    draws: Floats
    failures: dict[str, int]
    se: float
    lower: float
    upper: float


def bootstrap(
    method: Method,
    sample: Sample,
    units: Units | None,
    estimates: Mapping[Scale, float],
    *,
    rng: np.random.Generator,
    level: float,
    progress: Callable[[int, int], None] | None = None,
) -> dict[Scale, Bootstrap]:
    """Repeat the whole estimate, trimming and grouping included, on as many resamples as the method asks for."""
    count = method.spec.bootstrap
    resampler = Resampler(sample, units or Units.clusters_of(sample.rows))
    if resampler.sizes.max() < 2:
        raise EstimationError("the bootstrap needs at least two PSUs or clusters. Set bootstrap to 0.")
    headline = list(estimates).index(method.estimand.scale)

    def statistic(counts: Ints, seed: int) -> list[float]:
        """A ratio of 0 or infinity is a draw like any other: leaving it out would shorten one tail."""
        effect = estimate_effect(method, resampler.draw(counts), seed, as_difference=True)
        values = [on_scale(effect.fits.table, scale)[0] if scale.is_ratio else effect.value for scale in estimates]
        if np.isnan(values[headline]):
            raise EstimationError("the outcome never varies, so there is no ratio.")
        return values

    draws = np.full((count, len(estimates)), np.nan)
    failures = Counter[str]()
    for number in range(count):
        try:
            draws[number] = statistic(resampler.counts(rng), int(rng.integers(2**63)))
        except EstimationError as error:
            failures[re.sub(r"group \d+ of \d+", "a group", str(error))] += 1
        if progress:
            progress(number + 1, count)
    if 2 * failures.total() > count:
        raise EstimationError(
            f"{failures.total():,} of {count:,} bootstrap draws failed, too many for an interval "
            f"(bootstrap 0 gives the estimate alone). Most often, {failures.most_common(1)[0][0]}"
        )
    accelerations = _accelerations(resampler, statistic, rng) if method.spec.interval == "bca" else None
    results = {}
    for i, (scale, estimate) in enumerate(estimates.items()):
        values = draws[~np.isnan(draws[:, i]), i]
        if not len(values):
            continue
        tails = [(1 - level) / 2, (1 + level) / 2]
        if accelerations is not None and values.min() < values.max() and np.isfinite(estimate):
            tails = _bca_tails(tails, values, estimate, accelerations[i])
        finite = np.isfinite(values).all()
        limits = np.quantile(values, tails, method="linear" if finite else "inverted_cdf").tolist()
        se = float(values.std(ddof=1)) if finite else np.nan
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
    """Φ(z0 + (z0 + z) / (1 - a (z0 + z))), with Φ(z0) the proportion of draws below the estimate."""
    normal = NormalDist()
    below = float(np.mean(draws < estimate) + np.mean(draws == estimate) / 2)
    if not 0 < below < 1:
        raise EstimationError("all draws lie on one side of the estimate, so use the percentile interval.")
    bias = normal.inv_cdf(below)
    shifted = [bias + normal.inv_cdf(tail) for tail in tails]
    return [normal.cdf(bias + z / (1 - acceleration * z)) for z in shifted]
