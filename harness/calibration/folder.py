"""A calibrated study's folder, which appears whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from estimators.support.errors import InputError
from harness.files.places import patiently, refuse_url
from scenarios.calibrated.model import Parameters

SCENARIO = "study.yaml"
_FILES = (Parameters.rows, Parameters.model, SCENARIO)


def check_folder(folder: Path, source: Path | None, *, overwrite: bool) -> None:
    refuse_url(folder)
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a new folder.")
    if folder.is_dir() and any(folder.iterdir()) and not overwrite:
        raise InputError(f"{folder} exists, and is left alone. Choose another folder, or set the option overwrite.")
    for path in (folder / name for name in _FILES):
        if path.is_dir() or (source and path.resolve() == source.resolve()):
            raise InputError(f"{path} is in the way, and is left alone. Choose another folder.")


def study_name(folder: Path) -> str:
    name = "".join(c if c.isprintable() and c != "\\" else "_" for c in folder.resolve().name).lstrip(".")
    return name.encode()[:140].decode(errors="ignore") or "calibrated"


@contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """Yield a folder to write the files in. Any others that are in `folder` stay."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.is_dir())
    with tempfile.TemporaryDirectory(prefix=".calibrating-", dir=nearest) as scratch:
        draft = Path(scratch, "study")
        draft.mkdir()
        yield draft
        (draft / Parameters.rows).chmod(0o600)
        if folder.is_dir():
            for name in _FILES:
                patiently((draft / name).replace, folder / name)
        else:
            (draft / ".gitignore").write_text(f"{Parameters.rows}\n", "utf-8")
            folder.parent.mkdir(parents=True, exist_ok=True)
            patiently(draft.rename, folder)
