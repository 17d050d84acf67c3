"""Start a Dask cluster on this machine, which listens on loopback only. This is where a study runs by default.

Its workers live in the driver, the process that the user started, and each hands its tasks to one child process of its
own (see `harness.worker.isolation`). So there is one busy process for each core, and a user's script needs no
`__main__` guard.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from harness.cluster.credentials import temporary_security
from harness.cluster.dask_logs import quiet_dask, quiet_loop
from harness.cluster.pool import Pool
from harness.errors import RunError

if TYPE_CHECKING:
    from distributed import Client, Worker

LOOPBACK = "127.0.0.1"

#: These turn off, or slow down, the monitoring and housekeeping that a cluster inside one process does not need.
_DASK_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.worker-ttl": None,  # a laptop may sleep
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing-interval": "500ms",
    "distributed.admin.tick.interval": "1s",
}


def usable_cores() -> int:
    """Return the number of cores that this process may use, given its affinity and any container limit."""
    from dask.system import cpu_count

    return int(cpu_count())


class _LocalPool(Pool):
    """The workers that live in the driver. Nothing would replace them, so the run cannot wait for that."""

    home = "the driver"

    def __init__(self, client: "Client", workers: Iterable["Worker"]) -> None:
        super().__init__(client)
        self._own = list(workers)

    def maintain(self, computed: int, seconds_left: float) -> None:
        """Raise a `RunError` if all the workers have ended."""
        if all(worker.status.name in ("closing", "closed", "failed") for worker in self._own):
            raise RunError("the local workers have all ended. Run the same command to go on.")


@contextmanager
def local_cluster(workers: int, *, tls: bool) -> Iterator[Pool]:
    """Start a cluster of this many workers, yield its pool, and close it on exit.

    With `tls`, other users of the machine cannot connect to it.
    """
    import dask
    from distributed import Client, LocalCluster

    with (
        quiet_dask(),
        dask.config.set(_DASK_SETTINGS),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=False,
            host=LOOPBACK,
            protocol="tls" if tls else "tcp",
            security=temporary_security() if tls else None,
            memory_limit=0,
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
            silence_logs=False,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        quiet_loop(client)
        yield _LocalPool(client, cluster.workers.values())
