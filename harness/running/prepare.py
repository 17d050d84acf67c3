"""Bring the store into the shape that a plan needs. A store that grows is copied, then swapped in whole."""

from harness.running.growth import Plan
from harness.store.building import build_store
from harness.store.disk import Store, design_attributes
from harness.store.layout import FAILED, PENDING
from harness.store.pending import change_status
from harness.version import versions


def prepare_store(plan: Plan, *, retry_failed: bool) -> Store:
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
        build_store(plan.path, plan.layout, attributes, plan.wanted(), plan.earlier())
    store = Store.open(plan.path, writable=True)
    attributes |= design_attributes(plan.layout)
    if any(store.attributes[key] != value for key, value in attributes.items()):
        store.publish(attributes)
        store.layout = plan.layout
    if retry_failed:
        change_status(store, plan.wanted(), old=FAILED, new=PENDING)
    return store
