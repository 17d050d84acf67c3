"""Count a store's cells by status, and its messages and notes by kind, for `gcomp status` and the reports.

A message says why a replicate failed, or what it warned of. Notes are the flags that a built-in estimator stores about
its fit. The store is read one chunk at a time.
"""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from estimators.support.arrays import Bools, Ints
from estimators.support.notes import MEANINGS
from harness.store.format import FAILED, OK, PENDING, STATUS_NAMES
from harness.store.reading import Store
from harness.values import value_label

_MOST_GROUPS = 1_000  # beyond these, messages of a new kind are counted together
# A number in a message, unless it is a line number or part of a name.
_NUMBER = re.compile(r"(?<!line )(?<![\w.])-?\d+(\.\d+)?(e[-+]?\d+)?")


@dataclass
class MessageGroup:
    """One estimator's messages that differ only in their numbers, with the first that was found as their example."""

    estimator: str  # its label
    failed: bool  # whether these are failures, rather than warnings
    message: str  # the example, which came from this setting and replicate
    setting: dict[str, str]  # the label of each swept parameter's value
    replicate: int
    count: int = 0


@dataclass
class StoreTally:
    """The counts of a store's cells, messages and notes."""

    counts: Ints  # over (estimator, status)
    message_groups: list[MessageGroup] = field(default_factory=list)  # failures first, and then the commonest first
    notes: Counter[tuple[str, str]] = field(default_factory=Counter)  # by (estimator, phrase)

    def total(self, status: int) -> int:
        """Return the number of cells that have this status, over all estimators."""
        return int(self.counts[:, status].sum())


def tally_store(store: Store, *, messages: bool = True) -> StoreTally:
    """Count a store's cells by estimator and status. With `messages`, count its messages and its notes too."""
    labels = [entry.label for entry in store.design.estimators]
    tally = StoreTally(np.zeros((len(labels), len(STATUS_NAMES)), np.int64))
    # Each group's key is its estimator, whether it is of failures, and its text without the numbers.
    groups: dict[tuple[int, bool, str], MessageGroup] = {}
    for chunk in store.chunks():
        status = store.read("status", chunk)
        for code in range(len(STATUS_NAMES)):
            tally.counts[:, code] += _by_estimator(status == code)
        if messages and store.is_written("notes", chunk):
            notes = store.read("notes", chunk) * (status == OK)
            for bit, (_, phrase) in MEANINGS.items():
                counts = _by_estimator(notes & bit > 0).tolist()
                tally.notes += Counter({(label, phrase): count for label, count in zip(labels, counts, strict=True)})
        if messages and store.is_written("message", chunk):
            texts = store.read("message", chunk)
            has_message = (texts != "") & (status != PENDING)
            has_message[:, 1:] &= texts[:, 1:] != texts[:, :1]  # what one call says of all its targets counts once
            cells = zip(
                texts[has_message].tolist(),
                status[has_message].tolist(),
                np.argwhere(has_message).tolist(),
                strict=True,
            )
            for text, code, (setting, _, estimator, replicate) in cells:
                key = (estimator, code == FAILED, _NUMBER.sub("#", text))
                if key not in groups and len(groups) >= _MOST_GROUPS:
                    key = (estimator, code == FAILED, "")
                    text = "other messages"
                if key not in groups:
                    values = store.design.swept_values(chunk.settings[setting])
                    where = {name: value_label(value) for name, value in values.items()}
                    groups[key] = MessageGroup(
                        estimator=labels[estimator],
                        failed=code == FAILED,
                        message=text,
                        setting=where,
                        replicate=chunk.replicates[replicate],
                    )
                groups[key].count += 1
    tally.message_groups = sorted(groups.values(), key=lambda group: (not group.failed, -group.count))
    return tally


def _by_estimator(cells: Bools) -> Ints:
    """Return how many of a chunk's cells are true for each estimator."""
    return np.asarray(cells.sum(axis=(0, 1, 3)))
