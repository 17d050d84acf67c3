"""The child process in which replicates are computed, apart from the Dask worker that supervises it.

It reads orders on standard input and answers on standard output (see `protocol`). It ends when its parent does, or when
it has been idle for a while.
"""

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

from estimators.support.errors import InputError
from estimators.support.messages import COMPILER_LOGGER
from harness.errors import RunError, exhaustion_message
from harness.usercode.base import InterpreterDied
from harness.worker.isolation.cleanup import start_cleaner
from harness.worker.isolation.memory import LeakDetector
from harness.worker.isolation.protocol import Answer, Order

if TYPE_CHECKING:
    from harness.usercode.data_files import Workspace
    from harness.worker.batch import Runner

IDLE_SECONDS = 120  # after which the process ends, so that none is left on a cluster whose driver has died
_PR_SET_PDEATHSIG = 1  # asks Linux for a signal when the parent dies


def _listen(orders: IO[bytes], inbox: "queue.SimpleQueue[Order]", parent: "_Parent") -> None:
    """Pass orders on to the main thread. End this process when the parent has gone, or an order cannot be read."""
    try:
        while True:
            inbox.put(pickle.load(orders))
    except MemoryError as error:
        parent.send(Answer("error", exhaustion_message("a worker's computing process", error)))
    finally:
        os._exit(0)


class _Parent(logging.Handler):
    """The way back to the parent. As a logging handler, it also passes on the messages about compiling."""

    def __init__(self, answers: IO[bytes]) -> None:
        super().__init__()
        self.answers = answers

    def send(self, answer: Answer) -> None:
        pickle.dump(answer, self.answers)
        self.answers.flush()

    def emit(self, record: logging.LogRecord) -> None:
        self.send(Answer("compiling", record.getMessage()))


class _Studies:
    """The studies that this process has loaded, and the answers to their tasks."""

    def __init__(self, parent: _Parent, scratch: Path) -> None:
        self.parent = parent
        self.scratch = scratch
        self.loaded: dict[bytes, tuple[Runner, Workspace | None]] = {}
        self.is_fresh = True  # until it has finished a task

    def _load(self, pickled: bytes, files: bytes | None) -> "tuple[Runner, Workspace | None]":
        """Load a study's code, in the folder that has its data files."""
        from harness.usercode.data_files import Workspace
        from harness.usercode.interface import share_with_subprocesses
        from harness.worker.batch import Runner

        specification = pickle.loads(pickled)
        workspace = Workspace(specification.files, files, self.scratch) if specification.files else None
        runner = Runner(specification, LeakDetector().has_leaked)
        share_with_subprocesses(self.scratch)
        gc.freeze()
        gc.enable()
        return runner, workspace

    def _announce(self, call: Any) -> None:
        self.parent.send(Answer("call", call))

    def answer(self, order: Order) -> None:
        """Carry out an order, and send its result. The study is loaded when it is first met."""
        task = order.task
        if task.specification not in self.loaded:
            self.loaded[task.specification] = self._load(task.specification, order.files)
        runner, workspace = self.loaded[task.specification]
        result: Any
        if task.to_prepare is not None:
            result = runner.study.preparation(task.to_prepare, is_fresh=self.is_fresh)
        elif task.segments:
            runner.keep_preparations(order.preparations)
            result = runner.run(task, self._announce if order.announces_calls else None, order.skipped)
        else:
            return
        self.is_fresh = False
        if workspace:
            workspace.check()
        self.parent.send(Answer("spent" if runner.memory.is_spent else "done", result and pickle.dumps(result)))


def main() -> None:
    """Be the child: take over the standard streams, and then answer orders until there are no more."""
    scratch = Path(tempfile.mkdtemp(prefix="gcomp-"))
    _cleaner = start_cleaner(scratch)  # held, since it acts when its pipe closes
    os.environ["GCOMP_SCRATCH"] = str(
        scratch
    )  # for an interpreter's temporary files, as it is killed and cannot tidy up
    if sys.platform == "linux":  # the listener cannot act while compiled code holds the interpreter
        die_with_parent = functools.partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, signal.SIGKILL)
        die_with_parent()
        os.register_at_fork(after_in_child=die_with_parent)
    orders = os.fdopen(os.dup(0), "rb")
    parent = _Parent(os.fdopen(os.dup(1), "wb"))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what users' code prints is not a result
    sys.stdout = sys.stderr
    inbox: queue.SimpleQueue[Order] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(orders, inbox, parent), daemon=True).start()
    COMPILER_LOGGER.setLevel(logging.INFO)
    COMPILER_LOGGER.addHandler(parent)
    COMPILER_LOGGER.propagate = False

    gc.disable()  # imports make many objects and no garbage
    import_module("harness.worker.batch")
    studies = _Studies(parent, scratch)
    while True:
        try:
            order = inbox.get(timeout=IDLE_SECONDS)
        except queue.Empty:
            os._exit(0)
        try:
            studies.answer(order)
        except InterpreterDied as death:  # this process ends in the same way, so that its parent blames the right call
            if death.returncode < 0:
                with contextlib.suppress(OSError, ValueError):
                    signal.signal(-death.returncode, signal.SIG_DFL)
                signal.raise_signal(-death.returncode)
            os._exit(death.returncode)
        except (Exception, SystemExit) as error:
            if isinstance(error, MemoryError) and not studies.is_fresh:
                parent.send(Answer("spent"))
            elif order.task.segments or order.task.to_prepare is not None:
                trace = f"a worker could not load or run the study:\n{traceback.format_exc()}"
                parent.send(Answer("error", str(error) if isinstance(error, RunError | InputError) else trace))
