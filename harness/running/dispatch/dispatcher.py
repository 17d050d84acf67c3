"""The driver's loop: keep a bounded number of tasks on the Dask cluster, and take in their results.

The batches come from workloads (`workload.py`). Background threads fetch the results of finished tasks, but only the
thread that runs the loop passes them on, so that a store has one writer and a signal is acted on between writes.
"""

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
from harness.errors import Interrupted, RunError, exhaustion_message, is_exhaustion
from harness.progress import Progress
from harness.running.dispatch.workload import BatchLimits, Workload
from harness.version import build
from harness.worker.isolation.supervisor import execute
from harness.worker.tasks import Task

_task_numbers = itertools.count()  # to give each task a key of its own
_TASKS_PER_WORKER = 2
_FETCHED_AT_ONCE = 16  # one after another, their round trips would leave many workers idle
_MANY_WORKERS = 16
_START_SECONDS = 30  # that a worker may spend on imports and compiling
_MOST_LOSSES = 4  # of one replicate; Dask itself retries three times within each


@contextlib.contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Collect Ctrl-C, SIGTERM and SIGHUP in a list, for the run to act on between writes.

    A third signal acts at once. Outside the main thread no signal is handled, and the list stays empty.
    """
    received: list[int] = []

    def on_signal(number: int, _: Any) -> None:
        received.append(number)
        if len(received) > 2:
            raise Interrupted(number)
        if len(received) == 2:
            os.write(2, b"Saving and stopping. Once more stops at once.\n")

    names = ("SIGINT", "SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # Under nohup a hang-up is ignored, and must stay so.
    handled = [number for number in numbers if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN]
    before = {number: signal.signal(number, on_signal) for number in handled}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def batch_seconds(workers: int) -> float:
    """Return how long a task should take with this many workers.

    That is long enough that the driver sees at most about 25 tasks a second, and short enough to lose little.
    """
    return min(max(0.8, workers / 25), 10.0)


class Dispatcher:
    """The loop that runs some workloads on a pool of workers. Make one, and call `run` once."""

    def __init__(
        self, token: str, workloads: Sequence[Workload], pool: Pool, batch_size: int | None, files: Any
    ) -> None:
        self.token = token
        self.workloads = workloads
        self.pool = pool
        self.batch_size = batch_size
        self.files = files  # a future of the data files' contents, for workers that may lack them
        self._in_flight: dict[Any, tuple[Workload, Task]] = {}  # by the task's future
        # For each task that has ended: its future, and that of the fetching of its result.
        self._fetched: queue.SimpleQueue[tuple[Any, Future[bytes]]] = queue.SimpleQueue()
        self._fetchers = ThreadPoolExecutor(_FETCHED_AT_ONCE, "gcomp-fetch")
        self._working_since = time.monotonic()
        self._losses: Counter[tuple[Any, ...]] = Counter()  # by the study, and the task's first setting and replicate

    def unfinished(self) -> int:
        """Count the replicates that are on the cluster or yet to be handed out.

        Tasks that must avoid a process are spot checks, and are not counted.
        """
        tasks = [task for _, task in self._in_flight.values() if not task.avoid]
        in_flight = sum(segment.stop - segment.start for task in tasks for segment in task.segments)
        return in_flight + sum(workload.remaining for workload in self.workloads)

    def run(self, progress: Progress, signals: list[int]) -> None:
        """Send tasks and take in their results until none is left. Raise `Interrupted` once `signals` has an entry.

        However it ends, outstanding tasks are cancelled and the workloads save what they have.
        """
        try:
            while not signals:
                workers = self.pool.count_workers()
                self._submit(max(workers, 1))
                if not self._in_flight:
                    return
                with contextlib.suppress(queue.Empty):
                    self._receive(*self._fetched.get(timeout=0.2))
                    for _ in range(self._fetched.qsize()):
                        self._receive(*self._fetched.get())
                for workload in self.workloads:
                    workload.tick()
                computed = sum(workload.computed for workload in self.workloads)
                self.pool.maintain(computed, self._seconds_left(computed, workers))
                progress.update(computed, self.unfinished(), self.pool.describe_workers())
            raise Interrupted(signals[0])
        finally:
            self._fetchers.shutdown(wait=False, cancel_futures=True)
            self._in_flight.clear()  # dropping the futures cancels their tasks
            for workload in self.workloads:
                workload.flush()

    def _seconds_left(self, computed: int, workers: int) -> float:
        """Estimate the computing time that is left, for the pool to decide how many workers it needs.

        Until a replicate has finished, each is taken to last as long as the workers have been at the first.
        """
        if computed:
            return sum(workload.seconds_left for workload in self.workloads)
        if not workers:
            self._working_since = time.monotonic()
        return self.unfinished() * max(time.monotonic() - self._working_since - _START_SECONDS, 0)

    def _submit(self, workers: int) -> None:
        """Send batches until there are enough tasks on the cluster for this many workers, or none is left."""
        seconds = batch_seconds(workers)
        window = _TASKS_PER_WORKER * workers
        for workload in self.workloads:
            while len(self._in_flight) < window and workload.advance():
                # With many workers, some have several tasks waiting at the end, so those must be short.
                shares = 2 * window if workers > _MANY_WORKERS else window
                fair_share = math.ceil(sum(other.remaining for other in self.workloads) / shares)
                batch = workload.take(
                    BatchLimits(workers=workers, seconds=seconds, fair_share=fair_share, batch_size=self.batch_size)
                )
                task = Task(
                    self.token,
                    build(),
                    workload.specification,
                    segments=tuple(batch.segments),
                    seconds=batch.seconds,
                    time_limit=workload.study.time_limit,
                    avoid=batch.avoid,
                )
                future = self._send("replicates", task, self._preparation_futures(workload, task, workers))
                self._in_flight[future] = (workload, task)
                future.add_done_callback(self._fetch)

    def _send(self, kind: str, task: Task, prepared: list[Any]) -> Any:
        """Submit a task with the futures of the results of `prepare` that it needs, and return its future."""
        key = f"{kind}-{self.token}-{next(_task_numbers)}"
        # As bytes, so that Dask does not search the task for futures.
        return self.pool.client.submit(execute, pickle.dumps(task), self.files, *prepared, key=key)

    def _preparation_futures(self, workload: Workload, task: Task, workers: int) -> list[Any]:
        """Return the futures of the results of `prepare` that a task needs, sending the calls that are due."""

        def send(values: dict[str, Any]) -> Any:
            return self._send("prepare", task._replace(segments=(), to_prepare=values, avoid=()), [])

        return workload.preparations.futures(task.segments, send, ahead=workers)

    def _fetch(self, future: Any) -> None:
        """Start to fetch a finished task's result in the background. It is put on the queue when it arrives."""
        try:
            # If the result's worker has just died, waiting would last until the task had run again.
            fetching = self._fetchers.submit(future.result, timeout=5)
        except Exception as error:  # no thread could be started, or the run has ended and nothing is listening
            fetching = Future()
            fetching.set_exception(error)
        fetching.add_done_callback(lambda fetched: self._fetched.put((future, fetched)))

    def _receive(self, future: Any, fetched: Future[bytes]) -> None:
        """Pass a task's fetched results to its workload. A task that was lost with its worker gives none."""
        workload, task = self._in_flight.pop(future)
        try:
            results = pickle.loads(fetched.result())
        except (KilledWorker, CancelledError, TimeoutError) as error:
            self._count_loss(workload, task, error)
            results = []
        except RunError:
            raise
        except Exception as error:
            if is_exhaustion(error):
                raise RunError(exhaustion_message(self.pool.home, error)) from error
            raise RunError(
                f"a worker could not run a task ({error!r}). Check that it has gcomp-harness {build()}."
            ) from error
        workload.accept(task.segments, results)

    def _count_loss(self, workload: Workload, task: Task, error: BaseException) -> None:
        """Count a lost task, and stop the run if the scheduler is gone or the same replicate keeps being lost."""
        first = task.segments[0]
        where = (workload.study.design.name, first.setting, first.start)
        self._losses[where] += 1
        self.pool.require_scheduler()
        if self._losses[where] >= _MOST_LOSSES:
            raise RunError(
                f"workers keep being lost around replicate {first.start} of the setting {first.values} "
                f"({type(error).__name__}). It may need more memory than a job has, or outlast a worker's lifetime."
            )
