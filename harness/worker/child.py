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
import threading
import traceback
from typing import IO, Any

IDLE_SECONDS = 120  # after which the process ends, so that none is left on a cluster whose driver has died
_PR_SET_PDEATHSIG = 1


def _listen(requests: IO[bytes], inbox: "queue.SimpleQueue[Any]") -> None:
    """Pass requests on, and end this process and its own children when the parent has gone."""
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            inbox.put(pickle.load(requests))
    if hasattr(os, "killpg"):
        os.killpg(0, signal.SIGKILL)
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


def main() -> None:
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
    compiler = logging.getLogger("gcomp.compile")
    compiler.setLevel(logging.INFO)
    compiler.addHandler(parent)
    compiler.propagate = False

    gc.disable()  # imports make many objects and no garbage
    from harness.worker.batch import Runner

    runners: dict[bytes, Runner] = {}
    while True:
        try:
            task, careful, condemned, preparations = inbox.get(timeout=IDLE_SECONDS)
        except queue.Empty:
            os._exit(0)
        try:
            if task.recipe not in runners:
                runners[task.recipe] = Runner(pickle.loads(task.recipe))
                gc.freeze()
                gc.enable()
            runner = runners[task.recipe]
            announce = (lambda call: parent.send("call", call)) if careful else None
            if task.to_prepare is not None:
                parent.send("done", pickle.dumps(runner.study.preparation(task.to_prepare)))
            elif task.segments:
                runner.hold(preparations)
                parent.send("done", pickle.dumps(runner.run(task, announce, condemned)))
        except (Exception, SystemExit):
            if task.segments or task.to_prepare is not None:
                parent.send("error", traceback.format_exc())
