"""Bring the store into the shape that a plan needs. A store that grows is copied, then swapped in whole."""

from typing import Any

from harness.running.plan import Plan
from harness.store.building import build_store
from harness.store.checks import Checks
from harness.store.disk import Store, design_attributes
from harness.store.layout import FAILED, PENDING
from harness.store.pending import change_status
from harness.store.remarks import StoredRemark, as_attribute, matched_by_position, remarks_in
from harness.version import versions


def ready_store(plan: Plan, *, retry_failed: bool) -> Store:
    """The store, open for writing. The caller holds its lock."""
    earlier = plan.earlier.store.attributes if plan.earlier else {}
    history = list(earlier.get("history", []))
    history += [f"A change to the code of {what} was accepted." for what in plan.accepted]
    history += [text for text in plan.history if text not in history]
    if earlier and earlier["versions"] != versions():
        changed = (f"{n} {v}" for n, v in earlier["versions"].items() if versions().get(n) != v)
        history.append(f"Some results were computed with {', '.join(changed)}.")
        plan.notices.append(history[-1])
    attributes: dict[str, Any] = {"scenario": plan.study.text, "versions": versions(), "history": history}
    if plan.checks != Checks() or "checks" in earlier:
        attributes |= plan.checks.as_attributes()
    if (remarks := _remarks(plan)) or "remarks" in earlier:
        attributes["remarks"] = as_attribute(remarks)
    if plan.earlier and matched_by_position(plan.earlier.store):
        attributes["by_position"] = True
    if plan.rebuilds:
        build_store(plan.path, plan.layout, attributes, plan.wanted(), plan.earlier)
    store = Store.open_for_writing(plan.path, new_ledger=bool(plan.damage and plan.damage.harmless))
    attributes |= design_attributes(plan.layout)
    if any(store.attributes.get(key) != value for key, value in attributes.items()):
        store.publish(attributes)
        store.layout = plan.layout
    if retry_failed:
        change_status(store, plan.wanted(), old=FAILED, new=PENDING)
    return store


def _remarks(plan: Plan) -> list[StoredRemark]:
    """The scenario's, and those on results that are kept."""
    remarks = [StoredRemark("", text, "scenario") for text in plan.study.warnings] + plan.remarks
    if plan.earlier:
        store = plan.earlier.store
        kept = {store.layout.estimators[source].name for source in plan.earlier.estimators if source >= 0}
        kept |= {""} if kept else set()
        holding = ("code", "targets") if store.layout.targets == plan.layout.targets else ("code",)
        remarks += [each for each in remarks_in(store.attributes) if each.about in kept and each.holds_for in holding]
    return remarks
