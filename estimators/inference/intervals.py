"""Intervals from bootstrap draws: percentile, BCa, and one that allows for few units."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from estimators.data.sums import ROWS, TREATED
from estimators.inference.analytic import Interval, Linearisation
from estimators.inference.bootstrap import Replicated
from estimators.inference.effect import Effect
from estimators.inference.resampling import Resampler
from estimators.methods.base import Method
from estimators.methods.scales import Scale, critical_value
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError


class FewUnits(NamedTuple):
    """A bootstrap of J units is too narrow by √((J - 1)/J), and for using z in place of t (Hesterberg 2015)."""

    df: float
    widening: float

    @classmethod
    def of(cls, method: Method, resampler: Resampler, effect: Effect) -> "FewUnits":
        """Units less strata; or fewer, where a few units hold most of the information."""
        df = float(resampler.units.degrees_of_freedom)
        if resampler.whole_clusters:
            df = min(df, Linearisation(method, effect).effective_clusters() - 1)
        else:
            treated, rows = resampler.blocks.totals[:, [TREATED, ROWS]].T
            df = min(df, float(min(np.sum(treated > 0), np.sum(treated < rows)) - 1))
        drawn = len(resampler.order)
        is_stratified = resampler.units.stratum is not None  # those draws lose no variance
        return cls(max(df, 1.0), 1.0 if is_stratified else math.sqrt(drawn / (drawn - 1)))


def bootstrap_interval(
    scale: Scale, estimate: float, replicated: Replicated, *, level: float, few_units: FewUnits | None
) -> Interval:
    """It allows for `few_units` if those are given, and is BCa if there was a jackknife."""
    draws = replicated.draws[~np.isnan(replicated.draws)]
    if not len(draws):
        return Interval(estimate)
    finite = np.isfinite(draws).all()
    se = float(draws.std(ddof=1)) if finite else math.nan
    tails = [(1 - level) / 2, (1 + level) / 2]
    df = math.inf
    if few_units:
        df = few_units.df
        if not scale.is_ratio:
            return Interval(estimate, se, *scale.wald_interval(estimate, few_units.widening * se, level, df), df)
        if finite and draws.min() > 0 and 0 < estimate < math.inf:
            spread = few_units.widening * estimate * float(np.log(draws).std(ddof=1))
            return Interval(estimate, se, *scale.wald_interval(estimate, spread, level, df), df)
        tail = NormalDist().cdf(-few_units.widening * critical_value(level, df))  # a logarithm would be infinite
        tails = [tail, 1 - tail]
    elif len(replicated.left_out) and draws.min() < draws.max() and np.isfinite(estimate):
        tails = _bca_tails(tails, draws, estimate, _acceleration(replicated))
    lower, upper = np.quantile(draws, tails, method="linear" if finite else "inverted_cdf").tolist()
    return Interval(estimate, se, lower, upper, df)


def _acceleration(replicated: Replicated) -> float:
    """a = Σd³ / (6 (Σd²)^1.5), with d the jackknife's influence values, centred within strata."""
    values = replicated.left_out.clip(max=1e50)  # an infinite ratio
    strata = replicated.strata
    d = (np.bincount(strata, values) / np.bincount(strata))[strata] - values
    return float(np.sum(d**3) / (6 * np.sum(d**2) ** 1.5)) if np.sum(d**2) > 0 else 0.0


def _bca_tails(tails: list[float], draws: Floats, estimate: float, acceleration: float) -> list[float]:
    """Φ(z0 + (z0 + z) / (1 - a (z0 + z))), with Φ(z0) the proportion of draws below the estimate."""
    normal = NormalDist()
    below = float(np.mean(draws < estimate) + np.mean(draws == estimate) / 2)
    if not 0 < below < 1:
        raise EstimationError("all draws lie on one side of the estimate, so use the percentile interval.")
    bias = normal.inv_cdf(below)
    shifted = [bias + normal.inv_cdf(tail) for tail in tails]
    return [normal.cdf(bias + z / (1 - acceleration * z)) for z in shifted]
