"""Find the null setting that goes with a search for power, at which the rejection rate is the type I error.

It is a setting that differs from the search's own in one parameter, and has no effect. If the search is for the effect
itself, it may be the lower limit. Where the process gives no truth, an effect of 0 is recognised by a parameter of 0
and a rejection rate that stays low.
"""

import math
from collections.abc import Mapping

from harness.solving.cells import Measured, Probe, Subject
from harness.solving.problem import Problem
from harness.solving.search import FIRST_REPLICATES, Search

_NULL_WITHIN_SDS = 0.02  # a truth within so many SDs of the estimates from the null value counts as no effect
_LOW_RATE = 0.25  # of rejection, which a setting without a truth must stay under to count as null
_SHARE_OF_BUDGET = 3  # the type I error gets a third as many replicates as a search


class NullSettings:
    """The null settings among the subjects of finished searches. There are none unless the measure is the power."""

    def __init__(self, problem: Problem, searches: Mapping[Subject, Search], known: Mapping[Probe, Measured]) -> None:
        self.problem = problem
        self.searches = searches
        self._first_round = {(probe.subject, probe.value): each for probe, each in list(known.items())[::-1]}
        self.subjects = [each for each in searches if problem.measure == "rejection" and self._is_null_throughout(each)]

    def others_of(self, subject: Subject) -> dict[str, object]:
        """Return the values of the varied parameters of a subject, but for that which is solved for."""
        values = self.problem.study.design.varied_parameters(subject.setting)
        return {name: value for name, value in values.items() if name != self.problem.parameter}

    def _has_null_truth(self, subject: Subject, value: float) -> bool | None:
        """Return whether the truth at one of the limits is the null value, or None if it is unknown."""
        design = self.problem.study.design
        measured = self._first_round[subject, value]
        if math.isnan(measured.truth):
            return None
        target = None if subject.target is None else (design.targets or [])[subject.target]
        null = design.null_for(design.estimators[subject.estimator], target)
        tolerance = 0.0 if math.isnan(measured.spread) else _NULL_WITHIN_SDS * measured.spread
        return math.isclose(measured.truth, null, abs_tol=tolerance)

    def _is_null_throughout(self, subject: Subject) -> bool:
        """Return whether a subject has no effect at any value, so that it has no power to reach."""
        search = self.searches[subject]
        if search.root or not search.curve:
            return False
        verdict = self._has_null_truth(subject, self.problem.question.high)
        if verdict is not None:
            return verdict
        stays_low = float(search.curve.measure_at(search.curve.fit.mean.max())) < _LOW_RATE
        return stays_low and any(_is_zero(value) for value in self.others_of(subject).values())

    def probe_for(self, subject: Subject, value: float) -> Probe | None:
        """Return the probe that gives the type I error of a subject's answer, `value`, or None if there is none."""
        if self.problem.measure != "rejection":
            return None
        count = max(self.problem.budget // _SHARE_OF_BUDGET, FIRST_REPLICATES)
        own = self.others_of(subject)
        for null in self.subjects:
            differences = [name for name, each in self.others_of(null).items() if each != own[name]]
            if null[1:] == subject[1:] and len(differences) == 1:
                return Probe(null, value, count)
        low = self.problem.question.low
        verdict = self._has_null_truth(subject, low)
        if verdict is None:
            verdict = low == 0 and self._first_round[subject, low].point.measure < _LOW_RATE
        elif self._has_null_truth(subject, self.problem.question.high):
            verdict = False  # the truth is of something that the test is not about
        return Probe(subject, low, count) if verdict else None


def _is_zero(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and value == 0
