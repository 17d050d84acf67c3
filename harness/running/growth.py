"""Fit a scenario to the store that is already there: what grows, what is kept, and what is refused."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from estimators.support.arrays import Bools
from estimators.support.errors import InputError, listing, suggest
from harness.options import Changes
from harness.scenario.study import Study
from harness.store.building import Earlier
from harness.store.census import take_census
from harness.store.chunks import Wanted
from harness.store.disk import Store, check_replaceable
from harness.store.layout import IMPORTED, MOST_SETTINGS, OK, EstimatorRecord, Layout
from harness.values import is_number, positions, value_key, value_label
from scenarios.base import built_in_processes

_START_AFRESH = "keep both with another --out or name, or discard the stored results with --overwrite"
_ACCEPT = "If the edit cannot alter results, pass --accept-code-change. Otherwise"


@dataclass
class Plan:
    """A study, and the store that it will be written to."""

    study: Study
    path: Path
    layout: Layout  # the study's, with all that the store has besides
    old: Store | None = None
    sources: list[int] = field(default_factory=list)  # each estimator's place in the old store, or -1
    notices: list[str] = field(default_factory=list)
    accepted: list[str] = field(default_factory=list)  # code changes that the user vouched for

    def wanted(self) -> Wanted:
        """The study's cells, in the store's layout."""
        asked = self.study.layout
        own = dict(zip(asked.swept, asked.places(self.study.settings).T, strict=True))
        places = np.zeros((len(self.study.settings), len(self.layout.swept)), np.int64)
        for column, (name, values) in zip(places.T, self.layout.swept.items(), strict=True):
            column[:] = np.array(positions(asked.swept.get(name) or [asked.fixed[name]], values))[own.get(name, 0)]
        return Wanted(np.sort(self.layout.setting_numbers(places)), len(asked.estimators), asked.replicates)

    def earlier(self) -> Earlier | None:
        if self.old is None:
            return None
        before = _values_run(self.old.layout, self.layout)
        parameters = {name: positions(values, before[name]) for name, values in self.layout.swept.items()}
        return Earlier(self.old, parameters, self.sources)

    @property
    def rebuilds(self) -> bool:
        """Whether the arrays must be made anew, or at most the attributes differ."""

        def frame(layout: Layout) -> str:
            labels = [estimator.label for estimator in layout.estimators]
            axes = list(layout.swept.items())
            return value_key([axes, layout.dims, labels, layout.replicates, layout.precision, layout.selection])

        reordered = self.sources != list(range(len(self.sources)))
        return self.old is None or reordered or frame(self.old.layout) != frame(self.layout)


def make_plan(study: Study, path: Path, changes: Changes) -> Plan:
    plan = Plan(study, path, study.layout)
    known = {text for estimator in study.layout.estimators for text in (estimator.name, estimator.label)}
    for name in changes.redo:
        if name not in known:
            raise InputError(f"--redo: the scenario has no estimator {name!r}. {suggest(name, sorted(known))}")
    if check_replaceable(plan.path) and not changes.overwrite:
        old = Store.open(plan.path)
        succeeded = take_census(old, messages=False).counts[:, OK] > 0
        if succeeded.any():  # otherwise there is nothing to lose or to mix
            _Merger(plan, old, changes).merge(succeeded)
    return plan


def _values_run(old: Layout, new: Layout) -> dict[str, list[Any]]:
    """The values of each parameter in the store. One that did not exist then counts as at its default."""
    return {name: [value] for name, value in (new.defaults | old.fixed).items()} | old.swept


class _Merger:
    def __init__(self, plan: Plan, old: Store, changes: Changes) -> None:
        self.plan = plan
        self.old = old.layout
        self.new = plan.study.layout
        self.changes = changes
        self.notice = plan.notices.append
        plan.old = old

    def refuse(self, change: str, ways: str) -> InputError:
        return InputError(f"{self.plan.path} holds results that would not mix with these: {change}. {ways}.")

    def merge(self, succeeded: Bools) -> None:
        old = self.old
        new = self.new
        redo = self.changes.redo
        if old.process_digest == IMPORTED:
            raise self.refuse("it was imported from a table", _START_AFRESH.capitalize())
        for key in ("seed", "streams", "level"):
            if getattr(old, key) != getattr(new, key):
                change = f"{key} was {getattr(old, key)} and is now {getattr(new, key)}"
                raise self.refuse(change, f"Change it back, {_START_AFRESH}")
        # A user's function may be renamed, and is known by its digest. Built-in processes share theirs.
        if old.process != new.process and {old.process, new.process} & set(built_in_processes()):
            raise self.refuse(f"the process was {old.process}", f"Change it back, {_START_AFRESH}")
        if old.process_digest != new.process_digest:
            self.code_changed(f"the process {new.process}", f"undo it, {_START_AFRESH}")
        swept = self.axes()
        estimators = self.estimators(succeeded, redo)
        if old.replicates > new.replicates and not old.precision:
            self.notice(f"The store has room for {old.replicates:,} replicates, and keeps those that it has.")
        redone = [entry.label for entry in old.estimators if entry.name in redo or entry.label in redo]
        if redone and (self.plan.notices or not set(redone) <= {entry.label for entry in new.estimators}):
            self.notice(
                f"--redo discards all results of {listing(redone)}, and recomputes only those that the scenario asks "
                "for."
            )
        fixed = {name: value for name, value in new.fixed.items() if name not in swept}
        count = max(old.replicates, new.replicates)
        self.plan.layout = replace(new, swept=swept, fixed=fixed, estimators=estimators, replicates=count)

    def code_changed(self, what: str, ways: str) -> None:
        if not self.changes.accept_code_change:
            raise self.refuse(f"the code of {what} has changed", f"{_ACCEPT} {ways}")
        self.plan.accepted.append(what)

    def axes(self) -> dict[str, list[Any]]:
        """The scenario's axes, with the values and the axes that only the store has."""
        old = self.old
        new = self.new
        before = _values_run(old, new)
        now = new.swept | {name: [value] for name, value in new.fixed.items()}
        if unmatched := before.keys() ^ now.keys():
            name = min(unmatched)
            change = f"the parameter {name} is {'new and has no default' if name in now else 'no longer given'}"
            raise self.refuse(change, f"Change that back, {_START_AFRESH}")
        swept = {}
        for name, values in now.items():
            lost = [before[name][i] for i, place in enumerate(positions(before[name], values)) if place < 0]
            if lost and name not in old.swept:
                was = value_label(lost[0])
                change = f"{name} was {was} and is now {listing(map(value_label, values))}"
                raise self.refuse(change, f"List {was} among its values to extend the study, {_START_AFRESH}")
            if lost:
                self.notice(f"The store keeps its results for {name} = {listing(map(value_label, lost))}.")
                values = sorted(values + lost) if all(map(is_number, values + lost)) else values + lost
            if name in new.swept or name in old.swept:
                swept[name] = values
        if np.prod([float(len(values)) for values in swept.values()]) > MOST_SETTINGS:
            raise self.refuse(f"together they pass the limit of {MOST_SETTINGS:,} settings", _START_AFRESH.capitalize())
        return swept

    def is_edited(self, stored: EstimatorRecord) -> bool:
        return any(entry.name == stored.name and entry.digest != stored.digest for entry in self.new.estimators)

    def estimators(self, succeeded: Bools, redo: Collection[str]) -> list[EstimatorRecord]:
        """The scenario's estimators, followed by those that only the store has."""
        stored = {i: e for i, e in enumerate(self.old.estimators) if e.name not in redo and e.label not in redo}
        stored = {i: entry for i, entry in stored.items() if succeeded[i] or not self.is_edited(entry)}
        for name in dict.fromkeys(entry.name for entry in stored.values() if self.is_edited(entry)):
            ways = f"recompute it with --redo {name}, or give it a new name to keep both"
            self.code_changed(f"the estimator {name}", ways)
        for entry in self.new.estimators:
            source = next((i for i, e in stored.items() if e.name == entry.name and not _differences(e, entry)), -1)
            self.plan.sources.append(source)
            stored.pop(source, None)
        digests = {entry.name: entry.digest for entry in self.new.estimators}
        stored = {i: replace(e, digest=digests.get(e.name, e.digest)) for i, e in stored.items() if succeeded[i]}
        for entry in self.new.estimators:
            for other in stored.values():
                if other.label == entry.label:
                    raise self.refuse(
                        f"for the estimator {entry.label}, {listing(_differences(other, entry))}",
                        f"Change it back, give it a new name to keep both, or recompute it with --redo {entry.name}",
                    )
        if stored:
            self.notice(f"The store keeps its results for {listing(e.label for e in stored.values())}.")
        self.plan.sources += stored
        return [*self.new.estimators, *stored.values()]


def _differences(old: EstimatorRecord, new: EstimatorRecord) -> list[str]:
    """How the options differ. Built-in estimators record only the options that are not at their defaults."""
    if (old.function is None) != (new.function is None):
        return [f"it was {old.function or 'built in'} and is now {new.function or 'built in'}"]

    def shown(entry: EstimatorRecord, option: str) -> str:
        return value_key(entry.options[option]) if option in entry.options else "the default"

    options = old.options.keys() | new.options.keys()
    if old.function and old.digest != new.digest:
        options = old.options.keys() & new.options.keys()  # an edit may add options; it is reported itself
    changed = sorted(option for option in options if shown(old, option) != shown(new, option))
    return [f"{option} was {shown(old, option)} and is now {shown(new, option)}" for option in changed]
