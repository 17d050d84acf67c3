"""An estimate with those that answer a neighbouring question: under the other average, and for clusters as a sample."""

import dataclasses
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from estimators.data.rows import UNWEIGHTED
from estimators.data.sample import Sample
from estimators.frames.design import Design
from estimators.inference.analytic import Interval
from estimators.inference.bootstrap import bootstrap
from estimators.inference.effect import estimate_effect
from estimators.inference.estimates import Inference, Inferred, Point
from estimators.inference.resampling import Resampler
from estimators.methods.base import make_method
from estimators.methods.scales import DIFFERENCE
from estimators.models.regression import Regression
from estimators.results import doubts
from estimators.results.numbers import limits, with_interval
from estimators.spec import Spec
from estimators.support.arrays import Bools
from estimators.support.errors import EstimationError

MOST_DRAWS = 200  # for an estimate that was not asked for
_OF_THE_LINEAR_MODEL = ("overlap", "groups", "min_clusters", "sparse_groups", "estimand")
_NEGLIGIBLE = 0.25  # standard errors


def with_other_average(design: Design, sample: Sample) -> Sample | None:
    """Survey-weighted if the sample is averaged by rows, and the reverse."""
    if not sample.weighted:
        return None
    weights = UNWEIGHTED if sample.rows.average_weights.size else design.survey_weights
    return Sample(sample.rows._replace(average_weights=weights), sample.given_groups)


class Examined:
    """Give its `points` to the inference, and then the results to `take`."""

    inferred: Inferred
    _other: Inferred | None = None

    def __init__(
        self, inference: Inference, point: Point, design: Design, other: Sample | None, among: Bools | None = None
    ) -> None:
        self.inference = inference
        self.scale = inference.method.estimand.scale
        self.points = [point]
        self._averages_agree = False
        if other is None:
            return
        resampler = Resampler(other, design.units, among=among)
        try:
            effect = estimate_effect(inference.method, resampler.sample, point.seed)
        except EstimationError:
            return
        # With one coefficient of treatment they do, and need no draws of their own.
        self._averages_agree = math.isclose(effect.value, point.effect.value, rel_tol=1e-10)
        if not self._averages_agree:
            self.points.append(Point(effect, resampler, point.seed, MOST_DRAWS))

    def take(self, results: Iterator[Inferred]) -> None:
        self.inferred, *others = (next(results) for _ in self.points)
        self._other = self.inferred if self._averages_agree else next(iter(others), None)

    @property
    def interval(self) -> Interval:
        return self.inferred.intervals[self.scale]

    @property
    def _is_weighted(self) -> bool:
        return bool(self.points[0].resampler.sample.rows.average_weights.size)

    @property
    def averages(self) -> dict[str, dict[str, float]]:
        if self._other is None:
            return {}
        both = [self.interval.as_record(), self._other.intervals[self.scale].as_record()]
        return dict(zip(("rows", "weighted"), both[::-1] if self._is_weighted else both, strict=True))

    @cached_property
    def clusters_as_sample(self) -> Interval | None:
        """Drawing PSUs keeps the clusters fixed. Draw clusters instead, if a trial shows that to vary much more."""
        effect, resampler, seed, _ = self.points[0]
        if self.inferred.drawn is None or resampler.whole_clusters or resampler.clusters < 2:
            return None
        of_clusters = Resampler(resampler.sample)
        try:
            if not self._clusters_vary_more(of_clusters):
                return None
            point = Point(effect, of_clusters, seed)
            (wider,) = dataclasses.replace(self.inference, scales=[self.scale]).infer(
                [point], np.random.default_rng(seed)
            )
        except EstimationError:
            return None
        interval = wider.intervals[self.scale]
        return interval if interval.upper - interval.lower > self.interval.upper - self.interval.lower else None

    def _clusters_vary_more(self, of_clusters: Resampler) -> bool:
        """Tried with the linear model in the same groups, whose draws cost next to nothing."""
        spec = self.inference.method.spec
        kept = {name: getattr(spec, name) for name in _OF_THE_LINEAR_MODEL}
        model = spec.model if spec.model in Regression.names else "linear"
        linear = make_method(Spec(model=model, **kept))
        _, of_psus, seed, _ = self.points[0]
        errors = []
        for resampler in (of_clusters, of_psus):
            (drawn,) = bootstrap(linear, [(resampler, MOST_DRAWS)], [DIFFERENCE], rng=np.random.default_rng(seed))
            if drawn.fault:
                return False
            errors.append(float(np.nanstd(drawn.by_scale[DIFFERENCE].draws)))
        count = of_clusters.clusters
        df = 1 / (1 / (count - 1) + 2 / MOST_DRAWS)
        return doubts.is_far_above(errors[0] * math.sqrt(count / (count - 1)), errors[1], df=df)

    def _on_averages(self) -> list[str]:
        if self._other is None or self._averages_agree or self._is_weighted:
            return []
        weighted = self._other.intervals[self.scale]
        difference = self.inference.difference(self._other, self.inferred)
        beyond_noise = difference.lower > self.scale.null or difference.upper < self.scale.null
        if not beyond_noise or abs(weighted.estimate - self.interval.estimate) < _NEGLIGIBLE * self.interval.se:
            return []
        return [
            f"The survey-weighted effect is {with_interval(weighted, self.inference.level)}, which differs from this "
            "average over rows by more than chance. For the effect in the population that the weights describe, set "
            "the option average to 'weighted'."
        ]

    @cached_property
    def warnings(self) -> list[str]:
        point = self.points[0]
        warnings = doubts.confounding_between_clusters(self.inference.method, point.effect)
        warnings += doubts.model_based_se(self.inference, point) + self._on_averages()
        if wider := self.clusters_as_sample:
            warnings.append(
                "The estimate depends on which clusters are included, as when the effect varies among them, and its "
                f"interval is for these {point.resampler.clusters:,} clusters only. If they are a sample of others, "
                f"use the wider {limits(wider, self.inference.level)}."
            )
        return warnings + self.inferred.failures_in_words()
