"""Turn finished searches into answers: the mappings that `solve` returns, each with its sentence for a protocol."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from estimators.inference.formatting import format_percent
from harness.solving.cells import Measured, Probe, Subject
from harness.solving.curve import Root
from harness.solving.findings import shown, warnings_of
from harness.solving.problem import Problem
from harness.solving.search import Search
from harness.summary.catalogue import title_of
from harness.values import value_label

#: The keys of an answer that are not parameters.
RESULTS = (
    *("parameter", "measure", "goal", "value", "lower", "upper", "needed", "replicates", "failed", "is_null"),
    *("type_one_error", "type_one_error_mcse", "sentence", "warnings"),
)
MANY_FAILURES = 0.05
_BETTER_IF_HIGH = ("rejection", "coverage", "be_coverage", "simultaneous_coverage", "true_positive_rate")
_BETTER_IF_LOW = ("sd", "rmse", "mse", "mae", "width", "model_se", "failure_rate", "fwer", "fdr")
_MOST_STATED = 12  # parameters in a sentence


class Outcome(NamedTuple):
    """All that was found for one subject."""

    subject: Subject
    search: Search
    failed: int  # the search's replicates that failed
    is_null: bool
    null_probe: Probe | None = None  # where its type I error was measured
    null_result: Measured | None = None


def measure_in_words(problem: Problem) -> str:
    """Return what the measure is called within a sentence."""
    title = "power" if problem.measure == "rejection" else title_of(problem.measure_name)
    return title if title[:2].isupper() else title[0].lower() + title[1:]


def whole_number_needed(problem: Problem, search: Search) -> int | None:
    """Return the whole number beside the root at which the goal is met, or None for a real parameter or no root.

    It is the one above, unless the measure gets worse as the parameter rises, as power does with dropout.
    """
    root = search.root
    if not (root and search.curve and problem.question.is_whole):
        return None
    gets_worse = problem.measure in (_BETTER_IF_LOW if search.curve.slope_at(root) > 0 else _BETTER_IF_HIGH)
    value = round(root.value, 6)
    return math.floor(value) if gets_worse else math.ceil(value)


def root_as_text(root: Root) -> list[str]:
    """Write a root and its limits, to the decimal place of the second digit of the interval's width."""
    width = root.upper - root.lower
    places = int(min(max(1 - math.floor(math.log10(width)), 0), 8)) if width > 0 else 2
    return [f"{each:z,.{places}f}" for each in root]


def _parameters_of(problem: Problem, subject: Subject) -> dict[str, Any]:
    """Return a subject's varied parameters, and then the fixed ones that its scenario states."""
    design = problem.study.design
    case = {"case": design.swept_values(subject.setting)["case"]} if design.cases else {}
    stated = {name: value for name, value in design.fixed.items() if name not in design.unstated}
    values = case | design.varied_parameters(subject.setting) | stated
    return {name: value for name, value in values.items() if name != problem.parameter}


def _equations(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value_label(value)}" for name, value in values.items())


def subject_in_words(problem: Problem, subject: Subject) -> str:
    """Name a subject by its estimator and by whatever tells it from the others, as in 'welch, where sd = 2'."""
    design = problem.study.design
    values = {name: value for name, value in design.swept_values(subject.setting).items() if name != problem.parameter}
    values |= {} if subject.target is None else {"target": (design.targets or [])[subject.target]}
    return design.estimators[subject.estimator].label + (f", where {_equations(values)}" if values else "")


