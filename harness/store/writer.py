"""Gather results into chunks, and write them so that a kill at any moment leaves a sound store."""

import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harness.errors import RunError
from harness.store.disk import Store
from harness.store.layout import VARIABLES, Region, Results

FLUSH_SECONDS = 2.0
MOST_EXTRAS = 240
_MOST_OPEN_CHUNKS = 4


class _Chunk:
    def __init__(self, store: Store, region: Region) -> None:
        self.region = region
        # What is on disk is loaded, so that a retried replicate replaces all that was stored for it.
        self.values = {name: store.read(name, region) for name in store.arrays if store.is_written(name, region)}
        self.changed: set[str] = set()


class Writer:
    def __init__(self, store: Store) -> None:
        self.store = store
        self._open: dict[tuple[int, ...], _Chunk] = {}
        self._flushed = time.monotonic()

    def add(self, setting: tuple[int, ...], estimators: list[int], start: int, results: Results) -> None:
        """Take in consecutive replicates that lie in one chunk."""
        store = self.store
        found = results.variables | {self._extra(name): values for name, values in results.extras.items()}
        corner = tuple(i - i % size for i, size in zip((*setting, 0, start), store.chunks, strict=True))
        chunk = self._chunk(corner)
        inside = tuple(i - first for i, first in zip(setting, corner, strict=False))
        span = slice(start - corner[-1], start - corner[-1] + found["status"].shape[1])
        for name in {*found, *chunk.values}:
            values: NDArray[Any] = found.get(name, store.arrays[name].fill_value)
            if name not in chunk.values:
                if values.dtype.kind == "f" and np.isnan(values).all():
                    continue
                chunk.values[name] = store.read(name, chunk.region)
            chunk.values[name][inside][estimators, span] = values
            chunk.changed.add(name)

    def _extra(self, returned: str) -> str:
        name = self.store.layout.extra_name(returned)
        if name not in self.store.arrays:
            if len(self.store.arrays) >= len(VARIABLES) + MOST_EXTRAS:
                raise RunError(f"the estimators return over {MOST_EXTRAS} differently named numbers. Return fewer.")
            self.store.add_variable(name, {"returned_as": returned})
            self.store.publish()
        return name

    def _chunk(self, corner: tuple[int, ...]) -> _Chunk:
        chunk = self._open.pop(corner, None)
        if chunk is None:
            if len(self._open) >= _MOST_OPEN_CHUNKS:
                self._write(self._open.pop(next(iter(self._open))))
            chunk = _Chunk(self.store, self.store.region_at(corner))
        self._open[corner] = chunk  # last in the dictionary is the latest used
        return chunk

    def _write(self, chunk: _Chunk) -> None:
        for name in sorted(chunk.changed, key=lambda name: name == "status"):  # values first, status last
            self.store.write(name, chunk.region, chunk.values[name])
        chunk.changed.clear()

    def tick(self) -> None:
        """Write what has changed, if that was last done a while ago."""
        if time.monotonic() - self._flushed > FLUSH_SECONDS:
            for corner, chunk in list(self._open.items()):
                if not chunk.changed:
                    del self._open[corner]
                self._write(chunk)
            self._flushed = time.monotonic()

    def flush(self) -> None:
        """Write everything and forget it, so that others may change the store."""
        while self._open:
            self._write(self._open.pop(next(iter(self._open))))
