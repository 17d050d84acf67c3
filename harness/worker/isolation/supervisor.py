"""The Dask task: hand a batch to a child process, and survive whatever it does.

Each Dask worker thread keeps one child. A crash or an endless loop in users' code therefore costs one call,
not a worker; thread limits and users' modules never touch a cluster that belongs to the user; and a task
that is lost with its worker is never mistaken for a failed replicate.
"""

import contextlib
import functools
import itertools
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

from harness.errors import RunError
from harness.shadowing import ROOT
from harness.version import build
from harness.worker.isolation.memory import ALLOWANCE, Gauge, Limit
from harness.worker.origin import process_name
from harness.worker.tasks import Call, Preparation, Task

_THREADED = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR", "NUMBA")
THREAD_LIMITS = {f"{library}_NUM_THREADS": "1" for library in _THREADED} | {"VECLIB_MAXIMUM_THREADS": "1"}
_TRIALS_ALONE = 2  # of a call that was under way when its process died
_DEATHS_TO_GIVE_UP = 8
_TICK_SECONDS = 0.1
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, lambda *_: None); sys.path.append(sys.argv.pop()); "
    "from harness.worker.isolation.child import main; main()"
)


def _tell_driver(run: str, message: str) -> None:
    from distributed import get_worker

    get_worker().log_event(run, message)


class _Request(NamedTuple):
    task: Task
    skipped: dict[Call, str]
    preparations: dict[str, bytes]
    files: bytes | None = None


def _with_another_blas_kernel(environment: dict[str, str]) -> dict[str, str]:
    """OpenBLAS on x86 can be told which to use. Anything else ignores this."""
    others = {name: value for name, value in environment.items() if name != "OPENBLAS_CORETYPE"}
    return others if others != environment else others | {"OPENBLAS_CORETYPE": "Nehalem"}


class _Child:
    def __init__(self, *, perturbed: bool, limit: Limit | None, is_crowded: Callable[[Limit], bool]) -> None:
        """`is_crowded` says whether it and its fellows together are over the limit."""
        environment = os.environ | THREAD_LIMITS | {"PYTHONHASHSEED": "0"}  # so that sets keep their order
        environment[ALLOWANCE] = str(max(limit.for_each, 1) if limit else 0)
        self.limit = limit
        self.is_crowded = is_crowded
        self.perturbed = perturbed
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, str(ROOT)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_with_another_blas_kernel(environment) if perturbed else environment,
            # Ctrl-C is for the driver to handle. Windows knows only the second way to keep it from a child.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.gauge = Gauge(self.process.pid)
        self.answers: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self.holds: list[str] = []  # the results of `prepare` that it has been sent, and still keeps
        self.has_files = False
        for watcher in (self._listen, self._reap):
            threading.Thread(target=watcher, daemon=True).start()

    def _reap(self) -> None:
        """When the child ends, so does all that it started. Otherwise a fork of it would keep the pipe open."""
        self.process.wait()
        if hasattr(os, "killpg"):
            with contextlib.suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)

    def _listen(self) -> None:
        assert self.process.stdout is not None and self.process.stdin is not None
        with self.process.stdout, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self.answers.put(pickle.load(self.process.stdout))
        self.answers.put(("died", _cause(self.process.wait())))
        with contextlib.suppress(OSError):
            self.process.stdin.close()

    def send(self, request: _Request, *, careful: bool) -> None:
        task, skipped, preparations, files = request
        unsent = {key: None if key in self.holds else preparations[key] for key in task.prepared_keys()}
        if task.segments:
            self.holds = list(unsent)
        assert self.process.stdin is not None
        with contextlib.suppress(OSError, ValueError):  # its death is reported among the answers
            pickle.dump((task, careful, skipped, unsent, None if self.has_files else files), self.process.stdin)
            self.has_files = self.has_files or files is not None
            self.process.stdin.flush()

    def ask(self, request: _Request, *, careful: bool) -> tuple[str, Any, Call | None]:
        """The answer's kind and content, and the call under way. A careful child announces each call."""
        task = request.task
        self.send(request, careful=careful)
        call = limit = None
        while True:
            kind, content = self._next_answer(limit)
            if kind == "call":
                call = content
                limit = task.time_limit
            elif kind == "compiling":
                limit = None
                _tell_driver(task.run, content)
            else:
                return kind, content, call

    def _next_answer(self, seconds: float | None) -> tuple[str, Any]:
        """A time limit is waited out in ticks, so that time spent suspended or asleep counts as one tick."""
        limit = self.limit
        if seconds is None and limit is None:
            return self.answers.get()
        ticks = math.ceil((seconds or 0) / _TICK_SECONDS)
        for _ in range(ticks) if seconds else itertools.count():
            with contextlib.suppress(queue.Empty):
                return self.answers.get(timeout=seconds / ticks if seconds else _TICK_SECONDS)
            if limit and self.gauge.read() > limit.for_each and self.is_crowded(limit):
                self.kill()
                return "died", limit.in_words
        self.kill()
        return "late", None

    def kill(self) -> None:
        self.process.kill()
        self._reap()


