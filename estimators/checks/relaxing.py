"""Test an assumption by refitting with it relaxed, which is how most checks work.

The *gap* is the relaxed estimate less the original. It is flagged if it is over half the estimate's SE, and is also
beyond chance by both of two SEs of its own:

- The robust SE comes from each cluster's influence on the two estimates. It allows for an effect that varies among
  clusters, but is too small if the groups have few clusters.
- The model-based SE is Hausman's: under the assumption, the gap's variance is the difference of the two variances. It
  holds for any number of clusters, if the model does.

Where the assumption is relaxed by adding terms, chance is judged with all the groups sharing their slopes. Terms that
each group must estimate for itself are so noisy that the test would have little power.

A model that has no influences, such as one of scikit-learn's, takes the SE from the first few bootstrap draws.

With imputations, the gap and both its SEs are pooled by Rubin's rules.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from estimators.checks.base import SHIFT_THAT_MATTERS, Finding
from estimators.checks.examined import ExaminedFit
from estimators.inference.analytic import Linearisation
from estimators.inference.bootstrap import bootstrap
from estimators.inference.resampling import Resampler
from estimators.inference.rubin import rubins_rules
from estimators.methods.scales import DIFFERENCE, critical_value
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError

LEVEL = 0.02  # of each test; it is stricter than 5% because an analysis gets several
_LEVEL_FOR_WHOLE_CLUSTERS = 0.05  # where those were treated, fewer checks apply and each has less power
_DRAWS = 30  # of the bootstrap, for each fit of a model that has no influences


class Gap(NamedTuple):
    """The difference between two estimates of one effect, with its two SEs."""

    size: float
    robust_se: float
    df: float  # of the robust SE
    model_se: float = 0.0

    @classmethod
    def pool(cls, gaps: Sequence["Gap"]) -> "Gap":
        """Pool the gaps of the completed data sets. A single one is returned as it is."""
        sizes = [gap.size for gap in gaps]
        dfs = [gap.df for gap in gaps]
        robust = rubins_rules(sizes, [gap.robust_se for gap in gaps], dfs)
        model = rubins_rules(sizes, [gap.model_se for gap in gaps], dfs)
        return cls(robust.estimate, robust.se, robust.df, model.se)

    def is_beyond_chance(self, level: float) -> bool:
        """Return whether the gap is significant at this level by both SEs."""
        by_robust = critical_value(1 - level, self.df) * self.robust_se
        return abs(self.size) > max(by_robust, critical_value(1 - level, math.inf) * self.model_se)


def shift_of(fit: ExaminedFit, gap: float) -> float:
    """Return the size of a gap in the fit's SEs. One that is mere rounding error is 0, even if the fit is exact."""
    if abs(gap) <= 1e-9 * max(abs(fit.difference), float(np.ptp(fit.sample.rows.outcome))):
        return 0.0
    if math.isnan(fit.se):
        raise EstimationError("the estimate has no SE to judge a change by.")
    return abs(gap) / fit.se if fit.se else math.inf


def linearised_gap(
    fit: ExaminedFit, size: float, *, influences: Floats, original: Linearisation, relaxed: Linearisation
) -> Gap:
    """Return a gap from a fit with its SEs, given each cluster's influence on it and both estimates' linearisations."""
    clusters = min(original.effective_clusters(), relaxed.effective_clusters())
    units = fit.data.design.units
    if not units.lie_within_clusters and units.present < len(units.block_unit):  # PSUs hold several clusters
        own = units if fit.among is None else units.of_rows(fit.among)
        influences = np.asarray(np.bincount(own.block_unit, influences), np.float64)
        clusters = min(clusters, own.present)
    inflation = relaxed.variance_parts.sum() / original.variance_parts.sum()
    model_se = float(np.fmin(fit.analytic_se, fit.se)) * math.sqrt(abs(inflation - 1))
    return Gap(size, float(np.linalg.norm(influences)), df=max(clusters - 1, 1.0), model_se=model_se)


def _first_draws(fit: ExaminedFit, count: int) -> Floats:
    """Return the estimate in the first draws of a bootstrap. They are the same draws for every fit of an analysis."""
    whole = fit.sample if fit.among is None else fit.data.sample_under(fit.roles)
    resampler = Resampler(whole, fit.data.design.units, among=fit.among)
    scales = list(dict.fromkeys([DIFFERENCE, fit.method.estimand.scale]))
    (result,) = bootstrap(fit.method, [(resampler, count)], scales, rng=np.random.default_rng(fit.seed), workers=1)
    if result.error:
        raise EstimationError("too many bootstrap draws failed.")
    return result.by_scale[DIFFERENCE].draws


def _gap_between(fit: ExaminedFit, relaxed: ExaminedFit, *, common_slopes: bool) -> Gap:
    """Return the gap between two fits. It is taken in the same groups, so that it shows nothing but the assumption."""
    if fit.method.standard_error(weighted=fit.sample.weighted) is None:
        count = min(fit.method.spec.bootstrap, _DRAWS)
        gaps = _first_draws(relaxed, count) - _first_draws(fit, count)
        return Gap(relaxed.difference - fit.difference, float(np.nanstd(gaps, ddof=1)), df=count - 1)
    if common_slopes:
        original = fit.with_common_slopes
        relaxed = relaxed.with_common_slopes
    else:
        original = fit.in_groups(relaxed.effect.partition)
    return linearised_gap(
        original,
        relaxed.difference - original.difference,
        influences=relaxed.linearisation.own_influences - original.linearisation.own_influences,
        original=original.linearisation,
        relaxed=relaxed.linearisation,
    )


class Relaxation:
    """A fit repeated with a remedy. Making one raises an `InputError` if that fails."""

    def __init__(self, fit: ExaminedFit, remedy: Mapping[str, Any]) -> None:
        self.fit = fit
        self.remedy = remedy
        self.relaxed = fit.refit(remedy)
        self.gap = self.relaxed.pooled_difference - fit.pooled_difference
        self.shift = shift_of(fit, self.gap)
        self.matters = self.shift > SHIFT_THAT_MATTERS

    def is_beyond_chance(self, *, common_slopes: bool = False, tests: int = 1) -> bool:
        """Test the gap. `common_slopes` is for added terms, and `tests` is how many such tests share the level."""
        pairs = zip(self.fit.copies, self.relaxed.copies, strict=True)
        gap = Gap.pool([_gap_between(*pair, common_slopes=common_slopes) for pair in pairs])
        level = _LEVEL_FOR_WHOLE_CLUSTERS if self.fit.sample.is_treated_by_cluster else LEVEL
        return gap.size * self.gap > 0 and gap.is_beyond_chance(level / (tests * self.fit.strictness))

    @property
    def estimates(self) -> str:
        """The relaxed estimate beside the original, as in '1.02, against 1.31'."""
        return self.fit.against(self.relaxed.value)

    def finding(self, *, flagged: bool, warning: str) -> Finding:
        """Return the finding of a check whose remedy this is."""
        return Finding(bool(flagged), warning, self.remedy, self.relaxed.value, self.shift)
