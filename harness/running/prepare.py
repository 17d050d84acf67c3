"""Bring the store into the shape that a plan needs. A store that grows is copied, then swapped in whole."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Bools
from harness.running.growth import Plan, values_run
from harness.scenario.grid import positions
from harness.store.disk import Store, building, design_attributes
from harness.store.layout import EXCLUDED, FAILED, OK, PENDING, VARIABLES, Region
from harness.version import versions


def prepare_store(plan: Plan, retry_failed: bool) -> Store:
    """The store, open for writing. The caller holds its lock."""
    earlier = plan.old.attributes if plan.old else {}
    history = list(earlier.get("history", []))
    history += [f"A change to the code of {what} was accepted." for what in plan.accepted]
    if earlier and earlier["versions"] != versions():
        changed = (f"{n} {v}" for n, v in earlier["versions"].items() if versions().get(n) != v)
        history.append(f"Some results were computed with {', '.join(changed)}.")
        plan.notices.append(history[-1])
    attributes = {"scenario": plan.study.text, "versions": versions(), "history": history}
    if plan.rebuilds:
        with building(plan.path) as folder:
            _build(plan, folder, attributes)
    store = Store.open(plan.path, writable=True)
    attributes |= design_attributes(plan.layout)
    if any(store.attributes[key] != value for key, value in attributes.items()):
        store.publish(attributes)
        store.layout = plan.layout
    if retry_failed:
        wanted = plan.wanted()
        for region in store.regions():
            status = store.read("status", region)
            if (again := (status == FAILED) & asked_for(plan, wanted, region)).any():
                store.write("status", region, np.where(again, PENDING, status).astype(np.uint8))
    return store


def asked_for(plan: Plan, wanted: Bools, region: Region) -> Bools:
    """The cells of a chunk that the scenario asks for."""
    asked = plan.study.layout
    estimators = np.arange(len(plan.layout.estimators)) < len(asked.estimators)
    replicates = np.arange(region[-1].start, region[-1].stop) < asked.replicates
    return np.asarray(np.asarray(wanted[region[:-2]])[..., None, None] & estimators[:, None] & replicates)


def _build(plan: Plan, folder: Path, attributes: dict[str, Any]) -> None:
    wanted = plan.wanted()
    empty = PENDING if wanted.mean() >= 0.5 else EXCLUDED  # so that most chunks need no file yet
    store = Store.create(folder, plan.layout, attributes, empty)
    old = OldResults(plan) if plan.old else None
    names = _carried_variables(plan.old, store) if plan.old else {}
    for region in store.regions():
        status = np.where(asked_for(plan, wanted, region), np.uint8(PENDING), np.uint8(EXCLUDED))
        before = old.gather("status", region, status.copy()) if old else status
        if old and (finished := (before == OK) | (before == FAILED)).any():
            status[finished] = before[finished]
            for name, renamed in names.items():
                blank = store.read(renamed, region)
                store.write(renamed, region, np.where(finished, old.gather(name, region, blank.copy()), blank))
        if (status != empty).any():
            store.write("status", region, status)
    store.publish()


def _carried_variables(old: Store, store: Store) -> dict[str, str]:
    """Give the new store the old one's further numbers. Returns the new name of each variable to copy."""
    names = {}
    for name, array in old.arrays.items():
        if name != "status" and any((old.path / name).glob("c.*")):
            names[name] = name if name in VARIABLES else store.layout.extra_name(array.attrs["returned_as"])
            if name not in VARIABLES:
                store.add_variable(names[name], {"returned_as": array.attrs["returned_as"]})
    return names


class OldResults:
    """Reads the old store by the labels of the new one."""

    def __init__(self, plan: Plan) -> None:
        assert plan.old is not None
        self.old = plan.old
        old, new = plan.old.layout, plan.layout
        before = values_run(old, new)
        self.sources = [np.array(positions(values, before[name])) for name, values in new.swept.items()]
        self.sources.append(np.array(plan.sources))
        # The new axes that the old store has too, in its order.
        self.axes = [list(new.swept).index(name) for name in old.swept] + [len(new.swept), len(new.swept) + 1]

    def gather(self, name: str, region: Region, into: NDArray[Any]) -> NDArray[Any]:
        """Fill those cells of a new chunk that the old store has."""
        first, last = region[-1].start, min(region[-1].stop, self.old.layout.replicates)
        sources = [source[part] for source, part in zip(self.sources, region, strict=False)] + [np.arange(first, last)]
        here = [np.flatnonzero(source >= 0) for source in sources]
        if all(map(len, here)):
            there = (*(sources[axis][here[axis]] for axis in self.axes[:-1]), slice(first, last))
            values = self.old.arrays[name].oindex[there].transpose(np.argsort(self.axes))
            into[np.ix_(*here)] = values.reshape([len(places) for places in here])
        return into
