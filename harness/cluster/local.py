"""A Dask cluster on this machine, listening on loopback only.

Its workers live in the driver, and each hands its tasks to one process of its own (see worker.sandbox). So
there is one busy process for each core, and a user's script needs no `__main__` guard.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from estimators.support.messages import LOGGER
from harness.cluster.keys import passing_security
from harness.cluster.pool import Pool

if TYPE_CHECKING:
    from distributed import Client


LOOPBACK = "127.0.0.1"

_QUIET_AND_LEAN = {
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
    """The cores that this process may use, given its affinity and any container limit."""
    from dask.system import cpu_count

    return int(cpu_count())


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Dask logs every lost task and closed connection. The driver deals with those, and says what matters."""
    import distributed  # noqa: F401  (importing it sets the loggers' levels)

    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado.application")]  # noqa: TID251
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def quiet_loop(client: "Client") -> None:
    """For a client that we made. Its event loop reports a timer that Dask left behind on closing whenever Python
    collects it, which may be long after the run."""
    loop: Any = client.loop
    loop.asyncio_loop.set_exception_handler(lambda _, context: LOGGER.debug(f"Dask's event loop: {context}"))


@contextmanager
def local_cluster(workers: int, *, tls: bool) -> Iterator[Pool]:
    import dask
    from distributed import Client, LocalCluster

    with (
        quiet_dask(),
        dask.config.set(_QUIET_AND_LEAN),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=False,
            host=LOOPBACK,
            protocol="tls" if tls else "tcp",
            security=passing_security() if tls else None,
            memory_limit=0,
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
            silence_logs=False,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        quiet_loop(client)
        yield Pool(client)
