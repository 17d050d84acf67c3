"""Choose where a run's workers are: on a local cluster, on a Dask cluster of the user's own, or in batch jobs.

The driver, the process that the user started, holds sockets and pipes for every worker that it starts. So the system's
limit on open files is raised here, and it caps the number of workers or jobs.
"""

import contextlib
from pathlib import Path
from typing import Annotated, Any

from annotated_types import Ge, Le

from estimators.support.errors import InputError
from estimators.support.messages import warn
from estimators.support.options import check
from harness.cluster.local import local_cluster, usable_cores
from harness.cluster.pool import Pool
from harness.options import Placing

_DRIVERS_OWN_FILES = 100  # files that the driver may have open for itself
_FILES_PER_LOCAL_WORKER = 16
_FILES_PER_REMOTE_WORKER = 5
_USUAL_MOST_FILES = 10_240  # macOS allows no more, whatever its hard limit says

_WorkerCount = Annotated[int, Ge(1), Le(1024)]


def _workers_that_fit(wanted: int, *, least: int, files_each: int, remedy: str) -> int:
    """Raise the limit on open files, and return how many of the `wanted` workers it allows.

    If it allows fewer than `least`, raise an `InputError` that offers the `remedy`.
    """
    try:
        import resource
    except ImportError:  # Windows has no such limit on sockets
        return wanted
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return wanted
    needed = _DRIVERS_OWN_FILES + wanted * files_each
    # Dask's own scheduler takes half of the hard limit.
    limits = [needed, _USUAL_MOST_FILES] if hard == resource.RLIM_INFINITY else [min(needed, hard), hard // 2]
    # Try the highest limit first. Once one has been granted, the lower ones are passed over.
    for limit in sorted({*limits, min(_USUAL_MOST_FILES, max(limits))}, reverse=True):
        with contextlib.suppress(OSError, ValueError):
            if limit > soft:
                resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
                soft = limit
    room = max((soft - _DRIVERS_OWN_FILES) // files_each, 1)
    if room < least:
        least_files = _DRIVERS_OWN_FILES + least * files_each
        raise InputError(
            f"{least:,} workers need about {least_files:,} open files, and this system allows "
            f"{soft:,}, which is enough for {room:,}. {remedy}, or have the hard limit (ulimit -Hn) raised."
        )
    return min(wanted, room)


def _jobs_that_fit(most: int, *, cores: int) -> int:
    """Return how many jobs of this many cores the limit on open files allows. Warn if that is below `most`."""
    room = _workers_that_fit(most * cores, least=cores, files_each=_FILES_PER_REMOTE_WORKER, remedy="Use fewer cores")
    if room // cores < most:
        warn(f"The limit on open files allows only {room // cores:,} jobs of the {most:,}.")
    return room // cores


class Placement:
    """The place where a run's work is to be done.

    Making one checks the options and starts nothing, so a dry run can use it too. `start` then gives the workers.
    """

    def __init__(self, asked: Placing, client: Any = None) -> None:
        options = {"workers": asked.workers, "client": client, "scheduler": asked.scheduler, "cluster": asked.cluster}
        given = [name for name, value in options.items() if value is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each say where to run. Give only one.")
        self.tls = asked.tls is not False
        self.client = client
        self.scheduler = asked.scheduler  # the address or scheduler file of an existing Dask cluster
        self.cluster_file = None  # stays None unless the workers are batch jobs
        self.workers = 0  # the number of local workers, which stays 0 unless the cluster is local
        if asked.cluster is not None:
            from harness.cluster.file import read_cluster

            self.cluster_file = read_cluster(asked.cluster)
            self._most_jobs = _jobs_that_fit(self.cluster_file.job_range.most, cores=self.cluster_file.cores or 1)
        elif client is None and asked.scheduler is None:
            wanted = usable_cores() if asked.workers is None else check("workers", asked.workers, _WorkerCount)
            least = 1 if asked.workers is None else wanted  # a number that the user gave is never lowered
            self.workers = _workers_that_fit(
                wanted, least=least, files_each=_FILES_PER_LOCAL_WORKER, remedy="Use fewer"
            )
            if self.workers < wanted:
                warn(f"The limit on open files allows only {self.workers:,} workers on the {wanted:,} cores.")
        elif asked.tls:
            raise InputError(
                "tls is for clusters that gcomp starts. An existing cluster's TLS is set in Dask's own settings."
            )

    def start(self, token: str, out: Path) -> contextlib.AbstractContextManager[Pool]:
        """Return a context manager that starts the cluster, or connects to it, and yields its pool.

        `token` identifies the run. Batch jobs keep their scripts and logs under the folder `out`.
        """
        if self.cluster_file:
            from harness.cluster.batch import job_cluster

            return job_cluster(self.cluster_file, out, self._most_jobs)
        if self.workers:
            return local_cluster(self.workers, tls=self.tls)
        from harness.cluster.existing import existing_cluster

        return existing_cluster(token, self.client, self.scheduler)
