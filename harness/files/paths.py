"""Check the paths that users give, and write files safely.

A file is written under a temporary name and then renamed, so that a failure never leaves half of one. This module
imports nothing heavy, so that any part of the harness can use it.
"""

import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias, TypeVar

from estimators.support.errors import InputError, suggest

PathLike: TypeAlias = str | os.PathLike[str]
T = TypeVar("T")

_RETRY_SECONDS = (0.01, 0.03, 0.1, 0.2, 0.5, 1, 1, 2, 2, 3)  # the wait before each further try


def refuse_url(path: Path) -> None:
    """Raise an `InputError` if the path is a URL.

    As a path, s3://bucket/x would be a local folder called "s3:". A single letter before the colon is a Windows drive.
    """
    url = re.match(r"((?:[A-Za-z][\w+.-]*::)*[A-Za-z][\w+.-]+):[/\\]+(.*)", str(path))
    if url:
        raise InputError(
            f"{url[1]}://{url[2]} is a URL, and only files on a local or shared disk can be used. Name a path, "
            "and copy to or from it."
        )


def retry_if_locked(action: Callable[..., T], *arguments: object) -> T:
    """Return `action(*arguments)`, trying again for about ten seconds while it raises `PermissionError`.

    Windows refuses to replace, rename or remove a file for as long as a reader or a virus scanner has it open.
    """
    for seconds in _RETRY_SECONDS:
        try:
            return action(*arguments)
        except PermissionError:
            time.sleep(seconds)
    return action(*arguments)


def require_file(path: Path) -> None:
    """Raise an `InputError` unless the path is a file that exists. The message suggests a similar name if it can."""
    if os.path.isdir(path):  # unlike Path.is_dir, this does not fail on a name that is too long
        raise InputError(f"{path} is a folder. Name a file.")
    if not os.path.exists(path):
        refuse_url(path)
        siblings = os.listdir(path.parent) if os.path.isdir(path.parent) else []
        near = [name for name in siblings if name.endswith(path.suffix)]
        raise InputError(f"{path}: no such file. {suggest(path.name, near) if near else 'Check the path.'}")


@contextmanager
def write_atomically(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` only if the block ends without an error.

    Folders above `path` are made if they are missing.
    """
    refuse_url(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        yield draft
        retry_if_locked(draft.replace, path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> Path:
    """Write text to a file as UTF-8, wholly or not at all, and return its path. Line endings are left as they are."""
    with write_atomically(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
    return path


def refuse_to_replace(source: PathLike, target: PathLike | None) -> None:
    """Raise an `InputError` if the output path `target` names the input file. None means that there is no output."""
    if target is not None and Path(target).exists() and Path(target).samefile(source):
        raise InputError(f"{target} is the input file. Write the result to another name.")
