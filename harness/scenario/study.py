"""Turn a scenario into a study: a checked design, and what the workers need to run it.

A *scenario* is the YAML file, or the mapping, in which a user describes a simulation. `load_studies` reads it with the
help of the other modules of this folder, and loads the user's code. It runs no replicate and writes nothing.
"""

import contextlib
import dataclasses
import hashlib
import json
import math
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from estimators.support.errors import InputError, suggest
from estimators.support.options import Seed, check
from harness.files.document import Document, read_document
from harness.files.paths import PathLike
from harness.scenario.descriptions import describe_code
from harness.scenario.estimators import EstimatorEntry, EstimatorReader
from harness.scenario.generation import DataGeneration
from harness.scenario.labels import check_labels, read_labels, read_reference
from harness.scenario.pairing import Pairing
from harness.scenario.parameters import ScenarioParameters
from harness.scenario.schema import Count, Precision, Scenario
from harness.scenario.settings import SettingGrid, without_excluded
from harness.scenario.targets import check_pooling, read_measures, read_null_value, read_precision_measure, read_targets
from harness.scenario.traced_code import trace_study
from harness.store.chunks import WantedCells
from harness.store.code_traces import TracedCode
from harness.store.compatibility import needs_own_att_mark
from harness.store.design import StudyDesign
from harness.store.format import MOST_SETTINGS
from harness.usercode.base import UserFunction
from harness.usercode.data_files import read_files, unlisted_files
from harness.usercode.interface import callable_name, ending_interpreters, forget_imported, recording_functions
from harness.values import value_key
from harness.worker.tasks import Specification
from scenarios.base import BUILT_IN_DIGEST
from scenarios.bundled import PAPER_SCENARIOS, bundled_scenarios

#: A scenario as a caller gives it: the path of a file, the name of a bundled scenario, or a mapping of its keys.
ScenarioLike: TypeAlias = PathLike | Mapping[str, Any]


@dataclass(frozen=True)
class Study:
    """A scenario that has been read and checked, with all that the driver needs to plan and run it."""

    design: StudyDesign  # what the store records of the study, and how its arrays are laid out
    wanted: WantedCells  # the cells of that design that are to be computed
    specification: Specification  # what the workers are sent; its estimators are in the design's order
    generation: DataGeneration  # the code that makes the data
    prepared_by: list[str] | None  # the varied parameters that `prepare` takes, or None if there is no `prepare`
    precision: Precision | None  # the rule for stopping, or None if the number of replicates is fixed
    time_limit: float | None  # in seconds, for one call of the process or an estimator
    text: str  # the scenario's file, or its mapping as JSON, for the store to keep
    warnings: list[str]  # about the scenario, for the run to pass on
    own_measures: dict[str, Callable[..., Any]]  # the user's functions among the scenario's measures, by name
    functions: list[UserFunction]  # all the user's functions that the scenario names
    descriptions: dict[str, str]  # of its code, for the store to keep
    traced_code: list[TracedCode] = dataclasses.field(default_factory=list)  # by which the store tells edits to it
    #: The digest of each data file that the code read as it was loaded, although the scenario does not list it.
    unlisted_files: dict[str, str] = dataclasses.field(default_factory=dict)
    is_search: bool = False  # whether it is one round of a search, whose later rounds will add to the same store

    @property
    def known_to_be_reproducible(self) -> bool:
        """Whether all its code is known to be reproducible, so that a run need not check its own replicates."""
        has_own_estimators = any(entry.digest != BUILT_IN_DIGEST or entry.score for entry in self.design.estimators)
        return self.generation.known_to_be_reproducible and not has_own_estimators


def load_studies(
    scenario: ScenarioLike,
    replicates: int | None = None,
    seed: int | None = None,
    edit: Callable[[Document], Document] = lambda document: document,
) -> list[Study]:
    """Return the studies that a path, a bundled scenario's name or a mapping stands for.

    There is one, except that the name "paper" stands for all the paper's scenarios. `replicates` and `seed`, if they
    are given, replace the scenario's own. `edit` may change a scenario before it is checked.
    """
    if replicates is not None:
        replicates = check("replicates", replicates, Count)
    if seed is not None:
        seed = check("seed", seed, Seed)
    try:
        sources = [scenario] if isinstance(scenario, Mapping) else _scenario_paths(scenario)
        return [_load_study(edit(read_document(source, "scenario")), replicates, seed) for source in sources]
    except OSError as error:
        raise InputError(f"{str(error.filename)[:200]} cannot be read: {error.strerror}. Check its path.") from None


