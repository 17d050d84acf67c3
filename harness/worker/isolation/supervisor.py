"""The Dask task, `execute`, which hands a batch of replicates to a child process and survives whatever that does.

Each thread of a Dask worker keeps one child. So a crash or an endless loop in users' code costs one call, and not a
worker. Thread limits and users' modules never touch a cluster that belongs to the user. And a task that is lost with
its worker is never mistaken for a failed replicate.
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
import threading
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from harness.errors import RunError
from harness.subprocesses import start_module
from harness.version import build
from harness.worker.isolation.memory import ALLOWANCE, MemoryGauge, MemoryLimit
from harness.worker.isolation.protocol import Answer, Order
from harness.worker.tasks import Call, Preparation, Task, process_name

_THREADED = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR", "NUMBA")
THREAD_LIMITS = {f"{library}_NUM_THREADS": "1" for library in _THREADED} | {"VECLIB_MAXIMUM_THREADS": "1"}
#: A child has these settings of memory unless the user has others. Arrow's own allocator would hold 10 MB more. glibc
#: would give each batch's arrays back to the system and fetch them again, which costs `context` a fifth of its time
#: (the benchmark `replicates`). Its two thresholds here are the greatest that it would ever choose by itself.
_ALLOCATORS = {
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20),
}
_TRIALS_ALONE = 2  # of a call that was under way when its process died
_DEATHS_TO_GIVE_UP = 8  # on one call, or before any
_TICK_SECONDS = 0.1  # between looks at a child's time and memory


def _tell_driver(run: str, message: str) -> None:
    """Send a message for the user to the driver of a run."""
    from distributed import get_worker

    get_worker().log_event(run, message)


class _Assignment(NamedTuple):
    """A task with all that any child needs for it. Each child is sent only the parts that it lacks."""

    task: Task
    skipped: dict[Call, str]
    preparations: dict[str, bytes]
    files: bytes | None = None


def _with_another_blas_kernel(environment: dict[str, str]) -> dict[str, str]:
    """Return an environment in which OpenBLAS on x86 uses another kernel. Other libraries ignore it."""
    others = {name: value for name, value in environment.items() if name != "OPENBLAS_CORETYPE"}
    return others if others != environment else others | {"OPENBLAS_CORETYPE": "Nehalem"}


class _Child:
    """One child process, as its Dask worker sees it."""

    def __init__(
        self, *, perturbed: bool, limit: MemoryLimit | None, is_crowded: Callable[[MemoryLimit], bool]
    ) -> None:
        """Start a child. `is_crowded` says whether it and its fellows together are over the memory limit.

        A `perturbed` child imitates another machine's rounding, for the check by recomputing.
        """
        environment = _ALLOCATORS | dict(os.environ) | THREAD_LIMITS
        environment["PYTHONHASHSEED"] = "0"  # so that sets keep their order
        environment[ALLOWANCE] = str(max(limit.for_each, 1) if limit else 0)
        self.limit = limit
        self.is_crowded = is_crowded
        self.perturbed = perturbed
        self.process = start_module(
            "harness.worker.isolation.child",
            stdout=subprocess.PIPE,
            env=_with_another_blas_kernel(environment) if perturbed else environment,
            # Ctrl-C is for the driver to handle. Windows knows only the second way to keep it from a child.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.gauge = MemoryGauge(self.process.pid)
        self.answers: queue.SimpleQueue[Answer] = queue.SimpleQueue()
        self.kept_preparations: list[str] = []  # the results of `prepare` that it has been sent, and still keeps
        self.has_files = False
        for watcher in (self._listen, self._reap):
            threading.Thread(target=watcher, daemon=True).start()

    def _reap(self) -> None:
        """Wait for the child to end, and then end all that it started. A fork of it would keep the pipe open."""
        self.process.wait()
        if hasattr(os, "killpg"):
            with contextlib.suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)

    def _listen(self) -> None:
        """Queue the child's answers, and at last the news of its death, or of why it can no longer be heard."""
        assert self.process.stdout is not None and self.process.stdin is not None
        try:
            with self.process.stdout, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
                while True:
                    self.answers.put(pickle.load(self.process.stdout))
        except Exception as error:
            self.process.kill()
            self.answers.put(Answer("unheard", error))
        self.answers.put(Answer("died", _cause_of_death(self.process.wait())))
        with contextlib.suppress(OSError):
            self.process.stdin.close()

    def send(self, assignment: _Assignment, *, announces_calls: bool) -> None:
        """Send the child its order, without waiting for an answer."""
        task = assignment.task
        unsent = {
            key: None if key in self.kept_preparations else assignment.preparations[key] for key in task.prepared_keys()
        }
        if task.segments:
            self.kept_preparations = list(unsent)
        files = None if self.has_files else assignment.files
        assert self.process.stdin is not None
        with contextlib.suppress(OSError, ValueError):  # its death is reported among the answers
            pickle.dump(Order(task, announces_calls, assignment.skipped, unsent, files), self.process.stdin)
            self.has_files = self.has_files or files is not None
            self.process.stdin.flush()

    def ask(self, assignment: _Assignment, *, announces_calls: bool) -> tuple[Answer, Call | None]:
        """Send an order and wait. Return the final answer, and the call that was under way if calls are announced."""
        task = assignment.task
        self.send(assignment, announces_calls=announces_calls)
        call = None
        time_limit = None
        while True:
            answer = self._next_answer(time_limit)
            if answer.kind == "call":
                call = answer.content
                time_limit = task.time_limit
            elif answer.kind == "unheard":
                raise answer.content
            elif answer.kind == "compiling":
                time_limit = None
                _tell_driver(task.run, answer.content)
            else:
                return answer, call

    def _next_answer(self, seconds: float | None) -> Answer:
        """Wait for an answer, and kill the child if it takes over `seconds` or passes the memory limit.

        The time is waited out in ticks, so that a spell in which the machine is suspended counts as only one.
        """
        limit = self.limit
        if seconds is None and limit is None:
            return self.answers.get()
        ticks = math.ceil((seconds or 0) / _TICK_SECONDS)
        for _ in range(ticks) if seconds else itertools.count():
            with contextlib.suppress(queue.Empty):
                return self.answers.get(timeout=seconds / ticks if seconds else _TICK_SECONDS)
            if limit and self.gauge.read() > limit.for_each and self.is_crowded(limit):
                self.kill()
                return Answer("died", limit.in_words)
        self.kill()
        return Answer("late")

    def kill(self) -> None:
        self.process.kill()
        self._reap()


