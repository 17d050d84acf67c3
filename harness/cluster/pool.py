"""What the driver needs of any cluster."""

import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client


class Pool:
    """A Dask client and the workers behind it."""

    def __init__(self, client: "Client") -> None:
        self.client = client
        self._workers, self._counted = 0, -1e9

    def workers(self) -> int:
        """How many tasks can run at once."""
        if time.monotonic() - self._counted > 1:
            self._workers, self._counted = sum(self.client.nthreads().values()), time.monotonic()
        return self._workers

    def tend(self, computed: int, seconds_left: float) -> None:
        """Called several times a second, with the replicates done and the work left. May raise `RunError`."""

    def state(self) -> str:
        """What the user should know about the workers."""
        return "" if self._workers else "waiting for workers"