def _scenario_paths(scenario: PathLike) -> list[Path]:
    """Return the files that a path or a bundled name stands for. A file wins over a bundled scenario of its name."""
    path = Path(scenario)
    known = bundled_scenarios()
    if path.is_file() or path.suffix or len(path.parts) > 1:
        return [path]
    if path.name != "paper" and path.name not in known:
        near = ["paper", *known, *(file.name for file in Path().glob("*.y*ml"))]
        raise InputError(f"{scenario} is neither a file nor a bundled scenario. {suggest(scenario, near)}")
    return [known[name] for name in (PAPER_SCENARIOS if path.name == "paper" else [path.name])]


def _load_study(document: Document, replicates: int | None, seed: int | None) -> Study:
    """Return the study of one document, with its data files and the search path for the workers' imports."""
    if hasattr(document.content.get("parameters"), "columns"):
        raise document.error((), "parameters is a table. For one setting to each row, give it as cases.")
    scenario = document.build(Scenario, document.content)
    with document.at():
        files = read_files(scenario.files, document.folder)
    forget_imported()
    search_path = tuple(str(Path(entry).resolve()) for entry in sys.path)
    in_folder = contextlib.chdir(files.folder) if files else contextlib.nullcontext()  # modules may read them on import
    with in_folder, ending_interpreters():
        with unlisted_files(document.folder, files) as unlisted, recording_functions() as functions:
            study = _build_study(document, scenario, replicates, seed, functions)
        traced_code = trace_study(study.design, study.specification, [*unlisted, *(files.digests if files else ())])
    design = dataclasses.replace(study.design, files=files.digests | files.listings if files else None)
    specification = study.specification._replace(search_path=search_path, files=files)
    return dataclasses.replace(
        study, design=design, specification=specification, traced_code=traced_code, unlisted_files=unlisted
    )


def _build_study(
    document: Document, scenario: Scenario, replicates: int | None, seed: int | None, functions: list[UserFunction]
) -> Study:
    """Check every part of a scenario, and assemble its study. The caller adds the files, search path and traces.

    `functions` gains the user's functions as they are loaded.
    """
    with document.at():
        generation = DataGeneration(scenario.process, scenario.prepare, document.folder)
        targets = read_targets(scenario.targets)
        null_value = read_null_value(scenario.null_value, targets)
        measures = read_measures(scenario.measures, document.folder, targets)
        check_pooling(scenario.over, targets)
    parameters = ScenarioParameters(document, scenario.parameters or {}, scenario.cases, generation)
    with document.at():
        pairing = Pairing(scenario.together or [], parameters.listed)
    reader = EstimatorReader(document, scenario, parameters, targets, pairing)
    entries = reader.read(scenario.estimators)
    with document.at("together"):
        pairing.check()
    grid = SettingGrid(document, pairing)
    records = [entry.record for entry in entries]
    count, precision = _read_replicates(document, scenario.replicates, replicates, targets)
    own_measures = {name: function for name, function in measures.items() if function}
    seed = scenario.seed if seed is None else seed
    with document.at("parameters"):
        calibration = None if generation.is_swept else generation.processes[""].calibration(parameters.fixed)
    with document.at():
        reference = read_reference(scenario.reference, records)
    with document.at("labels"):
        labels = read_labels(scenario.labels)
    design = StudyDesign(
        name=scenario.name or (Path(document.name).stem.lstrip(".") if document.text else "study"),
        description=scenario.description or "",
        process=generation.name,
        process_digest=generation.digest,
        prepare=generation.prepare.name if generation.prepare else None,
        prepare_digest=generation.prepare.digest if generation.prepare else None,
        seed=seed,
        streams=scenario.streams,
        level=scenario.level,
        fixed=parameters.fixed,
        swept=grid.swept,
        cases=parameters.cases,
        choices=parameters.choice_keys(),
        defaults=parameters.defaults,
        unstated=list(parameters.unstated),
        targets=targets,
        estimators=records,
        replicates=count,
        precision=_precision_record(precision) if precision else None,
        null_value=null_value,
        measures=list(measures) or None,
        own_measures={name: function.name for name, function in own_measures.items()} or None,
        over=scenario.over,
        alpha=scenario.alpha,
        own_att=needs_own_att_mark(generation.digest, records),
        calibration=calibration,
        labels=labels,
        reference=reference,
    )
    with document.at("labels"):
        unused_labels = check_labels(design)
    fault = design.size_fault(0)  # of the full grid, which must be checked before its settings are numbered
    if fault:
        raise document.error(("together",), f"{fault}. Write the settings as cases.")
    settings = grid.settings(design)
    paired = grid.paired_with(design, settings, [entry.runs_with for entry in entries])
    settings, estimators = without_excluded(document, scenario.exclude or [], design, settings, paired)
    design = design.with_results_at(settings)
    fault = design.size_fault(len(settings))
    if fault:
        raise document.error(("replicates",), f"{fault}. Split the study.")
    with document.at("parameters"):
        for label in generation.processes:
            parameters.check_settings(map(design.varied_parameters, settings), label)
    wanted = WantedCells(settings=settings, estimators=estimators, targets=design.target_count, replicates=count)
    specification = _make_specification(scenario, parameters, entries, targets, seed)
    return Study(
        design=dataclasses.replace(design, selection=_selection_digest(design, wanted, parameters.given)),
        wanted=wanted,
        specification=specification,
        generation=generation,
        prepared_by=generation.taken_by_prepare(_varied_without_process(parameters)) if generation.prepare else None,
        precision=precision,
        time_limit=scenario.time_limit,
        text=document.text or json.dumps(_json_ready(document.content), indent=2),
        warnings=parameters.warnings + reader.warnings + unused_labels,
        own_measures={name: each.function for name, each in own_measures.items()},
        functions=functions,
        descriptions=describe_code(design, functions, reader.facts),
    )


