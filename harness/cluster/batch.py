"""Start a Dask cluster whose workers are jobs in a batch queue, such as Slurm's.

Dask's scheduler runs in the driver, the process that the user started. The jobs connect to it over TLS, with keys that
are made for the run. `jobs.py` decides when to submit them.
"""

import contextlib
import os
import secrets
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from estimators.support.errors import InputError
from estimators.support.messages import inform
from harness.cluster.credentials import temporary_security
from harness.cluster.dask_logs import quiet_dask, quiet_loop
from harness.cluster.file import ClusterFile
from harness.cluster.jobs import JobPool
from harness.cluster.local import LOOPBACK
from harness.cluster.pool import Pool
from harness.cluster.schedulers import QUEUES
from harness.cluster.scripts import CREDENTIALS, announce_dask_settings, make_script
from harness.cluster.submitter import JobSubmitter


def _driver_address(cluster: ClusterFile) -> str:
    """Return the IP address at which the jobs are to reach the driver, on the interface that the file names, if any."""
    from distributed.utils import get_ip, get_ip_interface

    interface = cluster.scheduler_interface or cluster.interface
    try:
        with warnings.catch_warnings(action="ignore"):
            return str(get_ip_interface(interface) if interface else get_ip())
    except ValueError as error:
        raise InputError(f"{error} If only the nodes have it, also set scheduler_interface.") from None


@contextlib.contextmanager
def _temporary_credentials(folder: Path) -> Iterator[Any]:
    """Make fresh TLS keys, write them into `folder` for the jobs, and yield Dask's `Security` for them.

    Only this user can read the files, and they are deleted when the run ends.
    """
    security = temporary_security()
    try:
        for role, file in CREDENTIALS.items():
            with open(folder / file, "x", opener=lambda path, flags: os.open(path, flags, 0o600)) as handle:
                if os.fstat(handle.fileno()).st_mode & 0o077:
                    raise InputError(f"{folder} cannot keep files private, as TLS keys must be. Use another --out.")
                handle.write(security.get_tls_config_for_role("worker")[role])
        yield security
    finally:
        for file in CREDENTIALS.values():
            (folder / file).unlink(missing_ok=True)


@contextlib.contextmanager
def job_cluster(cluster: ClusterFile, out: Path, most_jobs: int) -> Iterator[Pool]:
    """Start Dask's scheduler, and yield a pool that submits up to `most_jobs` jobs as the work needs them.

    Scripts and logs go in a new folder under `out`/jobs. On exit, any jobs that are left are cancelled.
    """
    from distributed import Client, LocalCluster

    host = _driver_address(cluster)
    run_name = f"gcomp-{secrets.token_hex(4)}"
    folder = out / "jobs" / f"{time.strftime('%Y%m%d-%H%M%S')}-{run_name}"
    folder.mkdir(0o700, parents=True)
    with (
        quiet_dask(),
        _temporary_credentials(folder) as security,
        LocalCluster(
            n_workers=0,
            host=host,
            protocol="tls",
            security=security,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": cluster.dashboard, "dashboard_address": f"{LOOPBACK}:0"},
            silence_logs=False,
        ) as dask_cluster,
        Client(dask_cluster, set_as_default=False) as client,
    ):
        quiet_loop(client)
        scheduler = dask_cluster.scheduler
        inform(f"The driver listens at {scheduler.address}. Job scripts and logs are in {folder}")
        if cluster.dashboard:
            inform(f"Dashboard (needs bokeh): http://{LOOPBACK}:{scheduler.http_server.port}/status")
        queue = QUEUES[str(cluster.scheduler)](folder, run_name, cluster.directives)
        announce_dask_settings(make_script(cluster, scheduler.address, folder, run_name, "job1"))
        submitter = JobSubmitter(
            queue, lambda name: make_script(cluster, scheduler.address, folder, queue.title(name), name)
        )
        with contextlib.closing(JobPool(client, scheduler, cluster, submitter, most_jobs)) as pool:
            yield pool
