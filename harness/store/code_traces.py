"""Keep the traces of users' code in a store, and tell from them whether an edit can have altered results.

A store's design names each of the user's functions by a *digest*, as every release has done. That digest changes with
many harmless edits, and misses some harmful ones. So the attribute `traces` has a finer record beside each digest.
Where a store has that record it decides, and otherwise the digest does.
"""

import hashlib
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from harness.store.design import StudyDesign

ITSELF = ""  # in place of a name: the function itself


class Trace(NamedTuple):
    """Three digests of a definition in the user's code."""

    reached: str  # of its text and that of all the definitions that it uses, in any order
    setup: str  # of the same text and of all that loading its files runs, in order
    values: str  # of the values that it uses, once its files are loaded

    def is_like(self, other: "Trace") -> bool:
        """Return whether the two must give the same results.

        The values decide only if the setup was edited. They could also differ on another machine, or in another folder.
        """
        return self.reached == other.reached and (self.setup == other.setup or self.values == other.values)


class TracedCode(NamedTuple):
    """The record of one of the user's functions or objects."""

    digest: str  # by which the design names it
    #: Its own trace, and one for each definition that is named in its strings or in those that it is given.
    traces: dict[str, Trace]
    name: str = ""  # its module and its own name, which tell apart two copies that have one digest

    def is_like(self, other: "TracedCode") -> bool:
        """Return whether the two must give the same results.

        A name that only one of them has is no difference. The string was then not given, or the name is a column's.
        """
        return all(self.traces[name].is_like(other.traces[name]) for name in self.traces.keys() & other.traces.keys())


def stored_traces(attributes: Mapping[str, Any]) -> list[TracedCode]:
    """Return the records in a store's attributes."""
    return [
        TracedCode(entry["digest"], {name: Trace(*trace) for name, trace in entry["traces"].items()}, entry["name"])
        for entry in attributes.get("traces", ())
    ]


def in_present_digests(design: StudyDesign, stored: list[TracedCode], present: list[TracedCode]) -> StudyDesign:
    """Return a store's design with digests that equal the scenario's exactly where the code is alike."""
    renamed = {}
    for old in stored:
        alike = [new.digest for new in present if new.is_like(old)]
        namesakes = [new for new in present if (new.digest, new.name) == (old.digest, old.name)]
        has_unlike_twin = any(new.digest == old.digest and not _is_among(new, stored) for new in present)
        if (namesakes and not _is_among(old, namesakes)) or (
            has_unlike_twin and not alike
        ):  # the digest missed an edit
            renamed[old.digest] = hashlib.sha256(old.digest.encode()).hexdigest()[:16]
        elif alike and old.digest not in alike:
            renamed[old.digest] = alike[0]
    pieces = re.split(r"([0-9a-f]{16})", design.to_json())
    return StudyDesign.from_json("".join(renamed.get(piece, piece) for piece in pieces)) if renamed else design


def _is_among(code: TracedCode, others: list[TracedCode]) -> bool:
    return any(code.is_like(other) for other in others)


def traces_to_store(design: StudyDesign, stored: list[TracedCode], present: list[TracedCode]) -> list[dict[str, Any]]:
    """Return the attribute `traces` for a store that is to have this design.

    It keeps the records of code that only the store has, and of names in strings that the scenario no longer gives.
    """
    records = []
    for new in present:
        earlier = {name: trace for old in stored if old.is_like(new) for name, trace in old.traces.items()}
        records.append(new._replace(traces=earlier | new.traces))
    design_text = design.to_json()
    records += [old for old in stored if old.digest in design_text and all(old.digest != new.digest for new in present)]
    return [
        record._asdict() | {"traces": {name: list(record.traces[name]) for name in sorted(record.traces)}}
        for record in records
    ]
