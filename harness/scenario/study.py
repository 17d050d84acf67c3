"""Turn a scenario into a study: a checked design, and what the workers need to run it."""

import contextlib
import dataclasses
import hashlib
import json
import math
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from estimators.support.errors import InputError, suggest
from estimators.support.options import Seed, check
from harness.files.document import Document, read_document
from harness.files.text import PathLike
from harness.scenario.estimators import Entry, EstimatorReader
from harness.scenario.generation import Generation
from harness.scenario.parameters import Parameters
from harness.scenario.schema import Count, Precision, Scenario
from harness.scenario.settings import Axes, without_excluded
from harness.scenario.targets import precision_measure, read_measures, read_null_value, read_targets
from harness.store.chunks import Wanted
from harness.store.compatibility import needs_own_att_mark
from harness.store.design import StudyDesign
from harness.store.format import MOST_SETTINGS
from harness.usercode.data_files import read_files
from harness.usercode.interface import callable_name
from harness.values import value_key
from harness.worker.tasks import Specification
from scenarios.base import BUILT_IN
from scenarios.bundled import PAPER, bundled

ScenarioLike: TypeAlias = PathLike | Mapping[str, Any]


@dataclass(frozen=True)
class Study:
    design: StudyDesign
    wanted: Wanted  # the cells to compute, in that layout
    specification: Specification  # its estimators are in the layout's order
    generation: Generation
    prepared_by: list[str] | None  # the varied parameters that `prepare` names, if there is one
    precision: Precision | None
    time_limit: float | None
    text: str
    warnings: list[str]

    @property
    def known_to_be_reproducible(self) -> bool:
        """Whether all its code is known to be reproducible, so that a run need not check its own replicates."""
        has_own_estimators = any(entry.digest != BUILT_IN for entry in self.design.estimators)
        return self.generation.known_to_be_reproducible and not has_own_estimators


def load_studies(scenario: ScenarioLike, replicates: int | None = None, seed: int | None = None) -> list[Study]:
    """The studies that a path, a bundled name or a mapping stands for."""
    if replicates is not None:
        replicates = check("replicates", replicates, Count)
    if seed is not None:
        seed = check("seed", seed, Seed)
    try:
        sources = [scenario] if isinstance(scenario, Mapping) else _paths(scenario)
        return [_study(read_document(source, "scenario"), replicates, seed) for source in sources]
    except OSError as error:
        raise InputError(f"{str(error.filename)[:200]} cannot be read: {error.strerror}. Check its path.") from None


def _paths(scenario: PathLike) -> list[Path]:
    path = Path(scenario)
    known = bundled()
    if path.is_file() or path.suffix or len(path.parts) > 1:
        return [path]
    if path.name != "paper" and path.name not in known:
        near = ["paper", *known, *(file.name for file in Path().glob("*.y*ml"))]
        raise InputError(f"{scenario} is neither a file nor a bundled scenario. {suggest(scenario, near)}")
    return [known[name] for name in (PAPER if path.name == "paper" else [path.name])]


def _study(document: Document, replicates: int | None, seed: int | None) -> Study:
    if hasattr(document.content.get("parameters"), "columns"):
        raise document.error((), "parameters is a table. For one setting to each row, give it as cases.")
    scenario = document.build(Scenario, document.content)
    with document.at():
        files = read_files(scenario.files, document.folder)
    search_path = tuple(str(Path(entry).resolve()) for entry in sys.path)
    with contextlib.chdir(files.folder) if files else contextlib.nullcontext():  # modules may read them on import
        study = _checked(document, scenario, replicates, seed)
    design = dataclasses.replace(study.design, files=files.digests | files.listings if files else None)
    return dataclasses.replace(
        study, design=design, specification=study.specification._replace(search_path=search_path, files=files)
    )


