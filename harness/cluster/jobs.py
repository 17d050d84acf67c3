"""Keep the right number of batch jobs serving the driver, and say why when none does.

dask-jobqueue's own clusters never look at the queue, so they wait for ever on a job that dies at start-up.
"""

import contextlib
import itertools
import logging
import math
import os
import secrets
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from estimators.support.errors import InputError, counted
from harness.cluster.file import Cluster
from harness.cluster.local import LOOPBACK, quiet_dask
from harness.cluster.pool import Pool
from harness.cluster.queue import Queue
from harness.cluster.scripts import CREDENTIALS, make_job
from harness.errors import RunError

log = logging.getLogger("gcomp")

_SECONDS_PER_JOB = 60  # an adaptive range asks for the jobs that would finish the work in this time
_ABSENT_SECONDS = 5  # after which a job whose workers have all gone is replaced
_POLL_SECONDS = (2.0, 30.0)  # the queue is asked this often at first, and this seldom in the end
_PAUSE_SECONDS = 60  # before submitting again after trouble, while other jobs carry on
_FALSE_STARTS = 3
_LOG_LINES = 15


@dataclass
class _Job:
    name: str
    id: str
    last_seen: float | None = None  # when it last had a worker connected


class _Jobs(Pool):
    def __init__(self, client: Any, scheduler: Any, cluster: Cluster, queue: Queue) -> None:
        super().__init__(client)
        self.scheduler = scheduler
        self.cluster = cluster
        self.queue = queue
        self.jobs: list[_Job] = []
        self._numbers = itertools.count(1)
        self._false_starts = 0
        self._reason = ""
        self._computed = self._ended_without_progress = 0
        self._poll_gap = _POLL_SECONDS[0]
        self._next_poll = self._paused_until = 0.0

    def workers(self) -> int:
        return len(self.scheduler.workers)

    def state(self) -> str:
        waiting = sum(job.last_seen is None for job in self.jobs)
        queued = f"{counted(waiting, 'job')} queued or starting{f': {self._reason}' if self._reason else ''}"
        return "; ".join([counted(self.workers(), "worker")] * bool(self.workers()) + [queued] * bool(waiting))

    def tend(self, computed: int, seconds_left: float) -> None:
        now = time.monotonic()
        if computed > self._computed:
            self._computed = computed
            self._ended_without_progress = 0
        connected = {str(worker.name).partition("-")[0] for worker in list(self.scheduler.workers.values())}
        for job in list(self.jobs):
            if job.name in connected:
                if job.last_seen is None:
                    self._false_starts = 0
                job.last_seen = now
            elif job.last_seen is not None and now - job.last_seen > _ABSENT_SECONDS:
                self._ended(job)
        least, most = self.cluster.job_range
        wanted = min(max(math.ceil(seconds_left / (_SECONDS_PER_JOB * (self.cluster.cores or 1))), least), most)
        waiting = [job for job in self.jobs if job.last_seen is None]
        if waiting and now >= self._next_poll:
            self._poll(waiting, wanted)
        if len(self.jobs) < wanted and (now >= self._paused_until or not self.jobs):
            self._submit()

    def _drop(self, jobs: list[_Job]) -> None:
        self.queue.cancel([job.id for job in jobs])
        self.jobs = [job for job in self.jobs if job not in jobs]

    def _submit(self) -> None:
        name = f"job{next(self._numbers)}"
        job = make_job(self.cluster, self.scheduler.address, self.queue.folder, self.queue.run_name, name)
        try:
            self.jobs.append(_Job(name, self.queue.submit(job)))
        except RunError as error:
            if not self.jobs:
                raise
            log.warning(f"Going on with {counted(len(self.jobs), 'job')}, as {error}")
            self._paused_until = time.monotonic() + _PAUSE_SECONDS
        self._poll_gap = _POLL_SECONDS[0]
        self._next_poll = time.monotonic() + _POLL_SECONDS[0]

    def _ended(self, job: _Job) -> None:
        self._drop([job])
        self._ended_without_progress += 1
        # As many generations of jobs as there may be false starts.
        if self._ended_without_progress > _FALSE_STARTS * (len(self.jobs) + 1):
            raise RunError(
                "jobs keep ending with no replicate finished. A replicate may outlast a worker's lifetime of "
                f"{self.cluster.lifetime_seconds:,} s, or need more memory than a job has. {self._last_words(job)}"
            )

    def _poll(self, waiting: list[_Job], wanted: int) -> None:
        """Look for jobs that left the queue without ever connecting, and withdraw those not needed."""
        self._next_poll = time.monotonic() + self._poll_gap
        self._poll_gap = min(1.3 * self._poll_gap, _POLL_SECONDS[1])
        if (states := self.queue.states()) is None:
            return
        self._reason = next((states[job.id] for job in waiting if states.get(job.id)), "")
        surplus = len(self.jobs) - 2 * wanted  # twice, as the guess at the work left is rough
        if dead := [job for job in waiting if job.id not in states]:
            self._false_start(dead)
        elif surplus > 0:
            self._drop(waiting[-surplus:])

    def _false_start(self, dead: list[_Job]) -> None:
        self._drop(dead)
        self._false_starts += len(dead)
        if self._false_starts >= _FALSE_STARTS:
            story = f"job {dead[-1].id} ended before any of its workers connected. {self._last_words(dead[-1])}"
            if not self.workers():
                raise RunError(story)
            log.warning(story)
            self._paused_until = time.monotonic() + _PAUSE_SECONDS

    def _last_words(self, job: _Job) -> str:
        folder = self.queue.folder
        patterns = (f"{job.name}.log", f"*-{job.id}.*", f"{job.id}.*", f"*.[oe]{job.id}")
        logs = [path for pattern in patterns for path in folder.glob(pattern)]
        lines = [line for path in logs for line in path.read_text(errors="replace").splitlines()[-_LOG_LINES:]]
        if not lines:
            return f"It left no log in {folder}: it was cancelled, or the nodes cannot write there."
        return "\n  ".join([f"The last lines of its logs, in {folder}:", *lines])

    def close(self) -> None:
        """Cancel the jobs, and wait a little for the queue to show it."""
        ids = {job.id for job in self.jobs}
        self._drop(self.jobs)
        for _ in range(10):
            if not ids & set(self.queue.states() or ()):
                break
            time.sleep(0.5)


