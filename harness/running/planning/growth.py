"""Plan a run by fitting its scenario to the store that is already there: what grows, what is kept, and what is refused.

A store may gain replicates, values, targets and estimators, and it keeps those that the scenario drops. A change after
which new results would not mix with the stored ones, such as another seed or edited code, is refused with a remedy.
Throughout, `old` is the store's design and `new` is the scenario's. Nothing is written here.
"""

import functools
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from estimators.support.arrays import Bools
from estimators.support.errors import InputError, listing, suggest
from estimators.support.notes import JOINED_GROUPS
from estimators.support.words import meaning
from harness.options import Changes
from harness.running.planning.axes import MergedAxes, Mismatch, merge_targets
from harness.running.planning.plan import Plan
from harness.scenario.study import Study
from harness.store import compatibility
from harness.store.building import ExistingStore, count_wanted
from harness.store.code_traces import in_present_digests, stored_traces
from harness.store.design import EstimatorRecord
from harness.store.format import IMPORTED, OK
from harness.store.integrity.damage import find_damage
from harness.store.location import check_replaceable, locate, place_for_damaged
from harness.store.reading import Store
from harness.store.stored_words import corrected_words, with_true_for_words
from harness.store.tally import tally_store
from harness.store.verification import VerificationRecord
from harness.values import object_digest, value_key
from harness.version import versions

# Parts of the remedies that refusals give.
_START_AFRESH = "keep both with another --out or name, or discard the stored results with --overwrite"
_ACCEPT = "If the edit cannot alter results, pass --accept-code-change. Otherwise"


class Refusal(InputError):
    """A scenario's results would not mix with those in its store. `change` says why, without any remedy."""

    change = ""


def make_plan(study: Study, path: Path, changes: Changes) -> Plan:
    """Return the plan for running a study into the store at `path`. Raise an `InputError` if they do not fit."""
    plan = Plan(study, path, study.design)
    known = {text for estimator in study.design.estimators for text in estimator.names}
    for name in changes.redo:
        if name not in known:
            raise InputError(f"--redo: the scenario has no estimator {name!r}. {suggest(name, sorted(known))}")
    if check_replaceable(plan.path) and not changes.overwrite:
        folder, _ = locate(plan.path)
        plan.damage = damage = find_damage(folder)
        if damage.is_unplaced:
            kept_as = place_for_damaged(plan.path).name
            plan.warn(f"{damage.describe()}. All are recomputed, and the damaged store is kept as {kept_as}.")
            return plan
        old = damage.salvage()
        succeeded = tally_store(old, messages=False).counts[:, OK] > 0
        if succeeded.any():  # otherwise there is nothing to lose or to mix
            _Merger(plan, old, changes).merge(succeeded)
        if damage.faults:
            plan.warn(f"{damage.describe()}. What was lost is recomputed, as far as the scenario asks for it.")
            asked = {entry.label for entry in study.design.estimators}
            others = [entry.label for entry in old.design.estimators if entry.label not in asked]
            if others:
                plan.warn(f"The scenario lacks {listing(others)}, so any lost results of those stay lost.")
        elif damage.harmless:
            plan.warn(f"{damage.describe()}. The run mends that.")
    return plan


