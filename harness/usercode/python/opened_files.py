"""Notice the data files that the user's modules read while they are loaded, whether or not the scenario lists them.

Python reports each file that it opens. A file that compiled code opens by itself, as pyarrow may, is not seen.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from harness.usercode.python.local import BUNDLE_PREFIX

_READERS_OF_SOURCE = (BUNDLE_PREFIX, __name__, "pathlib", "runpy", "pkgutil")
_recordings: list[dict[Path, bool]] = []  # for each: the files so far, and whether each was only read


def _is_opened_by_users_module(*, is_source: bool) -> bool:
    """Return whether the module that is being loaded is the user's, and not a library that it imports.

    Libraries open Python source to import, show or compile it. So that counts only if the user reads or runs it.
    """
    frame: Any = sys._getframe()
    while frame and frame.f_code.co_name != "<module>":
        if is_source and not frame.f_globals.get("__name__", "").startswith(_READERS_OF_SOURCE):
            return False
        frame = frame.f_back
    return bool(frame) and frame.f_globals.get("__name__", "").startswith(BUNDLE_PREFIX)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    is_recorded = event == "open" and _recordings and isinstance(arguments[0], str | Path)
    if is_recorded and _is_opened_by_users_module(is_source=str(arguments[0]).endswith(".py")):
        path = Path(os.path.abspath(arguments[0]))
        is_read = not arguments[2] & (os.O_WRONLY | os.O_RDWR)
        _recordings[-1][path] = is_read and _recordings[-1].get(path, True)


@cache
def _listen() -> None:
    sys.addaudithook(_on_event)


def _is_data(path: Path, folder: Path) -> bool:
    """Return whether a file may be the user's data, and not compiled code, a store, or a library's own."""
    own_parts = path.parts[len(Path(os.path.commonpath([path, folder])).parts) :] if path.drive == folder.drive else ()
    is_hidden = any(part.startswith(".") or part.endswith((".zarr", "-packages", ".pyc")) for part in own_parts)
    is_systems = any(map(path.is_relative_to, (sys.base_prefix, "/proc", "/sys", "/etc", "/usr")))
    return not is_hidden and (path.is_relative_to(folder) or not is_systems) and path.is_file()


@contextmanager
def recording_reads(folder: Path) -> Iterator[list[Path]]:
    """Yield a list that, after the block, has the data files that were read in it by modules of a study in `folder`."""
    _listen()
    paths: list[Path] = []
    _recordings.append({})
    try:
        yield paths
    finally:
        opened = _recordings.pop()
    paths += sorted(path for path, is_read in opened.items() if is_read and _is_data(path, folder.resolve()))
