"""Find the null setting that goes with a search for power, at which the rejection rate is the type I error.

It is a setting that differs from the search's own in one parameter, and has no effect. If the search is for the effect
itself, it may be one of the limits. A truth that equals the null value shows that there is no effect. Otherwise it is
*inferred* from a rejection rate that stays low, as for an odds ratio of 1 or at the margin of a non-inferiority test.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from harness.solving.cells import Measured, Probe, Subject
from harness.solving.problem import Problem
from harness.solving.search import FIRST_REPLICATES, Search

_NULL_WITHIN_SDS = 0.02  # a truth within so many SDs of the estimates from the null value counts as no effect
_LOW_RATE = 0.25  # of rejection, under which a parameter of 0 or 1 is taken for no effect if there is no truth
_NEAR_THE_LEVEL = 1.5  # times the level of the tests, under which any other setting is
_USUAL_LEVEL = 0.05  # for tests whose level is unknown
_SHARE_OF_BUDGET = 3  # the type I error gets a third as many replicates as a search


class NullProbe(NamedTuple):
    """Where an answer's type I error is measured."""

    probe: Probe
    is_inferred: bool  # whether only its low rejection rate says that it has no effect


class NullSettings:
    """The null settings among the subjects of finished searches. There are none unless the measure is the power."""

    def __init__(self, problem: Problem, searches: Mapping[Subject, Search], known: Mapping[Probe, Measured]) -> None:
        self.problem = problem
        self.searches = searches
        self._first_round = {(probe.subject, probe.value): each for probe, each in list(known.items())[::-1]}
        self._others = {each: self._other_parameters(each) for each in searches}
        self.subjects = [each for each in searches if problem.measure == "rejection" and self._is_null_throughout(each)]

    def _other_parameters(self, subject: Subject) -> dict[str, object]:
        """Return the values of the varied parameters of a subject, but for that which is solved for."""
        values = self.problem.study.design.varied_parameters(subject.setting)
        return {name: value for name, value in values.items() if name != self.problem.parameter}

    def _sole_difference(self, subject: Subject, other: Subject) -> str | None:
        """Return the name of the parameter in which two subjects differ, if they differ in just that."""
        if subject[1:] != other[1:]:
            return None
        names = [name for name, value in self._others[subject].items() if value != self._others[other][name]]
        return names[0] if len(names) == 1 else None

    def _has_null_truth(self, subject: Subject, value: float) -> bool:
        """Return whether the truth at one of the limits is known to be the null value."""
        design = self.problem.study.design
        measured = self._first_round[subject, value]
        target = None if subject.target is None else (design.targets or [])[subject.target]
        null = design.null_for(design.estimators[subject.estimator], target)
        tolerance = 0.0 if math.isnan(measured.spread) else _NULL_WITHIN_SDS * measured.spread
        return math.isclose(measured.truth, null, abs_tol=tolerance)

    def _is_null_throughout(self, subject: Subject) -> bool:
        """Return whether a subject has no effect at any value, so that it has no power to reach."""
        search = self.searches[subject]
        curve = search.curve
        if search.root or not curve or not (curve.may_be_flat() or curve.fit.mean[-1] < curve.fit.mean[0]):
            return False
        if all(self._has_null_truth(subject, limit) for limit in self.problem.question[:2]):
            return True
        names = {self._sole_difference(subject, other) for other, each in self.searches.items() if each.root}
        changed = [self._others[subject][name] for name in names if name]
        measured = self._first_round[subject, self.problem.question.high]
        looks_null = math.isnan(measured.truth) and any(value in (0, 1) for value in changed)
        most = _LOW_RATE if looks_null else _NEAR_THE_LEVEL * (measured.level or _USUAL_LEVEL)
        return bool(changed) and float(curve.measure_at(curve.band(2.5)[0].max())) <= most

    def probe_for(self, subject: Subject, value: float) -> NullProbe | None:
        """Return the probe that gives the type I error of a subject's answer, `value`, or None if there is none."""
        if self.problem.measure != "rejection":
            return None
        count = max(self.problem.budget // _SHARE_OF_BUDGET, FIRST_REPLICATES)
        limits = (self.problem.question.low, self.problem.question.high)
        found = [
            NullProbe(Probe(null, value, count), is_inferred=not self._has_null_truth(null, limits[1]))
            for null in self.subjects
            if self._sole_difference(null, subject)
        ]
        for limit, other in (limits, limits[::-1]):
            measured = self._first_round[subject, limit]
            rate = measured.point.measure
            is_known = self._has_null_truth(subject, limit) and not self._has_null_truth(subject, other)
            is_likely = limit == 0 and math.isnan(measured.truth) and rate < _LOW_RATE
            if (is_known and rate < self.problem.question.goal) or is_likely:
                found.append(NullProbe(Probe(subject, limit, count), is_inferred=not is_known))
        return min(found, key=lambda each: each.is_inferred, default=None)
