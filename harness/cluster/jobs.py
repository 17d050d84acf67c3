"""Keep the right number of batch jobs serving the driver, and say why when none does.

dask-jobqueue's own clusters never look at the queue, so they wait for ever on a job that dies at start-up.
"""

import contextlib
import math
import time
from dataclasses import dataclass
from typing import Any

from estimators.support.errors import counted
from estimators.support.messages import warn
from harness.cluster.file import Cluster
from harness.cluster.pool import Pool
from harness.cluster.queue import JobId, Status
from harness.cluster.submitter import JobSubmitter
from harness.errors import RunError

_SECONDS_PER_JOB = 60  # an adaptive range asks for the jobs that would finish the work in this time
_ABSENT_SECONDS = 5  # after which a job whose workers have all gone is replaced
_POLL_SECONDS = (2.0, 30.0)  # the queue is asked this often at first, and this seldom in the end
_PAUSE_SECONDS = 60  # before submitting again after trouble, while other jobs carry on
_FALSE_STARTS = 3
_LOG_LINES = 15


@dataclass
class _Job:
    name: str
    id: JobId
    connected: float = 0.0  # when it first had a worker
    last_seen: float | None = None  # when it last had a worker connected
    was_unlisted: bool = False  # once is not enough, as a busy scheduler may list a job late
    reason: str = ""  # the scheduler's, for its end


class Jobs(Pool):
    def __init__(self, client: Any, scheduler: Any, cluster: Cluster, submitter: JobSubmitter, most: int) -> None:
        super().__init__(client)
        self.scheduler = scheduler
        self.cluster = cluster
        self.submitter = submitter
        self.queue = submitter.queue
        self.most = most
        self.jobs: list[_Job] = []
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
                    job.connected = now
                job.last_seen = now
            elif job.last_seen is not None and now - job.last_seen > _ABSENT_SECONDS:
                self._ended(job)
        least, _ = self.cluster.job_range
        wanted = min(max(math.ceil(seconds_left / (_SECONDS_PER_JOB * (self.cluster.cores or 1))), least), self.most)
        waiting = [job for job in self.jobs if job.last_seen is None]
        if waiting and now >= self._next_poll:
            self._poll(waiting, wanted)
        if len(self.jobs) < wanted and (now >= self._paused_until or not self.jobs):
            self._submit()
        self.submitter.tidy()

    def _drop(self, jobs: list[_Job]) -> None:
        self.submitter.cancel([job.id for job in jobs])
        self.jobs = [job for job in self.jobs if job not in jobs]

    def _submit(self) -> None:
        try:
            if submitted := self.submitter.submit():
                self.jobs.append(_Job(*submitted))
                self._poll_gap = _POLL_SECONDS[0]
                self._next_poll = time.monotonic() + _POLL_SECONDS[0]
        except RunError as error:
            if not self.jobs:
                raise
            warn(f"Going on with {counted(len(self.jobs), 'job')}, as {error}")
            self._paused_until = time.monotonic() + _PAUSE_SECONDS

    def _ended(self, job: _Job) -> None:
        if time.monotonic() < job.connected + self.cluster.lifetime_seconds / 2:  # so it has not simply retired
            with contextlib.suppress(RunError):
                self._note_reason(job, self.queue.statuses([job.id]).get(job.id))
        self._drop([job])
        self._ended_without_progress += 1
        # As many generations of jobs as there may be false starts.
        if self._ended_without_progress > _FALSE_STARTS * (len(self.jobs) + 1):
            raise RunError(
                "jobs keep ending with no replicate finished. A replicate may outlast a worker's lifetime of "
                f"{self.cluster.lifetime_seconds:,} s, or need more memory than a job has. {self._last_words(job)}"
            )

    def _note_reason(self, job: _Job, status: Status | None) -> None:
        if status and status.reason and not status.may_run:
            job.reason = status.reason
            warn(f"The scheduler says of job {job.id.number}: {status.reason}")

    def _poll(self, waiting: list[_Job], wanted: int) -> None:
        """Look for jobs that left the queue without ever connecting, and withdraw those not needed."""
        started = time.monotonic()
        try:
            statuses = self.queue.statuses([job.id for job in waiting])
        except RunError as error:
            self._reason = f"the queue cannot be listed ({' '.join(str(error).split())})"
            return
        finally:
            self._next_poll = time.monotonic() + max(self._poll_gap, 10 * (time.monotonic() - started))
            self._poll_gap = min(1.3 * self._poll_gap, _POLL_SECONDS[1])
        self._reason = next((each.reason for each in statuses.values() if each.may_run and each.reason), "")
        dead = []
        for job in waiting:
            status = statuses.get(job.id)
            self._note_reason(job, status)
            if job.was_unlisted if status is None else not status.may_run:
                dead.append(job)
            job.was_unlisted = status is None
        surplus = len(self.jobs) - 2 * wanted  # twice, as the guess at the work left is rough
        if dead:
            self._false_start(dead)
        elif surplus > 0:
            self._drop(waiting[-surplus:])

    def _false_start(self, dead: list[_Job]) -> None:
        self._drop(dead)
        self._false_starts += len(dead)
        if self._false_starts >= _FALSE_STARTS:
            story = f"job {dead[-1].id.number} ended before any of its workers connected. {self._last_words(dead[-1])}"
            if not self.workers():
                raise RunError(story)
            warn(story)
            self._paused_until = time.monotonic() + _PAUSE_SECONDS

    def _last_words(self, job: _Job) -> str:
        folder = self.queue.folder
        number = job.id.number
        patterns = (f"{job.name}.log", f"*-{number}.*", f"{number}.*", f"*.[oe]{number}")
        logs = [path for pattern in patterns for path in folder.glob(pattern)]
        lines = [line for path in logs for line in path.read_text(errors="replace").splitlines()[-_LOG_LINES:]]
        said = f"The scheduler says: {job.reason}. " if job.reason else ""
        if not lines:
            return said or f"It left no log in {folder}: it was cancelled, or the nodes cannot write there."
        return "\n  ".join([f"{said}The last lines of its logs, in {folder}:", *lines])

    def close(self) -> None:
        self.submitter.close([job.id for job in self.jobs])
