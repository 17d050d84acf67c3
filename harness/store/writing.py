"""Create a store, and write its arrays and attributes. Only the process that holds the store's lock may do so."""

import asyncio
import time
from collections.abc import Mapping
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
from zarr.storage import LocalStore

from estimators.support.notes import MEANINGS
from harness.files.places import patiently
from harness.store.chunks import Chunk
from harness.store.design import CHUNK_CELLS, StudyDesign, coordinate, regions
from harness.store.format import FORMAT, OMITTED, STATUS_NAMES, VARIABLES
from harness.store.integrity.ledger import (
    LEDGER,
    ROOT_FILE,
    Ledger,
    array_files,
    contents_digest,
    read_file,
    scan,
    sync,
)
from harness.store.messages import Message, as_attributes, stored_warnings
from harness.store.names import OWN_NAME, disk_name
from harness.store.reading import Store


class NewFolder(LocalStore):
    """Nothing reads it until it is whole and has been moved into place, so its files need no drafts to rename."""

    def set_sync(self, key: str, value: Any) -> None:
        (self.root / key).parent.mkdir(parents=True, exist_ok=True)
        patiently((self.root / key).write_bytes, value.to_bytes())

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(self.set_sync, key, value)

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not (self.root / key).exists():
            await self.set(key, value)


class RecordedFolder(NewFolder):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger.path)
        self.ledger = ledger

    def set_sync(self, key: str, value: Any) -> None:
        self.ledger.write(key, value.to_bytes())

    def delete_sync(self, key: str) -> None:
        if (self.root / key).is_dir():  # an array that was left half made by a kill
            for file in sorted((self.root / key).iterdir()):
                self.ledger.write(f"{key.rstrip('/')}/{file.name}", None)
        else:
            self.ledger.write(key, None)

    async def delete(self, key: str) -> None:
        await asyncio.to_thread(self.delete_sync, key)

    async def delete_dir(self, prefix: str) -> None:
        await self.delete(prefix)


def _flags(name: str, design: StudyDesign) -> dict[str, Any]:
    """The CF attributes that say what a variable's codes mean."""
    if name == "notes":
        return {"flag_masks": list(MEANINGS), "flag_meanings": " ".join(word for word, _ in MEANINGS.values())}
    meanings = STATUS_NAMES if design.targets else STATUS_NAMES[:OMITTED]
    return {"flag_values": list(range(len(meanings))), "flag_meanings": " ".join(meanings)} if name == "status" else {}


class WritableStore(Store):
    """A store that is being built, or one whose every change is recorded in its ledger."""

    ledger: Ledger | None = None  # None while it is being built

    @cached_property
    def _coordinates(self) -> dict[str, tuple[str, NDArray[Any]]]:
        return self.design.coordinates()

    @classmethod
    def open_for_writing(cls, path: Path, *, new_ledger: bool = False) -> "WritableStore":
        """The caller holds the lock, and knows the arrays to be whole."""
        ledger = (None if new_ledger else Ledger.parse(path, read_file(path / LEDGER))) or Ledger.of_files(path)
        self = cls._of_group(path, zarr.open_group(RecordedFolder(ledger), mode="r+", use_consolidated=True))
        self.ledger = ledger
        if new_ledger:
            ledger.save()
        return self

    @classmethod
    def create(
        cls, path: Path, design: StudyDesign, attributes: Mapping[str, Any], empty_status: int, replicates: Any = None
    ) -> "WritableStore":
        """Make an empty store, whose unwritten cells have `empty_status`. `replicates` are their own labels."""
        attributes = {"format": FORMAT, **attributes, **design_attributes(design)}
        self = cls(path, attributes, zarr.create_group(NewFolder(path), attributes=attributes, zarr_format=3))
        self.disk_names = {name: name for name in (*VARIABLES, "replicate")}
        for name in sorted(self._coordinates, key=lambda name: name in design.parameter_names.values()):  # ours first
            self.disk_names[name] = disk_name(name, self.disk_names.values(), listed=name not in design.dims)
        for name, (dim, values) in self._coordinates.items():
            self._array(name, (dim,), values.dtype, shape=values.shape, chunks=values.shape)[:] = values
        count = design.replicates
        step = min(design.replicates, 4 * CHUNK_CELLS)
        given = None if replicates is None else coordinate(replicates)
        dtype = "int64" if given is None else given.dtype
        labels = self._array("replicate", ("replicate",), dtype, shape=(count,), chunks=(step,))
        for (part,) in regions([count], [step]):
            labels[part] = np.arange(part.start, part.stop) if given is None else given[part]
        for name, (dtype, empty, description) in VARIABLES.items():
            described = {"long_name": description, **_flags(name, design)}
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
        design = self.design
        if beside_dims := [self.disk_names[name] for name, (dim, _) in self._coordinates.items() if name != dim]:
            attributes = attributes | {"coordinates": " ".join(beside_dims)}
        options = {"shape": design.shape, "chunks": self.chunk_shape, "attributes": attributes, "fill_value": empty}
        self.arrays[name] = self._array(name, design.dims, dtype, **options)

    def add_extra(self, returned_as: str) -> str:
        """Add the array of a further number, and return its name."""
        name = self.design.extra_name(returned_as)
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

    def keep_warning(self, message: Message) -> None:
        """Add a warning about the study's code to those that the store keeps."""
        known = stored_warnings(self.attributes)
        if message not in known:
            self.publish({"remarks": as_attributes([*known, message])["remarks"]})

    def write(self, name: str, chunk: Chunk, values: NDArray[Any]) -> None:
        self.arrays[name][chunk.region] = values.reshape([part.stop - part.start for part in chunk.region])


def design_attributes(design: StudyDesign) -> dict[str, Any]:
    attributes = {"format_version": design.format_version, "name": design.name, "design": design.to_json()}
    return attributes | ({} if design.seed is None else {"seed": design.seed})
