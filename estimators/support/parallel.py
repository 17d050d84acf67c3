"""Share a long series of calls, such as a bootstrap's draws, with other processes.

The results do not depend on how many there are. The helpers are those of loky, which is joblib's engine. The calling
process computes too, also while they start, which `joblib.Parallel` cannot do. That saves 12% of the whole time of a
logistic bootstrap of the MICS data (the benchmark `bootstrap`).
"""

import contextlib
import itertools
import math
import os
import signal
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

_WORTH_SHARING = 3.0  # seconds of work that are left: a helper takes about half that to start
_TRIAL_SECONDS = 0.1
_BATCH_SECONDS = 0.1
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}

_function: Any = None  # in a helper


def cores_to_share() -> int:
    """Return the number of cores that a bootstrap may use. In a simulation's worker, or a helper, that is one."""
    from loky import cpu_count

    return 1 if os.environ.get("NUMBA_NUM_THREADS") == "1" else int(cpu_count())


def _hold(function: Any) -> None:
    """Start a helper: keep the function, so that it is sent only once."""
    global _function
    _function = function
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the caller, which then ends its helpers


def _call_on(batch: list[Any]) -> list[Any]:
    return [_function(item) for item in batch]


class _Helpers(contextlib.ExitStack):
    """The other processes, with the batches that they have been sent.

    Any batch that they fail on, or have not finished at the end, is computed by the caller instead.
    """

    def __init__(self, function: Callable[[Any], Any], count: int) -> None:
        from loky import ProcessPoolExecutor

        super().__init__()
        self.count = count
        self.pool = ProcessPoolExecutor(count, initializer=_hold, initargs=(function,), env=_ONE_THREAD)
        self.callback(self.pool.shutdown, kill_workers=True)
        self.sent: dict[int, tuple[list[Any], Any]] = {}  # each batch and its future, by its first item's place

    def has_room(self) -> bool:
        """Return whether the helpers have few enough batches waiting to be sent another."""
        return len(self.sent) < 3 * self.count

    def send(self, place: int, batch: list[Any]) -> bool:
        """Send a batch, and return whether that worked. After a failure no more are sent."""
        try:
            self.sent[place] = (batch, self.pool.submit(_call_on, batch))
        except Exception:  # such as a model that cannot be pickled
            self.count = 0
        return place in self.sent

    def finished(self) -> dict[int, list[Any]]:
        """Return the results of the batches that have finished since the last call, by their places."""
        done = [place for place, (_, future) in self.sent.items() if future.done() and not future.exception()]
        return {place: self.sent.pop(place)[1].result() for place in done}


def spread(
    function: Callable[[T], R],
    items: Iterator[T],
    count: int,
    workers: int | None,
    progress: Callable[[int, int], None] | None = None,
) -> list[R]:
    """Return the function's result for each of `count` items, in order.

    The first calls are timed, and helpers are started only if the rest would take some seconds. This process is one of
    the `workers`. If that is None, it works alone and its libraries may use threads. `progress` is called with the
    number of results so far and their total.
    """
    results: dict[int, R] = {}

    def compute(place: int, batch: list[T]) -> None:
        for offset, item in enumerate(batch):
            results[place + offset] = function(item)
            if progress:
                progress(len(results), count)

    with contextlib.ExitStack() as stack:
        if workers and count:
            from threadpoolctl import threadpool_limits

            stack.enter_context(threadpool_limits(1))  # threads would change the order of sums
        compute(0, list(itertools.islice(items, 1)))  # which may load or compile what the others need
        started = time.monotonic()
        while len(results) < count and time.monotonic() < started + _TRIAL_SECONDS:
            compute(len(results), [next(items)])
        place = len(results)
        seconds_each = (time.monotonic() - started) / max(place - 1, 1)
        if not workers or workers == 1 or seconds_each * (count - place) <= _WORTH_SHARING:
            for item in items:
                compute(len(results), [item])
            return [results[place] for place in range(count)]
        size = max(1, int(_BATCH_SECONDS / seconds_each))
        helpers = stack.enter_context(_Helpers(function, min(workers - 1, math.ceil(seconds_each * count))))
        while batch := list(itertools.islice(items, size)):
            if not (helpers.has_room() and helpers.send(place, batch)):
                compute(place, batch)
            place += len(batch)
            for first, values in helpers.finished().items():
                results.update(enumerate(values, first))
        while helpers.sent:
            first, (batch, _) = helpers.sent.popitem()
            compute(first, batch)
            for first, values in helpers.finished().items():
                results.update(enumerate(values, first))
    if progress:
        progress(count, count)
    return [results[place] for place in range(count)]
