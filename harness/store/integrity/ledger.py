"""The ledger: what each file of a store should be, so that one that is lost, cut short or stale can be told.

Its first line lists every file. A run then adds a line before it replaces a file and another after, so that
a kill at any moment leaves the files as the ledger allows. It also keeps a spare of the root's metadata.
"""

import hashlib
import json
import os
import re
import threading
import zlib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from harness.files.places import patiently

LEDGER = "__ledger.jsonl"
ROOT_FILE = "zarr.json"
_OUR_FILES = re.compile(r"zarr\.json|c(\.\d+)+")

#: A file's length, its last bytes (for a chunk, Zstandard's checksum), and its CRC. None stands for no file.
Fingerprint = tuple[int, str, int] | None


def fingerprint(content: bytes | None) -> Fingerprint:
    return None if content is None else (len(content), content[-4:].hex(), zlib.crc32(content))


def read_file(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None


def array_files(path: Path) -> list[str]:
    """Those of every array that is there, relative to the store."""
    folders = [entry.name for entry in os.scandir(path) if entry.is_dir()]
    return [
        f"{folder}/{name}" for folder in folders for name in os.listdir(path / folder) if _OUR_FILES.fullmatch(name)
    ]


def scan(path: Path) -> dict[str, Fingerprint]:
    return {name: fingerprint(read_file(path / name)) for name in array_files(path)}


def contents_digest(files: Mapping[str, Fingerprint]) -> str:
    """The root records this, so that it can vouch for the arrays when the ledger cannot."""
    listed = sorted((name, each) for name, each in files.items() if each and name != ROOT_FILE)
    return hashlib.sha256(json.dumps(listed).encode()).hexdigest()[:16]


def sync(path: Path) -> None:
    """Of a file or a folder. Windows cannot sync folders, and some network disks will not."""
    try:
        handle = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
    except OSError:
        if not path.is_dir():
            raise


def write_durably(path: Path, content: bytes | None) -> None:
    """Replace or remove a file, in one step that survives a power cut."""
    if content is None:
        patiently(partial(path.unlink, missing_ok=True))
    else:
        path.parent.mkdir(exist_ok=True)
        draft = path.with_name(f"{path.name}.partial")
        try:
            draft.write_bytes(content)
            patiently(sync, draft)
            patiently(draft.replace, path)
        finally:
            draft.unlink(missing_ok=True)
    if path.parent.exists():
        sync(path.parent)


def _as_fingerprint(entry: Any) -> Fingerprint:
    return None if entry is None else (entry[0], entry[1], entry[2])


class Ledger:
    def __init__(self, path: Path, files: dict[str, Fingerprint], root: str) -> None:
        self.path = path
        self.files = files
        self.root = root
        self.under_way: dict[str, Fingerprint] = {}  # what files were about to become
        self.is_open = False  # whether this process has added lines
        self._lock = threading.Lock()  # Zarr writes from several threads

    @classmethod
    def of_files(cls, path: Path) -> "Ledger":
        root = (path / ROOT_FILE).read_bytes()
        return cls(path, scan(path) | {ROOT_FILE: fingerprint(root)}, root.decode())

    @classmethod
    def parse(cls, path: Path, content: bytes | None) -> "Ledger | None":
        first, *lines = (content or b"").split(b"\n")
        try:
            head = json.loads(first)
            self = cls(path, {name: _as_fingerprint(each) for name, each in head["files"].items()}, head["root"])
            root = self.root
            for entry in map(json.loads, lines[:-1]):  # a last line that was cut off had no effect
                if "writing" in entry:
                    self.under_way[entry["writing"]] = _as_fingerprint(entry["as"])
                    root = entry.get("root", root)
                else:
                    self.files[entry["written"]] = self.under_way.pop(entry["written"])
                    self.root = root if entry["written"] == ROOT_FILE else self.root
        except (ValueError, KeyError, TypeError):
            return None
        return self

    def allowed(self, name: str) -> list[Fingerprint]:
        return [self.files.get(name), *([self.under_way[name]] if name in self.under_way else [])]

    def save(self) -> None:
        """As a single line, of the files as they now are."""
        self.files |= {name: fingerprint(read_file(self.path / name)) for name in [*self.under_way, ROOT_FILE]}
        self.under_way.clear()
        self.root = (self.path / ROOT_FILE).read_text("utf-8")
        head = {"files": {name: each for name, each in self.files.items() if each}, "root": self.root}
        write_durably(self.path / LEDGER, json.dumps(head).encode() + b"\n")
        self.is_open = False

    def write(self, name: str, content: bytes | None) -> None:
        new = fingerprint(content)
        with self._lock:
            if not self.is_open or self.under_way:  # the last writer, or the last write, may have been cut off
                self.save()
                self.is_open = True
            if new == self.files.get(name) and content == read_file(self.path / name):
                return
            self.under_way[name] = new
            spare = {"root": content.decode()} if content and name == ROOT_FILE else {}
            self._add({"writing": name, "as": new} | spare)
            patiently(sync, self.path / LEDGER)
            write_durably(self.path / name, content)
            self._add({"written": name})
            self.files[name] = self.under_way.pop(name)

    def _add(self, entry: dict[str, Any]) -> None:
        with patiently(lambda: (self.path / LEDGER).open("ab")) as file:
            file.write(json.dumps(entry).encode() + b"\n")