def _checked(document: Document, scenario: Scenario, replicates: int | None, seed: int | None) -> Study:
    with document.at():
        generation = Generation(scenario.process, scenario.prepare, document.folder)
        targets = read_targets(scenario.targets)
        null_value = read_null_value(scenario.null_value, targets)
        measures = read_measures(scenario.measures)
    parameters = Parameters(document, scenario.parameters or {}, scenario.cases, generation)
    axes = Axes(document, parameters.listed, scenario.together or [])
    reader = EstimatorReader(document, scenario.estimator_defaults or {}, parameters, targets)
    entries = reader.read(scenario.estimators)
    count, precision = _replicates(document, scenario.replicates, replicates)
    seed = scenario.seed if seed is None else seed
    with document.at("parameters"):
        calibration = None if generation.is_swept else generation.processes[""].calibration(parameters.fixed)
    design = StudyDesign(
        name=scenario.name or (Path(document.name).stem.lstrip(".") if document.text else "study"),
        description=scenario.description,
        process=generation.name,
        process_digest=generation.digest,
        prepare=generation.prepare.name if generation.prepare else None,
        prepare_digest=generation.prepare.digest if generation.prepare else None,
        seed=seed,
        streams=scenario.streams,
        level=scenario.level,
        fixed=parameters.fixed,
        swept=axes.swept,
        cases=parameters.cases,
        choices=parameters.meanings(),
        defaults=parameters.defaults,
        unstated=list(parameters.unstated),
        targets=targets,
        estimators=[record for record, _ in entries],
        replicates=count,
        precision=_recorded(precision) if precision else None,
        null_value=null_value,
        measures=measures,
        own_att=needs_own_att_mark(generation.digest, [record for record, _ in entries]),
        calibration=calibration,
    )
    if fault := design.size_fault(0):
        raise document.error(("together",), f"{fault}. Write the settings as cases.")
    settings, estimators = without_excluded(document, scenario.exclude or [], design, axes.settings(design))
    design = design.holding(settings)
    if fault := design.size_fault(len(settings)):
        raise document.error(("replicates",), f"{fault}. Split the study.")
    with document.at("parameters"):
        for label in generation.processes:
            parameters.check_settings(map(design.varied_parameters, settings), label)
    wanted = Wanted(settings, estimators, design.target_count, count)
    return Study(
        design=dataclasses.replace(design, selection=_selection(design, wanted, parameters.given)),
        wanted=wanted,
        specification=_recipe(scenario, parameters, entries, targets, seed),
        generation=generation,
        prepared_by=generation.for_prepare(_without_process(parameters)) if generation.prepare else None,
        precision=precision,
        time_limit=scenario.time_limit,
        text=document.text or json.dumps(_as_text(document.content), indent=2),
        warnings=reader.warnings,
    )


def _without_process(parameters: Parameters) -> list[str]:
    return [name for name in parameters.varied if name != "process" or not parameters.generation.is_swept]


def _replicates(document: Document, written: Any, override: int | None) -> tuple[int, Precision | None]:
    if not isinstance(written, Mapping):
        with document.at():
            count = check("replicates", written, Count)
        return override or count, None
    rule = document.build(Precision, written, "replicates")
    with document.at("replicates"):
        rule = dataclasses.replace(rule, measure=precision_measure(rule.measure, document.folder))
    return (override, None) if override else (rule.max, rule)


def _recorded(rule: Precision) -> dict[str, Any]:
    return vars(rule) | {"measure": callable_name(rule.measure).strip("<>") if callable(rule.measure) else rule.measure}


def _selection(design: StudyDesign, wanted: Wanted, given: dict[str, Any]) -> str:
    """A digest of the cells asked for. Stores resume by it, so that of a design of format version 1 must not change."""
    asked = [design.replicates, len(design.estimators), list(design.swept.items()), given]
    asked += filter(None, [design.cases, design.choices, design.targets])
    if math.prod(design.grid) <= MOST_SETTINGS and wanted.estimators.all():
        cells = np.isin(np.arange(math.prod(design.grid)), wanted.settings).tobytes()
    else:
        cells = wanted.settings.tobytes() + wanted.estimators.tobytes()
    return hashlib.sha256(value_key(asked).encode() + cells).hexdigest()[:16]


def _recipe(
    scenario: Scenario, parameters: Parameters, entries: list[Entry], targets: list[Any] | None, seed: int
) -> Specification:
    generation = parameters.generation
    return Specification(
        processes=generation.codes,
        prepare=generation.prepare.code if generation.prepare else None,
        given=parameters.passed(),
        defaults=parameters.defaults_by_process,
        choices={name: {label: each.sent for label, each in own.items()} for name, own in parameters.choices.items()},
        estimators=tuple(estimator for _, estimator in entries),
        targets=targets,
        timing=scenario.timing,
        seed=seed,
        independent=scenario.streams == "independent",
        level=scenario.level,
        search_path=(),
        files=None,
    )


def _as_text(value: Any) -> Any:
    """A scenario that was given as a mapping, in a form that JSON holds."""
    if isinstance(value, Mapping):
        return {str(key): _as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_text(item) for item in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return callable_name(value) if callable(value) else re.sub(r" at 0x\w+", "", str(value))
