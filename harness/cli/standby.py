"""A copy of a command's process, which loads libraries meanwhile and then does the command's last step.

Importing xarray and Matplotlib takes as long as a small study, and in a thread it would hold up the driver.
"""

import contextlib
import gc
import os
import pickle
import select
import signal
import sys
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from harness.quick_imports import note_standby

T = TypeVar("T")

PATIENCE_SECONDS = 20.0  # beside a longer run, the second that it saves is not worth the memory
_NICENESS = 5  # so that the driver starts first


def _end(process: int) -> None:
    with contextlib.suppress(OSError):
        if os.waitpid(process, os.WNOHANG) == (0, 0):
            os.kill(process, signal.SIGKILL)
            os.waitpid(process, 0)


class Standby(contextlib.ExitStack, Generic[T]):
    """Where no copy can be made, or it fails or has stopped waiting, the step is done in the command's own process."""

    def __init__(self, load: Callable[[], object], step: Callable[[Any], T]) -> None:
        super().__init__()
        self.step = step
        self.has_started = False
        if sys.platform == "linux" and "numpy" not in sys.modules:  # so there are no threads yet
            with contextlib.suppress(OSError):
                self._start(load)

    def _start(self, load: Callable[[], object]) -> None:
        asked, asking = os.pipe()
        answered, answering = os.pipe()
        if process := os.fork():
            os.close(asked)
            os.close(answering)
            self._requests = self.enter_context(os.fdopen(asking, "wb", buffering=0))
            self._answers = self.enter_context(os.fdopen(answered, "rb"))
            self.callback(_end, process)
            self.has_started = True
            note_standby()
            return
        try:
            os.close(asking)  # so that it ends when the command does, however that ends
            os.close(answered)
            os.nice(_NICENESS)
            gc.disable()  # imports make many objects and no garbage
            load()
            gc.freeze()
            gc.enable()
            if not select.select([asked], [], [], PATIENCE_SECONDS)[0]:
                return
            with os.fdopen(asked, "rb") as requests, os.fdopen(answering, "wb") as answers:
                folder, argument = pickle.load(requests)
                os.chdir(folder)  # which users' code may have changed
                pickle.dump(self.step(argument), answers)
        finally:
            os._exit(0)

    def __call__(self, argument: Any) -> T:
        if self.has_started:
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                pickle.dump((os.getcwd(), argument), self._requests)
                answer: T = pickle.load(self._answers)
                return answer
        return self.step(argument)
