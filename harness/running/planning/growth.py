"""Fit a scenario to the store that is already there: what grows, what is kept, and what is refused."""

import functools
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from estimators.support.arrays import Bools
from estimators.support.errors import InputError, listing, suggest
from harness.options import Changes
from harness.running.planning.axes import MergedAxes, Mismatch, merge_targets
from harness.running.planning.plan import Plan
from harness.scenario.study import Study
from harness.store import compatibility
from harness.store.building import Earlier, count_wanted
from harness.store.census import take_census
from harness.store.checks import Checks
from harness.store.design import EstimatorRecord
from harness.store.format import IMPORTED, OK
from harness.store.integrity.damage import find_damage
from harness.store.location import check_replaceable, locate
from harness.store.reading import Store
from harness.values import object_digest, value_key
from harness.version import versions

_START_AFRESH = "keep both with another --out or name, or discard the stored results with --overwrite"
_ACCEPT = "If the edit cannot alter results, pass --accept-code-change. Otherwise"


def make_plan(study: Study, path: Path, changes: Changes) -> Plan:
    plan = Plan(study, path, study.design)
    known = {text for estimator in study.design.estimators for text in (estimator.name, estimator.label)}
    for name in changes.redo:
        if name not in known:
            raise InputError(f"--redo: the scenario has no estimator {name!r}. {suggest(name, sorted(known))}")
    if check_replaceable(plan.path) and not changes.overwrite:
        plan.damage = damage = find_damage(locate(plan.path)[0])
        old = damage.salvage()
        succeeded = take_census(old, messages=False).counts[:, OK] > 0
        if succeeded.any():  # otherwise there is nothing to lose or to mix
            _Merger(plan, old, changes).merge(succeeded)
        if damage.faults:
            plan.warn(f"{damage.describe()}. What was lost is recomputed, as far as the scenario asks for it.")
            asked = {entry.label for entry in study.design.estimators}
            if others := [entry.label for entry in old.design.estimators if entry.label not in asked]:
                plan.warn(f"The scenario lacks {listing(others)}, so any lost results of those stay lost.")
        elif damage.harmless:
            plan.warn(f"{damage.describe()}. It is written again.")
    return plan


