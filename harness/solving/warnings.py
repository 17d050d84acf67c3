"""Warn of what makes a search's answer doubtful: its curve, its failures, its type I error, and its pilot data."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from estimators.inference.formatting import format_percent
from harness.solving.answers import Outcome, measure_in_words, subject_in_words
from harness.solving.findings import shown, warnings_of
from harness.solving.problem import IF_NOT_WHOLE, Problem

MANY_FAILURES = 0.05
_COARSE = 10  # below this root, it matters much whether the parameter is truly whole


def all_warnings(problem: Problem, outcomes: Sequence[Outcome], answers: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the answers' warnings. One that is not common to all those with an effect names its subject."""
    with_effect = [each["warnings"] for each in answers if not each["is_null"]]
    common = [text for text in next(iter(with_effect), []) if all(text in each for each in with_effect)]
    return common + [
        f"For {subject_in_words(problem, outcome.subject)}: {text}"
        for outcome, answer in zip(outcomes, answers, strict=True)
        for text in answer["warnings"]
        if text not in common
    ]


def warnings_about(problem: Problem, outcome: Outcome) -> Iterator[str]:
    """Yield the warnings about one subject."""
    search = outcome.search
    measure = measure_in_words(problem)
    if not outcome.is_null:
        yield from warnings_of(search, problem.parameter, measure)
    if problem.study.design.calibration and not outcome.is_null:
        from harness.calibration.planning import warnings_of_plan

        yield from warnings_of_plan(problem.study.design, problem.parameter)
    root = search.root
    if root and problem.is_guessed and problem.question.is_whole and root.value < _COARSE:
        yield f"{problem.parameter} was taken to be a whole number. {IF_NOT_WHOLE}"
    yield from _warnings_of_failures(problem, outcome)
    point = outcome.null_result.point if outcome.null_result else None
    if point and outcome.level and point.measure - 2 * point.mcse > 1.1 * outcome.level:
        is_inferred = outcome.null_probe and outcome.null_probe.is_inferred
        opening = "If the setting with no power is the null hypothesis, the" if is_inferred else "The"
        yield (
            f"{opening} type I error is {point.measure:.1%}, where it should be {100 * outcome.level:.4g}%. "
            "A valid test would have less power, so do not plan with this one."
        )


def _warnings_of_failures(problem: Problem, outcome: Outcome) -> Iterator[str]:
    """Yield a warning if many replicates failed near the root, or anywhere if there is none.

    Values at which they all failed have a warning of their own.
    """
    root = outcome.search.root
    measured = [each for each in outcome.measured if each.point.replicates]
    if root:
        nearest = sorted(abs(each.point.value - root.value) for each in measured)[1]
        reach = max(nearest, root.upper - root.lower)
        measured = [each for each in measured if abs(each.point.value - root.value) <= reach]
    share = sum(each.failed for each in measured) / max(
        sum(outcome.search.counts[each.point.value] for each in measured), 1
    )
    if share > MANY_FAILURES and problem.measure != "failure_rate":
        is_power_at_root = root and problem.measure == "rejection"
        reduced = shown(problem.question.goal * (1 - share))
        if_none = f" If a failure counts as no rejection, the power there is about {reduced}."
        yield (
            f"{format_percent(share)} of the replicates{' near the answer' if root else ''} failed, and the "
            f"{measure_in_words(problem)} is that of the rest.{if_none if is_power_at_root else ''} "
            "gcomp status shows why."
        )
