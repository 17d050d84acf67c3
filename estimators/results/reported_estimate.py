"""One estimate of an analysis, for all the rows or for a subgroup, with its interval.

With survey weights it comes with the *other average*: survey-weighted if the user asked for that over rows, and the
reverse. With imputations it is pooled from the estimates of the completed data sets.
"""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from estimators.checks.examined import ExaminedData, ReportedFit
from estimators.data.rows import UNWEIGHTED
from estimators.data.sample import Sample
from estimators.frames.design import Design
from estimators.inference.analytic import Interval
from estimators.inference.effect import estimate_effect
from estimators.inference.estimates import MOST_UNREQUESTED_DRAWS, Inference, IntervalEstimate, PointEstimate
from estimators.inference.resampling import Resampler
from estimators.inference.rubin import FEWEST_DRAWS, pool_intervals
from estimators.methods.scales import DIFFERENCE, Scale
from estimators.request import Request
from estimators.support.arrays import Bools, Floats
from estimators.support.errors import EstimationError


def with_other_average(design: Design, sample: Sample) -> Sample | None:
    """Return the sample with a survey-weighted average if it is averaged over rows, and the reverse.

    Return None if it has no weights.
    """
    if not sample.weighted:
        return None
    weights = UNWEIGHTED if sample.rows.average_weights.size else design.survey_weights
    return Sample(sample.rows._replace(average_weights=weights), sample.given_groups)


class DataSetEstimate:
    """The estimate from one data set with its interval, and with the other average if there is one.

    It is made in two steps, so that all the estimates of an analysis can share one bootstrap. First pass its `points`
    to `Inference.infer`, along with those of the others. Then give the results to `attach_intervals`. Its properties
    can be read only after that.
    """

    estimate: IntervalEstimate
    _other_average: IntervalEstimate | None = None

    def __init__(
        self,
        inference: Inference,
        point: PointEstimate,
        design: Design,
        other_average: Sample | None,
        among: Bools | None = None,
    ) -> None:
        """Estimate the effect under the other average too, if there is one and it can be estimated.

        `other_average` is from `with_other_average`, and has all the rows. `among` marks those of a subgroup.
        """
        self.inference = inference
        self.scale = inference.method.estimand.scale
        self.point = point
        self.points = [point]  # those that need an interval
        self.among = among
        self._averages_agree = False
        if other_average is None:
            return
        resampler = Resampler(other_average, design.units, among=among)
        try:
            effect = estimate_effect(inference.method, resampler.sample, point.seed)
        except EstimationError:
            return
        # With one coefficient of treatment the averages agree, and the other needs no draws of its own.
        self._averages_agree = math.isclose(effect.value, point.effect.value, rel_tol=1e-10)
        if not self._averages_agree:
            share = min(point.most_draws / max(inference.method.spec.bootstrap, 1), 1)  # of the draws, in this data set
            most_draws = min(max(share * MOST_UNREQUESTED_DRAWS, FEWEST_DRAWS), point.most_draws)
            self.points.append(PointEstimate(effect, resampler, point.seed, most_draws))

    def attach_intervals(self, estimates: Iterator[IntervalEstimate]) -> None:
        """Take the next of the `estimates` for each of its `points`, and leave the rest in the iterator."""
        self.estimate = next(estimates)
        if self._averages_agree:
            self._other_average = self.estimate
        elif len(self.points) > 1:
            self._other_average = next(estimates)

    @property
    def interval(self) -> Interval:
        """The estimate with its SE and limits, on the scale that the user asked for."""
        return self.estimate.intervals[self.scale]

    @property
    def averages(self) -> dict[str, Interval]:
        """The effect averaged over `rows`, and the `weighted` one. It is empty if there is no other average."""
        if self._other_average is None:
            return {}
        requested, other = (each.intervals[self.scale] for each in (self.estimate, self._other_average))
        is_survey_weighted = self.point.resampler.sample.rows.average_weights.size
        return {"rows": other, "weighted": requested} if is_survey_weighted else {"rows": requested, "weighted": other}


class ReportedEstimate:
    """An estimate as the user gets it: that of the one data set, or those of the completed data sets pooled."""

    def __init__(self, copies: Sequence[DataSetEstimate]) -> None:
        """Pool estimates that have their intervals."""
        self.copies = copies
        self.first = copies[0]
        self.inference = self.first.inference
        self.scale = self.first.scale
        self.intervals = {
            scale: self.pool([each.estimate.intervals[scale] for each in copies], scale)
            for scale in self.inference.scales
        }
        self.interval = self.intervals[self.scale]  # on the scale that the user asked for

    def pool(self, intervals: Sequence[Interval], scale: Scale | None = None) -> Interval:
        """Pool an interval from each data set, by default on the scale that the user asked for."""
        return pool_intervals(scale or self.scale, intervals, self.inference.level)

    @property
    def averages(self) -> dict[str, dict[str, float]]:
        """The effect averaged over `rows`, and the `weighted` one. It is empty if any data set lacks either."""
        found = [each.averages for each in self.copies]
        return {name: self.pool([each[name] for each in found]).as_record() for name in found[0] if all(found)}

    @property
    def draws(self) -> Floats:
        """The estimates in the bootstrap's draws, one data set after another. There are none without a bootstrap."""
        results = [each.estimate.bootstrap for each in self.copies]
        return np.concatenate([np.empty(0), *(result.by_scale[self.scale].draws for result in results if result)])

    @property
    def failures(self) -> Counter[str]:
        """The number of the bootstrap's draws that failed, for each reason."""
        results = [each.estimate.bootstrap for each in self.copies]
        return sum((Counter(result.failures) for result in results if result), Counter())

    def for_checks(self, data: Sequence[ExaminedData], request: Request, *, strictness: float = 1.0) -> ReportedFit:
        """Return the estimate in the form in which the checks examine it. `data` has an entry for each data set."""
        first, *others = (
            ReportedFit(
                data=examined,
                request=request,
                sample=each.point.resampler.sample,
                effect=each.point.effect,
                seed=each.point.seed,
                reported_se=self.intervals[DIFFERENCE].se,
                among=each.among,
                strictness=strictness,
                inference=self.inference,
                estimate=each.estimate,
                interval=self.interval,
            )
            for each, examined in zip(self.copies, data, strict=True)
        )
        return dataclasses.replace(first, others=tuple(others))