def _driver_address(cluster: Cluster) -> str:
    from distributed.utils import get_ip, get_ip_interface

    interface = cluster.scheduler_interface or cluster.interface
    try:
        with warnings.catch_warnings(action="ignore"):
            return str(get_ip_interface(interface) if interface else get_ip())
    except ValueError as error:
        raise InputError(f"{error} If only the nodes have it, also set scheduler_interface.") from None


@contextlib.contextmanager
def _credentials(folder: Path) -> Iterator[Any]:
    """Fresh keys, in files that only this user can read, and that last as long as the run."""
    from distributed import Security

    security = Security.temporary()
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
def job_cluster(cluster: Cluster, out: Path) -> Iterator[Pool]:
    from distributed import Client, LocalCluster

    host = _driver_address(cluster)
    run_name = f"gcomp-{secrets.token_hex(4)}"
    folder = out / "jobs" / f"{time.strftime('%Y%m%d-%H%M%S')}-{run_name}"
    folder.mkdir(0o700, parents=True)
    with (
        quiet_dask(),
        _credentials(folder) as security,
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
        scheduler = dask_cluster.scheduler
        log.info(f"The driver listens at {scheduler.address}. Job scripts and logs are in {folder}")
        if cluster.dashboard:
            log.info(f"Dashboard (needs bokeh): http://{LOOPBACK}:{scheduler.http_server.port}/status")
        with contextlib.closing(
            _Jobs(client, scheduler, cluster, Queue(str(cluster.scheduler), folder, run_name))
        ) as jobs:
            yield jobs
