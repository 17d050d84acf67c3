"""Make a store: empty, with the results of an existing one, or from a long table of replicates.

A store never grows in place. A larger one is built next to it, the results are copied over, and it is swapped in when
it is whole. The functions that say how much a run would compute and write are here too.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.support.arrays import Ints
from harness.store.chunks import Chunk, WantedCells, tile
from harness.store.design import StudyDesign
from harness.store.format import EXCLUDED, FINISHED, PENDING, VARIABLES
from harness.store.location import staging_folder
from harness.store.reading import Store
from harness.store.writing import WritableStore

_ARRAYS_WRITTEN = 6  # estimate, se, two truths, notes and status; intervals and messages add to that
_BYTES_PER_ESTIMATE = 35  # of those arrays, before compression
_METADATA_FILES = 14  # about as many as any store has, before two for each swept parameter


class ExistingStore(NamedTuple):
    """A store whose results are carried over into a new design, and how the two correspond.

    Each list of *sources* follows one axis of the new design. It gives the index at which this store has each value,
    target or estimator, or -1 if there is nothing to carry over.
    """

    store: Store
    value_sources: dict[str, list[int]]  # for each swept parameter; one that this store fixes has its value at 0
    target_sources: list[int]
    estimator_sources: list[int]

    def settings(self, design: StudyDesign) -> Ints:
        """Return the settings at which this store has results, as the new design numbers them."""
        store = self.store
        held = [
            chunk.settings[np.isin(store.read("status", chunk), FINISHED).any(axis=(1, 2, 3))]
            for chunk in store.chunks()
        ]
        old_indices = dict(zip(store.design.swept, store.design.grid_indices(np.concatenate(held)).T, strict=True))
        indices = np.zeros((sum(map(len, held)), len(design.swept)), np.int64)
        for column, (name, sources) in zip(indices.T, self.value_sources.items(), strict=True):
            new_indices = np.argsort(sources)[sources.count(-1) :]  # the inverse of `sources`
            column[:] = new_indices[old_indices.get(name, 0)]
        return design.setting_numbers(indices)

    def gather(self, name: str, chunk: Chunk, into: NDArray[Any]) -> NDArray[Any]:
        """Copy this store's values of a variable into the array of a chunk of the new design, and return the array.

        Cells that this store lacks are left as they are in `into`.
        """
        old = self.store.design
        replicates = slice(chunk.replicates.start, min(chunk.replicates.stop, old.replicates))
        axes = [*self.value_sources.values(), *([self.target_sources] if old.targets else []), self.estimator_sources]
        sources = [np.array(indices)[part] for indices, part in zip(axes, chunk.region, strict=False)]
        sources.append(np.arange(replicates.start, replicates.stop))
        # Along each axis, the chunk's indices that have a source.
        in_chunk = [np.flatnonzero(source >= 0) for source in sources]
        if all(map(len, in_chunk)):
            # The new axes that this store has too, in its order.
            shared = [*map(list(self.value_sources).index, old.swept), *range(len(self.value_sources), len(sources))]
            in_store = (*(sources[axis][in_chunk[axis]] for axis in shared[:-1]), replicates)
            values = self.store.arrays[name].oindex[in_store].transpose(np.argsort(shared))
            on_grid = into.reshape([part.stop - part.start for part in chunk.region])
            on_grid[np.ix_(*in_chunk)] = values.reshape([len(indices) for indices in in_chunk])
        return into


def build_store(
    path: Path, design: StudyDesign, attributes: Mapping[str, Any], wanted: WantedCells, existing: ExistingStore | None
) -> None:
    """Build a store of this design at `path`, in place of any that is there. The caller holds the lock.

    All the results that `existing` carries over are kept. Of the other cells, the wanted ones are pending, and the rest
    are excluded.
    """
    empty = PENDING if design.settings is None else EXCLUDED  # the commonest, so that few chunks need a file
    with staging_folder(path) as folder:
        store = WritableStore.create(folder, design, attributes, empty)
        names = _carry_variables(existing.store, store) if existing else {}
        for chunk in store.chunks():
            status = np.where(chunk.cells(wanted), np.uint8(PENDING), np.uint8(EXCLUDED))
            if existing:
                before = existing.gather("status", chunk, status.copy())
                finished = np.isin(before, FINISHED)
                if finished.any():
                    status[finished] = before[finished]
                    for name, renamed in names.items():
                        blank = store.read(renamed, chunk)
                        carried = existing.gather(name, chunk, blank.copy())
                        store.write(renamed, chunk, np.where(finished, carried, blank))
            if (status != empty).any():
                store.write("status", chunk, status)
        store.seal()


def _carry_variables(old: Store, store: WritableStore) -> dict[str, str]:
    """Add the old store's extras to the new one. Return the new name of each variable to copy, by its old name."""
    names = {}
    for name, array in old.arrays.items():
        if name != "status" and old.has_values(name):
            names[name] = name if name in VARIABLES else store.add_extra(array.attrs["returned_as"])
    return names


def count_wanted(
    design: StudyDesign, wanted: WantedCells, existing: ExistingStore | None, *, unless: Sequence[int]
) -> int:
    """Count the wanted cells, leaving out those that the existing store has with a status among `unless`."""
    if existing is None:
        each = wanted.replicates if wanted.counts is None else wanted.counts
        return int(np.sum(wanted.estimators * each)) * wanted.targets
    count = 0
    for chunk in tile(design, design.chunk_shape, wanted):
        status = existing.gather("status", chunk, np.full(chunk.shape, PENDING, np.uint8))
        count += int((chunk.cells(wanted) & ~np.isin(status, unless)).sum())
    return count


def expected_size(design: StudyDesign, wanted: WantedCells) -> tuple[int, int]:
    """Return roughly how many files a finished store has, and how many bytes before compression."""
    blocks = len(np.unique(design.corners(wanted.settings, design.chunk_shape)))
    inner = list(zip(design.shape, design.chunk_shape, strict=True))[len(design.grid) :]
    chunks = blocks * math.prod(math.ceil(size / step) for size, step in inner)
    estimates = len(wanted.settings) * math.prod(size for size, _ in inner)
    return _METADATA_FILES + 2 * len(design.swept) + _ARRAYS_WRITTEN * chunks, _BYTES_PER_ESTIMATE * estimates


class LongTable(NamedTuple):
    """A table of replicates that is to be imported. Every array has one element for each of its rows.

    The first four fields are the indices of the row's cell in the store.
    """

    settings: Ints
    targets: Ints
    estimators: Ints
    replicates: Ints
    values: dict[str, NDArray[Any]]  # the standard variables
    extras: dict[str, NDArray[Any]]  # by the names of their columns


def build_from_table(
    path: Path, design: StudyDesign, attributes: Mapping[str, Any], table: LongTable, replicate_labels: Sequence[Any]
) -> None:
    """Build a store at `path` from a table. Cells that have no row are excluded. The caller holds the lock."""
    with staging_folder(path) as folder:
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
