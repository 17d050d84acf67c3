"""Run one replicate of a study again in this process, for `harness.replay` and `gcomp replay`.

It gets the same random numbers as in a full run, so that a user can look at its data or debug its failure.
"""

import contextlib
import functools
import random
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from estimators.support.errors import InputError, listing, suggest
from estimators.support.messages import inform
from harness.files.paths import PathLike
from harness.options import Running
from harness.scenario.study import ScenarioLike, load_studies
from harness.store.design import StudyDesign
from harness.store.format import OK
from harness.store.location import read_attributes
from harness.summary.selection import find_values
from harness.usercode.base import InterpreterDied
from harness.usercode.interface import ending_interpreters, share_with_subprocesses
from harness.usercode.sharing import SharedValue
from harness.values import value_label
from harness.worker.outputs import Output
from harness.worker.study import LoadedStudy, ScoreFailure, Setting
from harness.worker.tasks import Specification
from scenarios.targets import BadOutput


@dataclass(frozen=True)
class Replay:
    """A replayed replicate: its parameters and data, and each estimator's numbers or the exception that it raised."""

    parameters: dict[str, Any]
    data: Any
    results: dict[str, dict[str, Any]]
    errors: dict[str, BaseException]
    rds: bytes | None = field(default=None, repr=False)  # the data of a process in R, as the contents of an .rds file


class _Attempt(NamedTuple):
    """What one try at a replicate gave. If the process failed, there are no data and its error is the only one."""

    data: Any
    outputs: dict[str, Output]  # by the estimator's label
    errors: dict[str, BaseException]  # likewise, or under "process"
    rds: bytes | None = None


def replay(
    scenario: ScenarioLike,
    replicate: int,
    *,
    where: Mapping[str, Any] | None = None,
    estimators: Sequence[str] | None = None,
    seed: int | None = None,
    out: PathLike = Running.out,
) -> Replay:
    """Run one replicate in the current process, on the same random numbers as in a full run.

    It takes the scenario rather than the store, because code is never run from a store.

    Parameters
    ----------
    scenario
        As in `run`.
    seed
        By default that of the study's store, if there is one, and else the scenario's.
    out
        The folder of that store.
    replicate
        Its index, from 0.
    where
        A value for each swept parameter, and the ``case`` or enough of its values.
    estimators
        The estimators to run; by default all.

    Returns
    -------
    Replay
        ``parameters``, ``data``, ``results`` by estimator, and ``errors``: the exceptions by estimator, or
        under ``"process"``. In a study with targets, each number in ``results`` is a mapping by target.
        If the process is in R, ``rds`` has its data as the contents of an .rds file.

    Examples
    --------
    >>> again = harness.replay(scenario, 3, where={"n": 5})
    >>> stored = harness.open_store(store)["estimate"].sel(n=5, estimator="mean", replicate=3)
    >>> again.data.mean().item() == stored.item()
    True
    """
    study, *others = load_studies(scenario, seed=seed)
    if others:
        raise InputError(f"{scenario} is several scenarios. Name one, such as {study.design.name}.")
    if isinstance(replicate, bool) or not isinstance(replicate, int | np.integer) or replicate < 0:
        raise InputError(f"replicate is {replicate!r}. Make it a whole number from 0.")
    design = study.design
    specification = study.specification
    if seed is None:
        stored = read_attributes(Path(out) / f"{design.name}.zarr") or {}
        specification = specification._replace(seed=stored.get("seed", specification.seed))
    where = dict(where or {})
    targets = design.targets or []
    shown: Sequence[int] = range(len(targets))
    if targets and "target" in where:
        shown = find_values("target", where.pop("target"), targets)
    number = _chosen_setting(design, where)
    values = design.varied_parameters(number)
    for name in estimators or ():
        if not any(name in entry.names for entry in design.estimators):
            raise InputError(
                f"the scenario has no estimator {name!r}. {suggest(name, (e.label for e in design.estimators))}"
            )

    # Unless estimators are named, those run that the scenario has at this setting, or all if it excludes the setting.
    runs = study.wanted.estimators[study.wanted.settings == number]
    excluded = ~runs[0] if len(runs) else np.zeros(len(design.estimators), bool)

    names = set(estimators or ())
    chosen = {
        index: entry.label
        for index, entry in enumerate(design.estimators)
        if (not names.isdisjoint(entry.names) if names else not excluded[index])
    }
    with _as_in_a_worker(specification) as loaded:
        attempt = _run_replicate(loaded, values, int(replicate), chosen)
        if loaded.find_late_generators():
            attempt = _run_replicate(loaded, values, int(replicate), chosen)
    results = {
        label: _by_target(each, targets, shown) if targets else each.numbers()
        for label, each in attempt.outputs.items()
    }
    parameters = design.fixed | design.swept_values(number) | values
    return Replay(parameters=parameters, data=attempt.data, results=results, errors=attempt.errors, rds=attempt.rds)


