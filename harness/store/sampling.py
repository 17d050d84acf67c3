"""Pick a few replicates from all over a store, and read them back. The checks by recomputing rest on these samples."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.support.arrays import Bools, Floats, Ints
from harness.store.building import ExistingStore
from harness.store.chunks import Chunk, WantedCells, tile
from harness.store.design import StudyDesign
from harness.store.format import FAILED, OK, PENDING, VARIABLES
from harness.store.reading import Store
from harness.store.results import Results

_MOST_CHUNKS_OF_A_SERIES = 8  # that `main_series` reads


class StoredReplicate(NamedTuple):
    """One replicate of one setting, with the estimators whose results on it are meant."""

    setting: int
    replicate: int
    estimators: tuple[int, ...]


class Neighbourhood(NamedTuple):
    """The results of the replicates that share a chunk with a chosen one, at its setting and for its estimators."""

    replicates: range
    results: Results


def _evenly(items: NDArray[Any], most: int) -> list[int]:
    """Return up to `most` of the items, evenly spaced."""
    return list(items[np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)].tolist())


@dataclass(frozen=True)
class Sampler:
    """Samples an existing store, numbering its settings and estimators as in the design that it grows to.

    Only the first `targets` and `estimators` of that design are looked at, which are those that the scenario has.
    """

    existing: ExistingStore
    design: StudyDesign
    targets: int
    estimators: int

    def successes(
        self, wanted: WantedCells | None, *, most: int, each_setting: int, first_usable: Callable[[Ints, int], Ints]
    ) -> Iterator[StoredReplicate]:
        """Yield successful replicates from each chunk, spread over its settings and covering its estimators.

        A chunk gives about `most`, and at least `each_setting` for each setting that is picked. `first_usable` takes
        some settings and an estimator, and returns the first replicate that may be picked at each.
        """
        for chunk in tile(self.design, self.design.chunk_shape, wanted):
            ok = self._succeeded(chunk, wanted, first_usable)
            rows = np.flatnonzero(ok.any(axis=(1, 2)))
            covering = ok.any(axis=2).argmax(axis=0)[ok.any(axis=(0, 2))]
            for row in {*covering.tolist(), *_evenly(rows, most)}:
                counts = ok[row].sum(axis=0)
                indices = _evenly(np.flatnonzero(counts == counts.max())[::-1], max(each_setting, most // len(rows)))
                is_uncovered = ok[row].any(axis=1) & ~ok[row][:, indices].any(axis=1)
                indices += ok[row].argmax(axis=1)[is_uncovered].tolist()
                for index in dict.fromkeys(indices):
                    estimators = tuple(np.flatnonzero(ok[row, :, index]).tolist())
                    yield StoredReplicate(int(chunk.settings[row]), chunk.replicates[index], estimators)

    def _succeeded(self, chunk: Chunk, wanted: WantedCells | None, first_usable: Callable[[Ints, int], Ints]) -> Bools:
        """Return which calls gave any target and may be picked, over (setting, estimator, replicate)."""
        ok = self._status(chunk) == OK
        if wanted:
            ok &= chunk.cells(wanted)
        calls = np.asarray(ok[:, : self.targets, : self.estimators].any(axis=1))
        replicates = np.arange(chunk.replicates.start, chunk.replicates.stop)
        for estimator in range(self.estimators):
            calls[:, estimator] &= replicates >= first_usable(chunk.settings, estimator)[:, None]
        return calls

    def _status(self, chunk: Chunk) -> NDArray[Any]:
        return self.existing.gather("status", chunk, np.full(chunk.shape, PENDING, np.uint8))

    def failures(self, wanted: WantedCells, *, most: int) -> Iterator[tuple[StoredReplicate, str]]:
        """Yield up to `most` failed calls from each chunk, each with its message."""
        for chunk in tile(self.design, self.design.chunk_shape, wanted):
            cells = np.argwhere((self._status(chunk) == FAILED) & chunk.cells(wanted))
            if not len(cells):
                continue
            messages = self.existing.gather("message", chunk, np.full(chunk.shape, "", object))
            for row, target, estimator, index in cells[_evenly(np.arange(len(cells)), most)].tolist():
                failed = StoredReplicate(int(chunk.settings[row]), chunk.replicates[index], (estimator,))
                yield failed, messages[row, target, estimator, index]

    def read(self, chosen: list[StoredReplicate], variables: Collection[str]) -> dict[StoredReplicate, Neighbourhood]:
        """Read these variables and all extras around each chosen replicate. Only one chunk is in memory at a time."""
        design = self.design
        chunks = {each: Chunk(design, design.chunk_shape, each.setting, each.replicate) for each in chosen}
        found = {each: Neighbourhood(chunk.replicates, Results({}, {})) for each, chunk in chunks.items()}
        for chunk in {chunk.corner: chunk for chunk in chunks.values()}.values():
            inside = [each for each in chosen if chunks[each].corner == chunk.corner]
            for name, array in self.existing.store.arrays.items():
                if name in VARIABLES and name not in variables:
                    continue
                values = self.existing.gather(name, chunk, np.full(chunk.shape, array.fill_value, array.dtype))
                for each in inside:
                    results = found[each].results
                    own = values[np.searchsorted(chunk.settings, each.setting), : self.targets]
                    arrays = results.variables if name in VARIABLES else results.extras
                    arrays[array.attrs.get("returned_as", name)] = own[:, list(each.estimators)]
        return found


def main_series(store: Store, setting: int, *, estimators: int, most: int) -> Iterator[Floats]:
    """Yield, for each of the first estimators, its main number over up to `most` successful replicates of a setting.

    That is its estimate or, failing that, one of the first extras, for the first target that it gives.
    """
    names = ["estimate", *(name for name in store.arrays if name not in VARIABLES and name != "seconds")][:3]
    starts = range(0, min(store.design.replicates, most), store.chunk_shape[-1])[:_MOST_CHUNKS_OF_A_SERIES]
    chunks = [store.chunk_of(setting, start) for start in starts]
    row = np.searchsorted(chunks[0].settings, setting)
    read = {
        name: np.concatenate([store.read(name, chunk)[row] for chunk in chunks], axis=-1) for name in ["status", *names]
    }
    for estimator in range(estimators):
        ok = read["status"][:, estimator] == OK
        target = ok.any(axis=1).argmax()
        for name in names:
            series = read[name][target, estimator][ok[target]][:most]
            if np.isfinite(series).any():
                yield series[np.isfinite(series)]
                break
