"""Estimates with their intervals, analytic or from the bootstrap, and the differences between them."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from estimators.inference.analytic import Interval, Linearisation, analytic_difference
from estimators.inference.bootstrap import Drawn, bootstrap
from estimators.inference.effect import Effect, estimate_effect, on_scales
from estimators.inference.intervals import FewUnits, bootstrap_interval
from estimators.inference.resampling import Resampler
from estimators.methods.base import Method, make_method
from estimators.methods.scales import Scale
from estimators.support.errors import EstimationError

SPLIT_COMPARISONS = "Treatment goes mostly by PSU, so draws of PSUs lose comparisons within clusters."


class Point(NamedTuple):
    """An estimate from a design's rows, or from some of them."""

    effect: Effect
    resampler: Resampler
    seed: int  # with which it was made
    most_draws: float = math.inf


@dataclass
class Inferred:
    point: Point
    intervals: dict[Scale, Interval] = field(default_factory=dict)
    drawn: Drawn | None = None
    few_units: FewUnits | None = None
    fault: str | None = None  # why it has no interval

    def failures_in_words(self) -> list[str]:
        if self.drawn is None or not (failures := self.drawn.failures):
            return []
        count = len(next(iter(self.drawn.by_scale.values())).draws)
        reasons = " ".join(f"In {times:,}, {reason}" for reason, times in itertools.islice(failures.items(), 3))
        return [
            f"{sum(failures.values()):,} of {count:,} bootstrap draws failed, and the interval rests on the rest. "
            f"{reasons}"
        ]


@dataclass(frozen=True)
class Inference:
    method: Method
    scales: Sequence[Scale]  # the estimand's is among them
    level: float
    workers: int | None = None  # of the bootstrap

    def infer(
        self, points: Sequence[Point], rng: np.random.Generator, progress: Callable[[int, int], None] | None = None
    ) -> list[Inferred]:
        """All from the same draws. It is an error for the first to have no interval, and a `fault` for the others."""
        count = self.method.spec.bootstrap
        if not count:
            return [Inferred(point, self.analytic(point.effect)) for point in points]
        samples = [(point.resampler, int(min(count, point.most_draws))) for point in points]
        draws = bootstrap(self.method, samples, self.scales, rng=rng, progress=progress, workers=self.workers)
        results = [self._from_draws(point, drawn) for point, drawn in zip(points, draws, strict=True)]
        if results[0].fault:
            raise EstimationError(results[0].fault)
        return results

    def analytic(self, effect: Effect) -> dict[Scale, Interval]:
        df = math.inf
        if self.method.spec.uses_t and not math.isnan(effect.se):
            df = Linearisation(self.method, effect).degrees_of_freedom()
        moments = on_scales(effect, self.method.estimand.scale, self.scales)
        return {scale: Interval.wald(scale, *moments[scale], level=self.level, df=df) for scale in self.scales}

    def _from_draws(self, point: Point, drawn: Drawn) -> Inferred:
        moments = on_scales(point.effect, self.method.estimand.scale, self.scales)
        result = Inferred(
            point, {scale: Interval(moments[scale][0]) for scale in self.scales}, drawn, fault=drawn.fault
        )
        if result.fault and point.resampler.splits_comparisons:
            result.fault += f" {SPLIT_COMPARISONS} Leave out the option psu, to draw whole clusters."
        if point.resampler.units.present < 2:
            result.fault = "its rows are in one PSU or cluster, which is too few for an interval."
        if result.fault:
            return result
        if self.method.spec.interval == "auto":
            result.few_units = FewUnits.of(self.method, point.resampler, point.effect)
        try:
            result.intervals = {
                scale: bootstrap_interval(scale, moments[scale][0], each, level=self.level, few_units=result.few_units)
                for scale, each in drawn.by_scale.items()
            }
        except EstimationError as error:
            result.fault = str(error)
        return result

    def difference(self, first: Inferred, second: Inferred) -> Interval:
        """On the estimand's scale."""
        scale = self.method.estimand.scale
        intervals = (first.intervals[scale], second.intervals[scale])
        value = float(scale.between(intervals[0].estimate, intervals[1].estimate))
        if first.fault or second.fault or np.isnan([each.lower for each in intervals]).any():
            return Interval(value)
        if first.drawn is None or second.drawn is None:
            return self._analytic_difference(first.point, second.point)._replace(estimate=value)
        replicated = first.drawn.by_scale[scale].against(second.drawn.by_scale[scale], scale)
        few_units = first.few_units and second.few_units and min(first.few_units, second.few_units)
        try:
            return bootstrap_interval(scale, value, replicated, level=self.level, few_units=few_units)
        except EstimationError:
            return Interval(value)

    def robust(self) -> "Inference":
        """With the cluster sandwich in place of a model-based SE."""
        spec = self.method.spec
        return (
            self if spec.se == "cr2" else replace(self, method=make_method(replace(spec, se="robust", engine="fast")))
        )

    def _analytic_difference(self, first: Point, second: Point) -> Interval:
        """Always from robust SEs: a model's own know nothing of what two estimates share."""
        robust = self.robust()
        scale = self.method.estimand.scale
        intervals = []
        influences = np.zeros((2, len(first.resampler.has_rows)))
        for point, row in zip((first, second), influences, strict=True):
            effect = estimate_effect(robust.method, point.resampler.sample, point.seed)
            intervals.append(robust.analytic(effect)[scale])
            if linearisation := Linearisation(robust.method, effect):
                row[point.resampler.has_rows] = linearisation.standardised_influences
            else:
                row[:] = np.nan
        return analytic_difference(scale, *intervals, correlation=influences[0] @ influences[1], level=self.level)