class _Merger:
    def __init__(self, plan: Plan, store: Store, changes: Changes) -> None:
        self.plan = plan
        self.store = store
        self.old = store.design
        self.new = plan.study.design
        self.changes = changes
        self.warn = plan.warn
        self.sources: list[int] = []  # each estimator's place in the store, or -1

    def refuse(self, change: str, ways: str) -> InputError:
        return InputError(f"{self.plan.path} holds results that would not mix with these: {change}. {ways}.")

    def merge(self, succeeded: Bools) -> None:
        old = self.old
        new = self.new
        plan = self.plan
        redo = self.changes.redo
        self.check_generation()
        try:
            axes = MergedAxes(old, new, self.warn)
            targets, target_sources = merge_targets(old, new, self.warn)
        except Mismatch as mismatch:
            change, way_back = mismatch.args
            raise self.refuse(change, f"{way_back}, {_START_AFRESH}") from None
        for what in axes.edited:
            self.code_changed(what, f"undo it, {_START_AFRESH}")
        estimators = self.estimators(succeeded, redo)
        kept = {old.estimators[source].name for source in self.sources if source >= 0}
        plan.checks = Checks.of(self.store.attributes).only(kept)
        for name, digest in (new.files or {}).items():
            if kept and (old.files or {}).get(name, digest) != digest:
                self.file_changed(name, kept)
        self.check_order(target_sources)
        self.check_corrections(succeeded)
        if old.replicates > new.replicates and not old.precision:
            self.warn(f"The store has room for {old.replicates:,} replicates, and keeps those that it has.")
        redone = [entry.label for entry in old.estimators if entry.name in redo or entry.label in redo]
        if redone and (plan.warnings or not set(redone) <= {entry.label for entry in new.estimators}):
            self.warn(
                f"--redo discards all results of {listing(redone)}, and recomputes only those that the scenario asks "
                "for."
            )
        if plan.study.specification.timing and old.extra_name("seconds") not in self.store.arrays:
            self.warn("The stored replicates were not timed. To time them too, recompute them with --redo.")
        plan.earlier = Earlier(self.store, axes.sources, target_sources, self.sources)
        plan.design = replace(
            new,
            swept=axes.swept,
            fixed=axes.fixed,
            cases=axes.cases,
            choices=axes.choices or None,
            targets=targets,
            estimators=estimators,
            replicates=max(old.replicates, new.replicates),
            settings=old.settings,
            own_att=old.own_att or new.own_att,
        )
        if plan.rebuilds:
            self.check_size(0)
            settings = np.union1d(plan.wanted().settings, plan.earlier.settings(plan.design))
            plan.design = plan.design.holding(settings)
            self.check_size(len(settings))
            if not (plan.warnings or redo or old.precision) and self.keeps_excluded_results():
                self.warn("The store keeps its results for cells that the scenario now excludes.")

    def keeps_excluded_results(self) -> bool:
        plan = self.plan
        wanted = plan.wanted()
        asked = count_wanted(plan.design, wanted, None, unless=()) - count_wanted(
            plan.design, wanted, plan.earlier, unless=[OK]
        )
        return asked < take_census(self.store, messages=False).total(OK)

    def check_size(self, settings: int) -> None:
        if fault := self.plan.design.size_fault(settings):
            raise self.refuse(f"with both, {fault}", _START_AFRESH.capitalize())

    def check_generation(self) -> None:
        old = self.old
        new = self.new
        if old.process_digest == IMPORTED:
            raise self.refuse("it was imported from a table", _START_AFRESH.capitalize())
        for key in ("seed", "streams", "level"):
            if getattr(old, key) != getattr(new, key):
                change = f"{key} was {getattr(old, key)} and is now {getattr(new, key)}"
                raise self.refuse(change, f"Change it back, {_START_AFRESH}")
        if not self.plan.study.generation.continues(old.process, old.process_digest):
            raise self.refuse(f"the process was {old.process}", f"Change it back, {_START_AFRESH}")
        if old.process_digest != new.process_digest:
            self.code_changed(f"the process {new.process}", f"undo it, {_START_AFRESH}")
        if old.prepare_digest != new.prepare_digest:
            self.code_changed("prepare", f"undo it, {_START_AFRESH}")

    def check_order(self, sources: list[int]) -> None:
        """Code that gives its numbers as a sequence cannot follow a change in the order of the targets."""
        moved = any(source not in (-1, place) for place, source in enumerate(sources[: self.new.target_count]))
        if moved and self.store.matched_by_position and not self.plan.accepted:
            raise self.refuse(
                f"the targets were in the order {listing(self.old.targets or ())}, and results were matched to "
                "them by position",
                f"Change it back, {_START_AFRESH}",
            )

    def check_corrections(self, succeeded: Bools) -> None:
        """Refuse to add corrected results to those that an earlier release got wrong."""
        if self.new.own_att:
            kept = [place for place in self.sources if place >= 0]
            has_analysed_truth = functools.partial(self.store.estimators_that_have, "truth_analysed")
            for outdated in compatibility.outdated_truths(self.old, kept, has_analysed_truth):
                raise self.refuse(outdated.reason, outdated.remedy)
        added_to = [place for place in self.sources[: len(self.new.estimators)] if place >= 0 and succeeded[place]]
        for outdated in compatibility.outdated_estimates(self.old, added_to):
            if not self.changes.accept_code_change:
                raise self.refuse(outdated.reason, outdated.remedy)
            self.plan.accepted.append(f"the estimator {outdated.name}")

    def file_changed(self, name: str, kept: Collection[str]) -> None:
        if not self.changes.accept_code_change:
            ways = f"undo it, recompute with --redo {','.join(sorted(kept))}, {_START_AFRESH}"
            raise self.refuse(f"the file {name} has changed", f"{_ACCEPT} {ways}")
        self.plan.record(f"A change to the file {name} was accepted.")

    def code_changed(self, what: str, ways: str) -> None:
        pythons = [".".join(each["python"].split(".")[:2]) for each in (self.store.attributes["versions"], versions())]
        if pythons[0] != pythons[1]:  # digests are of parsed or compiled code, whose form is that version's own
            self.warn(
                f"Under Python {pythons[1]}, the code of {what} cannot be compared with that stored under "
                f"{pythons[0]}. Only its results were.",
                holds_for="store",
            )
            return
        if not self.changes.accept_code_change:
            raise self.refuse(f"the code of {what} has changed", f"{_ACCEPT} {ways}")
        self.plan.accepted.append(what)

    def is_edited(self, stored: EstimatorRecord) -> bool:
        """Whether its code differs now, or that of an object among its options."""
        namesakes = [entry for entry in self.new.estimators if entry.name == stored.name]
        namesakes = [entry for entry in namesakes if not compatibility.lacks_digest_of_model(stored, entry)]
        return any(entry.digest != stored.digest or _edited_objects(stored, entry) for entry in namesakes)

    def estimators(self, succeeded: Bools, redo: Collection[str]) -> list[EstimatorRecord]:
        """The scenario's estimators, followed by those that only the store has."""
        stored = {i: e for i, e in enumerate(self.old.estimators) if e.name not in redo and e.label not in redo}
        stored = {i: entry for i, entry in stored.items() if succeeded[i] or not self.is_edited(entry)}
        for name in dict.fromkeys(entry.name for entry in stored.values() if self.is_edited(entry)):
            ways = f"recompute it with --redo {name}, or give it a new name to keep both"
            pairs = [
                (old, new) for old in stored.values() for new in self.new.estimators if old.name == new.name == name
            ]
            choices = {f"{option}={old.swept[option]}" for old, new in pairs for option in _edited_objects(old, new)}
            self.code_changed(
                f"the estimator {name}" + (f" (its choice {listing(sorted(choices))})" if choices else ""), ways
            )
        for entry in self.new.estimators:
            source = next((i for i, e in stored.items() if e.name == entry.name and not _differences(e, entry)), -1)
            self.sources.append(source)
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
            self.warn(f"The store keeps its results for {listing(e.label for e in stored.values())}.")
        self.sources += stored
        return [*self.new.estimators, *stored.values()]


