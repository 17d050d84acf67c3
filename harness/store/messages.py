"""A run's warnings, and how long its store keeps each so that summaries and reports can repeat it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

#: What a message holds for. The store forgets the message when that changes.
#:
#: - "run": this run alone, so it is not stored.
#: - "scenario": the scenario as it is written now. The next run replaces it.
#: - "targets": the code that gave the stored results, with the present targets.
#: - "code": the code that gave the stored results.
#: - "store": the store, for as long as it has any of those results.
Scope: TypeAlias = Literal["run", "scenario", "targets", "code", "store"]


@dataclass(frozen=True)
class Message:
    """A warning from a run. It is about the estimator of that name, or else about the whole study."""

    text: str
    holds_for: Scope = "run"
    about: str = ""
    is_shown: bool = True  # False where the store only records what the user has just asked for


def stored_warnings(attributes: Mapping[str, Any]) -> list[Message]:
    """Return the warnings about a store's scenario and code, which it keeps under the key `remarks`."""
    return [Message(**entry) for entry in attributes.get("remarks", [])]


def stored_history(attributes: Mapping[str, Any]) -> list[Message]:
    """Return the messages that hold for a store's whole life, which it keeps in order under the key `history`."""
    return [Message(text, holds_for="store") for text in attributes.get("history", [])]


def as_attributes(messages: Iterable[Message]) -> dict[str, list[Any]]:
    """Return the attributes `remarks` and `history` of a store that keeps these messages."""
    kept = [message for message in messages if message.holds_for != "run"]
    warnings = sorted({(each.about, each.text, each.holds_for) for each in kept if each.holds_for != "store"})
    return {
        "remarks": [{"about": about, "text": text, "holds_for": scope} for about, text, scope in warnings],
        "history": [message.text for message in kept if message.holds_for == "store"],
    }
