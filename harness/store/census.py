"""Count a store's cells by status, and its messages and notes by kind, one chunk at a time."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from estimators.support.arrays import Bools, Ints
from estimators.support.notes import MEANINGS
from harness.store.format import FAILED, OK, PENDING, STATUS_NAMES
from harness.store.reading import Store
from harness.values import value_label

MOST_KINDS = 1_000
_NUMBER = re.compile(r"(?<!line )(?<![\w.])-?\d+(\.\d+)?(e[-+]?\d+)?")


@dataclass
class Kind:
    """Messages that differ only in their numbers, with the first of them."""

    estimator: str
    failed: bool
    message: str
    setting: dict[str, str]
    replicate: int
    count: int = 0


@dataclass
class Census:
    counts: Ints  # over (estimator, status)
    kinds: list[Kind] = field(default_factory=list)
    notes: Counter[tuple[str, str]] = field(default_factory=Counter)  # by (estimator, phrase)

    def total(self, status: int) -> int:
        return int(self.counts[:, status].sum())


def take_census(store: Store, *, messages: bool = True) -> Census:
    labels = [entry.label for entry in store.design.estimators]
    census = Census(np.zeros((len(labels), len(STATUS_NAMES)), np.int64))
    kinds: dict[tuple[int, bool, str], Kind] = {}
    for chunk in store.chunks():
        status = store.read("status", chunk)
        for code in range(len(STATUS_NAMES)):
            census.counts[:, code] += _by_estimator(status == code)
        if messages and store.is_written("notes", chunk):
            notes = store.read("notes", chunk) * (status == OK)
            for bit, (_, phrase) in MEANINGS.items():
                counts = _by_estimator(notes & bit > 0).tolist()
                census.notes += Counter({(label, phrase): count for label, count in zip(labels, counts, strict=True)})
        if messages and store.is_written("message", chunk):
            texts = store.read("message", chunk)
            said = (texts != "") & (status != PENDING)
            said[:, 1:] &= texts[:, 1:] != texts[:, :1]  # what one call says of all its targets counts once
            cells = zip(texts[said].tolist(), status[said].tolist(), np.argwhere(said).tolist(), strict=True)
            for text, code, (setting, _, estimator, replicate) in cells:
                key = (estimator, code == FAILED, _NUMBER.sub("#", text))
                if key not in kinds and len(kinds) >= MOST_KINDS:
                    key = (estimator, code == FAILED, "")
                    text = "other messages"
                if key not in kinds:
                    values = store.design.swept_values(chunk.settings[setting])
                    where = {name: value_label(value) for name, value in values.items()}
                    kinds[key] = Kind(labels[estimator], code == FAILED, text, where, chunk.replicates[replicate])
                kinds[key].count += 1
    census.kinds = sorted(kinds.values(), key=lambda kind: (not kind.failed, -kind.count))
    return census


def _by_estimator(cells: Bools) -> Ints:
    return np.asarray(cells.sum(axis=(0, 1, 3)))
