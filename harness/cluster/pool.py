"""The interface through which the driver, the process that hands out a run's tasks, uses any kind of Dask cluster."""

import contextlib
import time
from typing import TYPE_CHECKING, Any

from harness.cluster.dask_logs import raise_if_exhausted
from harness.errors import RunError

if TYPE_CHECKING:
    from distributed import Client

PATIENCE_SECONDS = 5  # the longest wait for an answer that the run can do without
_RECONNECTING_SECONDS = 10  # the longest wait for a client to connect again


class Pool:
    """A Dask client and the workers behind it.

    The driver submits its tasks through `client`. This class serves a cluster whose workers it does not manage, and
    `JobPool` extends it for batch jobs.
    """

    home = "a worker or the driver"  # the process in which a task's error may have arisen

    def __init__(self, client: "Client") -> None:
        self.client = client
        self._workers = 0
        self._last_counted = -1e9  # long ago, so that the first call counts the workers

    def count_workers(self) -> int:
        """Return how many tasks can run at once. The scheduler is asked at most once a second."""
        raise_if_exhausted()
        if time.monotonic() - self._last_counted > 1:
            self.require_scheduler()
            with contextlib.suppress(OSError):  # a slow answer is not worth holding up the run for
                self._workers = sum(self.client.nthreads(callback_timeout=PATIENCE_SECONDS).values())
            self._last_counted = time.monotonic()
        return self._workers

    def require_scheduler(self) -> None:
        """Raise a `RunError` if the connection to Dask's scheduler is lost for good.

        A client that has lost its connection makes a new one if it can, and is given a while to do so. Its tasks are
        then simply sent again.
        """
        deadline = time.monotonic() + _RECONNECTING_SECONDS
        while self.client.status == "connecting" and time.monotonic() < deadline:
            time.sleep(0.05)
        loop: Any = self.client.loop
        if self.client.status != "running" or not loop.asyncio_loop.is_running():
            raise RunError("the connection to the Dask scheduler was lost. Run the same command to go on.")

    def maintain(self, computed: int, seconds_left: float) -> None:
        """Start or replace workers as the work needs them. This class has nothing to do.

        The driver calls it several times a second, with the number of replicates computed so far and the seconds of
        work that one worker would have left. It may raise a `RunError`.
        """

    def describe_workers(self) -> str:
        """Return a phrase about the workers for the progress display, or "" if there is nothing to say."""
        return "" if self._workers else "waiting for workers"
