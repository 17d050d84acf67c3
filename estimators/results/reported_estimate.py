"""One estimate of an analysis, for all the rows or for a subgroup, with its interval.

With survey weights it comes with the *other average*: survey-weighted if the user asked for that over rows, and the
reverse.
"""

import math
from collections.abc import Iterator

from estimators.checks.examined import ExaminedData, ReportedFit
from estimators.data.rows import UNWEIGHTED
from estimators.data.sample import Sample
from estimators.frames.design import Design
from estimators.inference.analytic import Interval
from estimators.inference.effect import estimate_effect
from estimators.inference.estimates import MOST_UNREQUESTED_DRAWS, Inference, IntervalEstimate, PointEstimate
from estimators.inference.resampling import Resampler
from estimators.methods.scales import DIFFERENCE
from estimators.request import Request
from estimators.support.arrays import Bools
from estimators.support.errors import EstimationError


def with_other_average(design: Design, sample: Sample) -> Sample | None:
    """Return the sample with a survey-weighted average if it is averaged over rows, and the reverse.

    Return None if it has no weights.
    """
    if not sample.weighted:
        return None
    weights = UNWEIGHTED if sample.rows.average_weights.size else design.survey_weights
    return Sample(sample.rows._replace(average_weights=weights), sample.given_groups)


class ReportedEstimate:
    """An estimate with its interval, and with the other average if there is one.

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
        self._among = among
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
            self.points.append(PointEstimate(effect, resampler, point.seed, most_draws=MOST_UNREQUESTED_DRAWS))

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
    def _is_survey_weighted(self) -> bool:
        """Whether the average that the user asked for is the survey-weighted one."""
        return bool(self.point.resampler.sample.rows.average_weights.size)

    @property
    def averages(self) -> dict[str, dict[str, float]]:
        """The effect averaged over `rows`, and the `weighted` one. It is empty if there is no other average."""
        if self._other_average is None:
            return {}
        requested = self.interval.as_record()
        other = self._other_average.intervals[self.scale].as_record()
        if self._is_survey_weighted:
            return {"rows": other, "weighted": requested}
        return {"rows": requested, "weighted": other}

    def for_checks(self, data: ExaminedData, request: Request, *, strictness: float = 1.0) -> ReportedFit:
        """Return the estimate in the form in which the checks examine it."""
        point = self.point
        return ReportedFit(
            data=data,
            request=request,
            sample=point.resampler.sample,
            effect=point.effect,
            seed=point.seed,
            reported_se=self.estimate.intervals[DIFFERENCE].se,
            among=self._among,
            strictness=strictness,
            inference=self.inference,
            estimate=self.estimate,
        )
