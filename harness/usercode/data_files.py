"""Handle a scenario's `files`, the data files that the user's code reads.

The driver, the process that the user started, lists them and takes a digest of each, so that a store can tell if one is
edited. Each worker then runs the code in a folder that holds the same files: the scenario's own if its machine has
that, and otherwise a temporary copy.
"""

import contextlib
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
from harness.usercode.python.opened_files import recording_reads

MOST_BYTES = 500_000_000
MOST_FILES = 10_000

_copied_folders: dict[str, str] = {}  # where this process has a copy of a scenario's folder, by its path on the driver


def folder_here(folder: str) -> str:
    """Return the folder in which this process has the data files of the scenario that is in `folder` on the driver."""
    return _copied_folders.get(folder, folder)


def _file_digest(path: Path) -> str | None:
    """Return a digest of a file's contents, or None if it cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return None


class DataFiles(NamedTuple):
    """The names and digests of a scenario's data files. Their contents are sent apart, to remote workers only."""

    folder: str  # the scenario's folder, on the driver
    digests: dict[str, str]  # of each file's contents, by its path from that folder
    listings: dict[str, str]  # for each folder that was named, a digest of its files' names

    def contents(self) -> bytes:
        """Read all the files, and return a pickled mapping from their paths to their bytes."""
        return pickle.dumps({name: Path(self.folder, name).read_bytes() for name in self.digests})


def _files_in(folder: Path) -> Iterator[Path]:
    """Yield the relative paths of the files under a folder, in a fixed order, following links.

    Hidden files and folders, folders such as __pycache__, and Zarr stores are left out.
    """
    for parent, folders, files in os.walk(folder, followlinks=True):
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__")) and not name.endswith(".zarr"))
        yield from (Path(parent, name).relative_to(folder) for name in sorted(files) if not name.startswith("."))


def read_files(written: Any, folder: Path) -> DataFiles | None:
    """Check what a scenario in `folder` writes under `files`, and return their digests, or None if there are no files.

    A folder stands for all the files in it.
    """
    if written is None:
        return None
    names = []
    listings = {}
    for entry in written if isinstance(written, list | tuple) else [written]:
        if not isinstance(entry, str | os.PathLike) or not str(entry):
            raise OptionError("files", "write files as a list of paths, such as [pool.csv].")
        path = folder / entry
        if not path.exists():
            near = (other.name for other in path.parent.glob("*"))
            raise OptionError("files", f"there is no file {entry} in {folder}. {suggest(path.name, near)}")
        if folder.resolve().is_relative_to(path.resolve()):
            raise OptionError("files", f"{entry} holds the scenario itself. Name the data files, or a folder of them.")
        if path.is_dir():
            inside = [Path(entry, file).as_posix() for file in itertools.islice(_files_in(path), MOST_FILES + 1)]
            listings[f"{Path(entry).as_posix()}/"] = hashlib.sha256(repr(inside).encode()).hexdigest()[:16]
            names += inside
        else:
            names.append(Path(entry).as_posix())
    if len(names) > MOST_FILES or sum((folder / name).stat().st_size for name in names) > MOST_BYTES:
        raise OptionError(
            "files",
            f"these are over the limit of {MOST_FILES:,} files or {MOST_BYTES:,} bytes. Read large data from a "
            "shared disk.",
        )
    digests = {name: _file_digest(folder / name) for name in names}
    unreadable = [name for name, digest in digests.items() if digest is None]
    if unreadable:
        raise OptionError("files", f"{unreadable[0]} cannot be read. Check its permissions.")
    if not names:
        return None
    return DataFiles(
        folder=str(folder), digests={name: str(digest) for name, digest in digests.items()}, listings=listings
    )


@contextlib.contextmanager
def unlisted_files(folder: Path, listed: DataFiles | None) -> Iterator[dict[str, str]]:
    """Yield a mapping that, after the block, has a digest of each unlisted file that the user's code read on loading.

    Its keys are paths from the scenario's `folder`.
    """
    digests: dict[str, str] = {}
    with recording_reads(folder) as paths:
        yield digests
    for path in paths:
        name = Path(
            os.path.relpath(path, folder.resolve()) if path.drive == folder.resolve().drive else path
        ).as_posix()
        if not (listed and name in listed.digests):
            digests[name] = str(_file_digest(path))


class Workspace:
    """The folder in which a worker runs the user's code. Making one changes the working directory to it.

    It is the scenario's folder if this machine has that with the same files. Otherwise the `contents` that the driver
    sent are written under `scratch`.
    """

    def __init__(self, files: DataFiles, contents: bytes | None, scratch: Path) -> None:
        self.files = files
        self.folder = Path(files.folder)
        if contents and self._changed_files():
            # The copies keep their whole paths below this folder, so that paths with .. or from `__file__` still work.
            copies = scratch / "files"
            for name, content in pickle.loads(contents).items():
                path = copies / os.path.normpath(self.folder / name).lstrip(os.sep)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
            self.folder = copies / files.folder.lstrip(os.sep)
            self.folder.mkdir(parents=True, exist_ok=True)
            relocate(str(copies))
            _copied_folders[files.folder] = str(self.folder)
        self._stamps: list[Any] | None = None  # each file's time and size at the last check
        self.check()
        os.chdir(self.folder)

    def _changed_files(self) -> list[str]:
        """Return the names of the files that cannot be read here, or differ from what the driver saw."""
        return [name for name, digest in self.files.digests.items() if _file_digest(self.folder / name) != digest]

    def check(self) -> None:
        """Raise a `RunError` if a file has changed, so that no result comes from one that was edited during the run.

        The files are read again only if the time or size of one differs from that at the last check.
        """
        paths = [self.folder / name for name in self.files.digests]
        stamps = [path.exists() and (path.stat().st_mtime_ns, path.stat().st_size) for path in paths]
        changed = self._changed_files() if stamps != self._stamps else []
        if changed:
            raise RunError(
                f"{changed[0]} has changed since the run began, or a worker cannot read it. Put it back to go on."
            )
        self._stamps = stamps
