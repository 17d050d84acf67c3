"""The choice among a local cluster, a user's own, and batch jobs."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

from annotated_types import Ge, Le

from estimators.errors import InputError
from estimators.validation import check
from harness.cluster.local import local_cluster, usable_cores
from harness.cluster.pool import Pool


class Placement:
    """Where the work is to be done, checked before anything starts."""

    def __init__(self, workers: int | None, tls: bool, client: Any, scheduler: str | None, cluster: Any) -> None:
        options = {"workers": workers, "client": client, "scheduler": scheduler, "cluster": cluster}
        given = [name for name, value in options.items() if value is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each say where to run. Give only one.")
        self.tls, self.client, self.scheduler, self.jobs, self.workers = tls, client, scheduler, None, 0
        if cluster is not None:
            from harness.cluster.file import read_cluster

            self.jobs = read_cluster(cluster)
        elif client is None and scheduler is None:
            self.workers = (
                usable_cores() if workers is None else check("workers", workers, Annotated[int, Ge(1), Le(1024)])
            )
        elif tls:
            raise InputError(
                "tls is for clusters that gcomp starts. An existing cluster's TLS is set in Dask's own settings."
            )

    def start(self, token: str, out: Path) -> contextlib.AbstractContextManager[Pool]:
        if self.jobs:
            from harness.cluster.jobs import job_cluster

            return job_cluster(self.jobs, out)
        if self.workers:
            return local_cluster(self.workers, self.tls)
        from harness.cluster.existing import existing_cluster

        return existing_cluster(token, self.client, self.scheduler)
