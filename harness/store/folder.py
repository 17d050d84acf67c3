"""What Zarr reads and writes through: a new folder, one whose writes go by the ledger, or one with masked files."""

import asyncio
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from zarr.core.buffer import default_buffer_prototype
from zarr.storage import LocalStore

from harness.files.places import patiently
from harness.store.ledger import Ledger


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


class MaskedFolder(LocalStore):
    """Some files read as other content, or as absent."""

    def __init__(self, path: Path, masks: Mapping[str, bytes | None]) -> None:
        super().__init__(path, read_only=True)
        self.masks = masks

    def _masked(self, key: str) -> Any:
        content = self.masks[key]
        return None if content is None else default_buffer_prototype().buffer.from_bytes(content)

    def get_sync(self, key: str, **options: Any) -> Any:
        return self._masked(key) if key in self.masks else super().get_sync(key, **options)

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        return self._masked(key) if key in self.masks else await super().get(key, prototype, byte_range)
