"""What is left to compute in a store, found chunk by chunk so that memory does not grow with the study."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimators.support.arrays import Bools, Ints
from harness.store.chunks import Chunk, Wanted
from harness.store.disk import Store
from harness.store.layout import PENDING


class Stretch(NamedTuple):
    """Consecutive replicates of one setting, in one chunk, for which the same estimators are pending."""

    setting: int
    start: int
    stop: int
    estimators: tuple[int, ...]


def _with_status(store: Store, wanted: Wanted, status: int) -> Iterator[tuple[Chunk, Bools]]:
    for chunk in store.chunks():
        if (cells := chunk.cells(wanted)).any():
            yield chunk, cells & (store.read("status", chunk) == status)


def count_pending(store: Store, wanted: Wanted) -> int:
    """The replicates for which some estimator is pending."""
    return sum(int(pending.any(axis=1).sum()) for _, pending in _with_status(store, wanted, PENDING))


def unfinished_settings(store: Store, wanted: Wanted) -> Ints:
    parts = [chunk.settings[pending.any(axis=(1, 2))] for chunk, pending in _with_status(store, wanted, PENDING)]
    return np.unique(np.concatenate(parts))


def pending_stretches(store: Store, wanted: Wanted) -> Iterator[Stretch]:
    for chunk, pending in _with_status(store, wanted, PENDING):
        first = chunk.replicates.start
        unfinished = pending.any(axis=(1, 2))
        for setting, cells in zip(chunk.settings[unfinished].tolist(), pending[unfinished], strict=True):
            changes = np.flatnonzero((cells[:, 1:] != cells[:, :-1]).any(axis=0)) + 1
            for start, stop in itertools.pairwise([0, *changes.tolist(), len(chunk.replicates)]):
                if estimators := tuple(np.flatnonzero(cells[:, start]).tolist()):
                    yield Stretch(setting, first + start, first + stop, estimators)


def change_status(store: Store, wanted: Wanted, *, old: int, new: int) -> None:
    for chunk, cells in _with_status(store, wanted, old):
        if cells.any():
            store.write("status", chunk, np.where(cells, np.uint8(new), store.read("status", chunk)))
