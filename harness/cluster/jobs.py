"""Keep the right number of batch jobs serving the driver, and say why when none does.

Jobs are submitted as the work needs them, and replaced when they end. dask-jobqueue's own clusters never look at the
queue, so they wait for ever on a job that dies at start-up. Here the queue is listed while any job has yet to connect.
A job that ends before any of its workers connects is called a *failed start*.
"""

import contextlib
import math
import time
from dataclasses import dataclass
from typing import Any

from estimators.support.errors import counted
from estimators.support.messages import warn
from harness.cluster.file import ClusterFile
from harness.cluster.pool import Pool
from harness.cluster.queue import JobId, JobStatus
from harness.cluster.submitter import JobSubmitter
from harness.errors import RunError

_SECONDS_PER_JOB = 60  # an adaptive range asks for the jobs that would finish the work in this time
_ABSENT_SECONDS = 5  # after which a job whose workers have all gone is replaced
_FIRST_POLL_SECONDS = 2.0  # between listings of the queue, just after a submission
_LONGEST_POLL_SECONDS = 30.0  # to which that gap grows
_PAUSE_SECONDS = 60  # before submitting again after trouble, while other jobs carry on
_MOST_FAILED_STARTS = 3  # jobs in a row that end before they connect, at which the user is told
_LOG_LINES = 15  # shown from the end of each of a failed job's logs


@dataclass
class _Job:
    """A job that has been submitted, and what is known of it. Its times are those of `time.monotonic`."""

    name: str  # such as job3, which also begins the names of its workers
    id: JobId
    connected: float = 0.0  # when it first had a worker
    last_seen: float | None = None  # when it last had a worker connected; None while it is queued or starting
    # Whether the last listing lacked it. It takes two to count as gone, as a busy scheduler may list a job late.
    was_unlisted: bool = False
    reason: str = ""  # why it ended, if the batch scheduler says


