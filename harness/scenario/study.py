"""Turn a scenario into a study: a checked design, and what the workers need to run it."""

import dataclasses
import hashlib
import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from estimators.support.arrays import Bools, Ints
from estimators.support.errors import InputError, OptionError, suggest
from estimators.support.options import Seed, check
from harness.files.document import Document, read_document
from harness.files.text import PathLike
from harness.scenario import grid
from harness.scenario.estimators import read_estimators
from harness.scenario.schema import Count, Precision, Scenario
from harness.store.layout import MOST_ESTIMATES, Layout
from harness.usercode.functions import callable_name, resolve
from harness.usercode.modules import Code
from harness.values import value_key
from harness.worker.processes import FunctionProcess
from harness.worker.tasks import Recipe
from scenarios.base import Process, built_in_processes
from scenarios.bundled import PAPER, bundled

ScenarioLike: TypeAlias = PathLike | Mapping[str, Any]


@dataclass(frozen=True)
class Study:
    layout: Layout
    settings: Ints  # those to run, as the layout numbers them
    recipe: Recipe  # its estimators are in the layout's order
    precision: Precision | None
    time_limit: float | None
    text: str


def load_studies(scenario: ScenarioLike, replicates: int | None = None, seed: int | None = None) -> list[Study]:
    """The studies that a path, a bundled name or a mapping stands for."""
    if replicates is not None:
        replicates = check("replicates", replicates, Count)
    if seed is not None:
        seed = check("seed", seed, Seed)
    sources = [scenario] if isinstance(scenario, Mapping) else _paths(scenario)
    return [_study(read_document(source, "scenario"), replicates, seed) for source in sources]


def _paths(scenario: PathLike) -> list[Path]:
    path = Path(scenario)
    known = bundled()
    if path.is_file() or path.suffix or len(path.parts) > 1:
        return [path]
    if path.name != "paper" and path.name not in known:
        near = ["paper", *known, *(file.name for file in Path().glob("*.y*ml"))]
        raise InputError(f"{scenario} is neither a file nor a bundled scenario. {suggest(scenario, near)}")
    return [known[name] for name in (PAPER if path.name == "paper" else [path.name])]


def _find_process(reference: Any, folder: Path) -> tuple[Process, Code]:
    """The process, and what a worker loads it from."""
    if not isinstance(reference, str) or ":" in reference:
        function = resolve(reference, folder, "process")
        return FunctionProcess(function.function, function.name, function.digest), function.code
    processes = built_in_processes()
    if reference not in processes:
        raise OptionError(
            "process",
            f"unknown process {reference!r}. {suggest(reference, processes)} "
            "Your own is written as my_study.py:generate.",
        )
    process = processes[reference]
    return process, Code(type(process).__module__, type(process).__name__)


def _study(document: Document, replicates: int | None, seed: int | None) -> Study:
    scenario = document.build(Scenario, document.content)
    written = scenario.parameters or {}
    with document.at():
        process, code = _find_process(scenario.process, document.folder)
    listed = {}
    given = {}
    with document.at("parameters"):
        defaults = process.defaults(written)
        for name, entry in written.items():
            values, is_swept = grid.expand(name, entry)
            values = [process.check_value(name, value) for value in values]
            if is_swept:
                listed[name] = values
            else:
                given[name] = values[0]
    fixed = given | {name: value for name, value in defaults.items() if name not in written}
    swept, wanted = _settings(document, scenario, listed, fixed)
    entries = read_estimators(document, scenario.estimators, scenario.estimator_defaults or {}, process)

    precision = None
    if isinstance(scenario.replicates, Mapping):
        precision = document.build(Precision, scenario.replicates, "replicates")
    with document.at():
        count = precision.max if precision else check("replicates", scenario.replicates, Count)
    if replicates is not None:
        count = replicates
        precision = None
    if (estimates := wanted.size * len(entries) * count) > MOST_ESTIMATES:
        raise document.error(
            ("replicates",),
            f"the grid has room for {estimates:,} estimates, and the limit is {MOST_ESTIMATES:,}. Split the study.",
        )
    seed = scenario.seed if seed is None else seed
    cells = value_key([count, len(entries), list(swept.items()), given])
    layout = Layout(
        name=scenario.name or (Path(document.name).stem.lstrip(".") if document.text else "study"),
        description=scenario.description,
        process=process.name,
        process_digest=process.digest,
        seed=seed,
        streams=scenario.streams,
        level=scenario.level,
        fixed=fixed,
        swept=swept,
        defaults=defaults,
        unstated=[name for name in fixed if name not in given],
        estimators=[record for record, _ in entries],
        replicates=count,
        precision=dataclasses.asdict(precision) if precision else None,
        selection=hashlib.sha256(cells.encode() + wanted.tobytes()).hexdigest()[:16],
    )
    settings = layout.setting_numbers(np.argwhere(wanted))
    with document.at("parameters"):
        process.check_settings(given | layout.swept_values(setting) for setting in settings)
    recipe = Recipe(
        process=code,
        given=given,
        defaults=defaults,
        estimators=tuple(estimator for _, estimator in entries),
        seed=seed,
        independent=scenario.streams == "independent",
        level=scenario.level,
        search_path=tuple(str(Path(entry).resolve()) for entry in sys.path),
    )
    text = document.text or json.dumps(document.content, indent=2, default=_as_text)
    return Study(layout, settings, recipe, precision, scenario.time_limit, text)


def _as_text(value: Any) -> str:
    return callable_name(value) if callable(value) else str(value)


def _settings(
    document: Document, scenario: Scenario, listed: dict[str, list[Any]], fixed: dict[str, Any]
) -> tuple[dict[str, list[Any]], Bools]:
    """The axes of the grid, and which of its settings are to be run."""
    sets = scenario.together or []
    if sets and not any(isinstance(names, list) for names in sets):
        sets = [sets]
    linked = [name for names in sets for name in (names if isinstance(names, list) else [names])]
    for name in linked:
        if not isinstance(name, str) or name not in listed:
            raise document.error(("together",), f"{name!r} is not a swept parameter. {suggest(name, listed)}")
    if len(set(linked)) < len(linked) or not all(isinstance(names, list) and len(names) > 1 for names in sets):
        raise document.error(("together",), "write together as [[a, b], [c, d]], naming each parameter once.")
    swept = {name: grid.distinct(values) if name in linked else values for name, values in listed.items()}
    with document.at("parameters"):
        grid.check_size(swept)
        for name, values in swept.items():
            grid.refuse_repeats(name, values)
    wanted = np.ones([len(values) for values in swept.values()], bool)
    for names in sets:
        with document.at("together"):
            wanted &= grid.together_mask(names, listed, swept)
    for i, rule in enumerate(scenario.exclude or []):
        with document.at("exclude", i):
            wanted &= ~grid.rule_mask(rule, swept, fixed)
    if not wanted.any():
        raise document.error(("exclude",), "every setting is excluded. Remove a rule.")
    return swept, wanted
