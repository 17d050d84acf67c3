"""The manifest of an archive: where its scenario and store are, and what each of its files should hold.

docs/reference/archives.md describes the format. A manifest shows accidents and plain edits. It is no signature, as
whoever edits a file can edit the manifest too.
"""

import dataclasses
import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

from estimators.support.errors import InputError

MANIFEST = "manifest.json"
STUDY_FOLDER = "study"  # has the scenario, with its code and data at their own paths from it
LIBRARY_FOLDER = "lib"  # has the author's own modules that were found on Python's path
TABLE = "replicates.csv"
FORMAT = "gcomp-harness archive"
_VERSION = 1
_MOST_BYTES = 100_000_000

Role: TypeAlias = Literal["scenario", "code", "data", "results", "document"]


def checksum(path: Path) -> str:
    """Return the SHA-256 of a file's contents."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class Entry:
    """One file of an archive. One that is `withheld` is personal data, which the study needs but the zip lacks."""

    role: Role
    sha256: str
    withheld: bool = False


@dataclass(frozen=True)
class Manifest:
    """What an archive holds. Every path is from the manifest's folder, with forward slashes."""

    scenario: str
    store: str
    files: dict[str, Entry]
    replicates: int | None = None  # this and the seed are given if the run replaced the scenario's own
    seed: int | None = None
    format: str = field(default=FORMAT)
    version: int = _VERSION

    def write(self, folder: Path) -> None:
        """Write the manifest into an archive's folder."""
        (folder / MANIFEST).write_text(json.dumps(dataclasses.asdict(self), indent=1) + "\n", "utf-8")

    @classmethod
    def read(cls, folder: Path, archive: Path) -> "Manifest":
        """Read the manifest in the `folder` into which an `archive` was unpacked, or raise an `InputError`."""
        from pydantic import TypeAdapter, ValidationError

        path = folder / MANIFEST
        unusable = f"the {MANIFEST} of {archive} cannot be used: {{}}. Get a fresh copy of the archive."
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(unusable.replace("{}", f"it is over the limit of {_MOST_BYTES:,} bytes"))
        try:
            manifest = TypeAdapter(cls).validate_json(path.read_bytes())
        except ValidationError as error:
            first = error.errors()[0]
            fault = f"{'.'.join(map(str, first['loc']))[:100]}: {first['msg']}".lstrip(": ")
            raise InputError(unusable.replace("{}", fault)) from None
        if manifest.format != FORMAT or manifest.version > _VERSION:
            raise InputError(f"{archive} is of a newer format than this release reads. Upgrade gcomp-harness.")
        if manifest.scenario not in manifest.files or f"{manifest.store}/zarr.json" not in manifest.files:
            raise InputError(unusable.replace("{}", "its scenario or its store is not among its files"))
        return manifest
