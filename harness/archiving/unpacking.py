"""Unpack an archive into a new folder, which nothing in the archive can reach out of.

The limits on size are those of data files. An archive that was unpacked, and perhaps packed again with a folder around
it, is read too.
"""

import io
import os
import re
import shutil
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from estimators.support.errors import InputError
from harness.archiving.manifest import MANIFEST
from harness.files.archives import check_expansion
from harness.files.paths import require_file

MOST_FILES = 500_000
_MOST_DEPTH = 40  # of folders
_MOST_NAME_BYTES = 255
#: Matches a part of a path that a tool or a run has added. No study has one, as hidden files in folders are not listed.
_LITTER = re.compile(r"__MACOSX|__pycache__|\.DS_Store|\.git|\._.*|\..*\.zarr\.(lock|holder)")


class _Member(NamedTuple):
    """One file of an archive."""

    name: str
    size: int
    is_link: bool
    open: Callable[[], IO[bytes]]


def _members_of_zip(archive: zipfile.ZipFile) -> Iterator[_Member]:
    """Yield the files of a zip."""
    for each in archive.infolist():
        if each.flag_bits & 1:  # the flag for encryption
            raise InputError(f"{archive.filename} has a password. Unpack it, and name its folder.")
        if not each.filename.endswith(("/", "\\")):
            is_link = stat.S_ISLNK(each.external_attr >> 16)
            yield _Member(each.filename.replace("\\", "/"), each.file_size, is_link, partial(archive.open, each))


def _members_of_folder(folder: Path) -> Iterator[_Member]:
    """Yield the files under a folder. Anything but a plain file counts as a link."""
    if not (folder / MANIFEST).is_file():
        return
    for parent, folders, files in os.walk(folder):
        for path in (Path(parent, name) for name in (*files, *folders)):
            mode, size = path.lstat().st_mode, path.lstat().st_size
            if not stat.S_ISDIR(mode):
                name = path.relative_to(folder).as_posix()
                yield _Member(name, size, not stat.S_ISREG(mode), partial(io.FileIO, path))


def _checked_parts(member: _Member, source: Path) -> tuple[str, ...]:
    """Return the parts of a member's path, or refuse one that could lead out of the folder on any system."""
    parts = PurePosixPath(member.name).parts
    is_absolute = member.name.startswith("/") or re.match(r"[A-Za-z]:", member.name)
    leads_out = any(not part.strip(". ") or (os.name == "nt" and ":" in part) for part in parts)
    is_too_long = len(parts) > _MOST_DEPTH or any(len(os.fsencode(part)) > _MOST_NAME_BYTES for part in parts)
    if member.is_link or is_absolute or leads_out or is_too_long or not parts:
        kind = "a link" if member.is_link else "a path that no archive of a study has"
        raise InputError(f"{source} holds {kind}, {member.name[:100]!r}, so it was not unpacked. Do not trust it.")
    return parts


def _copy(members: list[_Member], source: Path, into: Path) -> list[str]:
    """Copy the members that lie with the manifest into a folder, and return their paths from it."""
    if len(members) > MOST_FILES:
        raise InputError(f"{source} has {len(members):,} files, and the limit is {MOST_FILES:,}.")
    if source.is_file():
        check_expansion(
            source,
            unpacked=sum(each.size for each in members),
            packed=source.stat().st_size,
            remedy=" and name its folder",
        )
    kept = [each for each in members if not any(map(_LITTER.fullmatch, each.name.split("/")))]
    paths = [_checked_parts(each, source) for each in kept]
    roots = [parts[:-1] for parts in paths if parts[-1] == MANIFEST]
    root = min(roots, key=len, default=None)
    if root is None:
        raise InputError(f"{source} has no {MANIFEST}, so it is no archive of a study. 'gcomp archive' makes one.")
    if any(other[: len(root)] != root for other in roots):
        raise InputError(f"{source} holds several archives. Unpack it, and name the folder of one.")
    names = []
    for member, parts in zip(kept, paths, strict=True):
        if parts[: len(root)] == root:
            names.append("/".join(parts[len(root) :]))
            target = into.joinpath(*parts[len(root) :])
            try:
                target.parent.mkdir(parents=True, exist_ok=True)
                with member.open() as packed, target.open("xb") as file:  # a zip yields no more than it declares
                    shutil.copyfileobj(packed, file)
            except (FileExistsError, NotADirectoryError):
                raise InputError(f"{source} holds {names[-1][:100]!r} twice, so it was not unpacked.") from None
    return names


def unpack(source: Path, into: Path) -> list[str]:
    """Unpack a zip, or copy an unpacked one, into an empty folder. Return the paths of its files from that."""
    if source.is_dir():
        return _copy(list(_members_of_folder(source)), source, into)
    require_file(source)
    try:
        with zipfile.ZipFile(source) as archive:
            return _copy(list(_members_of_zip(archive)), source, into)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{source} is damaged, or is no zip: {error}. Get a fresh copy of it.") from None
