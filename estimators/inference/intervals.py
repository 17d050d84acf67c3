"""Make an interval from bootstrap draws: percentile, BCa, or one that allows for few sampling units.

BCa is the bias-corrected and accelerated percentile interval. The interval that allows for few units, which is the
option `interval: auto`, is estimate ± t × SE with the bootstrap's SE, widened a little.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from estimators.data.sums import ROWS, TREATED
from estimators.inference.analytic import Interval, Linearisation
from estimators.inference.bootstrap import BootstrapDraws
from estimators.inference.effect import Effect
from estimators.inference.resampling import Resampler
from estimators.methods.base import Method
from estimators.methods.scales import Scale, critical_value, two_sided_p_value
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError


class FewUnitsCorrection(NamedTuple):
    """What a bootstrap interval needs in order to allow for a small number of sampling units.

    A bootstrap of J units is too narrow by √((J - 1)/J), and for using z in place of t (Hesterberg 2015).
    """

    df: float  # of the t; it comes first, so that the smaller of two corrections is that with fewer
    widening: float  # the factor by which the bootstrap's SE is multiplied

    @classmethod
    def for_effect(cls, method: Method, resampler: Resampler, effect: Effect) -> "FewUnitsCorrection":
        """Find the correction for an estimate.

        The degrees of freedom are the units less the strata; or fewer, where a few units hold most of the information.
        """
        df = float(resampler.units.degrees_of_freedom)
        if resampler.draws_whole_clusters:
            df = min(df, Linearisation(method, effect).effective_clusters() - 1)
        else:
            treated, rows = resampler.block_sums.totals[:, [TREATED, ROWS]].T
            df = min(df, float(min(np.sum(treated > 0), np.sum(treated < rows)) - 1))
        drawn = len(resampler.unit_order)
        is_stratified = resampler.units.stratum is not None  # those draws lose no variance
        return cls(df=max(df, 1.0), widening=1.0 if is_stratified else math.sqrt(drawn / (drawn - 1)))


def bootstrap_interval(
    scale: Scale, estimate: float, resampled: BootstrapDraws, *, level: float, few_units: FewUnitsCorrection | None
) -> Interval:
    """Return the interval of an estimate from those of its draws that did not fail.

    It allows for `few_units` if that is given. Otherwise it is BCa if there was a jackknife, and else percentile. The
    SE that it reports is always the plain SD of the draws, or NaN if any is infinite.
    """
    draws = resampled.draws[~np.isnan(resampled.draws)]
    if not len(draws):
        return Interval(estimate)
    finite = np.isfinite(draws).all()
    se = float(draws.std(ddof=1)) if finite else math.nan
    tails = [(1 - level) / 2, (1 + level) / 2]
    df = math.inf
    # The normal quantile of the share of the draws that are below no effect, which gives the p-value.
    below = (np.sum(draws < scale.null) + np.sum(draws == scale.null) / 2) / len(draws)
    statistic = NormalDist().inv_cdf(float(np.clip(below, 1 / (len(draws) + 1), len(draws) / (len(draws) + 1))))
    if few_units:
        df = few_units.df
        if not scale.is_ratio:
            return Interval.wald(scale, estimate, few_units.widening * se, level=level, df=df)._replace(se=se)
        if finite and draws.min() > 0 and 0 < estimate < math.inf:
            widened_se = few_units.widening * estimate * float(np.log(draws).std(ddof=1))
            return Interval.wald(scale, estimate, widened_se, level=level, df=df)._replace(se=se)
        tail = NormalDist().cdf(-few_units.widening * critical_value(level, df))  # a logarithm would be infinite
        tails = [tail, 1 - tail]
        statistic /= few_units.widening
    elif len(resampled.left_out) and draws.min() < draws.max() and np.isfinite(estimate):
        bca = _BcaCorrection(_median_bias(draws, estimate), _acceleration(resampled))
        tails = [bca.corrected_tail(tail) for tail in tails]
        statistic = bca.plain_quantile(statistic)
    lower, upper = np.quantile(draws, tails, method="linear" if finite else "inverted_cdf").tolist()
    # If no draw is beyond no effect, the interval excludes that at every level, and the draws give only a bound.
    p_value = two_sided_p_value(statistic, df) if 0 < below < 1 else 2 / (len(draws) + 1)
    return Interval(estimate, se, lower, upper, df, p_value)


def _acceleration(resampled: BootstrapDraws) -> float:
    """Return BCa's a = Σd³ / (6 (Σd²)^1.5), with d the jackknife's influence values, centred within strata."""
    values = resampled.left_out.clip(max=1e50)  # a ratio may be infinite
    strata = resampled.strata
    d = (np.bincount(strata, values) / np.bincount(strata))[strata] - values
    return float(np.sum(d**3) / (6 * np.sum(d**2) ** 1.5)) if np.sum(d**2) > 0 else 0.0


def _median_bias(draws: Floats, estimate: float) -> float:
    """Return BCa's z0, for which Φ(z0) is the proportion of the draws that are below the estimate."""
    below = float(np.mean(draws < estimate) + np.mean(draws == estimate) / 2)
    if not 0 < below < 1:
        raise EstimationError("all draws lie on one side of the estimate, so use the percentile interval.")
    return NormalDist().inv_cdf(below)


class _BcaCorrection(NamedTuple):
    """How BCa moves a plain tail Φ(z), to Φ(z0 + (z0 + z) / (1 - a (z0 + z)))."""

    bias: float  # z0
    acceleration: float  # a

    def corrected_tail(self, tail: float) -> float:
        """Return the probability at which BCa takes the quantile of the draws, in place of a plain tail."""
        shifted = self.bias + NormalDist().inv_cdf(tail)
        return NormalDist().cdf(self.bias + shifted / (1 - self.acceleration * shifted))

    def plain_quantile(self, corrected: float) -> float:
        """Return the z that the correction moves to this normal quantile."""
        shifted = corrected - self.bias
        return shifted / max(1 + self.acceleration * shifted, 1e-9) - self.bias
