"""Turn finished searches into answers: the mappings that `solve` returns, each with its sentence for a protocol."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from harness.solving.cells import Measured, Subject
from harness.solving.curve import Root
from harness.solving.problem import Problem
from harness.solving.search import Search
from harness.solving.type_one_error import NullProbe
from harness.tables.captions import in_a_sentence
from harness.tables.labels import Labels
from scenarios.base import BuiltInProcess

#: The keys of an answer that are not parameters.
RESULTS = (
    *("parameter", "measure", "goal", "value", "lower", "upper", "needed", "replicates", "failed", "is_null"),
    *("type_one_error", "type_one_error_mcse", "sentence", "warnings"),
)
_BETTER_IF_HIGH = ("rejection", "coverage", "be_coverage", "simultaneous_coverage", "true_positive_rate")
_BETTER_IF_LOW = ("sd", "rmse", "mse", "mae", "width", "model_se", "failure_rate", "fwer", "fdr")
_MOST_STATED = 12  # parameters in a sentence


class Outcome(NamedTuple):
    """All that was found for one subject."""

    subject: Subject
    search: Search
    measured: list[Measured]  # at each value that the search tried
    is_null: bool
    null_probe: NullProbe | None = None  # where its type I error was measured
    null_result: Measured | None = None

    @property
    def level(self) -> float | None:
        """The significance level of the subject's tests, or None if it is unknown."""
        return next((each.level for each in self.measured if each.level), None)


class Answers(list[dict[str, Any]]):
    """The list that `solve` returns. It carries the study's labels, for the table that the command prints."""

    labels: Labels


def measure_in_words(problem: Problem) -> str:
    """Return what the measure is called within a sentence."""
    words = in_a_sentence([problem.measure_name], problem.labels)
    return "power" if words == "rejection rate" else words


def whole_number_needed(problem: Problem, search: Search) -> int | None:
    """Return the whole number beside the root at which the goal is met, or None for a real parameter or no root.

    It is the one above, unless the measure gets worse as the parameter rises, as power does with dropout.
    """
    root = search.root
    if not (root and search.curve and problem.question.is_whole) or search.is_undetermined:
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
    """Return a subject's varied parameters, and then the fixed ones. A built-in process's defaults are left out."""
    design = problem.study.design
    case = {"case": design.swept_values(subject.setting)["case"]} if design.cases else {}
    is_built_in = any(isinstance(each, BuiltInProcess) for each in problem.study.generation.processes.values())
    stated = {name: value for name, value in design.fixed.items() if not (is_built_in and name in design.unstated)}
    values = case | design.varied_parameters(subject.setting) | stated
    return {name: value for name, value in values.items() if name != problem.parameter}


def _equations(problem: Problem, values: Mapping[str, Any]) -> str:
    return ", ".join(problem.labels.equation(name, value) for name, value in values.items())


def subject_in_words(problem: Problem, subject: Subject) -> str:
    """Name a subject by its estimator and by whatever tells it from the others, as in 'welch, where sd = 2'."""
    design = problem.study.design
    values = {name: value for name, value in design.swept_values(subject.setting).items() if name != problem.parameter}
    values |= {} if subject.target is None else {"target": (design.targets or [])[subject.target]}
    estimator = problem.labels.estimator(design.estimators[subject.estimator].label)
    return estimator + (f", where {_equations(problem, values)}" if values else "")


def as_answer(problem: Problem, outcome: Outcome, warnings: Sequence[str]) -> dict[str, Any]:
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
        "failed": sum(each.failed for each in outcome.measured),
        "is_null": outcome.is_null,
        "type_one_error": null.measure if null else None,
        "type_one_error_mcse": null.mcse if null else None,
        "sentence": " ".join(_sentences(problem, outcome, root)) if root and not search.is_undetermined else "",
        "warnings": list(warnings),
    }


def _claim(problem: Problem, outcome: Outcome, root: Root, needed: int | None) -> str:
    """Say what holds at the answer, as in 'welch reaches 80% power at the 5% level'."""
    design = problem.study.design
    subject = outcome.subject
    estimator = problem.labels.estimator(design.estimators[subject.estimator].label)
    goal = problem.question.goal
    if subject.target is not None:
        of_targets = f" for {problem.labels.value('target', (design.targets or [])[subject.target])}"
    else:
        of_targets = " over all the targets together" if design.targets else ""
    if problem.measure == "rejection":
        level = f"at the {100 * outcome.level:.4g}% level" if outcome.level else "by its own rule of rejection"
        return f"{estimator} reaches {100 * goal:.4g}% power {level}{of_targets}"
    assert outcome.search.curve is not None
    side = ""
    if needed is not None:
        side = "at least " if outcome.search.curve.slope_at(root) * (needed - root.value) > 0 else "at most "
    return f"the {measure_in_words(problem)} of {estimator} is {side}{goal:g}{of_targets}"


def _sentences(problem: Problem, outcome: Outcome, root: Root) -> Iterator[str]:
    """Yield the sentences for a protocol."""
    name = problem.parameter
    value, lower, upper = root_as_text(root)
    needed = whole_number_needed(problem, outcome.search)
    own = _parameters_of(problem, outcome.subject)
    stated = dict(list(own.items())[:_MOST_STATED])
    assuming = f", assuming {_equations(problem, stated)}" if stated else ""
    answer = value if needed is None else f"{needed:,}"
    yield f"With {problem.labels.name(name)} = {answer}, {_claim(problem, outcome, root, needed)}{assuming}."

    if float(value.replace(",", "")).is_integer():  # which would seem to contradict the number that is needed
        value = f"{root.value:,.2f}"
    exactly = "" if needed is None else f" the goal is met exactly at {value}, and"
    real = problem.study.design.calibration
    modelled = f", modelled on {real['n']:,} real rows in {real['n_clusters']:,} clusters" if real else ""
    yield (
        f"This is from {outcome.search.counts.total():,} simulated data sets{modelled}:{exactly} the 95% Monte Carlo "
        f"interval is {lower} to {upper}."
    )
    if real and real["family"] == "binomial":
        yield "The effect is a log odds ratio within clusters."
    if outcome.null_probe and outcome.null_result and outcome.null_result.point.replicates:
        point = outcome.null_result.point
        probe, is_inferred = outcome.null_probe
        null = _parameters_of(problem, probe.subject)
        change = _equations(
            problem, {key: each for key, each in null.items() if each != own[key]} or {name: probe.value}
        )
        condition = f"If {change} is the null hypothesis" if is_inferred else f"With {change}"
        yield f"{condition}, the type I error is {point.measure:.1%} (Monte Carlo SE {100 * point.mcse:.1f} points)."
