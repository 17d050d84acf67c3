"""Hold the child processes to their Dask worker's memory limit, which Dask itself applies only to the worker.

The worker measures its children from outside, and kills one that passes the limit. Each child also watches for a slow
leak of its own, and asks to be replaced before it comes to that.
"""

import contextlib
import os
import time
from typing import Any

ALLOWANCE = "GCOMP_MEMORY_BYTES"  # tells a child its part of the limit
_LOOKING_SECONDS = 0.05
_FAMILY_SECONDS = 5  # between searches for a child's own children, which are slow on a crowded node


def private_bytes(process: Any) -> int:
    """Return a process's resident bytes, less those of libraries and files, which the system can take back."""
    import psutil

    with contextlib.suppress(psutil.Error):
        memory = process.memory_info()
        return int(memory.rss - getattr(memory, "shared", 0))
    return 0


class MemoryLimit:
    """A Dask worker's limit in bytes: its `total`, what is left `for_children`, and the share `for_each` child."""

    def __init__(self, total: int, threads: int) -> None:
        import psutil

        self.total = total
        self.for_children = total - private_bytes(psutil.Process())
        self.for_each = self.for_children // threads

    @classmethod
    def of_this_worker(cls) -> "MemoryLimit | None":
        """Return the limit of the worker whose task runs in this thread, or None if none applies."""
        from distributed import get_worker

        with contextlib.suppress(ValueError):
            worker = get_worker()
            is_in_the_users_session = worker.address.startswith("inproc")
            total = worker.memory_manager.memory_limit
            if total and not is_in_the_users_session:
                return cls(int(total), worker.state.nthreads)
        return None

    @property
    def in_words(self) -> str:
        """The cause of death of a child that was killed for passing the limit."""
        return f"over the worker's memory limit of {self.total / 1e6:,.0f} MB; give it more, and retry"


class MemoryGauge:
    """A measure of the memory of a child, together with all the processes that it has started."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._family: list[Any] = []
        self._next_search = 0.0

    def read(self) -> int:
        """Return their bytes quickly. Memory that a process shares with its forks is counted for each."""
        import psutil

        if time.monotonic() > self._next_search:
            started = time.thread_time()
            with contextlib.suppress(psutil.Error):
                child = psutil.Process(self.pid)
                self._family = [child, *child.children(recursive=True)]
            self._next_search = time.monotonic() + max(_FAMILY_SECONDS, 1000 * (time.thread_time() - started))
        return sum(map(private_bytes, self._family))

    def read_exactly(self) -> int:
        """Return their bytes more slowly, counting only once what a process shares with its forks."""
        import psutil

        total = 0
        for process in self._family:
            with contextlib.suppress(psutil.Error):
                memory = process.memory_full_info()
                total += getattr(memory, "pss", memory.uss)
        return min(total, self.read())


class LeakDetector:
    """A child's watch on its own memory, to tell when a fresh process should take over."""

    def __init__(self) -> None:
        self.allowance = int(os.environ.get(ALLOWANCE, 0))
        self._at_first = 0
        self._next_look = 0.0

    def has_leaked(self) -> bool:
        """Return whether the child has used up half of the room that its first replicate left.

        Call this after each replicate.
        """
        if not self.allowance or time.monotonic() < self._next_look:
            return False
        import psutil

        self._next_look = time.monotonic() + _LOOKING_SECONDS
        held = private_bytes(psutil.Process())
        self._at_first = self._at_first or held
        return held > self._at_first + max(self.allowance - self._at_first, self.allowance / 5) / 2
