"""Let one process compile a kernel while the others wait for it, or go on to compile another.

Workers that start with an empty cache would otherwise each compile every kernel. Together with
`estimators.inference.precompile`, this saves 17% of the whole time of a first run of the paper's study (the benchmark
`paper`). Where locks do not work, each process compiles its own.
"""

import contextlib
import gc
import os
from collections.abc import Iterator
from contextvars import ContextVar

_MOST_SECONDS = 60  # of waiting, as the other process may have been suspended
_waits = ContextVar("waits", default=True)


class _Busy(BaseException):
    """Another process has the lock. It is no `Exception`, so that Numba lets it through."""


@contextlib.contextmanager
def unless_another_is_compiling() -> Iterator[None]:
    """Run a block, but leave it at the first kernel that another process is compiling, rather than wait."""
    token = _waits.set(False)
    try:
        with contextlib.suppress(_Busy):
            yield
    finally:
        _waits.reset(token)


class CompileLock(contextlib.ExitStack):
    """The lock on compiling one kernel. `close` releases it, and so does the system if its process dies."""

    def acquire(self, folder: str, name: str) -> None:
        """Take the lock of this name in the cache's folder. If it cannot be had in time, go on without it."""
        from filelock import FileLock, Timeout

        self.close()
        try:
            os.makedirs(folder, exist_ok=True)
            lock = FileLock(os.path.join(folder, f"{name}.lock"), thread_local=False)
            self.enter_context(lock.acquire(_MOST_SECONDS if _waits.get() else 0, poll_interval=0.02))
        except Timeout:
            if not _waits.get():
                raise _Busy from None
        except (OSError, NotImplementedError):  # the folder is read-only, or its disk has no locks
            pass
        if gc.isenabled():
            gc.disable()  # compiling makes many objects, and next to no garbage
            self.callback(gc.enable)
