"""Find the files of a store that are missing, cut short or older than the rest."""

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
    Fingerprint,
    Ledger,
    array_files,
    contents_digest,
    fingerprint,
    read_file,
    scan,
)
from harness.store.reading import Store

_READ_WHOLE_BYTES = 256_000_000  # in a larger store, a chunk is known by its length and its own checksum
_TRIES = 20  # of a store that a run is changing


@dataclass
class Damage:
    path: Path
    faults: dict[str, str] = field(default_factory=dict)  # what is wrong with each file
    harmless: dict[str, str] = field(default_factory=dict)  # the same, where no number can be wrong for it
    spare_root: bytes | None = None

    def describe(self) -> str:
        (name, fault), *others = (self.faults | self.harmless).items()
        return f"{self.path / name} {fault}" + (f", and {counted(len(others), 'more file')} too" if others else "")

    def salvage(self) -> Store:
        """The store without the cells of any chunk that has a damaged file."""
        if ROOT_FILE in self.faults and self.spare_root is None:
            raise InputError(
                f"{self.describe()}, and this store has no spare. Restore it from a copy, or pass --overwrite."
            )
        lost = {name.partition("/")[2] for name in self.faults} - {ROOT_FILE, ""}
        folders = [entry.name for entry in self.path.iterdir()]
        masks: dict[str, bytes | None] = {f"{folder}/{chunk}": None for folder in folders for chunk in lost}
        return Store.open(self.path, masks=masks | ({ROOT_FILE: self.spare_root} if self.spare_root else {}))


def _attributes(root: bytes | str | None) -> dict[str, Any]:
    with contextlib.suppress(ValueError, KeyError, TypeError):
        return dict(json.loads(root or "")["attributes"])
    return {}


def _fault(path: Path, allowed: list[Fingerprint], *, whole: bool) -> str | None:
    try:
        with path.open("rb") as file:
            size = file.seek(0, 2)
            file.seek(0 if whole else max(size - 4, 0))
            content = file.read()
    except (FileNotFoundError, NotADirectoryError):
        return None if None in allowed else "is missing"
    known = [each for each in allowed if each]
    if fingerprint(content) in known if whole else (size, content.hex()) in [each[:2] for each in known]:
        return None
    return "is empty" if not size else "is cut short, or older or newer than the rest"


def _against(ledger: Ledger, names: list[str] | None = None) -> dict[str, str]:
    whole = sum(each[0] for each in ledger.files.values() if each) <= _READ_WHOLE_BYTES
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
    """A run may be writing, so a fault counts only if the ledger stood still while it was found."""
    faults: dict[str, str] | None = None
    for _ in range(_TRIES):
        content = read_file(path / LEDGER)
        ledger = Ledger.parse(path, content)
        faults = _against(ledger, None if faults is None else list(faults)) if ledger else None
        if faults == {} or content == read_file(path / LEDGER):
            break
    else:
        return Damage(path)
    if faults == {}:
        return Damage(path)
    own = _attributes(read_file(path / ROOT_FILE))
    if ledger and faults:
        spare = _attributes(ledger.root)
        if own and own.get("saved_at") == spare.get("saved_at"):
            faults.pop(ROOT_FILE, None)  # someone has added attributes of their own
        if own.get("saved_at", 0) <= spare.get("saved_at", 0) and set(faults) <= {ROOT_FILE}:
            return Damage(path, faults, spare_root=ledger.root.encode() if faults else None)
    of_ledger = {LEDGER: "is missing" if content is None else "is cut short, or older than the rest"}
    if "contents" in own and own["contents"] == contents_digest(scan(path)):
        return Damage(path, harmless=of_ledger)
    if ledger and faults and not {ROOT_FILE, f"status/{ROOT_FILE}"} <= faults.keys():
        return Damage(path, faults, spare_root=ledger.root.encode() if ROOT_FILE in faults else None)
    if not own:
        return Damage(path, {ROOT_FILE: "is missing or cut short"})
    faults, harmless = inspect(Store.open(path), read_whole=_READ_WHOLE_BYTES)
    return Damage(path, faults, harmless | (of_ledger if "contents" in own else {}))