class _Children:
    """The children of this process, by run."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.idle: dict[str, list[_Child]] = {}
        self.all: dict[str, list[_Child]] = {}
        self.ended: set[str] = set()

    def _is_crowded(self, run: str, limit: Limit) -> bool:
        return sum(child.gauge.read_exactly() for child in self.all.get(run, [])) > limit.for_children

    def take(self, task: Task, limit: Limit | None = None) -> _Child:
        run = task.run
        perturbed = any(segment.perturbed for segment in task.segments)
        with self.lock:
            if run in self.ended:
                raise RunError("the run has ended")
            idle = self.idle.setdefault(run, [])
            idle[:] = [child for child in idle if child.process.poll() is None]
            for child in reversed(idle):
                if process_name(child.process.pid) not in task.avoid and child.perturbed == perturbed:
                    idle.remove(child)
                    return child
            if idle:  # one that is avoided makes room
                idle.pop().process.kill()
            child = _Child(perturbed=perturbed, limit=limit, is_crowded=functools.partial(self._is_crowded, run))
            self.all[run] = [child, *(other for other in self.all.get(run, []) if other.process.poll() is None)]
            return child

    def give_back(self, run: str, child: _Child) -> None:
        with self.lock:
            self.idle.get(run, []).append(child)


_children = _Children()


def start_children(task: Task, count: int) -> None:
    """Start children ahead of the first task, so that they load their libraries while Dask starts."""
    for child in [_children.take(task) for _ in range(count)]:
        if len(task.specification) < 30_000:  # more would fill the pipe, and wait for the child
            child.send(_Request(task, {}, {}), careful=False)
        _children.give_back(task.run, child)


def end_children(run: str) -> None:
    with _children.lock:
        _children.ended.add(run)
        _children.idle.pop(run, None)
        for child in _children.all.pop(run, []):
            if child.process.returncode is None:  # or its number may be another's by now
                child.kill()


def _cause(code: int) -> str:
    return f"{signal.strsignal(-code) or f'signal {-code}'}".lower() if code < 0 else f"exit code {code}"


def _ending_at(task: Task, call: Call) -> Task:
    place, replicate, _ = call
    last = task.segments[place]._replace(stop=replicate + 1)
    return task._replace(segments=(*task.segments[:place], last), seconds=math.inf)


def _dies_alone(request: _Request, call: Call) -> bool:
    """Try the call's replicate by itself. In a whole batch, kills from outside can strike the same call again."""
    task = request.task
    place, replicate, estimator = call
    alone = task._replace(segments=(task.segments[place]._replace(start=replicate, stop=replicate + 1),))
    known = {(0, *other[1:]): why for other, why in request.skipped.items() if other[0] == place}
    for _trial in range(_TRIALS_ALONE):
        child = _children.take(task, Limit.of_this_worker())
        kind, _, under_way = child.ask(request._replace(task=alone, skipped=known), careful=True)
        if kind != "died" or under_way != (0, replicate, estimator):
            _children.give_back(task.run, child)
            return False
    return True


def execute(pickled: bytes, files: bytes | None, *prepared: bytes) -> bytes:
    """Run a pickled `Task` on the results of `prepare`. Returns a list of `Done`, or a `Preparation`."""
    task: Task = pickle.loads(pickled)
    preparations = dict(zip(task.prepared_keys(), prepared, strict=True))
    if task.build != build():
        raise RunError(f"a worker has gcomp-harness {build()} and the driver {task.build}. Install the same on both.")
    deaths: Counter[Call | None] = Counter()
    skipped: dict[Call, str] = {}
    while True:
        child = _children.take(task, Limit.of_this_worker())
        request = _Request(task, skipped, preparations, files)
        kind, content, call = child.ask(request, careful=bool(deaths or task.time_limit))
        if kind == "spent":  # its memory is used up
            child.kill()
            if not content:
                continue
            return bytes(content)
        if kind in ("done", "error"):
            _children.give_back(task.run, child)
            if kind == "error":
                raise RunError(content)
            return bytes(content)
        deaths[call] += 1
        if task.to_prepare is not None and deaths[None] > _TRIALS_ALONE:
            return pickle.dumps(Preparation(failure=f"it killed its worker process ({content})"))
        if deaths[None] >= _DEATHS_TO_GIVE_UP:
            raise RunError(f"worker processes keep dying ({content}) before they run any replicate.")
        if call is not None:
            task = _ending_at(task, call)
            if kind == "late":
                skipped[call] = f"timed out: over the time limit of {task.time_limit:g} s"
            elif deaths[call] >= _DEATHS_TO_GIVE_UP or _dies_alone(request._replace(task=task), call):
                skipped[call] = f"it killed its worker process ({content})"
