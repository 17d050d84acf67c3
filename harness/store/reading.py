"""Read a store chunk by chunk through Zarr alone, for code that needs no xarray.

A run reads its store in this way. Summaries read it through `dataset.py` and `selection.py`.
"""

import asyncio
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import LocalStore

from estimators.support.arrays import Bools, Ints
from harness.store.chunks import Chunk, WantedCells, tile
from harness.store.design import StudyDesign
from harness.store.format import OWN_NAME


class ReadOnlyFolder(LocalStore):
    """A Zarr folder whose files are all read through one method, `read`, which a subclass gives."""

    def __init__(self, path: Path) -> None:
        super().__init__(path.absolute(), read_only=True)  # the working folder may change before a file is read
        self.path = path  # as the user gave it

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """Return the content of the file with this path in the folder, or None if it is absent."""

    def get_sync(self, key: str, **options: Any) -> Any:
        """Return a whole file as Zarr's buffer, or None. Zarr asks for parts only of shards, which no store has."""
        content = self.read(key)
        return None if content is None else default_buffer_prototype().buffer.from_bytes(content)

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        """Call `get_sync` in another thread, for Zarr's asynchronous reads."""
        return await asyncio.to_thread(self.get_sync, key)


class MaskedFolder(ReadOnlyFolder):
    """A folder in which some files read as other content, or as absent.

    `masks` maps each such file to its content, or to None. With it, a damaged store is read without being changed.
    """

    def __init__(self, path: Path, masks: Mapping[str, bytes | None]) -> None:
        super().__init__(path)
        self.masks = masks

    def read(self, key: str) -> bytes | None:
        """Return a file's content, or its mask if it has one. None means that the file is absent."""
        if key in self.masks:
            return self.masks[key]
        return (self.root / key).read_bytes() if (self.root / key).is_file() else None


class Store:
    """A store that is open for reading: its attributes, its design and its arrays."""

    def __init__(self, path: Path, attributes: dict[str, Any], group: zarr.Group) -> None:
        self.path = path
        self.attributes = attributes
        self.group = group
        self.design = StudyDesign.from_json(attributes["design"])
        self.arrays: dict[str, Any] = {}  # the Zarr array of each variable, by name; coordinates are left out
        self.disk_names: dict[str, str] = {}  # the folder of each array, coordinates included

    @cached_property
    def chunk_shape(self) -> tuple[int, ...]:
        """The shape of the chunks on disk, which need not be the one that the design gives a new store."""
        return tuple(self.arrays["status"].chunks) if "status" in self.arrays else self.design.chunk_shape

    @staticmethod
    def open(folder: Path | ReadOnlyFolder) -> "Store":
        """Open the store in this folder, with no search for damage."""
        files = MaskedFolder(folder, {}) if isinstance(folder, Path) else folder
        return Store._of_group(files.path, zarr.open_group(files, mode="r", use_consolidated=True))

    @classmethod
    def _of_group(cls, path: Path, group: zarr.Group) -> Self:
        """Make a store of an open Zarr group, and find its arrays under their own names."""
        self = cls(path, dict(group.attrs), group)
        for folder, array in group.arrays():
            name = str(array.attrs.get(OWN_NAME, folder))
            self.disk_names[name] = folder
            if array.ndim > 1:
                self.arrays[name] = array
        return self

    @property
    def matched_by_position(self) -> bool:
        """Whether any result was matched to the targets by their order, rather than by their names."""
        return bool(self.attributes.get("by_position"))

    def chunks(self, wanted: WantedCells | None = None) -> Iterator[Chunk]:
        """Yield the chunks that hold wanted cells or, by default, all the chunks that may hold results."""
        return tile(self.design, self.chunk_shape, wanted)

    def chunk_of(self, setting: int, replicate: int) -> Chunk:
        """Return the chunk that holds this replicate of this setting."""
        return Chunk(self.design, self.chunk_shape, setting, replicate)

    def sort_into_chunks(self, settings: Ints, replicates: Ints) -> Iterator[tuple[Chunk, Ints]]:
        """Group pairs of a setting and a replicate by chunk. Yield each chunk with the positions of its pairs."""
        corners = self.design.corners(settings, self.chunk_shape)
        replicate_blocks = replicates // self.chunk_shape[-1]
        order = np.lexsort((replicate_blocks, corners))
        changes = np.flatnonzero((np.diff(corners[order]) != 0) | (np.diff(replicate_blocks[order]) != 0))
        for rows in np.split(order, changes + 1):
            yield self.chunk_of(settings[rows[0]], int(replicates[rows[0]])), rows

    def has_values(self, name: str) -> bool:
        """Return whether any chunk of a variable has a file."""
        return any((self.path / self.disk_names[name]).glob("c.*"))

    def is_written(self, name: str, chunk: Chunk) -> bool:
        """Return whether this chunk of a variable has a file. If not, all its cells have the fill value."""
        return any((self.path / self.disk_names[name] / file).exists() for file in chunk.file_names())

    def read(self, name: str, chunk: Chunk) -> NDArray[Any]:
        """Return a variable's values in a chunk, over (setting, target, estimator, replicate)."""
        array = self.arrays[name]
        if self.is_written(name, chunk):
            return np.asarray(array[chunk.region]).reshape(chunk.shape)
        return np.full(chunk.shape, array.fill_value, array.dtype)

    def estimators_that_have(self, name: str, is_wanted: Callable[[Any], Any] = np.isfinite) -> Bools:
        """Return, for each estimator, whether any of its cells has a wanted value of this variable."""
        found = np.zeros(len(self.design.estimators), bool)
        for chunk in self.chunks():
            found |= is_wanted(self.read(name, chunk)).any(axis=(0, 1, 3))
        return found
