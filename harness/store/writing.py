"""Create a store, and write its arrays and attributes. Only the process that holds the store's lock may do so.

A store that is being built lies in a folder of its own, and its files are written directly. Once it is in place, every
write goes through its ledger (`integrity/ledger.py`), so that a kill at any moment leaves it sound.
"""

import asyncio
import threading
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
from harness.files.paths import retry_if_locked
from harness.store.chunks import Chunk
from harness.store.design import CHUNK_CELLS, StudyDesign, coordinate, regions
from harness.store.format import FORMAT, OMITTED, OWN_NAME, STATUS_NAMES, VARIABLES, disk_name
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
from harness.store.reading import Store


class NewFolder(LocalStore):
    """The Zarr folder of a store that is being built.

    Nothing reads it until it is whole and has been moved into place, so its files need no drafts to rename.
    """

    def set_sync(self, key: str, value: Any) -> None:
        """Write a file directly."""
        (self.root / key).parent.mkdir(parents=True, exist_ok=True)
        retry_if_locked((self.root / key).write_bytes, value.to_bytes())

    async def set(self, key: str, value: Any) -> None:
        """Write a file in another thread, for Zarr's asynchronous writes."""
        await asyncio.to_thread(self.set_sync, key, value)

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        """Write a file unless it is there already."""
        if not (self.root / key).exists():
            await self.set(key, value)


class RecordedFolder(NewFolder):
    """The Zarr folder of a store that is in place. Every file is written or removed through the ledger."""

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger.path)
        self.ledger = ledger
        self._writing = threading.Lock()  # Zarr writes from several threads

    def set_sync(self, key: str, value: Any) -> None:
        """Replace a file atomically, and record that in the ledger."""
        with self._writing:
            self.ledger.write(key, value.to_bytes())

    def delete_sync(self, key: str) -> None:
        """Remove a file, or all the files of an array's folder, and record that in the ledger."""
        with self._writing:
            if (self.root / key).is_dir():  # an array that was left half made by a kill
                for file in sorted((self.root / key).iterdir()):
                    self.ledger.write(f"{key.rstrip('/')}/{file.name}", None)
            else:
                self.ledger.write(key, None)

    async def delete(self, key: str) -> None:
        """Call `delete_sync` in another thread, for Zarr's asynchronous writes."""
        await asyncio.to_thread(self.delete_sync, key)

    async def delete_dir(self, prefix: str) -> None:
        """Remove all the files of an array's folder."""
        await self.delete(prefix)


def _flag_attributes(name: str, design: StudyDesign) -> dict[str, Any]:
    """Return the attributes that say what a variable's codes mean, by the CF conventions. Most variables have none."""
    if name == "notes":
        return {"flag_masks": list(MEANINGS), "flag_meanings": " ".join(word for word, _ in MEANINGS.values())}
    if name == "status":
        meanings = STATUS_NAMES if design.targets else STATUS_NAMES[:OMITTED]
        return {"flag_values": list(range(len(meanings))), "flag_meanings": " ".join(meanings)}
    return {}