class _Children:
    """The children of this process, by the run that they serve. Its threads take one each, and give it back."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.idle: dict[str, list[_Child]] = {}
        self.all: dict[str, list[_Child]] = {}
        self.ended: set[str] = set()

    def _is_crowded(self, run: str, limit: MemoryLimit) -> bool:
        return sum(child.gauge.read_exactly() for child in self.all.get(run, [])) > limit.for_children

    def take(self, task: Task, limit: MemoryLimit | None = None) -> _Child:
        """Return an idle child that may run this task, or else start one."""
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
            child.send(_Assignment(task, {}, {}), announces_calls=False)
        _children.give_back(task.run, child)


def end_children(run: str) -> None:
    """Kill the children of a run that has ended, and refuse to start more."""
    with _children.lock:
        _children.ended.add(run)
        _children.idle.pop(run, None)
        for child in _children.all.pop(run, []):
            if child.process.returncode is None:  # or its number may be another's by now
                child.kill()


def _cause_of_death(code: int) -> str:
    """Describe a process's return code, which is negative for a signal."""
    return f"{signal.strsignal(-code) or f'signal {-code}'}".lower() if code < 0 else f"exit code {code}"


def _ending_at(task: Task, call: Call) -> Task:
    """Return the task cut short after the replicate of this call, and with no deadline before that."""
    last = task.segments[call.segment]._replace(stop=call.replicate + 1)
    return task._replace(segments=(*task.segments[: call.segment], last), seconds=math.inf)


def _dies_alone(assignment: _Assignment, call: Call) -> bool:
    """Return whether a call kills its child each time that its replicate is tried alone.

    In a whole batch, kills from outside could strike the same call again, and it would be blamed wrongly.
    """
    task = assignment.task
    alone = task._replace(
        segments=(task.segments[call.segment]._replace(start=call.replicate, stop=call.replicate + 1),)
    )
    known = {
        other._replace(segment=0): why for other, why in assignment.skipped.items() if other.segment == call.segment
    }
    for _trial in range(_TRIALS_ALONE):
        child = _children.take(task, MemoryLimit.of_this_worker())
        answer, under_way = child.ask(assignment._replace(task=alone, skipped=known), announces_calls=True)
        if answer.kind != "died" or under_way != call._replace(segment=0):
            _children.give_back(task.run, child)
            return False
    return True


def execute(pickled: bytes, files: bytes | None, *prepared: bytes) -> bytes:
    """Run a pickled `Task`, and return a pickled list of `SegmentResult`, or a pickled `Preparation`.

    `files` has the study's data files, and `prepared` the results of `prepare` that the task needs. If the child dies,
    the task is run again with each call announced, until the call at fault is found. That call is then skipped, and
    stored as failed.
    """
    task: Task = pickle.loads(pickled)
    preparations = dict(zip(task.prepared_keys(), prepared, strict=True))
    if task.build != build():
        raise RunError(f"a worker has gcomp-harness {build()} and the driver {task.build}. Install the same on both.")
    deaths: Counter[Call | None] = Counter()
    skipped: dict[Call, str] = {}
    while True:
        child = _children.take(task, MemoryLimit.of_this_worker())
        assignment = _Assignment(task, skipped, preparations, files)
        answer, call = child.ask(assignment, announces_calls=bool(deaths or task.time_limit))
        if answer.kind == "spent":  # its memory is used up
            child.kill()
            if not answer.content:
                continue
            return bytes(answer.content)
        if answer.kind in ("done", "error"):
            _children.give_back(task.run, child)
            if answer.kind == "error":
                raise RunError(answer.content)
            return bytes(answer.content)
        deaths[call] += 1
        if task.to_prepare is not None and deaths[None] > _TRIALS_ALONE:
            return pickle.dumps(Preparation(failure=f"it killed its worker process ({answer.content})"))
        if deaths[None] >= _DEATHS_TO_GIVE_UP:
            raise RunError(f"worker processes keep dying ({answer.content}) before they run any replicate.")
        if call is not None:
            task = _ending_at(task, call)
            if answer.kind == "late":
                skipped[call] = f"timed out: over the time limit of {task.time_limit:g} s"
            elif deaths[call] >= _DEATHS_TO_GIVE_UP or _dies_alone(assignment._replace(task=task), call):
                skipped[call] = f"it killed its worker process ({answer.content})"
