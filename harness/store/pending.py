"""Find what is left to compute in a store, and change which cells are to be computed.

The store is read chunk by chunk, so that memory does not grow with the study.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimators.support.arrays import Bools, Ints
from harness.store.chunks import Chunk, WantedCells
from harness.store.format import PENDING
from harness.store.reading import Store
from harness.store.writing import WritableStore


class PendingRange(NamedTuple):
    """Consecutive replicates of one setting, in one chunk, for which the same estimators are pending."""

    setting: int
    start: int
    stop: int
    estimators: tuple[int, ...]


def _with_status(store: Store, wanted: WantedCells, status: int) -> Iterator[tuple[Chunk, Bools]]:
    """Yield each chunk that has wanted cells, with an array that is true at those of them that have this status."""
    return ((chunk, chunk.cells(wanted) & (store.read("status", chunk) == status)) for chunk in store.chunks(wanted))


def _pending_calls(store: Store, wanted: WantedCells) -> Iterator[tuple[Chunk, Bools]]:
    """Yield each chunk with its pending calls, over (setting, estimator, replicate). One call gives every target."""
    return ((chunk, np.asarray(pending.any(axis=1))) for chunk, pending in _with_status(store, wanted, PENDING))


def count_pending(store: Store, wanted: WantedCells) -> Ints:
    """Count, for each wanted setting, the replicates for which some estimator is pending."""
    counts = np.zeros(len(wanted.settings), np.int64)
    for chunk, pending in _pending_calls(store, wanted):
        replicates = pending.any(axis=1).sum(axis=1)
        counts[np.searchsorted(wanted.settings, chunk.settings[replicates > 0])] += replicates[replicates > 0]
    return counts


def pending_ranges(store: Store, wanted: WantedCells) -> Iterator[PendingRange]:
    """Yield the wanted replicates that are pending, as ranges that are as long as they can be."""
    for chunk, pending in _pending_calls(store, wanted):
        first = chunk.replicates.start
        unfinished = pending.any(axis=(1, 2))
        for setting, cells in zip(chunk.settings[unfinished].tolist(), pending[unfinished], strict=True):
            # A range ends wherever the set of pending estimators changes.
            changes = np.flatnonzero((cells[:, 1:] != cells[:, :-1]).any(axis=0)) + 1
            for start, stop in itertools.pairwise([0, *changes.tolist(), len(chunk.replicates)]):
                estimators = tuple(np.flatnonzero(cells[:, start]).tolist())
                if estimators:
                    yield PendingRange(setting=setting, start=first + start, stop=first + stop, estimators=estimators)


def change_status(store: WritableStore, wanted: WantedCells, *, old: int, new: int) -> None:
    """Give the status `new` to the wanted cells that have the status `old`."""
    for chunk, cells in _with_status(store, wanted, old):
        if cells.any():
            store.write("status", chunk, np.where(cells, np.uint8(new), store.read("status", chunk)))
