"""A store on disk, through Zarr alone: its arrays, their chunks and its attributes."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import ZstdCodec
from zarr.core.buffer import default_buffer_prototype
from zarr.core.group import ConsolidatedMetadata

from estimators.support.arrays import Ints
from estimators.support.notes import MEANINGS
from harness.files.text import PathLike
from harness.store.chunks import Chunk, Wanted, tile
from harness.store.folder import MaskedFolder, NewFolder, RecordedFolder
from harness.store.layout import CHUNK_CELLS, OMITTED, STATUS_NAMES, VARIABLES, Layout, coordinate, regions
from harness.store.ledger import LEDGER, ROOT_FILE, Ledger, array_files, contents_digest, read_file, scan, sync
from harness.store.location import FORMAT, locate
from harness.store.names import OWN_NAME, disk_name


def _flags(name: str, layout: Layout) -> dict[str, Any]:
    """The CF attributes that say what a variable's codes mean."""
    if name == "notes":
        return {"flag_masks": list(MEANINGS), "flag_meanings": " ".join(word for word, _ in MEANINGS.values())}
    meanings = STATUS_NAMES if layout.targets else STATUS_NAMES[:OMITTED]
    return {"flag_values": list(range(len(meanings))), "flag_meanings": " ".join(meanings)} if name == "status" else {}


