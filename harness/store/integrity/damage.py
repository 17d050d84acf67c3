"""Find the files of a store that are missing, cut short or older than the rest.

The files are compared with the ledger. If the ledger itself is lost or stale, the digest in the *root* (the `zarr.json`
that holds the store's attributes) may show that the arrays are sound. Failing that, the arrays' values are inspected.
"""

import contextlib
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
    scan,
)
from harness.store.reading import Store

_READ_WHOLE_BYTES = 256_000_000  # in a larger store, a chunk is known by its length and its own checksum
_TRIES = 20  # at checking a store that a run is changing


@dataclass
class Damage:
    """What is wrong with a store's files. In a sound store, both `faults` and `harmless` are empty."""

    path: Path
    faults: dict[str, str] = field(default_factory=dict)  # what is wrong with each file
    harmless: dict[str, str] = field(default_factory=dict)  # the same, where no number can be wrong for it
    spare_root: bytes | None = None  # the ledger's copy of the root, if the root is damaged

    def describe(self) -> str:
        """Say what is wrong with the first damaged file, and how many more there are. There must be one."""
        (name, fault), *others = (self.faults | self.harmless).items()
        return f"{self.path / name} {fault}" + (f", and {counted(len(others), 'more file')} too" if others else "")

    def salvage(self) -> Store:
        """Open the store for reading, without the cells of any chunk that has a damaged file in any variable.

        A damaged root is read from its spare. Nothing on disk is changed.
        """
        if ROOT_FILE in self.faults and self.spare_root is None:
            raise InputError(
                f"{self.describe()}, and this store has no spare. Restore it from a copy, or pass --overwrite."
            )
        lost = {name.partition("/")[2] for name in self.faults} - {ROOT_FILE, ""}
        folders = [entry.name for entry in self.path.iterdir()]
        masks: dict[str, bytes | None] = {f"{folder}/{chunk}": None for folder in folders for chunk in lost}
        return Store.open(self.path, masks=masks | ({ROOT_FILE: self.spare_root} if self.spare_root else {}))


def _attributes(root: bytes | str | None) -> dict[str, Any]:
    """Return the attributes in the content of a root, or an empty mapping if it cannot be read."""
    with contextlib.suppress(ValueError, KeyError, TypeError):
        return dict(json.loads(root or "")["attributes"])
    return {}


def _fault(path: Path, allowed: list[FileFingerprint | None], *, whole: bool) -> str | None:
    """Say what is wrong with a file, or return None if it has one of the allowed fingerprints.

    Unless the `whole` file is to be read, only its size and its last bytes are compared.
    """
    try:
        with path.open("rb") as file:
            size = file.seek(0, 2)
            file.seek(0 if whole else max(size - 4, 0))
            content = file.read()
    except (FileNotFoundError, NotADirectoryError):
        return None if None in allowed else "is missing"
    known = [each for each in allowed if each]
    if whole:
        matches = fingerprint(content) in known
    else:
        matches = (size, content.hex()) in [(each.size, each.tail) for each in known]
    if matches:
        return None
    return "is empty" if not size else "is cut short, or older or newer than the rest"


def _compare_with_ledger(ledger: Ledger, names: list[str] | None = None) -> dict[str, str]:
    """Return what is wrong with each file that does not match the ledger.

    Only the files in `names` are looked at. By default they are all that it lists, and any others in its arrays'
    folders.
    """
    whole = sum(each.size for each in ledger.files.values() if each) <= _READ_WHOLE_BYTES
    if names is None:
        chunks = [
            name for name in array_files(ledger.path) if ledger.files.get(f"{name.partition('/')[0]}/{ROOT_FILE}")
        ]
        names = sorted({*ledger.files, *chunks})
    faults = {
        name: _fault(ledger.path / name, ledger.allowed(name), whole=whole or name.endswith(ROOT_FILE))
        for name in names
    }
    return {name: fault for name, fault in faults.items() if fault}


def find_damage(path: Path) -> Damage:
    """Check the files of the store in this folder, and return what is wrong with them.

    A run may be writing, so a fault counts only if the ledger stood still while it was found.
    """
    faults: dict[str, str] | None = None
    for _ in range(_TRIES):
        content = read_file(path / LEDGER)
        ledger = Ledger.parse(path, content)
        faults = _compare_with_ledger(ledger, None if faults is None else list(faults)) if ledger else None
        if faults == {} or content == read_file(path / LEDGER):
            break
    else:  # the ledger never stood still
        return Damage(path)
    if faults == {}:
        return Damage(path)

    root_attributes = _attributes(read_file(path / ROOT_FILE))
    if ledger and faults:
        spare_attributes = _attributes(ledger.root)
        if root_attributes and root_attributes.get("saved_at") == spare_attributes.get("saved_at"):
            faults.pop(ROOT_FILE, None)  # someone has added attributes of their own
        # A root that is newer than its spare would put the fault with the ledger instead.
        if root_attributes.get("saved_at", 0) <= spare_attributes.get("saved_at", 0) and set(faults) <= {ROOT_FILE}:
            return Damage(path, faults, spare_root=ledger.root.encode() if faults else None)

    # The ledger is missing or disagrees with the files. It alone is at fault if the root's digest matches them.
    ledger_fault = {LEDGER: "is missing" if content is None else "is cut short, or older than the rest"}
    if "contents" in root_attributes and root_attributes["contents"] == contents_digest(scan(path)):
        return Damage(path, harmless=ledger_fault)
    # The ledger is believed, unless even the metadata of `status` differ, as they do once a store has been rebuilt.
    if ledger and faults and not {ROOT_FILE, f"status/{ROOT_FILE}"} <= faults.keys():
        return Damage(path, faults, spare_root=ledger.root.encode() if ROOT_FILE in faults else None)
    if not root_attributes:
        return Damage(path, {ROOT_FILE: "is missing or cut short"})
    faults, harmless = inspect(Store.open(path), read_whole=_READ_WHOLE_BYTES)
    return Damage(path, faults, harmless | (ledger_fault if "contents" in root_attributes else {}))
