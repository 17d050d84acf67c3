"""Bring a store into the shape that a plan needs. A store that grows is copied, and the copy is swapped in whole."""

from typing import Any

from harness.running.planning.plan import Plan
from harness.store.building import build_store
from harness.store.code_traces import stored_traces, traces_to_store
from harness.store.format import FAILED, PENDING, SAVED_MEASURES
from harness.store.location import place_for_damaged
from harness.store.messages import Message, as_attributes, stored_history, stored_warnings
from harness.store.pending import change_status
from harness.store.stored_words import GIVEN_AS_TEXT, given_as_text
from harness.store.verification import VerificationRecord
from harness.store.writing import WritableStore, design_attributes
from harness.version import versions


def set_up_store(plan: Plan, *, retry_failed: bool) -> WritableStore:
    """Build, grow or update the plan's store, and return it open for writing. The caller holds its lock."""
    attributes = _attributes(plan)
    damage = plan.damage
    if damage and damage.is_unplaced:
        plan.path.resolve().rename(place_for_damaged(plan.path))
    if plan.needs_rebuild:
        build_store(plan.path, plan.design, attributes, plan.wanted(), plan.existing)
    elif damage:
        damage.mend_harmless()
    store = WritableStore.open_for_writing(plan.path)
    attributes |= design_attributes(plan.design)
    if any(store.attributes.get(key) != value for key, value in attributes.items()):
        store.publish(attributes)
        store.design = plan.design
    if retry_failed:
        change_status(store, plan.wanted(), old=FAILED, new=PENDING)
    return store


def _attributes(plan: Plan) -> dict[str, Any]:
    """Return the attributes that the store is to have, apart from its design."""
    stored = plan.existing.store.attributes if plan.existing else {}
    history = stored_history(stored)
    history += [Message(f"A change to the code of {what} was accepted.", "store") for what in plan.accepted_edits]
    known = {message.text for message in history}
    new = [message for message in plan.messages if message.text not in known]
    in_use = stored.get("versions", {}) | versions()  # the workers add those that the study imports
    changed = [f"{name} {old}" for name, old in stored.get("versions", {}).items() if in_use[name] != old]
    if changed:
        plan.warn(f"Some results were computed with {', '.join(changed)}.", holds_for="store")
        new.append(plan.messages[-1])
    of_scenario = [Message(text, "scenario") for text in plan.study.warnings]
    messages = as_attributes([*history, *new, *of_scenario, *_warnings_that_still_hold(plan)])
    attributes: dict[str, Any] = {"scenario": plan.study.text, "versions": in_use, "history": messages["history"]}
    if plan.verification != VerificationRecord() or "checks" in stored:
        attributes |= plan.verification.as_attributes()
    if messages["remarks"] or "remarks" in stored:
        attributes["remarks"] = messages["remarks"]
    if plan.existing and plan.existing.store.matched_by_position:
        attributes["by_position"] = True
    traces = traces_to_store(plan.design, stored_traces(stored), plan.study.traced_code)
    # Those of an estimator that the scenario has dropped are kept, as it may come back.
    unlisted = stored.get("unlisted_files", {}) | plan.study.unlisted_files
    unlisted = {name: digest for name, digest in unlisted.items() if name not in (plan.design.files or ())}
    as_text = sorted({*stored.get(GIVEN_AS_TEXT, ()), *given_as_text(plan.study.design)})
    dropped = {entry.name for entry in plan.design.estimators} - {entry.name for entry in plan.study.design.estimators}
    described = stored.get("descriptions", {})
    described = {role: text for role, text in described.items() if role.partition(" ")[2] in dropped}
    records = {"traces": traces, "unlisted_files": unlisted, GIVEN_AS_TEXT: as_text}
    for name, record in (records | {"descriptions": described | plan.study.descriptions}).items():
        if record or name in stored:
            attributes[name] = record
    if SAVED_MEASURES in stored:  # the results or the measures may change, and the end of the run saves them again
        attributes[SAVED_MEASURES] = ""
    return attributes


def _warnings_that_still_hold(plan: Plan) -> list[Message]:
    """Return the stored warnings about the results that the plan keeps."""
    if not plan.existing:
        return []
    store = plan.existing.store
    kept = {store.design.estimators[source].name for source in plan.existing.estimator_sources if source >= 0}
    subjects = kept | {""} if kept else set()  # "" stands for the whole study
    scopes = ("code", "targets") if store.design.targets == plan.design.targets else ("code",)
    return [each for each in stored_warnings(store.attributes) if each.about in subjects and each.holds_for in scopes]
