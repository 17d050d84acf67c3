"""What the driver needs of any cluster."""

import contextlib
import time
from typing import TYPE_CHECKING

from harness.errors import RunError

if TYPE_CHECKING:
    from distributed import Client

PATIENCE_SECONDS = 5
_RECONNECTING_SECONDS = 10


class Pool:
    """A Dask client and the workers behind it."""

    def __init__(self, client: "Client") -> None:
        self.client = client
        self._workers = 0
        self._counted = -1e9

    def workers(self) -> int:
        """How many tasks can run at once."""
        if time.monotonic() - self._counted > 1:
            self.require_scheduler()
            with contextlib.suppress(OSError):  # a slow answer is not worth holding up the run for
                self._workers = sum(self.client.nthreads(callback_timeout=PATIENCE_SECONDS).values())
            self._counted = time.monotonic()
        return self._workers

    def require_scheduler(self) -> None:
        """A client that has lost its connection makes a new one if it can. Its tasks are then simply sent again."""
        deadline = time.monotonic() + _RECONNECTING_SECONDS
        while self.client.status == "connecting" and time.monotonic() < deadline:
            time.sleep(0.05)
        if self.client.status != "running":
            raise RunError("the connection to the Dask scheduler was lost. Run the same command to go on.")

    def tend(self, computed: int, seconds_left: float) -> None:
        """Called several times a second, with the replicates done and the work left. May raise `RunError`."""

    def state(self) -> str:
        """What the user should know about the workers."""
        return "" if self._workers else "waiting for workers"
