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
from estimators.methods.scales import Scale, critical_value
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
    if few_units:
        df = few_units.df
        if not scale.is_ratio:
            return Interval(estimate, se, *scale.wald_interval(estimate, few_units.widening * se, level, df), df)
        if finite and draws.min() > 0 and 0 < estimate < math.inf:
            widened_se = few_units.widening * estimate * float(np.log(draws).std(ddof=1))
            return Interval(estimate, se, *scale.wald_interval(estimate, widened_se, level, df), df)
        tail = NormalDist().cdf(-few_units.widening * critical_value(level, df))  # a logarithm would be infinite
        tails = [tail, 1 - tail]
    elif len(resampled.left_out) and draws.min() < draws.max() and np.isfinite(estimate):
        tails = _bca_tails(tails, draws, estimate, _acceleration(resampled))
    lower, upper = np.quantile(draws, tails, method="linear" if finite else "inverted_cdf").tolist()
    return Interval(estimate, se, lower, upper, df)


def _acceleration(resampled: BootstrapDraws) -> float:
    """Return BCa's a = Σd³ / (6 (Σd²)^1.5), with d the jackknife's influence values, centred within strata."""
    values = resampled.left_out.clip(max=1e50)  # a ratio may be infinite
    strata = resampled.strata
    d = (np.bincount(strata, values) / np.bincount(strata))[strata] - values
    return float(np.sum(d**3) / (6 * np.sum(d**2) ** 1.5)) if np.sum(d**2) > 0 else 0.0


def _bca_tails(tails: list[float], draws: Floats, estimate: float, acceleration: float) -> list[float]:
    """Return the probabilities at which BCa takes the quantiles of the draws, in place of `tails`.

    Each is Φ(z0 + (z0 + z) / (1 - a (z0 + z))). Here Φ(z) is the plain tail, a is the acceleration, and Φ(z0) is the
    proportion of draws below the estimate.
    """
    normal = NormalDist()
    below = float(np.mean(draws < estimate) + np.mean(draws == estimate) / 2)
    if not 0 < below < 1:
        raise EstimationError("all draws lie on one side of the estimate, so use the percentile interval.")
    bias = normal.inv_cdf(below)
    shifted = [bias + normal.inv_cdf(tail) for tail in tails]
    return [normal.cdf(bias + z / (1 - acceleration * z)) for z in shifted]
