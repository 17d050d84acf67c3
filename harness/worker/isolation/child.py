"""The process that computes. It reads tasks on standard input and answers on standard output."""

import contextlib
import ctypes
import functools
import gc
import logging
import os
import pickle
import queue
import signal
import sys
import tempfile
import threading
import traceback
from importlib import import_module
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from estimators.support.messages import COMPILER_LOGGER
from harness.errors import RunError
from harness.worker.isolation.cleanup import start_guard
from harness.worker.isolation.memory import Growth

if TYPE_CHECKING:
    from harness.usercode.data_files import Workspace
    from harness.worker.batch import Runner
    from harness.worker.tasks import Task

IDLE_SECONDS = 120  # after which the process ends, so that none is left on a cluster whose driver has died
_PR_SET_PDEATHSIG = 1


def _listen(requests: IO[bytes], inbox: "queue.SimpleQueue[Any]") -> None:
    """Pass requests on, and end this process when the parent has gone."""
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            inbox.put(pickle.load(requests))
    os._exit(0)


class _Forward(logging.Handler):
    def __init__(self, answers: IO[bytes]) -> None:
        super().__init__()
        self.answers = answers

    def send(self, kind: str, content: Any) -> None:
        pickle.dump((kind, content), self.answers)
        self.answers.flush()

    def emit(self, record: logging.LogRecord) -> None:
        self.send("compiling", record.getMessage())


class _Studies:
    """The studies that this process has loaded, and the answers to their tasks."""

    def __init__(self, parent: _Forward, scratch: Path) -> None:
        self.parent = parent
        self.scratch = scratch
        self.loaded: dict[bytes, tuple[Runner, Workspace | None]] = {}
        self.is_fresh = True

    def _load(self, pickled: bytes, files: bytes | None) -> "tuple[Runner, Workspace | None]":
        from harness.usercode.data_files import Workspace
        from harness.usercode.interface import share_with_subprocesses
        from harness.worker.batch import Runner

        specification = pickle.loads(pickled)
        workspace = Workspace(specification.files, files, self.scratch) if specification.files else None
        runner = Runner(specification, Growth().is_too_much)
        share_with_subprocesses(self.scratch)
        gc.freeze()
        gc.enable()
        return runner, workspace

    def answer(self, task: "Task", careful: bool, skipped: Any, preparations: Any, files: bytes | None) -> None:
        if task.specification not in self.loaded:
            self.loaded[task.specification] = self._load(task.specification, files)
        runner, workspace = self.loaded[task.specification]
        result: Any
        if task.to_prepare is not None:
            result = runner.study.preparation(task.to_prepare, is_fresh=self.is_fresh)
        elif task.segments:
            runner.hold(preparations)
            result = runner.run(task, (lambda call: self.parent.send("call", call)) if careful else None, skipped)
        else:
            return
        self.is_fresh = False
        if workspace:
            workspace.check()
        self.parent.send("spent" if runner.memory.is_spent else "done", result and pickle.dumps(result))


def main() -> None:
    scratch = Path(tempfile.mkdtemp(prefix="gcomp-"))
    start_guard(scratch)
    if sys.platform == "linux":  # the listener cannot act while compiled code holds the interpreter
        die_with_parent = functools.partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, signal.SIGKILL)
        die_with_parent()
        os.register_at_fork(after_in_child=die_with_parent)
    requests = os.fdopen(os.dup(0), "rb")
    parent = _Forward(os.fdopen(os.dup(1), "wb"))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what users' code prints is not a result
    sys.stdout = sys.stderr
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    COMPILER_LOGGER.setLevel(logging.INFO)
    COMPILER_LOGGER.addHandler(parent)
    COMPILER_LOGGER.propagate = False

    gc.disable()  # imports make many objects and no garbage
    import_module("harness.worker.batch")
    studies = _Studies(parent, scratch)
    while True:
        try:
            task, *rest = inbox.get(timeout=IDLE_SECONDS)
        except queue.Empty:
            os._exit(0)
        try:
            studies.answer(task, *rest)
        except (Exception, SystemExit) as error:
            if isinstance(error, MemoryError) and not studies.is_fresh:
                parent.send("spent", None)
            elif task.segments or task.to_prepare is not None:
                trace = f"a worker could not load or run the study:\n{traceback.format_exc()}"
                parent.send("error", str(error) if isinstance(error, RunError) else trace)