def _edited_objects(old: EstimatorRecord, new: EstimatorRecord) -> set[str]:
    """The options whose label is the same, and stands for another object."""
    same = [option for option, label in old.swept.items() if new.swept.get(option) == label]
    digests = {option: [object_digest(entry.options.get(option)) for entry in (old, new)] for option in same}
    return {option for option, (before, now) in digests.items() if before and now and before != now}


def _differences(old: EstimatorRecord, new: EstimatorRecord) -> list[str]:
    """How the options differ. Built-in estimators record only the options that are not at their defaults."""
    if (old.function is None) != (new.function is None):
        return [f"it was {old.function or 'built in'} and is now {new.function or 'built in'}"]

    def shown(entry: EstimatorRecord, option: str) -> str:
        if object_digest(entry.options.get(option)) and option in entry.swept:
            return f"the choice {entry.swept[option]}"  # an edit to it is reported itself
        return value_key(entry.options[option]) if option in entry.options else "the default"

    options = old.options.keys() | new.options.keys()
    if old.function and old.digest != new.digest:
        options = old.options.keys() & new.options.keys()  # an edit may add options; it is reported itself
    changed = sorted(option for option in options if shown(old, option) != shown(new, option))
    return [f"{option} was {shown(old, option)} and is now {shown(new, option)}" for option in changed]