def _varied_without_process(parameters: ScenarioParameters) -> list[str]:
    """Return the names of the varied parameters, without the dimension that chooses among processes."""
    return [name for name in parameters.varied if name != "process" or not parameters.generation.is_swept]


def _read_replicates(
    document: Document, written: Any, override: int | None, targets: list[Any] | None
) -> tuple[int, Precision | None]:
    """Return the most replicates that a setting may get, and the rule for stopping by precision, if there is one.

    An `override` replaces either a number or a rule, but what is written is still checked.
    """
    if not isinstance(written, Mapping):
        with document.at():
            count = check("replicates", written, Count)
        return override or count, None
    rule = document.build(Precision, written, "replicates")
    with document.at("replicates"):
        rule = dataclasses.replace(rule, measure=read_precision_measure(rule.measure, document.folder, targets))
    return (override, None) if override else (rule.max, rule)


def _precision_record(rule: Precision) -> dict[str, Any]:
    """Return a rule for stopping by precision as the store records it, with a user's measure by its name."""
    return vars(rule) | {"measure": callable_name(rule.measure).strip("<>") if callable(rule.measure) else rule.measure}


def _selection_digest(design: StudyDesign, wanted: WantedCells, given: dict[str, Any]) -> str:
    """Return a digest of the cells that the scenario asks for.

    Stores resume by it, so that of a design of format version 1 must not change.
    """
    asked = [design.replicates, len(design.estimators), list(design.swept.items()), given]
    asked += filter(None, [design.cases, design.choices, design.targets])
    if math.prod(design.grid) <= MOST_SETTINGS and wanted.estimators.all():
        cells = np.isin(np.arange(math.prod(design.grid)), wanted.settings).tobytes()
    else:
        cells = wanted.settings.tobytes() + wanted.estimators.tobytes()
    return hashlib.sha256(value_key(asked).encode() + cells).hexdigest()[:16]


def _make_specification(
    scenario: Scenario,
    parameters: ScenarioParameters,
    entries: list[EstimatorEntry],
    targets: list[Any] | None,
    seed: int,
) -> Specification:
    """Return what the workers need to compute any replicate, as yet without the data files and the search path."""
    generation = parameters.generation
    return Specification(
        processes=generation.codes,
        prepare=generation.prepare.code if generation.prepare else None,
        given=parameters.passed_to_workers(),
        defaults=parameters.defaults_by_process,
        choices={name: {label: each.sent for label, each in own.items()} for name, own in parameters.choices.items()},
        estimators=tuple(entry.estimator for entry in entries),
        targets=targets,
        timing=scenario.timing,
        seed=seed,
        independent=scenario.streams == "independent",
        level=scenario.level,
        search_path=(),
        files=None,
    )


def _json_ready(value: Any) -> Any:
    """Return a scenario that was given as a mapping in a form that JSON holds.

    A callable becomes its name, and any other object its text, without memory addresses.
    """
    if isinstance(value, Mapping):
        return {str(key): _json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_ready(item) for item in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return callable_name(value) if callable(value) else re.sub(r" at 0x\w+", "", str(value))