class Store:
    """Chunk-level access for the one process that holds the lock, and for readers that need no xarray."""

    def __init__(self, path: Path, attributes: dict[str, Any], group: zarr.Group) -> None:
        self.path = path
        self.attributes = attributes
        self.group = group
        self.layout = Layout.from_json(attributes["design"])
        self.arrays: dict[str, Any] = {}  # those over all dimensions
        self.disk_names: dict[str, str] = {}  # of all arrays
        self.ledger: Ledger | None = None  # once it is open for writing

    @cached_property
    def chunk_shape(self) -> tuple[int, ...]:
        """That on disk, which an earlier release may have chosen otherwise."""
        return tuple(self.arrays["status"].chunks) if "status" in self.arrays else self.layout.chunk_shape

    @cached_property
    def _coordinates(self) -> dict[str, tuple[str, NDArray[Any]]]:
        return self.layout.coordinates()

    @classmethod
    def open(cls, store: PathLike, *, masks: Mapping[str, bytes | None] | None = None) -> "Store":
        """For reading, with no check for damage. `masks` are files to read as other content, or as absent."""
        path, _ = locate(store)
        return cls._of_group(path, zarr.open_group(MaskedFolder(path, masks or {}), mode="r", use_consolidated=True))

    @classmethod
    def open_for_writing(cls, path: Path, *, new_ledger: bool = False) -> "Store":
        """The caller holds the lock, and knows the arrays to be whole."""
        ledger = (None if new_ledger else Ledger.parse(path, read_file(path / LEDGER))) or Ledger.of_files(path)
        self = cls._of_group(path, zarr.open_group(RecordedFolder(ledger), mode="r+", use_consolidated=True))
        self.ledger = ledger
        if new_ledger:
            ledger.save()
        return self

    @classmethod
    def _of_group(cls, path: Path, group: zarr.Group) -> "Store":
        self = cls(path, dict(group.attrs), group)
        for folder, array in group.arrays():
            name = str(array.attrs.get(OWN_NAME, folder))
            self.disk_names[name] = folder
            if array.ndim > 1:
                self.arrays[name] = array
        return self

    @classmethod
    def create(
        cls, path: Path, layout: Layout, attributes: Mapping[str, Any], empty_status: int, replicates: Any = None
    ) -> "Store":
        """Make an empty store, whose unwritten cells have `empty_status`. `replicates` are their own labels."""
        attributes = {"format": FORMAT, **attributes, **design_attributes(layout)}
        self = cls(path, attributes, zarr.create_group(NewFolder(path), attributes=attributes, zarr_format=3))
        self.disk_names = {name: name for name in (*VARIABLES, "replicate")}
        for name in sorted(self._coordinates, key=lambda name: name in layout.parameter_names.values()):  # ours first
            self.disk_names[name] = disk_name(name, self.disk_names.values(), listed=name not in layout.dims)
        for name, (dim, values) in self._coordinates.items():
            self._array(name, (dim,), values.dtype, shape=values.shape, chunks=values.shape)[:] = values
        count = layout.replicates
        step = min(layout.replicates, 4 * CHUNK_CELLS)
        given = None if replicates is None else coordinate(replicates)
        dtype = "int64" if given is None else given.dtype
        labels = self._array("replicate", ("replicate",), dtype, shape=(count,), chunks=(step,))
        for (part,) in regions([count], [step]):
            labels[part] = np.arange(part.start, part.stop) if given is None else given[part]
        for name, (dtype, empty, description) in VARIABLES.items():
            described = {"long_name": description, **_flags(name, layout)}
            self.add_variable(name, described, dtype, empty_status if name == "status" else empty)
        return self

    def _array(self, name: str, dims: tuple[str, ...], dtype: Any, **options: Any) -> Any:
        if self.disk_names[name] != name:
            options["attributes"] = options.get("attributes", {}) | {OWN_NAME: name}
        return self.group.create_array(
            self.disk_names[name],
            dtype=str if dtype == np.dtype(object) else dtype,
            dimension_names=[self.disk_names[dim] for dim in dims],
            chunk_key_encoding={"name": "default", "separator": "."},
            compressors=ZstdCodec(level=1, checksum=True),
            overwrite=True,
            **options,
        )

    def add_variable(self, name: str, attributes: dict[str, Any], dtype: Any = "float64", empty: Any = np.nan) -> None:
        """Add an array over all dimensions. Readers see it after `publish`."""
        layout = self.layout
        if beside_dims := [self.disk_names[name] for name, (dim, _) in self._coordinates.items() if name != dim]:
            attributes = attributes | {"coordinates": " ".join(beside_dims)}
        options = {"shape": layout.shape, "chunks": self.chunk_shape, "attributes": attributes, "fill_value": empty}
        self.arrays[name] = self._array(name, layout.dims, dtype, **options)

    def add_extra(self, returned_as: str) -> str:
        """Add the array of a further number, and return its name."""
        name = self.layout.extra_name(returned_as)
        self.disk_names[name] = disk_name(name, self.disk_names.values())
        self.add_variable(name, {"returned_as": returned_as})
        return name

    def publish(self, changes: Mapping[str, Any] | None = None) -> None:
        """Rewrite the root's metadata, with that of every array, in one atomic write."""
        self.attributes |= {
            **(changes or {}),
            "saved_at": max(time.time_ns() // 1000, self.attributes.get("saved_at", 0) + 1),
        }
        members = {self.disk_names[name]: array.metadata for name, array in self.arrays.items()}
        if known := self.group.metadata.consolidated_metadata:
            members = known.metadata | members
        else:
            members = {folder: array.metadata for folder, array in self.group.arrays()}
        metadata = replace(
            self.group.metadata, attributes=self.attributes, consolidated_metadata=ConsolidatedMetadata(members)
        )
        content = metadata.to_buffer_dict(default_buffer_prototype())[ROOT_FILE].to_bytes()
        if self.ledger:
            self.ledger.write(ROOT_FILE, content)
        else:
            (self.path / ROOT_FILE).write_bytes(content)

    def seal(self) -> None:
        """After writing: the root and the ledger each record all that the arrays hold, and all is on the disk."""
        if self.ledger is None:  # it is being built
            for name in array_files(self.path):
                sync(self.path / name)
            for folder in self.disk_names.values():
                sync(self.path / folder)
            files = scan(self.path)
            self.publish({"contents": contents_digest(files)})
            sync(self.path / ROOT_FILE)
            Ledger(self.path, files, "").save()
        elif self.ledger.is_open:
            self.ledger.save()
            self.publish({"contents": contents_digest(self.ledger.files)})
            self.ledger.save()

    def chunks(self, wanted: Wanted | None = None) -> Iterator[Chunk]:
        return tile(self.layout, self.chunk_shape, wanted)

    def chunk_of(self, setting: int, replicate: int) -> Chunk:
        return Chunk(self.layout, self.chunk_shape, setting, replicate)

    def sort_into_chunks(self, settings: Ints, replicates: Ints) -> Iterator[tuple[Chunk, Ints]]:
        """The chunks that hold these pairs of a setting and a replicate, each with the positions of its pairs."""
        corners = self.layout.corners(settings, self.chunk_shape)
        lengthwise = replicates // self.chunk_shape[-1]
        order = np.lexsort((lengthwise, corners))
        changes = np.flatnonzero((np.diff(corners[order]) != 0) | (np.diff(lengthwise[order]) != 0))
        for rows in np.split(order, changes + 1):
            yield self.chunk_of(settings[rows[0]], int(replicates[rows[0]])), rows

    def has_values(self, name: str) -> bool:
        """Whether any cell of a variable was ever written."""
        return any((self.path / self.disk_names[name]).glob("c.*"))

    def is_written(self, name: str, chunk: Chunk) -> bool:
        return any((self.path / self.disk_names[name] / file).exists() for file in chunk.file_names())

    def read(self, name: str, chunk: Chunk) -> NDArray[Any]:
        array = self.arrays[name]
        if self.is_written(name, chunk):
            return np.asarray(array[chunk.region]).reshape(chunk.shape)
        return np.full(chunk.shape, array.fill_value, array.dtype)

    def write(self, name: str, chunk: Chunk, values: NDArray[Any]) -> None:
        self.arrays[name][chunk.region] = values.reshape([part.stop - part.start for part in chunk.region])


def design_attributes(layout: Layout) -> dict[str, Any]:
    attributes = {"format_version": layout.format_version, "name": layout.name, "design": layout.to_json()}
    return attributes | ({} if layout.seed is None else {"seed": layout.seed})
