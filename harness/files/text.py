"""Check the paths that users give, and write files safely.

A file is written under a temporary name and then renamed, so that a failure never leaves half of one. This module
imports nothing heavy, so that any part of the harness can use it.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from estimators.support.errors import InputError, suggest
from harness.files.places import patiently, refuse_url

PathLike: TypeAlias = str | os.PathLike[str]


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
def replacing(path: Path) -> Iterator[Path]:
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
        patiently(draft.replace, path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> Path:
    """Write text to a file as UTF-8, wholly or not at all, and return its path. Line endings are left as they are."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
    return path


def refuse_to_replace(source: PathLike, target: PathLike | None) -> None:
    """Raise an `InputError` if the output path `target` names the input file. None means that there is no output."""
    if target is not None and Path(target).exists() and Path(target).samefile(source):
        raise InputError(f"{target} is the input file. Write the result to another name.")