class _Merger:
    """The comparison of a study with a store that has results. Call `merge` once, to fill in the plan."""

    def __init__(self, plan: Plan, store: Store, changes: Changes) -> None:
        self.plan = plan
        self.store = store
        self.old = in_present_digests(store.design, stored_traces(store.attributes), plan.study.traced_code)
        self.new = plan.study.design
        self.changes = changes
        self.warn = plan.warn
        # A search's store is meant to keep more than one of its rounds asks for.
        self.warn_of_kept = (lambda text: None) if plan.study.is_search else plan.warn
        self.sources: list[int] = []  # the store's index of each merged estimator, or -1 for a new one

    def refusal(self, change: str, remedies: str) -> InputError:
        """Return the error that says what has changed, and the ways in which the user can go on."""
        refusal = Refusal(f"{self.plan.path} holds results that would not mix with these: {change}. {remedies}.")
        refusal.change = change
        return refusal

    def merge(self, succeeded: Bools) -> None:
        """Give the plan the merged design and the results to carry over, or refuse the study.

        `succeeded` says which of the store's estimators have any successful result.
        """
        self.check_generation()
        self.check_words()
        old = self.old
        new = self.new
        plan = self.plan
        redo = self.changes.redo
        try:
            axes = MergedAxes(old, new, self.warn_of_kept)
            targets, target_sources = merge_targets(old, new, self.warn)
        except Mismatch as mismatch:
            raise self.refusal(mismatch.change, f"{mismatch.remedy}, {_START_AFRESH}") from None
        for what in axes.edited:
            self.handle_changed_code(what, f"undo it, {_START_AFRESH}")
        estimators = self.merge_estimators(succeeded, redo)
        kept = {old.estimators[source].name for source in self.sources if source >= 0}
        plan.verification = VerificationRecord.of(self.store.attributes).only(kept)
        for name in self.changed_files() if kept else ():
            self.handle_changed_file(name, kept)
        self.check_target_order(target_sources)
        self.check_corrections(succeeded)
        if old.replicates > new.replicates and not old.precision:
            self.warn_of_kept(f"The store has room for {old.replicates:,} replicates, and keeps those that it has.")
        redone = [entry.label for entry in old.estimators if not set(redo).isdisjoint(entry.names)]
        if redone and (plan.warnings or not set(redone) <= {entry.label for entry in new.estimators}):
            self.warn(
                f"--redo discards all results of {listing(redone)}, and recomputes only those that the scenario asks "
                "for."
            )
        if plan.study.specification.timing and old.extra_name("seconds") not in self.store.arrays:
            self.warn("The stored replicates were not timed. To time them too, recompute them with --redo.")
        plan.existing = ExistingStore(
            self.store, value_sources=axes.sources, target_sources=target_sources, estimator_sources=self.sources
        )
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
        if plan.needs_rebuild:
            self.check_size(0)  # the grid alone, which must be small enough for its settings to be numbered
            settings = np.union1d(plan.wanted().settings, plan.existing.settings(plan.design))
            plan.design = plan.design.with_results_at(settings)
            self.check_size(len(settings))
            if not (plan.warnings or redo or old.precision or plan.study.is_search) and self.keeps_excluded_results():
                self.warn("The store keeps its results for cells that the scenario now excludes.")

    def keeps_excluded_results(self) -> bool:
        """Return whether the store has more successful results than lie in the cells that are wanted."""
        plan = self.plan
        wanted = plan.wanted()
        all_wanted = count_wanted(plan.design, wanted, None, unless=())
        not_yet_ok = count_wanted(plan.design, wanted, plan.existing, unless=[OK])
        return all_wanted - not_yet_ok < tally_store(self.store, messages=False).total(OK)

    def check_size(self, settings: int) -> None:
        """Refuse the merged design if, with results at this many settings, it exceeds a limit of the store."""
        fault = self.plan.design.size_fault(settings)
        if fault:
            raise self.refusal(f"with both, {fault}", _START_AFRESH.capitalize())

    def check_generation(self) -> None:
        """Refuse an imported store, and a change to the confidence level or to how the data are generated."""
        old = self.old
        new = self.new
        if old.process_digest == IMPORTED:
            raise self.refusal("it was imported from a table", _START_AFRESH.capitalize())
        for key in ("seed", "streams", "level"):
            if getattr(old, key) != getattr(new, key):
                change = f"{key} was {getattr(old, key)} and is now {getattr(new, key)}"
                raise self.refusal(change, f"Change it back, {_START_AFRESH}")
        if not self.plan.study.generation.continues(old.process, old.process_digest):
            raise self.refusal(f"the process was {old.process}", f"Change it back, {_START_AFRESH}")
        if old.process_digest != new.process_digest:
            self.handle_changed_code(f"the process {new.process}", f"undo it, {_START_AFRESH}")
        if old.prepare_digest != new.prepare_digest:
            self.handle_changed_code("prepare", f"undo it, {_START_AFRESH}")

    def check_words(self) -> None:
        """Refuse stored results that came from a word such as no, where the scenario now gives false or None.

        A word such as yes was taken as true, so its results count as those of true, if recomputing agrees.
        """
        corrected = corrected_words(self.old, self.new)
        for argument, words in corrected.items():
            wrong = [word for word in words if not meaning(word)]
            if wrong and argument.estimator not in self.changes.redo:
                raise self.refusal(
                    f"{argument} was passed as the text {listing(map(repr, wrong))}, which Python takes as true, so "
                    "the stored results are likely to be wrong",
                    f"Recompute them with --redo {argument.estimator}"
                    if argument.estimator
                    else "Discard them with --overwrite, or keep them apart with another --out or name",
                )
        if corrected:
            self.old = with_true_for_words(self.old, corrected)

    def check_target_order(self, sources: list[int]) -> None:
        """Refuse a new order of the targets if results were matched to them by position.

        Code that gives its numbers as a sequence cannot follow such a change, unless it has been edited too.
        """
        moved = any(source not in (-1, index) for index, source in enumerate(sources[: self.new.target_count]))
        if moved and self.store.matched_by_position and not self.plan.accepted_edits:
            raise self.refusal(
                f"the targets were in the order {listing(self.old.targets or ())}, and results were matched to "
                "them by position",
                f"Change it back, {_START_AFRESH}",
            )

    def check_corrections(self, succeeded: Bools) -> None:
        """Refuse to add corrected results to stored ones that lack the correction."""
        if self.new.own_att:
            kept = [index for index in self.sources if index >= 0]
            has_analysed_truth = functools.partial(self.store.estimators_that_have, "truth_analysed")
            for outdated in compatibility.outdated_truths(self.old, kept, has_analysed_truth):
                raise self.refusal(outdated.reason, outdated.remedy)
        added_to = [index for index in self.sources[: len(self.new.estimators)] if index >= 0 and succeeded[index]]
        has_joined = functools.partial(self.store.estimators_that_have, "notes", lambda bits: bits & JOINED_GROUPS)
        corrected = compatibility.outdated_estimates(self.old, added_to)
        corrected += compatibility.outdated_treated_rows(self.old, added_to, self.dropped_rows)
        for outdated in corrected + compatibility.outdated_joins(self.old, added_to, has_joined):
            if not self.changes.accept_code_change:
                raise self.refusal(outdated.reason, outdated.remedy)
            self.plan.accepted_edits.append(f"the estimator {outdated.name}")

    def dropped_rows(self) -> Bools:
        """Return which of the store's estimators dropped rows, and were given the rows' individual effects."""
        dropped = self.store.estimators_that_have("message", compatibility.tells_of_dropped_rows)
        return dropped & self.store.estimators_that_have("truth_analysed")

    def changed_files(self) -> list[str]:
        """Return the names of the data files whose contents differ from those that the store was made with."""
        stored = self.store.attributes.get("unlisted_files", {}) | (self.old.files or {})
        present = self.plan.study.unlisted_files | (self.new.files or {})
        return [name for name, digest in present.items() if stored.get(name, digest) != digest]

    def handle_changed_file(self, name: str, kept: Collection[str]) -> None:
        """Refuse a changed data file, unless the user accepts the change. `kept` names the estimators affected."""
        if not self.changes.accept_code_change:
            remedies = f"undo it, recompute with --redo {','.join(sorted(kept))}, {_START_AFRESH}"
            raise self.refusal(f"the file {name} has changed", f"{_ACCEPT} {remedies}")
        self.plan.record(f"A change to the file {name} was accepted.")

    def handle_changed_code(self, what: str, remedies: str) -> None:
        """Refuse a change to the code of `what`, unless the user accepts it.

        Under another version of Python a change cannot be told, so there is only a warning. A changed data file alters
        the values that code has read from it, and is refused in its own name if any stored result would be kept.
        """
        stored_python = _minor_version(self.store.attributes["versions"]["python"])
        this_python = _minor_version(versions()["python"])
        if stored_python != this_python:  # digests are of parsed or compiled code, whose form is that version's own
            self.warn(
                f"Under Python {this_python}, the code of {what} cannot be compared with that stored under "
                f"{stored_python}. Only its results were.",
                holds_for="store",
            )
            return
        if self.changes.accept_code_change:
            self.plan.accepted_edits.append(what)
        elif not self.changed_files():
            raise self.refusal(f"the code of {what} has changed", f"{_ACCEPT} {remedies}")

    def is_edited(self, stored: EstimatorRecord) -> bool:
        """Return whether a stored estimator's code differs in the scenario, or that of its score or of an option."""
        namesakes = [entry for entry in self.new.estimators if entry.name == stored.name]
        namesakes = [entry for entry in namesakes if not compatibility.lacks_digest_of_model(stored, entry)]
        return any(
            entry.digest != stored.digest or _edited_objects(stored, entry) or _has_edited_score(stored, entry)
            for entry in namesakes
        )

    def merge_estimators(self, succeeded: Bools, redo: Collection[str]) -> list[EstimatorRecord]:
        """Return the scenario's estimators, followed by those that only the store has, and fill in `sources`.

        Stored estimators are dropped if they are to be redone, or if they never succeeded and the scenario no longer
        has them as they were. One whose label now has other options is refused.
        """
        stored = {i: e for i, e in enumerate(self.old.estimators) if set(redo).isdisjoint(e.names)}
        stored = {i: entry for i, entry in stored.items() if succeeded[i] or not self.is_edited(entry)}
        edited = list(dict.fromkeys(entry.name for entry in stored.values() if self.is_edited(entry)))
        for name in edited:
            remedies = f"recompute it with --redo {name}, or give it a new name to keep both"
            if len(edited) > 1:
                remedies = f"recompute all that are affected with --redo {','.join(edited)}"
            pairs = [
                (old, new) for old in stored.values() for new in self.new.estimators if old.name == new.name == name
            ]
            choices = {f"{option}={old.swept[option]}" for old, new in pairs for option in _edited_objects(old, new)}
            what = f"the estimator {name}" + (f" (its choice {listing(sorted(choices))})" if choices else "")
            if not choices and all(old.digest == new.digest for old, new in pairs):
                what = f"the score of {name}"
            self.handle_changed_code(what, remedies)
        # Match each of the scenario's estimators with a stored one. Those left in `stored` are the store's alone.
        for entry in self.new.estimators:
            source = next((i for i, e in stored.items() if e.name == entry.name and not _differences(e, entry)), -1)
            self.sources.append(source)
            stored.pop(source, None)
        present = {entry.name: entry for entry in self.new.estimators}
        stored = {i: _with_digests_of(e, present.get(e.name, e)) for i, e in stored.items() if succeeded[i]}
        for entry in self.new.estimators:
            for other in stored.values():
                if other.label == entry.label:
                    raise self.refusal(
                        f"for the estimator {entry.label}, {listing(_differences(other, entry))}",
                        f"Change it back, give it a new name to keep both, or recompute it with --redo {entry.name}",
                    )
        if stored:
            self.warn(f"The store keeps its results for {listing(e.label for e in stored.values())}.")
        self.sources += stored
        return [*self.new.estimators, *stored.values()]


