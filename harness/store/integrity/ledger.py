"""The ledger: a record of what each file of a store should be, so that one that is lost, cut short or stale shows.

It is a file of JSON lines. The first has a fingerprint of every file, and a spare copy of the *root*, which is the
`zarr.json` that holds the store's attributes. A run then adds a line before it replaces a file and another after, so
that a kill at any moment leaves the files as the ledger allows.
"""

import contextlib
import hashlib
import json
import os
import re
import zlib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from harness.files.paths import retry_if_locked

LEDGER = "__ledger.jsonl"
ROOT_FILE = "zarr.json"
_OUR_FILES = re.compile(r"zarr\.json|c(\.\d+)+")  # an array's metadata, and its chunks


class FileFingerprint(NamedTuple):
    """What the ledger records of a file. It is stored as a list in this order. None in its place stands for no file."""

    size: int  # in bytes
    tail: str  # the last four bytes in hexadecimal, which for a chunk are Zstandard's checksum
    crc: int  # the CRC-32 of the whole


def fingerprint(content: bytes | None) -> FileFingerprint | None:
    """Return the fingerprint of a file's content. None, which stands for no file, gives None."""
    if content is None:
        return None
    return FileFingerprint(size=len(content), tail=content[-4:].hex(), crc=zlib.crc32(content))


def read_file(path: Path) -> bytes | None:
    """Return a file's content, or None if there is no such file.

    Metadata are given the line ends that they were written with, which git changes on Windows.
    """
    try:
        content = path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return content.replace(b"\r\n", b"\n") if path.name == ROOT_FILE else content


def root_attributes(root: bytes | str | None) -> dict[str, Any]:
    """Return the attributes in the content of a root, or an empty mapping if it cannot be read."""
    with contextlib.suppress(ValueError, KeyError, TypeError):
        return dict(json.loads(root or "")["attributes"])
    return {}


def array_files(path: Path) -> list[str]:
    """Return the chunk files and metadata files of every array on disk, as paths relative to the store."""
    folders = [entry.name for entry in os.scandir(path) if entry.is_dir()]
    return [
        f"{folder}/{name}" for folder in folders for name in os.listdir(path / folder) if _OUR_FILES.fullmatch(name)
    ]


def scan(path: Path) -> dict[str, FileFingerprint | None]:
    """Read every file of the store's arrays, and return their fingerprints."""
    return {name: fingerprint(read_file(path / name)) for name in array_files(path)}


def contents_digest(files: Mapping[str, FileFingerprint | None]) -> str:
    """Return one digest of all the arrays' files.

    The root records it, so that the arrays can be shown to be sound when the ledger is lost or stale.
    """
    listed = sorted((name, each) for name, each in files.items() if each and name != ROOT_FILE)
    return hashlib.sha256(json.dumps(listed).encode()).hexdigest()[:16]


def sync(path: Path) -> None:
    """Flush a file or a folder to the disk.

    A failure is ignored for a folder, since Windows cannot sync folders, and some network disks will not.
    """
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
    """Replace a file, or remove it if `content` is None, in one step that survives a power cut."""
    if content is None:
        retry_if_locked(partial(path.unlink, missing_ok=True))
    else:
        path.parent.mkdir(exist_ok=True)
        draft = path.with_name(f"{path.name}.partial")
        try:
            draft.write_bytes(content)
            retry_if_locked(sync, draft)
            retry_if_locked(draft.replace, path)
        finally:
            draft.unlink(missing_ok=True)
    if path.parent.exists():
        sync(path.parent)


def _as_fingerprint(entry: Any) -> FileFingerprint | None:
    """Return the fingerprint that the ledger's JSON holds as a list, or None for no file."""
    return None if entry is None else FileFingerprint(size=entry[0], tail=entry[1], crc=entry[2])


class Ledger:
    """A store's ledger in memory. A writer changes each of the store's files through `write`, and ends with `save`."""

    def __init__(self, path: Path, files: dict[str, FileFingerprint | None], root: str) -> None:
        self.path = path  # the store's folder
        self.files = files
        self.root = root  # the spare copy of the root
        self.under_way: dict[str, FileFingerprint | None] = {}  # what files with unfinished writes were to become
        self.is_open = False  # whether this process has begun to write since the ledger was last saved

    @classmethod
    def of_files(cls, path: Path, files: dict[str, FileFingerprint | None]) -> "Ledger":
        """Make a ledger that takes the root, and the `files` that `scan` found, to be right. It is not saved."""
        root = read_file(path / ROOT_FILE) or b""
        return cls(path, files | {ROOT_FILE: fingerprint(root)}, root.decode())

    @classmethod
    def parse(cls, path: Path, content: bytes | None) -> "Ledger | None":
        """Read a ledger from its file's content. Return None if that is missing or malformed."""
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
        except (ValueError, LookupError, TypeError, AttributeError):
            return None
        return self if root_attributes(self.root) else None

    def covers(self, name: str) -> bool:
        """Return whether a file lies in the folder of one of the store's arrays, and not in one that a user added."""
        return bool(self.files.get(f"{name.partition('/')[0]}/{ROOT_FILE}"))

    def allowed(self, name: str) -> list[FileFingerprint | None]:
        """Return the fingerprints that a file may have: that on record, and that of any unfinished write.

        None among them means that the file may be absent.
        """
        return [self.files.get(name), *([self.under_way[name]] if name in self.under_way else [])]

    def save(self) -> None:
        """Rewrite the ledger as a single line.

        The root, and any file with an unfinished write, are taken as they are on disk.
        """
        self.files |= {name: fingerprint(read_file(self.path / name)) for name in [*self.under_way, ROOT_FILE]}
        self.under_way.clear()
        self.root = (self.path / ROOT_FILE).read_text("utf-8")
        head = {"files": {name: each for name, each in self.files.items() if each}, "root": self.root}
        write_durably(self.path / LEDGER, json.dumps(head).encode() + b"\n")
        self.is_open = False

    def write(self, name: str, content: bytes | None) -> None:
        """Replace one of the store's files, or remove it if `content` is None, with a line before and a line after.

        Nothing is done to a file that has this content already. Only one thread may be in this method at a time.
        """
        new = fingerprint(content)
        if not self.is_open or self.under_way:  # the last writer, or the last write, may have been cut off
            self.save()
            self.is_open = True
        if new == self.files.get(name) and content == read_file(self.path / name):
            return
        self.under_way[name] = new
        spare = {"root": content.decode()} if content and name == ROOT_FILE else {}
        self._append_line({"writing": name, "as": new} | spare)
        retry_if_locked(sync, self.path / LEDGER)
        write_durably(self.path / name, content)
        self._append_line({"written": name})
        self.files[name] = self.under_way.pop(name)

    def _append_line(self, entry: dict[str, Any]) -> None:
        """Append one line to the ledger's file."""
        with retry_if_locked(lambda: (self.path / LEDGER).open("ab")) as file:
            file.write(json.dumps(entry).encode() + b"\n")
