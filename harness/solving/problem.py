"""Read what a search is to solve: its scenario, its parameter and its measure, each checked before anything is run."""

import dataclasses
import inspect
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from estimators.support.errors import InputError, OptionError
from harness.files.document import Document
from harness.options import Solving
from harness.scenario.study import ScenarioLike, Study, load_studies
from harness.scenario.targets import read_precision_measure
from harness.signatures import parameters_of
from harness.solving.curve import Question
from harness.summary.catalogue import PROPORTIONS, MeasureLike
from harness.tables.labels import Labels
from scenarios.base import BuiltInProcess

_POSITIVE = ("sd", "rmse", "mse", "mae", "width", "model_se")
_FEWEST_WHOLE_VALUES = 4
IF_NOT_WHOLE = "If it can have a fraction, write a limit with a decimal point, such as 1.0."


class Problem(NamedTuple):
    """A checked problem. Its study sweeps the parameter over the two limits, and has the name of the search's store."""

    study: Study
    parameter: str
    question: Question
    measure: MeasureLike  # a built-in measure's name, or a user's function
    measure_name: str
    budget: int  # the most replicates for one setting and estimator
    is_guessed: bool  # whether nothing declared the parameter to be whole or real

    @property
    def labels(self) -> Labels:
        """The labels of the study."""
        return Labels(self.study.design)


def read_problem(scenario: ScenarioLike, solving: Solving, limits: Any, seed: int | None) -> Problem:
    """Return the problem, or raise an `InputError`. `limits` are as the user wrote them, whole numbers or not."""
    name = solving.for_
    low, high = solving.between
    if low >= high:
        raise OptionError(
            "between", f"between is {low:g} and then {high:g}. Give the lower limit first, and a higher one."
        )
    originals: list[Document] = []

    def sweep_limits(document: Document) -> Document:
        originals.append(document)
        return _with_limits(document, name, [int(each) if each.is_integer() else each for each in (low, high)])

    studies = load_studies(scenario, seed=seed, edit=sweep_limits)
    if len(studies) > 1:
        raise InputError(f"{scenario} stands for several scenarios. Name one of them.")
    (study,), (document,) = studies, originals
    measure = solving.measure
    measure = study.own_measures.get(measure, "rejection" if measure in ("power", "Power") else measure)
    measure = read_precision_measure(measure, document.folder, study.design.targets)
    measure_name = measure if isinstance(measure, str) else str(getattr(measure, "__name__", "measure")).strip("<>")
    _check_goal(measure, solving.equals)

    declared = _is_declared_whole(study, name)
    written = (document.content.get("parameters") or {}).get(name)
    is_whole = _looks_whole(study, name, limits, written) if declared is None else declared
    if is_whole and not (low.is_integer() and high.is_integer() and high - low + 1 >= _FEWEST_WHOLE_VALUES):
        raise OptionError(
            "between",
            f"{name} takes whole numbers, so its limits must be whole, and at least {_FEWEST_WHOLE_VALUES - 1} apart. "
            "For so few values, sweep them in gcomp run." + (f" {IF_NOT_WHOLE}" if declared is None else ""),
        )
    kind = int if is_whole else float
    question = Question(kind(low), kind(high), is_whole, solving.equals, is_proportion=measure in PROPORTIONS)
    design = dataclasses.replace(
        study.design,
        name=f"{study.design.name}-solve-{re.sub(r'[^A-Za-z0-9_-]', '_', name)[:40]}",
        measures=[measure] if isinstance(measure, str) else None,
        own_measures=None,
    )
    study = dataclasses.replace(study, design=design, own_measures={}, is_search=True)
    return Problem(study, name, question, measure, measure_name, solving.max_replicates, is_guessed=declared is None)


def _with_limits(document: Document, name: str, limits: list[float]) -> Document:
    """Return a scenario in which the parameter takes the two limits, each with random numbers of its own."""
    content = document.content
    parameters = content.get("parameters")
    if not isinstance(parameters, Mapping | None):
        return document  # which is refused when it is checked
    for key in ("together", "exclude"):
        if _mentions(content.get(key), name):
            raise document.error((key,), f"the search chooses the values of {name}. Take it out of {key}.")
    # With shared streams the errors at all the values would go together, and the interval would be far too narrow.
    changes = {"parameters": {**(parameters or {}), name: limits}, "streams": "independent", "replicates": 1}
    return dataclasses.replace(document, content=content | changes)


def _mentions(written: Any, name: str) -> bool:
    """Return whether a name is among some nested lists, or among the keys of mappings in them."""
    if isinstance(written, list | tuple):
        return any(_mentions(each, name) for each in written)
    return name in written if isinstance(written, Mapping) else bool(isinstance(written, str) and written == name)


def _check_goal(measure: MeasureLike, goal: float) -> None:
    """Refuse a goal that the measure cannot have, and a measure that needs another estimator's replicates."""
    if measure in PROPORTIONS and not 0 < goal < 1:
        remedy = f"For {goal:g}%, write {goal / 100:g}." if 1 < goal < 100 else "Choose one such as 0.8."
        raise OptionError("equals", f"{measure} is a proportion, so its goal must be between 0 and 1. {remedy}")
    if measure in _POSITIVE and goal <= 0:
        raise OptionError("equals", f"{measure} is never {goal:g}. Choose a goal above 0.")
    if measure == "relative_precision" or (
        callable(measure) and any("reference" in key for key in parameters_of(measure))
    ):
        raise OptionError(
            "measure", "each estimator has a search of its own, so none can be a reference. Choose another measure."
        )


def _is_declared_whole(study: Study, name: str) -> bool | None:
    """Return whether the parameter's type makes it a whole number, or None if no type is declared."""
    if all(isinstance(process, BuiltInProcess) for process in study.generation.processes.values()):
        return all(isinstance(value, int) for value in study.design.swept[name])  # as its type has converted them
    for function in study.generation.users_functions():
        parameter = parameters_of(function).get(name)
        annotation = parameter.annotation if parameter else ""
        declared = re.search(
            r"\b(float|int)", annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
        )
        if declared:
            return declared[1] == "int"
    return None


def _looks_whole(study: Study, name: str, limits: Any, written: Any) -> bool:
    """Return whether a parameter looks like a size: its limits are positive, and it is nowhere written with a point."""
    stated = (
        list(written.values()) if isinstance(written, Mapping) else written if isinstance(written, list) else [written]
    )
    default = study.design.defaults.get(name)
    has_fraction = isinstance(default, float) and not default.is_integer()  # R gives every default as a float
    return min(limits) > 0 and not has_fraction and not any(isinstance(each, float) for each in (*limits, *stated))
