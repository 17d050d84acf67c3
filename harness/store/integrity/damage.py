"""Find the files of a store that are missing, cut short or older than the rest.

The files are compared with the ledger. If the ledger itself is lost or stale, the digest in the *root* (the `zarr.json`
that holds the store's attributes) may show that the arrays are sound. If it does not, no result can be vouched for.
Only a store of release 1.0, which has neither, is judged by inspecting its values.

A *stray* is a chunk file that the ledger does not list. Copying a store over an older copy of it leaves strays.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from estimators.support.errors import InputError, counted
from harness.store.integrity.inspection import inspect
from harness.store.integrity.ledger import (
    LEDGER,
    ROOT_FILE,
    FileFingerprint,
    Ledger,
    array_files,
    contents_digest,
    fingerprint,
    read_file,
    root_attributes,
    scan,
    write_durably,
)
from harness.store.reading import MaskedFolder, Store

_READ_WHOLE_BYTES = 256_000_000  # in a larger store, a chunk is known by its length and its own checksum
_TRIES = 20  # at checking a store that a run is changing
_STRAY = "is left from another copy of the store, and is not read"


@dataclass
class Damage:
    """What is wrong with a store's files. In a sound store, both `faults` and `harmless` are empty."""

    path: Path
    ledger: Ledger | None  # what the files should be, or None if that cannot be known
    faults: dict[str, str] = field(default_factory=dict)  # what is wrong with each file
    harmless: dict[str, str] = field(default_factory=dict)  # the same, where no number can be wrong for it

    @property
    def is_unplaced(self) -> bool:
        """Whether some file is known to be damaged, with nothing left to show which."""
        return LEDGER in self.faults

    @property
    def strays(self) -> list[str]:
        """The chunk files that do not belong to the store."""
        return [name for name, fault in self.harmless.items() if fault == _STRAY]

    def describe(self) -> str:
        """Say what is wrong with the first damaged file, and how many more there are. There must be one."""
        (name, fault), *others = (self.faults or self.harmless).items()
        return f"{self.path / name} {fault}" + (f", and {counted(len(others), 'more file')} too" if others else "")

    def salvage(self) -> Store:
        """Open the store for reading, without the cells of any chunk that has a damaged file in any variable.

        A damaged root is read from its spare. Nothing on disk is changed.
        """
        lost = {name.partition("/")[2] for name in self.faults} - {ROOT_FILE, ""}
        folders = [entry.name for entry in self.path.iterdir()]
        masks: dict[str, bytes | None] = {f"{folder}/{chunk}": None for folder in folders for chunk in lost}
        masks |= dict.fromkeys(self.strays)
        if ROOT_FILE in self.faults:
            if self.ledger is None:
                raise InputError(
                    f"{self.describe()}, and this store has no spare. Restore it from a copy, or pass --overwrite."
                )
            masks[ROOT_FILE] = self.ledger.root.encode()
        return Store.open(MaskedFolder(self.path, masks))

    def mend_harmless(self) -> None:
        """Remove the strays, and write the ledger again if it alone is at fault. The caller holds the lock."""
        for name in self.strays:
            write_durably(self.path / name, None)
        if self.ledger and LEDGER in self.harmless:
            self.ledger.save()


def _fault(path: Path, allowed: list[FileFingerprint | None], *, whole: bool) -> str | None:
    """Say what is wrong with a file, or return None if it has one of the allowed fingerprints.

    Unless the `whole` file is to be read, only its size and its last bytes are compared.
    """
    if whole:
        found = fingerprint(read_file(path))
    else:
        try:
            with path.open("rb") as file:
                size = file.seek(0, 2)
                file.seek(max(size - 4, 0))
                found = FileFingerprint(size=size, tail=file.read().hex(), crc=0)
        except (FileNotFoundError, NotADirectoryError):
            found = None
        allowed = [each and each._replace(crc=0) for each in allowed]
    if found in allowed:
        return None
    if found is None:
        return "is missing"
    if allowed == [None]:
        return _STRAY
    return "is cut short, or older or newer than the rest" if found.size else "is empty"


def _compare_with_ledger(ledger: Ledger, names: list[str] | None) -> dict[str, str]:
    """Return what is wrong with each file that does not match the ledger.

    Only the files in `names` are looked at. If that is None, they are all that it lists, and any others in its arrays'
    folders.
    """
    whole = sum(each.size for each in ledger.files.values() if each) <= _READ_WHOLE_BYTES
    if names is None:
        names = sorted({*ledger.files, *filter(ledger.covers, array_files(ledger.path))})
    faults = {
        name: _fault(ledger.path / name, ledger.allowed(name), whole=whole or name.endswith(ROOT_FILE))
        for name in names
    }
    return {name: fault for name, fault in faults.items() if fault}


def _only_adds(found: Any, spare: Any) -> bool:
    """Return whether some JSON has all that its spare has, whatever else its mappings have gained."""
    if isinstance(found, dict) and isinstance(spare, dict):
        return all(key in found and _only_adds(found[key], value) for key, value in spare.items())
    return bool(found == spare)


def find_damage(path: Path) -> Damage:
    """Check the files of the store in this folder, and return what is wrong with them.

    A run may be writing, so a fault counts only if the ledger stood still while it was found, or if it lasts.
    """
    faults: dict[str, str] = {}
    for _ in range(_TRIES):
        content = read_file(path / LEDGER)
        ledger = Ledger.parse(path, content)
        faults = _compare_with_ledger(ledger, list(faults) or None) if ledger else {}
        if (ledger and not faults) or content == read_file(path / LEDGER):
            break
    if ledger and not faults:
        return Damage(path, ledger)

    strays = {name: faults.pop(name) for name, fault in list(faults.items()) if fault == _STRAY}
    attributes = root_attributes(read_file(path / ROOT_FILE))
    if ledger:
        spare_saved_at = root_attributes(ledger.root).get("saved_at", 0)
        if attributes and _only_adds(json.loads(read_file(path / ROOT_FILE) or "{}"), json.loads(ledger.root)):
            faults.pop(ROOT_FILE, None)  # someone has added attributes or arrays of their own
        # A root that is newer than its spare would put the fault with the ledger instead.
        if attributes.get("saved_at", 0) <= spare_saved_at and set(faults) <= {ROOT_FILE}:
            return Damage(path, ledger, faults, strays)

    # The ledger is missing or disagrees with the files. It alone is at fault if the root's digest matches them.
    ledger_fault = "is missing" if content is None else "is cut short, or older than the rest"
    if "contents" in attributes:
        files = scan(path)
        if attributes["contents"] == contents_digest(files):
            return Damage(path, Ledger.of_files(path, files), harmless={LEDGER: ledger_fault})
    # The ledger is believed, unless even the metadata of `status` differ, as they do once a store has been rebuilt.
    if ledger and not {ROOT_FILE, f"status/{ROOT_FILE}"} <= faults.keys():
        return Damage(path, ledger, faults, strays)
    if not attributes:
        return Damage(path, None, {ROOT_FILE: "is missing or cut short"})
    if "contents" in attributes or content is not None:
        doubt = "and the other files are not as they were when a run last ended, so no result can be vouched for"
        return Damage(path, None, {LEDGER: f"{ledger_fault}, {doubt}"})
    faults = inspect(Store.open(path), read_whole=_READ_WHOLE_BYTES)
    return Damage(path, None if faults else Ledger.of_files(path, scan(path)), faults)
