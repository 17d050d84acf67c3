"""The driver's loop: keep a bounded window of tasks on the cluster, and take in their results."""

import contextlib
import itertools
import math
import os
import pickle
import queue
import signal
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any

from distributed import KilledWorker

from harness.cluster.pool import Pool
from harness.errors import Interrupted, RunError
from harness.progress import Progress
from harness.running.dispatch.work import Capacity, Work
from harness.version import build
from harness.worker.isolation.supervisor import execute
from harness.worker.tasks import Task

_numbers = itertools.count()
_TASKS_PER_WORKER = 2
_FETCHED_AT_ONCE = 16  # one after another, their round trips would leave many workers idle
_MANY_WORKERS = 16
_START_SECONDS = 30  # that a worker may spend on imports and compiling
_MOST_LOSSES = 4  # of one replicate; Dask itself retries three times within each


@contextlib.contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Note Ctrl-C and SIGTERM in a list, for the run to act on between writes. A third signal acts at once."""
    received: list[int] = []

    def note(number: int, _: Any) -> None:
        received.append(number)
        if len(received) > 2:
            raise Interrupted(number)
        if len(received) == 2:
            os.write(2, b"Saving and stopping. Once more stops at once.\n")

    names = ("SIGINT", "SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # Under nohup a hang-up is ignored, and must stay so.
    before = {n: signal.signal(n, note) for n in numbers if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def batch_seconds(workers: int) -> float:
    """Long enough that the driver sees at most about 25 tasks a second, and short enough to lose little."""
    return min(max(0.8, workers / 25), 10.0)


class Dispatcher:
    def __init__(self, token: str, runs: Sequence[Work], pool: Pool, batch_size: int | None, files: Any) -> None:
        self.token = token
        self.runs = runs
        self.pool = pool
        self.batch_size = batch_size
        self.files = files  # a future of the data files' contents, for workers that may lack them
        self._flying: dict[Any, tuple[Work, Task]] = {}
        self._landed: queue.SimpleQueue[tuple[Any, Future[bytes]]] = queue.SimpleQueue()
        self._fetchers = ThreadPoolExecutor(_FETCHED_AT_ONCE, "gcomp-fetch")
        self._working_since = time.monotonic()
        self._losses: Counter[tuple[Any, ...]] = Counter()

    def unfinished(self) -> int:
        flying = sum(s.stop - s.start for _, task in self._flying.values() if not task.avoid for s in task.segments)
        return flying + sum(run.remaining for run in self.runs)

    def run(self, progress: Progress, signals: list[int]) -> None:
        try:
            while not signals:
                workers = self.pool.workers()
                self._submit(max(workers, 1))
                if not self._flying:
                    return
                with contextlib.suppress(queue.Empty):
                    self._land(*self._landed.get(timeout=0.2))
                    for _ in range(self._landed.qsize()):
                        self._land(*self._landed.get())
                for run in self.runs:
                    run.tick()
                computed = sum(run.computed for run in self.runs)
                self.pool.tend(computed, self._seconds_left(computed, workers))
                progress.update(computed, self.unfinished(), self.pool.state())
            raise Interrupted(signals[0])
        finally:
            self._fetchers.shutdown(wait=False, cancel_futures=True)
            self._flying.clear()  # dropping the futures cancels their tasks
            for run in self.runs:
                run.flush()

    def _seconds_left(self, computed: int, workers: int) -> float:
        """Until a replicate has finished, each is taken to last as long as the workers have been at the first."""
        if computed:
            return sum(run.seconds_left for run in self.runs)
        if not workers:
            self._working_since = time.monotonic()
        return self.unfinished() * max(time.monotonic() - self._working_since - _START_SECONDS, 0)

    def _submit(self, workers: int) -> None:
        seconds = batch_seconds(workers)
        window = _TASKS_PER_WORKER * workers
        for run in self.runs:
            while len(self._flying) < window and run.advance():
                # With many workers, some have several tasks waiting at the end, so those must be short.
                fair_part = math.ceil(
                    sum(other.remaining for other in self.runs) / (2 * window if workers > _MANY_WORKERS else window)
                )
                segments, limit, avoid = run.take(Capacity(workers, seconds, fair_part, self.batch_size))
                task = Task(
                    self.token, build(), run.specification, tuple(segments), limit, run.study.time_limit, avoid=avoid
                )
                future = self._send("replicates", task, self._prepared(run, task, workers))
                self._flying[future] = (run, task)
                future.add_done_callback(self._fetch)

    def _send(self, kind: str, task: Task, prepared: list[Any]) -> Any:
        key = f"{kind}-{self.token}-{next(_numbers)}"
        # As bytes, so that Dask does not search the task for futures.
        return self.pool.client.submit(execute, pickle.dumps(task), self.files, *prepared, key=key)

    def _prepared(self, run: Work, task: Task, workers: int) -> list[Any]:
        def send(values: dict[str, Any]) -> Any:
            return self._send("prepare", task._replace(segments=(), to_prepare=values, avoid=()), [])

        return run.preparations.futures(task.segments, send, ahead=workers)

    def _fetch(self, future: Any) -> None:
        with contextlib.suppress(RuntimeError):  # the run has ended
            # If the result's worker has just died, waiting would last until the task had run again.
            fetching = self._fetchers.submit(future.result, timeout=5)
            fetching.add_done_callback(lambda fetched: self._landed.put((future, fetched)))

    def _land(self, future: Any, fetched: Future[bytes]) -> None:
        run, task = self._flying.pop(future)
        try:
            results = pickle.loads(fetched.result())
        except (KilledWorker, CancelledError, TimeoutError) as error:
            self._note_loss(run, task, error)
            results = []
        except RunError:
            raise
        except Exception as error:
            raise RunError(
                f"a worker could not run a task ({error!r}). Check that it has gcomp-harness {build()}."
            ) from error
        run.accept(task.segments, results)

    def _note_loss(self, run: Work, task: Task, error: BaseException) -> None:
        first = task.segments[0]
        place = (run.study.design.name, first.setting, first.start)
        self._losses[place] += 1
        self.pool.require_scheduler()
        if self._losses[place] >= _MOST_LOSSES:
            raise RunError(
                f"workers keep being lost around replicate {first.start} of the setting {first.values} "
                f"({type(error).__name__}). It may need more memory than a job has, or outlast a worker's lifetime."
            )
