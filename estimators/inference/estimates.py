"""Give point estimates their intervals, analytic or from the bootstrap, and find the differences between them.

`Inference` is the way in, both for real data and for simulations. It turns each `PointEstimate` into an
`IntervalEstimate`. Estimates that are given to it together share their bootstrap draws, so that the interval of a
difference between them allows for their correlation.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from estimators.inference.analytic import Interval, Linearisation, analytic_difference
from estimators.inference.bootstrap import BootstrapResult, bootstrap
from estimators.inference.effect import Effect, estimate_effect, on_scales
from estimators.inference.intervals import FewUnitsCorrection, bootstrap_interval
from estimators.inference.resampling import Resampler
from estimators.methods.base import Method, make_method
from estimators.methods.scales import Scale
from estimators.support.errors import EstimationError

MOST_UNREQUESTED_DRAWS = 200  # for the bootstrap of an estimate that the user did not ask for
SPLIT_COMPARISONS = "Treatment goes mostly by PSU, so draws of PSUs lose comparisons within clusters."


class PointEstimate(NamedTuple):
    """An estimate from a design's rows, or from some of them, with what is needed to repeat it in a bootstrap."""

    effect: Effect
    resampler: Resampler  # its `sample` is the one that gave the effect
    seed: int  # with which the effect was estimated
    most_draws: float = math.inf  # a cap on the number of its bootstrap draws


@dataclass
class IntervalEstimate:
    """A point estimate with its interval on each scale, and the bootstrap, if any, from which those came."""

    point: PointEstimate
    intervals: dict[Scale, Interval] = field(default_factory=dict)
    bootstrap: BootstrapResult | None = None  # None if the intervals are analytic
    few_units: FewUnitsCorrection | None = None  # None unless the bootstrap's intervals allow for few units
    error: str | None = None  # why the bootstrap gave no interval; `intervals` then holds the estimates alone


@dataclass(frozen=True)
class Inference:
    """A way of making intervals for one method's estimates. The method's options say whether it is the bootstrap."""

    method: Method
    scales: Sequence[Scale]  # on which intervals are wanted; the estimand's is among them
    level: float  # the confidence level
    workers: int | None = None  # the bootstrap's processes; `bootstrap` says what None means

    def infer(
        self,
        points: Sequence[PointEstimate],
        rng: np.random.Generator,
        progress: Callable[[int, int], None] | None = None,
    ) -> list[IntervalEstimate]:
        """Return the intervals of each point estimate. In a bootstrap, all come from the same draws.

        If the bootstrap gives the first no interval, raise an `EstimationError`. For any other, set its `error`.
        """
        count = self.method.spec.bootstrap
        if not count:
            return [IntervalEstimate(point, self.analytic(point.effect)) for point in points]
        samples = [(point.resampler, int(min(count, point.most_draws))) for point in points]
        results = bootstrap(self.method, samples, self.scales, rng=rng, progress=progress, workers=self.workers)
        estimates = [self._from_draws(point, result) for point, result in zip(points, results, strict=True)]
        if estimates[0].error:
            raise EstimationError(estimates[0].error)
        return estimates

    def analytic(self, effect: Effect) -> dict[Scale, Interval]:
        """Return the Wald interval on each scale, from the analytic SE. It uses t if the options ask for that."""
        df = math.inf
        if self.method.spec.uses_t and not math.isnan(effect.se):
            df = Linearisation(self.method, effect).degrees_of_freedom()
        with_se = on_scales(effect, self.method.estimand.scale, self.scales)
        return {scale: Interval.wald(scale, *with_se[scale], level=self.level, df=df) for scale in self.scales}

    def _from_draws(self, point: PointEstimate, result: BootstrapResult) -> IntervalEstimate:
        """Make one estimate's intervals from its bootstrap draws, or else record why there are none."""
        with_se = on_scales(point.effect, self.method.estimand.scale, self.scales)
        values = {scale: value for scale, (value, _) in with_se.items()}
        without_limits = {scale: Interval(values[scale]) for scale in self.scales}
        estimate = IntervalEstimate(point, without_limits, bootstrap=result, error=result.error)
        if estimate.error and point.resampler.splits_comparisons:
            estimate.error += f" {SPLIT_COMPARISONS} Leave out the option psu, to draw whole clusters."
        if point.resampler.units.present < 2:
            estimate.error = "its rows are in one PSU or cluster, which is too few for an interval."
        if estimate.error:
            return estimate
        if self.method.spec.interval == "auto":
            estimate.few_units = FewUnitsCorrection.for_effect(self.method, point.resampler, point.effect)
        try:
            estimate.intervals = {
                scale: bootstrap_interval(scale, values[scale], draws, level=self.level, few_units=estimate.few_units)
                for scale, draws in result.by_scale.items()
            }
        except EstimationError as error:
            estimate.error = str(error)
        return estimate

    def difference(self, first: IntervalEstimate, second: IntervalEstimate) -> Interval:
        """Return the first estimate less the second, on the estimand's scale; for ratios, the first over the second.

        Both must come from one call of `infer`. If either has no interval, the difference has none.
        """
        scale = self.method.estimand.scale
        intervals = (first.intervals[scale], second.intervals[scale])
        value = float(scale.between(intervals[0].estimate, intervals[1].estimate))
        if first.error or second.error or np.isnan([each.lower for each in intervals]).any():
            return Interval(value)
        if first.bootstrap is None or second.bootstrap is None:
            return self._analytic_difference(first.point, second.point)._replace(estimate=value)
        differences = first.bootstrap.by_scale[scale].compare_with(second.bootstrap.by_scale[scale], scale)
        few_units = None
        if first.few_units and second.few_units:
            few_units = min(first.few_units, second.few_units)  # the one with fewer degrees of freedom
        try:
            return bootstrap_interval(scale, value, differences, level=self.level, few_units=few_units)
        except EstimationError:
            return Interval(value)

    def with_robust_se(self) -> "Inference":
        """Return this inference with the cluster sandwich in place of any model-based SE. CR2 is robust already."""
        spec = self.method.spec
        if spec.se == "cr2":
            return self
        return replace(self, method=make_method(replace(spec, se="robust", engine="fast")))

    def _analytic_difference(self, first: PointEstimate, second: PointEstimate) -> Interval:
        """Return the Wald interval of the difference between two estimates that may share clusters.

        Both are refitted with robust SEs, since a model's own SEs know nothing of what two estimates share.
        """
        robust = self.with_robust_se()
        scale = self.method.estimand.scale
        intervals = []
        influences = np.zeros((2, len(first.resampler.cluster_has_rows)))
        for point, row in zip((first, second), influences, strict=True):
            effect = estimate_effect(robust.method, point.resampler.sample, point.seed)
            intervals.append(robust.analytic(effect)[scale])
            linearisation = Linearisation(robust.method, effect)
            if linearisation:
                row[point.resampler.cluster_has_rows] = linearisation.standardised_influences
            else:
                row[:] = np.nan
        return analytic_difference(scale, *intervals, correlation=influences[0] @ influences[1], level=self.level)
