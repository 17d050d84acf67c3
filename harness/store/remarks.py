"""What a run remarked on, kept in the store so that its summaries and report say it too."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from harness.store.disk import Store


class StoredRemark(NamedTuple):
    about: str  # an estimator's name, or "" for the process and the scenario
    text: str
    holds_for: str  # "code" that gave the stored results; that and its "targets"; or this "scenario" alone


def remarks_in(attributes: Mapping[str, Any]) -> list[StoredRemark]:
    return [StoredRemark(**entry) for entry in attributes.get("remarks", [])]


def as_attribute(remarks: Iterable[StoredRemark]) -> list[dict[str, str]]:
    return [remark._asdict() for remark in sorted(set(remarks))]


def add_remark(store: Store, remark: StoredRemark) -> None:
    if remark not in (known := remarks_in(store.attributes)):
        store.publish({"remarks": as_attribute([*known, remark])})


def matched_by_position(store: Store) -> bool:
    """Whether any result was matched to its targets by their order."""
    return bool(store.attributes.get("by_position"))


def note_matched_by_position(store: Store) -> None:
    if not matched_by_position(store):
        store.publish({"by_position": True})
