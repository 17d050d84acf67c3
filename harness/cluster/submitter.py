"""Submit and cancel batch jobs despite a scheduler's transient faults, with none made twice and none left behind.

A fault is *transient* if the scheduler was only busy or out of reach. A submission that times out may have made a job,
or may make one yet, and is called *unconfirmed*. Its job is looked for before another is submitted. If it is not found
it is still looked for afterwards, to be cancelled.
"""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from estimators.support.messages import inform, warn
from harness.cluster.queue import JobId, Queue, TransientFault
from harness.cluster.scripts import Script
from harness.errors import RunError

RETRY_SECONDS = (2, 4, 8, 16, 30, 30, 30)  # the waits after transient faults in a row; one more counts as lasting
_CLOSING_SECONDS = (0.5,) * 10 + (2, 4, 8, 16)  # the waits between attempts to cancel the jobs at the end
_MOST_CLOSING_SECONDS = 60
_LATE_SECONDS = 600  # after which a submission that was not found is looked for only once more, at the end
_TIDYING_SECONDS = 10  # the least time between two rounds of `tidy`


class SubmittedJob(NamedTuple):
    """A job that the scheduler has accepted."""

    name: str  # the harness's own, such as job3
    id: JobId


class JobSubmitter:
    """The submitter and canceller of one run's jobs. `make_script` gives the script for a job's name.

    Call `submit` whenever another job is wanted, `tidy` often, and `close` at the end. Only `close` sleeps between
    attempts, so that the driver can go on serving its workers.
    """

    def __init__(self, queue: Queue, make_script: Callable[[str], Script]) -> None:
        self.queue = queue
        self.make_script = make_script
        self._submitted = 0  # the submissions tried so far, by which jobs are numbered
        self._faults = 0  # transient ones, in a row
        self._next_try = self._next_tidying = 0.0
        self._unconfirmed: str | None = None  # the name of the last submission, if its fate is unknown
        self._not_found: dict[str, float] = {}  # earlier such names, and when each was given up
        # The latest names that seemed to be rejected. They are looked for at the end, in case they made jobs after all.
        self._rejected: deque[str] = deque(maxlen=3)
        self._to_cancel: list[JobId] = []  # jobs that are to be cancelled, until a listing shows that they have gone

    def submit(self) -> SubmittedJob | None:
        """Submit one job and return it, or return None while a transient fault is being waited out.

        Raise a `RunError` if the scheduler rejects the job, or if the fault lasts.
        """
        if time.monotonic() < self._next_try:
            return None
        try:
            job = self._recover_unconfirmed() or self._submit_new()
        except TransientFault as fault:
            if self._faults == len(RETRY_SECONDS):
                self._faults = 0
                raise RunError(f"the scheduler has not taken a job in {sum(RETRY_SECONDS)} s. {fault}") from None
            if not self._faults:
                warn(f"Trying again in a moment, as {fault}")
            self._next_try = time.monotonic() + RETRY_SECONDS[self._faults]
            self._faults += 1
            return None
        self._faults = 0
        return job

    def _recover_unconfirmed(self) -> SubmittedJob | None:
        """Return the job that the last submission made, if that is unconfirmed and its job is found. Else return None.

        If the submission made several jobs, all but the first are cancelled.
        """
        name = self._unconfirmed
        if name is None:
            return None
        jobs = self._find(name)
        self._unconfirmed = None
        if not jobs:
            self._not_found[name] = time.monotonic()
            return None
        self.cancel(jobs[1:])
        return SubmittedJob(name, jobs[0])

    def _find(self, name: str) -> list[JobId]:
        """Return the ids of the jobs that were submitted under this name.

        If the search fails for a lasting reason, nobody can ever tell, and there is taken to be no such job.
        """
        try:
            return self.queue.find(name)
        except TransientFault:
            raise
        except RunError:
            return []

    def _submit_new(self) -> SubmittedJob:
        """Submit a job under the next name. If that fails, keep the name, so that its job can be looked for."""
        self._submitted += 1
        name = f"job{self._submitted}"
        try:
            return SubmittedJob(name, self.queue.submit(self.make_script(name)))
        except (TransientFault, KeyboardInterrupt):
            self._unconfirmed = name
            raise
        except RunError:
            self._rejected.append(name)
            raise

    def cancel(self, jobs: Sequence[JobId]) -> None:
        """Cancel these jobs. If that fails, or if earlier ones are still to be cancelled, leave them for `tidy`."""
        with contextlib.suppress(RunError):
            if not self._to_cancel:
                self.queue.cancel(jobs)
                return
        self._to_cancel += jobs

    def tidy(self) -> None:
        """Now and then, cancel what could not be cancelled before, and jobs that have turned up late."""
        started = time.monotonic()
        if started < self._next_tidying:
            return
        with contextlib.suppress(RunError):
            self._find_late_jobs([name for name, since in self._not_found.items() if started < since + _LATE_SECONDS])
            self._cancel_pending()
        # A scheduler that is slow to answer must not keep the driver from its workers.
        self._next_tidying = time.monotonic() + max(_TIDYING_SECONDS, 10 * (time.monotonic() - started))

    def _find_late_jobs(self, names: list[str]) -> None:
        """Look again for the jobs of submissions that were given up, and mark any that are found for cancelling."""
        for name in names:
            jobs = self._find(name)
            if jobs:
                self._to_cancel += jobs
                del self._not_found[name]

    def _cancel_pending(self) -> None:
        """Try to cancel the marked jobs, and keep those still in the queue. Only a listing shows that it has worked."""
        with contextlib.suppress(RunError):
            self.queue.cancel(self._to_cancel)
        statuses = self.queue.statuses(self._to_cancel)
        self._to_cancel = [job for job, status in statuses.items() if status.may_run or status.is_stuck]

    def close(self, jobs: Sequence[JobId]) -> None:
        """Cancel these jobs and any strays, and wait a little for the queue to show it. Warn if some may be left."""
        self._not_found |= dict.fromkeys(filter(None, [self._unconfirmed, *self._rejected]), 0.0)
        self._to_cancel += jobs
        deadline = time.monotonic() + _MOST_CLOSING_SECONDS
        has_looked = False
        for seconds in _CLOSING_SECONDS:
            with contextlib.suppress(TransientFault):
                self._find_late_jobs([] if has_looked else list(self._not_found))
                has_looked = True
            with contextlib.suppress(RunError):
                self._cancel_pending()
            if has_looked and not self._to_cancel:
                return
            if time.monotonic() > deadline:
                break
            if seconds > 1:
                inform("Waiting for the scheduler to cancel the jobs.")
            time.sleep(seconds)
        remedy = self.queue.how_to_cancel(self._to_cancel) or f"look for those from {self.queue.folder}"
        warn(f"Jobs may still be in the queue. Each ends a minute after it starts. To cancel them: {remedy}")
