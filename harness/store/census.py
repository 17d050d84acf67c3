"""Count a store's cells by status, and its messages and notes by kind, one chunk at a time."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from estimators.arrays import Ints
from estimators.notes import MEANINGS
from harness.store.disk import Store
from harness.store.layout import FAILED, OK, PENDING, STATUS_NAMES, value_label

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


def take_census(store: Store, messages: bool = True) -> Census:
    layout = store.layout
    census = Census(np.zeros((len(layout.estimators), len(STATUS_NAMES)), np.int64))
    kinds: dict[tuple[int, bool, str], Kind] = {}
    for region in store.regions():
        status = store.read("status", region)
        by_estimator = tuple(axis for axis in range(status.ndim) if axis != status.ndim - 2)
        for code in range(len(STATUS_NAMES)):
            census.counts[:, code] += (status == code).sum(axis=by_estimator)
        if messages and store.is_written("notes", region):
            notes = store.read("notes", region) * (status == OK)
            for bit, (_, phrase) in MEANINGS.items():
                counts = (notes & bit > 0).sum(axis=by_estimator)
                census.notes += Counter(
                    {(e.label, phrase): int(n) for e, n in zip(layout.estimators, counts, strict=True)}
                )
        if messages and store.is_written("message", region):
            texts = store.read("message", region)
            said = (texts != "") & (status != PENDING)
            places = np.argwhere(said) + [part.start for part in region]
            for text, code, place in zip(texts[said].tolist(), status[said].tolist(), places.tolist(), strict=True):
                key = (place[-2], code == FAILED, _NUMBER.sub("#", text))
                if key not in kinds and len(kinds) >= MOST_KINDS:
                    key, text = (*key[:2], ""), "other messages"
                if key not in kinds:
                    setting = {n: value_label(v) for n, v in layout.swept_values(tuple(place[:-2])).items()}
                    kinds[key] = Kind(layout.estimators[place[-2]].label, key[1], text, setting, place[-1])
                kinds[key].count += 1
    census.kinds = sorted(kinds.values(), key=lambda kind: (not kind.failed, -kind.count))
    return census
