"""Draw a report's figures as PNG pictures, ready to be embedded in its page.

In a command on Linux, forked copies of the process share the figures among the cores. A fork is used here, and nowhere
else, because it starts with Matplotlib and the store already loaded. This saves 13% of the whole time of `gcomp report`
on a store of the paper's study (the benchmark `waiting`). In a notebook or a script, where a fork may not be safe, the
figures are drawn one after another.
"""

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

FigureMaker = Callable[[], Figure]

_PIXELS_PER_INCH = 96  # in CSS


class Picture(NamedTuple):
    """A figure as a page shows it."""

    data: str  # the PNG, in base 64
    width: int  # in CSS pixels
    title: str  # for readers who cannot see the picture
    caption: str = ""


def pictures(makers: Sequence[FigureMaker], captions: Sequence[str] = ()) -> list[Picture]:
    """Make and draw each figure, and return the pictures in order, with their captions if any are given."""
    captioned = zip(_draw_on_all_cores(makers), captions or [""] * len(makers), strict=True)
    return [picture._replace(caption=caption) for picture, caption in captioned]


def _draw(makers: Sequence[FigureMaker]) -> list[Picture]:
    """Draw some figures in this process."""
    drawn = []
    for make in makers:
        figure = make()
        title = " ".join(figure.get_suptitle().replace(r"\$", "$").split())
        width = round(_PIXELS_PER_INCH * figure.get_figwidth())
        drawn.append(Picture(base64.b64encode(png(figure)).decode(), width, title))
    return drawn


def _draw_in_a_fork(makers: Sequence[FigureMaker], file: IO[bytes]) -> int | None:
    """Start a copy of this process that pickles the pictures into the file. Return its id, or None if none started."""
    with contextlib.suppress(OSError), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        process = os.fork()
        if process:
            return process
        try:
            pickle.dump(_draw(makers), file)
            file.flush()
            os._exit(0)
        finally:
            os._exit(1)
    return None


def _draw_on_all_cores(makers: Sequence[FigureMaker]) -> list[Picture]:
    """Deal the figures out to this process and its forks. Those that fail in a fork are drawn here, which shows why."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" and this_process.is_command else 1
    count = max(min(cores, len(makers)), 1)
    own, *shares = (makers[first::count] for first in range(count))
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(tempfile.TemporaryFile()) for _ in shares]
        processes = list(map(_draw_in_a_fork, shares, files))
        drawn = [_draw(own)]
        for share, file, process in zip(shares, files, processes, strict=True):
            has_succeeded = process is not None and os.waitpid(process, 0)[1] == 0
            file.seek(0)
            drawn.append(pickle.load(file) if has_succeeded else _draw(share))
    return [drawn[place % count][place // count] for place in range(len(makers))]