@contextlib.contextmanager
def _as_in_a_worker(specification: Specification) -> Iterator[LoadedStudy]:
    """Load the study's code as a worker would, within a `with` block.

    Afterwards this process has its own import path, working folder and global random states back.
    """
    with contextlib.ExitStack() as stack:
        stack.enter_context(ending_interpreters())
        stack.callback(sys.path.__setitem__, slice(None), list(sys.path))
        stack.callback(np.random.set_state, np.random.get_state())
        stack.callback(random.setstate, random.getstate())
        if specification.files:
            stack.enter_context(contextlib.chdir(specification.files.folder))
        loaded = LoadedStudy(specification)
        loaded.reseeds = True
        share_with_subprocesses(Path(_scratch_folder().name))
        yield loaded


@functools.cache
def _scratch_folder() -> "tempfile.TemporaryDirectory[str]":
    """Return a temporary folder that lasts as long as this process, as joblib's subprocesses may."""
    return tempfile.TemporaryDirectory(prefix="gcomp-")


def _run_replicate(loaded: LoadedStudy, values: dict[str, Any], replicate: int, estimators: dict[int, str]) -> _Attempt:
    """Generate one replicate's data, and apply the estimators, whose labels are given by their indices."""
    try:
        setting = Setting(loaded, values, SharedValue(loaded.prepare(values)) if loaded.specification.prepare else None)
        generated = setting.generate(replicate)
    except (Exception, InterpreterDied) as error:
        return _Attempt(data=None, outputs={}, errors={"process": error})
    try:
        data = generated.data.copy()
    except BadOutput as error:  # they are in another language, and its own estimators can still use them
        inform(f"The replicate's data have no form in Python: {error}.")
        data = None
    rds = generated.data.foreign and generated.data.foreign.as_saved()
    outputs = {}
    errors: dict[str, BaseException] = {}
    for call, indices in loaded.calls(estimators):
        try:
            called = setting.call(call, generated)
        except (Exception, InterpreterDied) as error:
            errors |= {estimators[index]: error for index in indices}
            continue
        for index in indices:
            try:
                output = setting.read(index, called, generated)
                if loaded.specification.targets or not output.failure:
                    outputs[estimators[index]] = output
                if output.failure:
                    raise BadOutput(output.failure)
            except (Exception, InterpreterDied) as error:
                errors[estimators[index]] = (error.__cause__ or error) if isinstance(error, ScoreFailure) else error
    return _Attempt(data=data, outputs=outputs, errors=errors, rds=rds)


def _by_target(output: Output, targets: list[Any], shown: Sequence[int]) -> dict[str, dict[Any, float]]:
    """Return each of an estimator's numbers as a mapping by target, for the `shown` targets that it gave."""
    indices = [index for index in shown if output.status[index] == OK]
    numbers = {name: np.broadcast_to(values, len(targets)) for name, values in output.numbers().items()}
    return {name: {targets[index]: float(values[index]) for index in indices} for name, values in numbers.items()}


def _chosen_setting(design: StudyDesign, where: Mapping[str, Any]) -> int:
    """Return the number of the one setting that has the values in `where`. Refuse them if there is not just one."""
    columns = design.cases or {}
    known = design.swept | columns | {name: [value] for name, value in design.fixed.items()}
    # For each swept parameter, the indices of the values that `where` has not ruled out.
    possible = {name: list(range(len(values))) for name, values in design.swept.items()}
    for name, wanted in where.items():
        if name not in known:
            raise InputError(f"the scenario has no parameter {name!r}. {suggest(name, known)}")
        indices = find_values(name, value_label(wanted) if isinstance(wanted, list) else wanted, known[name])
        if name in columns or (columns and name == "case"):
            possible["case"] = [index for index in indices if index in possible["case"]]
        elif name in possible:
            possible[name] = indices[:1]
    for name, indices in possible.items():
        if len(indices) != 1:
            choices = listing(
                value_label(design.swept[name][index]) for index in indices or range(len(design.swept[name]))
            )
            fault = f"{name} is swept" if indices else "no case has all of those values"
            raise InputError(f"{fault}, so say which value: --where {name}=VALUE, from {choices}.")
    return int(design.setting_numbers(np.array([indices[0] for indices in possible.values()], np.int64)))