def _minor_version(version: str) -> str:
    """Shorten a version such as 3.12.4 to 3.12."""
    return ".".join(version.split(".")[:2])


def _with_digests_of(stored: EstimatorRecord, present: EstimatorRecord) -> EstimatorRecord:
    """Return a stored record with the digests that its code and any score have now, once edits have been accepted."""
    score_digest = stored.score_digest and (present.score_digest or stored.score_digest)
    return replace(stored, digest=present.digest, score_digest=score_digest)


def _has_edited_score(old: EstimatorRecord, new: EstimatorRecord) -> bool:
    """Return whether both records have a score, and its code differs."""
    return bool(old.score and new.score) and old.score_digest != new.score_digest


def _edited_objects(old: EstimatorRecord, new: EstimatorRecord) -> set[str]:
    """Return the swept options whose label is the same in both records, but stands for another object."""
    same = [option for option, label in old.swept.items() if new.swept.get(option) == label]
    digests = {option: [object_digest(entry.options.get(option)) for entry in (old, new)] for option in same}
    return {option for option, (before, now) in digests.items() if before and now and before != now}


def _differences(old: EstimatorRecord, new: EstimatorRecord) -> list[str]:
    """Describe each way in which two estimators' options differ. The list is empty if they are the same.

    Built-in estimators record only the options that are not at their defaults.
    """
    if (old.function is None) != (new.function is None):
        return [f"it was {old.function or 'built in'} and is now {new.function or 'built in'}"]
    if (old.name, old.method) != (new.name, new.method):
        return [f"it came from {old.name} and now comes from {new.name}" + " as one of its methods" * bool(new.method)]
    if (old.score is None) != (new.score is None):
        return [f"its score was {old.score or 'none'} and is now {new.score or 'none'}"]

    def shown(entry: EstimatorRecord, option: str) -> str:
        if object_digest(entry.options.get(option)) and option in entry.swept:
            return f"the choice {entry.swept[option]}"  # an edit to it is reported itself
        return value_key(entry.options[option]) if option in entry.options else "the default"

    options = old.options.keys() | new.options.keys()
    if old.function and old.digest != new.digest:
        options = old.options.keys() & new.options.keys()  # an edit may add options; it is reported itself
    changed = sorted(option for option in options if shown(old, option) != shown(new, option))
    return [f"{option} was {shown(old, option)} and is now {shown(new, option)}" for option in changed]
