"""Gather a run's results into chunks in memory, and write them so that a kill at any moment leaves a sound store.

Results arrive a few replicates at a time, but a chunk can only be written whole. A chunk's `status` is written after
its values, so that no cell is marked as finished before its results are on the disk.
"""

import functools
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harness.errors import RunError
from harness.store.chunks import Chunk
from harness.store.format import MOST_EXTRAS, PENDING, VARIABLES
from harness.store.reading import Store
from harness.store.results import Results
from harness.store.writing import WritableStore

FLUSH_SECONDS = 2.0
_MOST_OPEN_CHUNKS = 4


class _OpenChunk:
    """A chunk's values in memory, by variable, and the names of the variables that have yet to be written."""

    def __init__(self, store: Store, chunk: Chunk) -> None:
        self.chunk = chunk
        # What is on disk is loaded, so that a retried replicate replaces all that was stored for it.
        names = [name for name in store.arrays if name == "status" or store.is_written(name, chunk)]
        self.values = {name: store.read(name, chunk) for name in names}
        self.changed: set[str] = set()


class WriteBuffer:
    """A few chunks of a store that are held in memory while results come in.

    Give it results with `add`, call `tick` often, and call `flush` at the end.
    """

    def __init__(self, store: WritableStore) -> None:
        self.store = store
        self._open: dict[tuple[int, ...], _OpenChunk] = {}
        self._flushed_at = time.monotonic()
        self._extra_name = functools.cache(self._variable_for_extra)

    def add(self, setting: int, estimators: list[int], start: int, results: Results) -> None:
        """Take in the results of these estimators on consecutive replicates from `start`, which lie in one chunk."""
        arrived = results.variables | {self._extra_name(name): values for name, values in results.extras.items()}
        held = self._open_chunk(self.store.chunk_of(setting, start))
        row = int(np.searchsorted(held.chunk.settings, setting))
        first = start - held.chunk.replicates.start
        targets = len(results.variables["status"])
        cells = (slice(targets), estimators, slice(first, first + results.replicates))
        # A call gives every target, but one that is already stored stays as it is.
        pending = held.values["status"][row][cells] == PENDING
        for name in {*arrived, *held.values}:
            values: NDArray[Any] = arrived.get(name, self.store.arrays[name].fill_value)
            if name not in held.values:
                if values.dtype.kind == "f" and np.isnan(values).all():
                    continue
                held.values[name] = self.store.read(name, held.chunk)
            stored = held.values[name][row]
            if not pending.all():
                values = np.where(pending, np.asarray(values, stored.dtype), stored[cells])
            stored[cells] = values
            held.changed.add(name)

    def _variable_for_extra(self, returned: str) -> str:
        """Return the name of the variable for the extra that was returned under this name, adding it if new."""
        name = self.store.design.extra_name(returned)
        if name not in self.store.arrays:
            if len(self.store.arrays) >= len(VARIABLES) + MOST_EXTRAS:
                raise RunError(f"the estimators return over {MOST_EXTRAS} differently named numbers. Return fewer.")
            self.store.add_extra(returned)
            self.store.publish()
            return name
        first = self.store.arrays[name].attrs["returned_as"]
        if first != returned:
            raise RunError(f"the numbers {first!r} and {returned!r} would both be stored as {name}. Rename one.")
        return name

    def _open_chunk(self, chunk: Chunk) -> _OpenChunk:
        """Return a chunk's values in memory, reading them if need be.

        To make room, the chunk that was used longest ago is written and dropped.
        """
        held = self._open.pop(chunk.corner, None)
        if held is None:
            if len(self._open) >= _MOST_OPEN_CHUNKS:
                self._write(self._open.pop(next(iter(self._open))))
            held = _OpenChunk(self.store, chunk)
        self._open[chunk.corner] = held  # last in the dictionary is the latest used
        return held

    def _write(self, held: _OpenChunk) -> None:
        for name in sorted(held.changed, key=lambda name: name == "status"):  # values first, status last
            self.store.write(name, held.chunk, held.values[name])
        held.changed.clear()

    def tick(self) -> None:
        """Write what has changed, and drop the chunks that have not, if that was last done over `FLUSH_SECONDS` ago."""
        if time.monotonic() - self._flushed_at > FLUSH_SECONDS:
            for corner, held in list(self._open.items()):
                if not held.changed:
                    del self._open[corner]
                self._write(held)
            self._flushed_at = time.monotonic()

    def flush(self) -> None:
        """Write everything and forget it, so that others may change the store."""
        while self._open:
            self._write(self._open.pop(next(iter(self._open))))
