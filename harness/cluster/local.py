"""Start a Dask cluster on this machine, which listens on loopback only. This is where a study runs by default.

Its workers live in the driver, the process that the user started, and each hands its tasks to one child process of its
own (see `harness.worker.isolation`). So there is one busy process for each core, and a user's script needs no
`__main__` guard. The functions that silence Dask's logs serve the other kinds of cluster too.
"""

import datetime
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from estimators.support.messages import LOGGER
from harness.cluster.pool import Pool

if TYPE_CHECKING:
    from distributed import Client, Security

LOOPBACK = "127.0.0.1"

_TLS_ROLES = ("client", "scheduler", "worker")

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


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Silence Dask's loggers while the context lasts.

    Dask logs every lost task and closed connection. The driver deals with those, and says what matters.
    """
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
    """Send the errors of a client's event loop to the debug log. Use this only on a client that the harness made.

    Dask leaves a timer behind on closing, which the loop reports whenever Python collects it. That may be long after
    the run.
    """
    loop: Any = client.loop
    loop.asyncio_loop.set_exception_handler(lambda _, context: LOGGER.debug(f"Dask's event loop: {context}"))


def _temporary_security() -> "Security":
    """Return TLS settings with a key and a self-signed certificate for one run, which are held only in memory.

    The key is on an elliptic curve. Dask's own temporary keys are RSA, which is slow to make.
    """
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec
    from distributed import Security

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "gcomp")])
    now = datetime.datetime.now(datetime.UTC)
    unsigned = x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
    unsigned = unsigned.not_valid_before(now - datetime.timedelta(days=1))
    unsigned = unsigned.not_valid_after(now + datetime.timedelta(days=365))
    pem = serialization.Encoding.PEM
    certificate = unsigned.sign(key, hashes.SHA256()).public_bytes(pem).decode()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()).decode()
    parts = {"key": private, "cert": certificate}
    pairs = {f"tls_{role}_{part}": text for role in _TLS_ROLES for part, text in parts.items()}
    return Security(require_encryption=True, tls_ca_file=certificate, **pairs)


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
            security=_temporary_security() if tls else None,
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