def as_answer(problem: Problem, outcome: Outcome) -> dict[str, Any]:
    """Return one subject's answer, which JSON can hold."""
    design = problem.study.design
    subject = outcome.subject
    search = outcome.search
    taken = (*RESULTS, "estimator", *["target"] * bool(design.targets))
    answer = {
        f"param_{name}" if name in taken else name: each for name, each in _parameters_of(problem, subject).items()
    }
    answer |= {} if subject.target is None else {"target": (design.targets or [])[subject.target]}
    root = search.root
    null = outcome.null_result.point if outcome.null_result and outcome.null_result.point.replicates else None
    return answer | {
        "estimator": design.estimators[subject.estimator].label,
        "parameter": problem.parameter,
        "measure": problem.measure_name,
        "goal": problem.question.goal,
        **(root._asdict() if root else dict.fromkeys(Root._fields)),
        "needed": whole_number_needed(problem, search),
        "replicates": search.counts.total(),
        "failed": outcome.failed,
        "is_null": outcome.is_null,
        "type_one_error": null.measure if null else None,
        "type_one_error_mcse": null.mcse if null else None,
        "sentence": " ".join(_sentences(problem, outcome, root)) if root else "",
        "warnings": list(_warnings(problem, outcome)),
    }


def _alpha(problem: Problem) -> float:
    return problem.study.design.alpha or 1 - problem.study.design.level


def _sentences(problem: Problem, outcome: Outcome, root: Root) -> Iterator[str]:
    """Yield the sentences for a protocol."""
    design = problem.study.design
    subject = outcome.subject
    name = problem.parameter
    goal = problem.question.goal
    value, lower, upper = root_as_text(root)
    needed = whole_number_needed(problem, outcome.search)
    is_power = problem.measure == "rejection"
    aim = f"{100 * goal:.4g}% power at the {100 * _alpha(problem):.4g}% level" if is_power else None
    aim = aim or f"the goal of {goal:g} for its {measure_in_words(problem)}"
    of_target = "" if subject.target is None else f" for {(design.targets or [])[subject.target]}"
    stated = dict(list(_parameters_of(problem, subject).items())[:_MOST_STATED])
    assuming = f", assuming {_equations(stated)}" if stated else ""
    yield (
        f"With {name} = {value if needed is None else f'{needed:,}'}, {design.estimators[subject.estimator].label} "
        f"reaches {aim}{of_target}{assuming}."
    )
    exactly = "" if needed is None else f" the goal is met exactly at {value}, and"
    real = design.calibration
    modelled = f", modelled on {real['n']:,} real rows in {real['n_clusters']:,} clusters" if real else ""
    yield (
        f"This is from {outcome.search.counts.total():,} simulated data sets{modelled}:{exactly} the 95% Monte Carlo "
        f"interval is {lower} to {upper}."
    )
    if outcome.null_probe and outcome.null_result and outcome.null_result.point.replicates:
        point = outcome.null_result.point
        own = _parameters_of(problem, subject)
        null = _parameters_of(problem, outcome.null_probe.subject)
        change = {key: each for key, each in null.items() if each != own[key]} or {name: outcome.null_probe.value}
        yield (
            f"With {_equations(change)}, the type I error is {point.measure:.1%} "
            f"(Monte Carlo SE {100 * point.mcse:.1f} points)."
        )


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


def _warnings(problem: Problem, outcome: Outcome) -> Iterator[str]:
    """Yield the warnings about one subject."""
    search = outcome.search
    measure = measure_in_words(problem)
    if not outcome.is_null:
        yield from warnings_of(search, problem.parameter, measure)
    if problem.study.design.calibration and not outcome.is_null:
        from harness.calibration.planning import warnings_of_plan

        yield from warnings_of_plan(problem.study.design, problem.parameter)
    share = outcome.failed / search.counts.total()
    if share > MANY_FAILURES and problem.measure != "failure_rate":
        reduced = shown(problem.question.goal * (1 - share))
        if_none = f" If a failure counts as no rejection, the power there is about {reduced}."
        yield (
            f"{format_percent(share)} of the replicates failed, and the {measure} is that of the rest."
            f"{if_none if problem.measure == 'rejection' and search.root else ''} gcomp status shows why."
        )
    point = outcome.null_result.point if outcome.null_result else None
    if point and point.measure - 2 * point.mcse > 1.1 * _alpha(problem):
        yield (
            f"The type I error is {point.measure:.1%}, where it should be {100 * _alpha(problem):.4g}%. A valid test "
            "would have less power, so do not plan with this one."
        )
