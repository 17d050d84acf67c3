"""Progress on standard error: a bar in a terminal, and an occasional line in a log."""

import sys
import time
from collections import deque
from types import TracebackType
from typing import Any, NamedTuple

_LINE_SECONDS = (2.0, 60.0)  # lines in a log start this close together, and end this far apart
_WINDOW_SECONDS = 120.0  # over which the rate is taken


def duration(seconds: float) -> str:
    """Return a length of time in seconds, minutes or hours, whichever reads best."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class _Mark(NamedTuple):
    """How many were done at one time."""

    time: float
    done: int


class Progress:
    """A display of how many of some `noun` are done, and how long the rest will take.

    Use it in a `with` block, and call `update` as often as you like. It shows nothing unless it is `shown`.
    """

    def __init__(self, noun: str, *, shown: bool) -> None:
        self.noun = noun
        self.shown = shown
        self._marks: deque[_Mark] = deque()
        self._gap = _LINE_SECONDS[0]
        self._said = time.monotonic()
        self._state = ""
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        """Start the bar, if standard error is a terminal."""
        if self.shown and sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import BarColumn, TextColumn
            from rich.progress import Progress as Bar

            columns = BarColumn(bar_width=20), TextColumn("{task.description}", markup=False)
            self._bar = Bar(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4)
            self._bar.add_task("starting", total=None)
            self._bar.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._bar:
            self._bar.stop()

    def update(self, done: int, left: int, state: str = "") -> None:
        """Show the counts, and the `state` of the cluster if one is given. A change of state is always shown."""
        now = time.monotonic()
        if done and (not self._marks or now - self._marks[-1].time > 0.2):
            self._marks.append(_Mark(now, done))
            while len(self._marks) > 2 and now - self._marks[1].time > _WINDOW_SECONDS and self._marks[1].done < done:
                self._marks.popleft()
        text = f"{done:,} of {done + left:,} {self.noun}"
        if self._marks and done > self._marks[0].done:
            first = self._marks[0]
            text += f", about {duration(left * (now - first.time) / (done - first.done))} left"
        text += f" ({state})" if state else ""
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=done, total=done + left, description=text)
        elif self.shown and (now - self._said > self._gap or state != self._state):
            print(text, file=sys.stderr, flush=True)
            self._gap = min(1.5 * self._gap, _LINE_SECONDS[1])
            self._said = now
            self._state = state