class WritableStore(Store):
    """A store that is open for writing.

    Get one from `create` or `open_for_writing`, and call `seal` when the writing is over.
    """

    ledger: Ledger | None = None  # None while it is being built

    @cached_property
    def _coordinates(self) -> dict[str, tuple[str, NDArray[Any]]]:
        return self.design.coordinates()

    @classmethod
    def open_for_writing(cls, path: Path) -> "WritableStore":
        """Open an existing store. The caller holds the lock, and knows the arrays to be undamaged.

        A store of release 1.0 has no ledger, so one is made from its files as they are.
        """
        ledger = Ledger.parse(path, read_file(path / LEDGER)) or Ledger.of_files(path, scan(path))
        self = cls._of_group(path, zarr.open_group(RecordedFolder(ledger), mode="r+", use_consolidated=True))
        self.ledger = ledger
        return self

    @classmethod
    def create(
        cls, path: Path, design: StudyDesign, attributes: Mapping[str, Any], empty_status: int, replicates: Any = None
    ) -> "WritableStore":
        """Make an empty store, whose unwritten cells have the status `empty_status`.

        `replicates` gives the replicates' labels. By default they are numbered from 0.
        """
        attributes = {"format": FORMAT, "built_at": time.time_ns() // 1000, **attributes, **design_attributes(design)}
        self = cls(path, attributes, zarr.create_group(NewFolder(path), attributes=attributes, zarr_format=3))
        self.disk_names = {name: name for name in (*VARIABLES, "replicate")}
        # The parameters come last, so that it is their names that change where two would clash on disk.
        for name in sorted(self._coordinates, key=lambda name: name in design.parameter_names.values()):
            self.disk_names[name] = disk_name(name, self.disk_names.values(), listed=name not in design.dims)
        for name, (dim, values) in self._coordinates.items():
            self._create_array(name, (dim,), values.dtype, shape=values.shape, chunks=values.shape)[:] = values
        count = design.replicates
        step = min(design.replicates, 4 * CHUNK_CELLS)
        given = None if replicates is None else coordinate(replicates)
        dtype = "int64" if given is None else given.dtype
        labels = self._create_array("replicate", ("replicate",), dtype, shape=(count,), chunks=(step,))
        for (part,) in regions([count], [step]):
            labels[part] = np.arange(part.start, part.stop) if given is None else given[part]
        for name, variable in VARIABLES.items():
            described = {"long_name": variable.description, **_flag_attributes(name, design)}
            self.add_variable(name, described, variable.dtype, empty_status if name == "status" else variable.empty)
        return self

    def _create_array(self, name: str, dims: tuple[str, ...], dtype: Any, **options: Any) -> Any:
        """Create a Zarr array in the folder that `disk_names` gives it. `options` are passed on to Zarr."""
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
        """Add an array over all dimensions, filled with `empty`. Readers see it after `publish`."""
        design = self.design
        # xarray must be told of the coordinates that are not dimensions themselves.
        auxiliary = [self.disk_names[name] for name, (dim, _) in self._coordinates.items() if name != dim]
        if auxiliary:
            attributes = attributes | {"coordinates": " ".join(auxiliary)}
        options = {"shape": design.shape, "chunks": self.chunk_shape, "attributes": attributes, "fill_value": empty}
        self.arrays[name] = self._create_array(name, design.dims, dtype, **options)

    def add_extra(self, returned_as: str) -> str:
        """Add the variable for the extra that estimators return under this name. Return the variable's name."""
        name = self.design.extra_name(returned_as)
        self.disk_names[name] = disk_name(name, self.disk_names.values())
        self.add_variable(name, {"returned_as": returned_as})
        return name

    def publish(self, changes: Mapping[str, Any] | None = None) -> None:
        """Apply any changes to the store's attributes, and show them and any new arrays to readers.

        The root's metadata, which include those of every array, are rewritten in one atomic write. `saved_at` always
        rises.
        """
        self.attributes |= {
            **(changes or {}),
            "saved_at": max(time.time_ns() // 1000, self.attributes.get("saved_at", 0) + 1),
        }
        members = {self.disk_names[name]: array.metadata for name, array in self.arrays.items()}
        known = self.group.metadata.consolidated_metadata
        if known:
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
        """Finish writing: put all on the disk, and record what the arrays hold in both the root and the ledger."""
        if self.ledger is None:  # it is being built
            for name in array_files(self.path):
                sync(self.path / name)
            for folder in self.disk_names.values():
                sync(self.path / folder)
            files = scan(self.path)
            self.publish({"contents": contents_digest(files)})
            sync(self.path / ROOT_FILE)
            Ledger(self.path, files, root="").save()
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
        """Write a variable's values in a chunk. They are over (setting, target, estimator, replicate)."""
        self.arrays[name][chunk.region] = values.reshape([part.stop - part.start for part in chunk.region])


def design_attributes(design: StudyDesign) -> dict[str, Any]:
    """Return the attributes of a store that follow from its design."""
    attributes = {"format_version": design.format_version, "name": design.name, "design": design.to_json()}
    return attributes | ({} if design.seed is None else {"seed": design.seed})
