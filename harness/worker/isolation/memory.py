"""Hold the processes that compute to their Dask worker's memory limit, which Dask applies only to the worker."""

import contextlib
import os
import time
from typing import Any

ALLOWANCE = "GCOMP_MEMORY_BYTES"  # tells a child its part of the limit
_LOOKING_SECONDS = 0.05
_FAMILY_SECONDS = 5  # between searches for a child's own children, which are slow on a crowded node


def held_by(process: Any) -> int:
    """Resident bytes, less those of libraries and files, which processes share and the system can take back."""
    import psutil

    with contextlib.suppress(psutil.Error):
        memory = process.memory_info()
        return int(memory.rss - getattr(memory, "shared", 0))
    return 0


class Limit:
    """That of the worker whose task is running in this thread."""

    def __init__(self, total: int, threads: int) -> None:
        import psutil

        self.total = total
        self.for_children = total - held_by(psutil.Process())
        self.for_each = self.for_children // threads

    @classmethod
    def of_this_worker(cls) -> "Limit | None":
        from distributed import get_worker

        with contextlib.suppress(ValueError):
            worker = get_worker()
            is_in_the_users_session = worker.address.startswith("inproc")
            if (total := worker.memory_manager.memory_limit) and not is_in_the_users_session:
                return cls(int(total), worker.state.nthreads)
        return None

    @property
    def in_words(self) -> str:
        return f"over the worker's memory limit of {self.total / 1e6:,.0f} MB; give it more, and retry"


class Gauge:
    """The memory of a child, with all that it has started."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._family: list[Any] = []
        self._next_search = 0.0

    def read(self) -> int:
        import psutil

        if time.monotonic() > self._next_search:
            started = time.thread_time()
            with contextlib.suppress(psutil.Error):
                child = psutil.Process(self.pid)
                self._family = [child, *child.children(recursive=True)]
            self._next_search = time.monotonic() + max(_FAMILY_SECONDS, 1000 * (time.thread_time() - started))
        return sum(map(held_by, self._family))

    def read_exactly(self) -> int:
        """Slower, but it counts only once what a process shares with its forks."""
        import psutil

        total = 0
        for process in self._family:
            with contextlib.suppress(psutil.Error):
                memory = process.memory_full_info()
                total += getattr(memory, "pss", memory.uss)
        return min(total, self.read())


class Growth:
    """In a child: whether it has leaked so much that a fresh process should take over."""

    def __init__(self) -> None:
        self.allowance = int(os.environ.get(ALLOWANCE, 0))
        self._at_first = 0
        self._next_look = 0.0

    def is_too_much(self) -> bool:
        """Call it after each replicate. Half of the room that the first one left may go."""
        if not self.allowance or time.monotonic() < self._next_look:
            return False
        import psutil

        self._next_look = time.monotonic() + _LOOKING_SECONDS
        held = held_by(psutil.Process())
        self._at_first = self._at_first or held
        return held > self._at_first + max(self.allowance - self._at_first, self.allowance / 5) / 2
