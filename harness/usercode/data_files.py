"""A scenario's `files`: identified on the driver, and found or put in place on each worker."""

import hashlib
import itertools
import os
import pickle
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from estimators.support.errors import OptionError, suggest
from harness.errors import RunError
from harness.usercode.python.modules import relocate

MOST_BYTES = 500_000_000
MOST_FILES = 10_000


def _digest(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return None


class DataFiles(NamedTuple):
    folder: str  # the scenario's
    digests: dict[str, str]  # by the paths from there
    listings: dict[str, str]  # for each folder that was named, a digest of its files' names

    def contents(self) -> bytes:
        return pickle.dumps({name: Path(self.folder, name).read_bytes() for name in self.digests})


def _inside(folder: Path) -> Iterator[Path]:
    """Through links too, less hidden files and stores."""
    for parent, folders, files in os.walk(folder, followlinks=True):
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__")) and not name.endswith(".zarr"))
        yield from (Path(parent, name).relative_to(folder) for name in sorted(files) if not name.startswith("."))


def read_files(written: Any, folder: Path) -> DataFiles | None:
    """A folder stands for the files in it."""
    names = []
    listings = {}
    for entry in written if isinstance(written, list | tuple) else [] if written is None else [written]:
        if not isinstance(entry, str | os.PathLike) or not str(entry):
            raise OptionError("files", "write files as a list of paths, such as [pool.csv].")
        if not (path := folder / entry).exists():
            near = (other.name for other in path.parent.glob("*"))
            raise OptionError("files", f"there is no file {entry} in {folder}. {suggest(path.name, near)}")
        if folder.resolve().is_relative_to(path.resolve()):
            raise OptionError("files", f"{entry} holds the scenario itself. Name the data files, or a folder of them.")
        if path.is_dir():
            inside = [Path(entry, file).as_posix() for file in itertools.islice(_inside(path), MOST_FILES + 1)]
            listings[f"{Path(entry).as_posix()}/"] = hashlib.sha256(repr(inside).encode()).hexdigest()[:16]
        names += inside if path.is_dir() else [Path(entry).as_posix()]
    if len(names) > MOST_FILES or sum((folder / name).stat().st_size for name in names) > MOST_BYTES:
        raise OptionError(
            "files",
            f"these are over the limit of {MOST_FILES:,} files or {MOST_BYTES:,} bytes. Read large data from a "
            "shared disk.",
        )
    digests = {name: _digest(folder / name) for name in names}
    if unreadable := [name for name, digest in digests.items() if digest is None]:
        raise OptionError("files", f"{unreadable[0]} cannot be read. Check its permissions.")
    return DataFiles(str(folder), {name: str(digest) for name, digest in digests.items()}, listings) if names else None


class Workspace:
    """The scenario's folder if this machine has it with the same files, and otherwise a copy of those files."""

    def __init__(self, files: DataFiles, contents: bytes | None, scratch: Path) -> None:
        self.files = files
        self.folder = Path(files.folder)
        if contents and self._changed():
            copies = scratch / "files"
            for name, content in pickle.loads(contents).items():
                path = copies / os.path.normpath(self.folder / name).lstrip(os.sep)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
            self.folder = copies / files.folder.lstrip(os.sep)
            self.folder.mkdir(parents=True, exist_ok=True)
            relocate(str(copies))
        self._stamps: list[Any] | None = None
        self.check()
        os.chdir(self.folder)

    def _changed(self) -> list[str]:
        return [name for name, digest in self.files.digests.items() if _digest(self.folder / name) != digest]

    def check(self) -> None:
        """So that no result comes from a file that was edited during the run."""
        paths = [self.folder / name for name in self.files.digests]
        stamps = [path.exists() and (path.stat().st_mtime_ns, path.stat().st_size) for path in paths]
        if stamps != self._stamps and (changed := self._changed()):
            raise RunError(
                f"{changed[0]} has changed since the run began, or a worker cannot read it. Put it back to go on."
            )
        self._stamps = stamps
