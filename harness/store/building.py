"""Make a store: empty, with the results of an earlier one, or from a long table. It is swapped in when whole."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.support.arrays import Ints
from harness.store.chunks import Chunk, Wanted, tile
from harness.store.design import StudyDesign
from harness.store.format import EXCLUDED, FINISHED, PENDING, VARIABLES
from harness.store.location import building
from harness.store.reading import Store
from harness.store.writing import WritableStore

_ARRAYS_WRITTEN = 6  # estimate, se, two truths, notes and status; intervals and messages add to that
_BYTES_PER_ESTIMATE = 35  # of those arrays, before compression
_METADATA_FILES = 14


class Earlier(NamedTuple):
    """A store whose results are carried over, and where it has the new one's values, targets and estimators, or -1."""

    store: Store
    parameters: dict[str, list[int]]  # for each that is swept now; one that was fixed has its value at 0
    targets: list[int]
    estimators: list[int]

    def settings(self, design: StudyDesign) -> Ints:
        """Those that have results, as the new layout numbers them."""
        store = self.store
        held = [
            chunk.settings[np.isin(store.read("status", chunk), FINISHED).any(axis=(1, 2, 3))]
            for chunk in store.chunks()
        ]
        old_places = dict(zip(store.design.swept, store.design.places(np.concatenate(held)).T, strict=True))
        places = np.zeros((sum(map(len, held)), len(design.swept)), np.int64)
        for column, (name, sources) in zip(places.T, self.parameters.items(), strict=True):
            new_places = np.argsort(sources)[sources.count(-1) :]
            column[:] = new_places[old_places.get(name, 0)]
        return design.setting_numbers(places)

    def gather(self, name: str, chunk: Chunk, into: NDArray[Any]) -> NDArray[Any]:
        """Fill those cells of a new chunk that the earlier store has."""
        old = self.store.design
        replicates = slice(chunk.replicates.start, min(chunk.replicates.stop, old.replicates))
        axes = [*self.parameters.values(), *([self.targets] if old.targets else []), self.estimators]
        sources = [np.array(places)[part] for places, part in zip(axes, chunk.region, strict=False)]
        sources.append(np.arange(replicates.start, replicates.stop))
        here = [np.flatnonzero(source >= 0) for source in sources]
        if all(map(len, here)):
            # The new axes that the earlier store has too, in its order.
            shared = [*map(list(self.parameters).index, old.swept), *range(len(self.parameters), len(sources))]
            there = (*(sources[axis][here[axis]] for axis in shared[:-1]), replicates)
            values = self.store.arrays[name].oindex[there].transpose(np.argsort(shared))
            on_grid = into.reshape([part.stop - part.start for part in chunk.region])
            on_grid[np.ix_(*here)] = values.reshape([len(places) for places in here])
        return into


def build_store(
    path: Path, design: StudyDesign, attributes: Mapping[str, Any], wanted: Wanted, earlier: Earlier | None
) -> None:
    """The wanted cells are pending unless the earlier store has their results. The caller holds the lock."""
    empty = PENDING if design.settings is None else EXCLUDED  # so few chunks need a file
    with building(path) as folder:
        store = WritableStore.create(folder, design, attributes, empty)
        names = _carry_variables(earlier.store, store) if earlier else {}
        for chunk in store.chunks():
            status = np.where(chunk.cells(wanted), np.uint8(PENDING), np.uint8(EXCLUDED))
            before = earlier.gather("status", chunk, status.copy()) if earlier else status
            if earlier and (finished := np.isin(before, FINISHED)).any():
                status[finished] = before[finished]
                for name, renamed in names.items():
                    blank = store.read(renamed, chunk)
                    store.write(renamed, chunk, np.where(finished, earlier.gather(name, chunk, blank.copy()), blank))
            if (status != empty).any():
                store.write("status", chunk, status)
        store.seal()


def _carry_variables(old: Store, store: WritableStore) -> dict[str, str]:
    """Give the new store the old one's further numbers. Returns the new name of each variable to copy."""
    names = {}
    for name, array in old.arrays.items():
        if name != "status" and old.has_values(name):
            names[name] = name if name in VARIABLES else store.add_extra(array.attrs["returned_as"])
    return names


def count_wanted(design: StudyDesign, wanted: Wanted, earlier: Earlier | None, *, unless: Sequence[int]) -> int:
    """The wanted estimates, less those that the earlier store has with one of these statuses."""
    if earlier is None:
        return int(wanted.estimators.sum()) * wanted.targets * wanted.replicates
    count = 0
    for chunk in tile(design, design.chunk_shape, wanted):
        status = earlier.gather("status", chunk, np.full(chunk.shape, PENDING, np.uint8))
        count += int((chunk.cells(wanted) & ~np.isin(status, unless)).sum())
    return count


def expected_size(design: StudyDesign, wanted: Wanted) -> tuple[int, int]:
    """Roughly, the files of a finished store and its bytes before compression."""
    blocks = len(np.unique(design.corners(wanted.settings, design.chunk_shape)))
    inner = list(zip(design.shape, design.chunk_shape, strict=True))[len(design.grid) :]
    chunks = blocks * math.prod(math.ceil(size / step) for size, step in inner)
    estimates = len(wanted.settings) * math.prod(size for size, _ in inner)
    return _METADATA_FILES + 2 * len(design.swept) + _ARRAYS_WRITTEN * chunks, _BYTES_PER_ESTIMATE * estimates


class LongTable(NamedTuple):
    """For each row of a table of replicates: its cell, and its value of each variable."""

    settings: Ints
    targets: Ints
    estimators: Ints
    replicates: Ints
    values: dict[str, NDArray[Any]]
    extras: dict[str, NDArray[Any]]


def build_from_table(
    path: Path, design: StudyDesign, attributes: Mapping[str, Any], table: LongTable, replicate_labels: Sequence[Any]
) -> None:
    """Cells that have no row are excluded. The caller holds the lock."""
    with building(path) as folder:
        store = WritableStore.create(folder, design, attributes, EXCLUDED, replicate_labels)
        columns = table.values | {store.add_extra(name): column for name, column in table.extras.items()}
        for chunk, rows in store.sort_into_chunks(table.settings, table.replicates):
            settings = np.searchsorted(chunk.settings, table.settings[rows])
            cells = (
                settings,
                table.targets[rows],
                table.estimators[rows],
                table.replicates[rows] - chunk.replicates.start,
            )
            for name, column in columns.items():
                values = store.read(name, chunk)
                values[cells] = column[rows]
                store.write(name, chunk, values)
        store.seal()
