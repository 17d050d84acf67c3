"""The choice among a local cluster, a user's own, and batch jobs."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

from annotated_types import Ge, Le

from estimators.support.errors import InputError
from estimators.support.messages import warn
from estimators.support.options import check
from harness.cluster.local import local_cluster, usable_cores
from harness.cluster.open_files import EACH_LOCAL_WORKER, EACH_REMOTE_WORKER, room_for_workers
from harness.cluster.pool import Pool
from harness.options import Placing

_Workers = Annotated[int, Ge(1), Le(1024)]


def _jobs_that_fit(most: int, *, cores: int) -> int:
    room = room_for_workers(most * cores, least=cores, files_each=EACH_REMOTE_WORKER, remedy="Use fewer cores")
    if room // cores < most:
        warn(f"The limit on open files allows only {room // cores:,} jobs of the {most:,}.")
    return room // cores


class Placement:
    """Where the work is to be done, checked before anything starts."""

    def __init__(self, asked: Placing, client: Any = None) -> None:
        options = {"workers": asked.workers, "client": client, "scheduler": asked.scheduler, "cluster": asked.cluster}
        given = [name for name, value in options.items() if value is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each say where to run. Give only one.")
        self.tls = asked.tls is not False
        self.client = client
        self.scheduler = asked.scheduler
        self.jobs = None
        self.workers = 0
        if asked.cluster is not None:
            from harness.cluster.file import read_cluster

            self.jobs = read_cluster(asked.cluster)
            self._most_jobs = _jobs_that_fit(self.jobs.job_range[1], cores=self.jobs.cores or 1)
        elif client is None and asked.scheduler is None:
            wanted = usable_cores() if asked.workers is None else check("workers", asked.workers, _Workers)
            least = 1 if asked.workers is None else wanted
            self.workers = room_for_workers(wanted, least=least, files_each=EACH_LOCAL_WORKER, remedy="Use fewer")
            if self.workers < wanted:
                warn(f"The limit on open files allows only {self.workers:,} workers on the {wanted:,} cores.")
        elif asked.tls:
            raise InputError(
                "tls is for clusters that gcomp starts. An existing cluster's TLS is set in Dask's own settings."
            )

    def start(self, token: str, out: Path) -> contextlib.AbstractContextManager[Pool]:
        if self.jobs:
            from harness.cluster.batch import job_cluster

            return job_cluster(self.jobs, out, self._most_jobs)
        if self.workers:
            return local_cluster(self.workers, tls=self.tls)
        from harness.cluster.existing import existing_cluster

        return existing_cluster(token, self.client, self.scheduler)
