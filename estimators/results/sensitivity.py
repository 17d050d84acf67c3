"""An estimate with those that answer a neighbouring question: under the other average, and for clusters as a sample."""

import dataclasses
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.checks import doubts
from estimators.data.rows import UNWEIGHTED
from estimators.data.sample import Sample
from estimators.frames.design import Design
from estimators.inference.analytic import Interval
from estimators.inference.bootstrap import bootstrap
from estimators.inference.effect import estimate_effect
from estimators.inference.estimates import SPLIT_COMPARISONS, Inference, Inferred, Point
from estimators.inference.formatting import limits, with_interval
from estimators.inference.resampling import Resampler
from estimators.methods.base import make_method
from estimators.methods.scales import DIFFERENCE
from estimators.models.regression import Regression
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


class _Trial(NamedTuple):
    """The SEs from drawing each kind of unit, and the degrees of freedom of their ratio."""

    of_clusters: float
    of_psus: float
    df: float


def _width(interval: Interval) -> float:
    return interval.upper - interval.lower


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
    def _trial(self) -> _Trial | None:
        """Of drawing clusters in place of PSUs, with the linear model in the same groups, which costs little."""
        _, of_psus, seed, _ = self.points[0]
        if self.inferred.drawn is None or of_psus.whole_clusters or of_psus.clusters < 2:
            return None
        spec = self.inference.method.spec
        kept = {name: getattr(spec, name) for name in _OF_THE_LINEAR_MODEL}
        model = spec.model if spec.model in Regression.names else "linear"
        linear = make_method(Spec(model=model, **kept))
        errors = []
        for resampler in (Resampler(of_psus.sample), of_psus):
            (drawn,) = bootstrap(linear, [(resampler, MOST_DRAWS)], [DIFFERENCE], rng=np.random.default_rng(seed))
            if drawn.fault:
                return None
            errors.append(float(np.nanstd(drawn.by_scale[DIFFERENCE].draws)))
        count = of_psus.clusters
        return _Trial(errors[0] * math.sqrt(count / (count - 1)), errors[1], 1 / (1 / (count - 1) + 2 / MOST_DRAWS))

    def _by_drawing_clusters(self) -> Interval | None:
        effect, resampler, seed, _ = self.points[0]
        inference = dataclasses.replace(self.inference, scales=[self.scale])
        try:
            (inferred,) = inference.infer(
                [Point(effect, Resampler(resampler.sample), seed)], np.random.default_rng(seed)
            )
        except EstimationError:
            return None
        return inferred.intervals[self.scale]

    @cached_property
    def clusters_as_sample(self) -> Interval | None:
        """Drawing PSUs keeps the clusters fixed. Draw clusters instead, if the trial shows that to vary much more."""
        trial = self._trial
        if not trial or not doubts.is_far_above(trial.of_clusters, trial.of_psus, df=trial.df):
            return None
        interval = self._by_drawing_clusters()
        return interval if interval and _width(interval) > _width(self.interval) else None

    def _on_split_comparisons(self) -> list[str]:
        """Clusters that are fixed cannot vary more than a sample of them does."""
        trial = self._trial
        if not trial or not self.points[0].resampler.splits_comparisons:
            return []
        if not doubts.is_far_below(trial.of_clusters, trial.of_psus, df=trial.df):
            return []
        if not (interval := self._by_drawing_clusters()) or not _width(interval) < _width(self.interval):
            return []
        return [
            f"{SPLIT_COMPARISONS} So this interval is too wide. Drawing whole clusters, as without the option psu, "
            f"gives {limits(interval, self.inference.level)}."
        ]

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
        return warnings + self._on_split_comparisons() + self.inferred.failures_in_words()
