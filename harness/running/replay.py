"""Run one stored replicate again, in this process."""

import random
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from estimators.support.errors import InputError, listing, suggest
from harness.files.text import PathLike
from harness.options import Running
from harness.scenario.study import ScenarioLike, load_studies
from harness.store.disk import read_attributes
from harness.summary.selection import find_values
from harness.values import value_label
from harness.worker.batch import Runner, Setting


@dataclass(frozen=True)
class Replay:
    """A replicate's data, and for each estimator its numbers or the exception that it raised."""

    parameters: dict[str, Any]
    data: Any
    results: dict[str, dict[str, float]]
    errors: dict[str, BaseException]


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
    scenario, seed
        As in `run`. Without `seed`, that of the store in `out` is used, if there is one.
    replicate
        Its index, from 0.
    where
        A value for each swept parameter.
    estimators
        The estimators to run; by default all.

    Returns
    -------
    Replay
        ``parameters``, ``data``, ``results`` by estimator, and ``errors``: the exceptions by estimator, or
        under ``"process"``.
    """
    study, *others = load_studies(scenario, seed=seed)
    if others:
        raise InputError(f"{scenario} is several scenarios. Name one, such as {study.layout.name}.")
    if isinstance(replicate, bool) or not isinstance(replicate, int | np.integer) or replicate < 0:
        raise InputError(f"replicate is {replicate!r}. Make it a whole number from 0.")
    layout = study.layout
    recipe = study.recipe
    if seed is None:
        stored = read_attributes(Path(out) / f"{layout.name}.zarr") or {}
        recipe = recipe._replace(seed=stored.get("seed", recipe.seed))
    values = _chosen_values(layout.swept, layout.fixed, where or {})
    for name in estimators or ():
        if not any(name in (entry.name, entry.label) for entry in layout.estimators):
            raise InputError(
                f"the scenario has no estimator {name!r}. {suggest(name, (e.label for e in layout.estimators))}"
            )

    search_path = list(sys.path)
    numpy_state = np.random.get_state()
    python_state = random.getstate()
    runner = Runner(recipe)
    runner.reseeds = True
    data = None
    results = {}
    errors: dict[str, BaseException] = {}
    try:
        setting = Setting(runner, values)
        generated = setting.generate(int(replicate))
    except Exception as error:
        errors["process"] = error
    else:
        data = generated.data.copy()
        for estimator, entry in enumerate(layout.estimators):
            if not estimators or {entry.name, entry.label} & set(estimators):
                try:
                    results[entry.label] = setting.estimate(estimator, generated).numbers()
                except Exception as error:
                    errors[entry.label] = error
    finally:
        sys.path[:] = search_path
        np.random.set_state(numpy_state)
        random.setstate(python_state)
    return Replay(layout.fixed | values, data, results, errors)


def _chosen_values(swept: dict[str, list[Any]], fixed: dict[str, Any], where: Mapping[str, Any]) -> dict[str, Any]:
    known = swept | {name: [value] for name, value in fixed.items()}
    chosen = {}
    for name, wanted in where.items():
        if name not in known:
            raise InputError(f"the scenario has no parameter {name!r}. {suggest(name, known)}")
        places = find_values(name, value_label(wanted) if isinstance(wanted, list) else wanted, known[name])
        chosen[name] = known[name][places[0]]
    for name, values in swept.items():
        if name not in chosen and len(values) > 1:
            raise InputError(
                f"{name} is swept, so say which value: --where {name}=VALUE, from {listing(map(value_label, values))}."
            )
    return {name: chosen.get(name, values[0]) for name, values in swept.items()}
