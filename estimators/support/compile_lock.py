"""Let one process compile a kernel while others wait. Where locks do not work, each compiles its own."""

import contextlib
import gc
import os
import time
from collections.abc import Iterator
from typing import IO

_MOST_SECONDS = 60  # of waiting, as the other process may have been suspended
_is_patient = True


class _Busy(BaseException):
    pass


@contextlib.contextmanager
def unless_another_is_compiling() -> Iterator[None]:
    """Leave the block in place of waiting."""
    global _is_patient
    _is_patient = False
    try:
        yield
    except _Busy:
        pass
    finally:
        _is_patient = True


class Turn:
    """The system ends it if its process dies."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._file: IO[str] | None = None
        self._was_collecting = False

    def take(self, folder: str) -> None:
        self.give_up()
        self._was_collecting = gc.isenabled()
        gc.disable()  # compiling makes many objects, and next to no garbage
        deadline = time.monotonic() + _MOST_SECONDS
        with contextlib.suppress(ImportError, OSError):
            import fcntl

            os.makedirs(folder, exist_ok=True)
            self._file = open(os.path.join(folder, f"{self.name}.lock"), "a")  # noqa: SIM115
            while time.monotonic() < deadline:
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    return
                if not _is_patient:
                    self.give_up()
                    raise _Busy
                time.sleep(0.02)

    def give_up(self) -> None:
        if self._was_collecting:
            gc.enable()
        self._was_collecting = False
        if self._file:
            self._file.close()
            self._file = None
