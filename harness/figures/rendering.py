"""Draw several figures as PNG at once. In a command on Linux, copies of the process share the work."""

import base64
import contextlib
import os
import pickle
import sys
import tempfile
import warnings
from collections.abc import Callable, Sequence
from typing import IO, NamedTuple

from matplotlib.figure import Figure

from harness.figures.style import png
from harness.quick_imports import this_process

Maker = Callable[[], Figure]


class Rendered(NamedTuple):
    png: bytes
    inches: float  # of width
    title: str


def _render(make: Maker) -> Rendered:
    figure = make()
    return Rendered(png(figure), figure.get_figwidth(), figure.get_suptitle())


def _start(makers: Sequence[Maker], file: IO[bytes]) -> int | None:
    with contextlib.suppress(OSError), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        if process := os.fork():
            return process
        try:
            pickle.dump(list(map(_render, makers)), file)
            file.flush()
            os._exit(0)
        finally:
            os._exit(1)
    return None


def render_all(makers: Sequence[Maker]) -> list[Rendered]:
    """Figures that fail in a copy are drawn again here, which shows why."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" and this_process.is_command else 1
    count = max(min(cores, len(makers)), 1)
    own, *shares = (makers[first::count] for first in range(count))
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(tempfile.TemporaryFile()) for _ in shares]
        processes = list(map(_start, shares, files))
        done = [list(map(_render, own))]
        for share, file, process in zip(shares, files, processes, strict=True):
            has_succeeded = process is not None and os.waitpid(process, 0)[1] == 0
            file.seek(0)
            done.append(pickle.load(file) if has_succeeded else list(map(_render, share)))
    return [done[place % count][place // count] for place in range(len(makers))]


class Picture(NamedTuple):
    data: str
    width: int
    title: str
    caption: str


def pictures(makers: Sequence[Callable[[], Figure]], captions: Sequence[str] = ()) -> list[Picture]:
    return [
        Picture(
            base64.b64encode(png).decode(), round(96 * inches), " ".join(title.replace(r"\$", "$").split()), caption
        )
        for (png, inches, title), caption in zip(render_all(makers), captions or [""] * len(makers), strict=True)
    ]