class JobPool(Pool):
    """A pool whose workers run in batch jobs.

    It starts with none. The driver's calls of `maintain` submit and replace them, and `close` cancels those that are
    left.
    """

    def __init__(
        self, client: Any, scheduler: Any, cluster: ClusterFile, submitter: JobSubmitter, most_jobs: int
    ) -> None:
        super().__init__(client)
        self.scheduler = scheduler  # Dask's, which runs in this process
        self.cluster = cluster
        self.submitter = submitter
        self.queue = submitter.queue
        self.most_jobs = most_jobs
        self.jobs: list[_Job] = []
        self._failed_starts = 0  # since a job last connected
        self._reason = ""  # why the queued jobs wait, if that is known
        self._computed = 0
        self._ended_without_progress = 0  # the jobs that have ended since a replicate was last finished
        self._poll_gap = _FIRST_POLL_SECONDS
        self._next_poll = self._paused_until = 0.0

    def count_workers(self) -> int:
        """Return the number of workers that are connected, each of which runs one task at a time."""
        return len(self.scheduler.workers)

    def describe_workers(self) -> str:
        """Return a phrase that counts the workers and the waiting jobs, and says why those wait if that is known."""
        waiting = sum(job.last_seen is None for job in self.jobs)
        workers = self.count_workers()
        parts = [counted(workers, "worker")] if workers else []
        if waiting:
            reason = f": {self._reason}" if self._reason else ""
            parts.append(f"{counted(waiting, 'job')} queued or starting{reason}")
        return "; ".join(parts)

    def maintain(self, computed: int, seconds_left: float) -> None:
        """Follow the jobs as they connect and end, and submit one more if the work that is left needs it.

        Raise a `RunError` if the run cannot go on, because jobs keep failing or none can be submitted.
        """
        now = time.monotonic()
        if computed > self._computed:
            self._computed = computed
            self._ended_without_progress = 0
        connected = {str(worker.name).partition("-")[0] for worker in list(self.scheduler.workers.values())}
        for job in list(self.jobs):
            if job.name in connected:
                if job.last_seen is None:
                    self._failed_starts = 0
                    job.connected = now
                job.last_seen = now
            elif job.last_seen is not None and now - job.last_seen > _ABSENT_SECONDS:
                self._handle_ended(job)
        needed = math.ceil(seconds_left / (_SECONDS_PER_JOB * (self.cluster.cores or 1)))
        wanted = min(max(needed, self.cluster.job_range.least), self.most_jobs)
        waiting = [job for job in self.jobs if job.last_seen is None]
        if waiting and now >= self._next_poll:
            self._poll(waiting, wanted)
        if len(self.jobs) < wanted and (now >= self._paused_until or not self.jobs):
            self._submit()
        self.submitter.tidy()

    def _cancel(self, jobs: list[_Job]) -> None:
        """Cancel these jobs, and stop following them."""
        self.submitter.cancel([job.id for job in jobs])
        self.jobs = [job for job in self.jobs if job not in jobs]

    def _submit(self) -> None:
        """Try to submit one job. A lasting fault ends the run if it has no jobs, and otherwise pauses submissions."""
        try:
            submitted = self.submitter.submit()
            if submitted:
                self.jobs.append(_Job(name=submitted.name, id=submitted.id))
                self._poll_gap = _FIRST_POLL_SECONDS
                self._next_poll = time.monotonic() + _FIRST_POLL_SECONDS
        except RunError as error:
            if not self.jobs:
                raise
            warn(f"Going on with {counted(len(self.jobs), 'job')}, as {error}")
            self._paused_until = time.monotonic() + _PAUSE_SECONDS

    def _handle_ended(self, job: _Job) -> None:
        """Cancel a job whose workers have all gone, and end the run if jobs keep ending with no replicate finished."""
        if time.monotonic() < job.connected + self.cluster.lifetime_seconds / 2:  # so it has not simply retired
            with contextlib.suppress(RunError):
                self._record_reason(job, self.queue.statuses([job.id]).get(job.id))
        self._cancel([job])
        self._ended_without_progress += 1
        # The whole set of jobs may be replaced as many times as there may be failed starts.
        if self._ended_without_progress > _MOST_FAILED_STARTS * (len(self.jobs) + 1):
            raise RunError(
                "jobs keep ending with no replicate finished. A replicate may outlast a worker's lifetime of "
                f"{self.cluster.lifetime_seconds:,} s, or need more memory than a job has. {self._describe_end(job)}"
            )

    def _record_reason(self, job: _Job, status: JobStatus | None) -> None:
        """Keep the batch scheduler's reason why a job cannot run, if it gives one, and warn the user of it."""
        if status and status.reason and not status.may_run:
            job.reason = status.reason
            warn(f"The scheduler says of job {job.id.number}: {status.reason}")

    def _poll(self, waiting: list[_Job], wanted: int) -> None:
        """List the queue to find waiting jobs that have ended without ever connecting, and withdraw any not needed."""
        started = time.monotonic()
        try:
            statuses = self.queue.statuses([job.id for job in waiting])
        except RunError as error:
            self._reason = f"the queue cannot be listed ({' '.join(str(error).split())})"
            return
        finally:
            # The wait is at least ten times what the listing took, so that a slow queue does not hold up the driver.
            self._next_poll = time.monotonic() + max(self._poll_gap, 10 * (time.monotonic() - started))
            self._poll_gap = min(1.3 * self._poll_gap, _LONGEST_POLL_SECONDS)
        self._reason = next((each.reason for each in statuses.values() if each.may_run and each.reason), "")
        dead = []
        for job in waiting:
            status = statuses.get(job.id)
            self._record_reason(job, status)
            is_dead = job.was_unlisted if status is None else not status.may_run
            if is_dead:
                dead.append(job)
            job.was_unlisted = status is None
        surplus = len(self.jobs) - 2 * wanted  # twice, as the guess at the work left is rough
        if dead:
            self._handle_failed_starts(dead)
        elif surplus > 0:
            self._cancel(waiting[-surplus:])

    def _handle_failed_starts(self, dead: list[_Job]) -> None:
        """Cancel and count jobs that ended before they connected.

        Too many in a row end the run if it has no workers. If it has some, they draw a warning and pause submissions.
        """
        self._cancel(dead)
        self._failed_starts += len(dead)
        if self._failed_starts >= _MOST_FAILED_STARTS:
            message = (
                f"job {dead[-1].id.number} ended before any of its workers connected. {self._describe_end(dead[-1])}"
            )
            if not self.count_workers():
                raise RunError(message)
            warn(message)
            self._paused_until = time.monotonic() + _PAUSE_SECONDS

    def _describe_end(self, job: _Job) -> str:
        """Return what is known of why a job ended: the batch scheduler's reason, and the last lines of its logs."""
        folder = self.queue.folder
        number = job.id.number
        # The job's own log, and the names under which the schedulers keep its output.
        patterns = (f"{job.name}.log", f"*-{number}.*", f"{number}.*", f"*.[oe]{number}")
        logs = [path for pattern in patterns for path in folder.glob(pattern)]
        lines = [line for path in logs for line in path.read_text(errors="replace").splitlines()[-_LOG_LINES:]]
        said = f"The scheduler says: {job.reason}. " if job.reason else ""
        if not lines:
            return said or f"It left no log in {folder}: it was cancelled, or the nodes cannot write there."
        return "\n  ".join([f"{said}The last lines of its logs, in {folder}:", *lines])

    def close(self) -> None:
        """Cancel all the jobs of the run."""
        self.submitter.close([job.id for job in self.jobs])
