"""Submit and cancel jobs through a scheduler's passing faults, with none made twice and none left behind.

A submission that times out may have made a job, or may make one yet. So its job is looked for before another is
submitted, and is still looked for afterwards, to be cancelled.
"""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Sequence

from estimators.support.messages import inform, warn
from harness.cluster.queue import JobId, PassingFault, Queue
from harness.cluster.scripts import Script
from harness.errors import RunError

RETRY_SECONDS = (2, 4, 8, 16, 30, 30, 30)
_CLOSING_SECONDS = (0.5,) * 10 + (2, 4, 8, 16)
_MOST_CLOSING_SECONDS = 60
_LATE_SECONDS = 600  # after which a submission that was not found is looked for only once more, at the end
_TIDYING_SECONDS = 10


class JobSubmitter:
    def __init__(self, queue: Queue, make_script: Callable[[str], Script]) -> None:
        self.queue = queue
        self.make_script = make_script
        self._submitted = 0
        self._faults = 0  # in a row
        self._next_try = self._next_tidying = 0.0
        self._in_doubt: str | None = None  # the name of the last submission, if its fate is unknown
        self._not_found: dict[str, float] = {}  # earlier ones, and when they were given up
        self._rejected: deque[str] = deque(maxlen=3)  # the latest, in case their fault was not what it seemed
        self._to_cancel: list[JobId] = []

    def submit(self) -> tuple[str, JobId] | None:
        """A new job's name and id, or None while it waits out a fault. A lasting fault is a `RunError`."""
        if time.monotonic() < self._next_try:
            return None
        try:
            job = self._adopt() or self._submit_anew()
        except PassingFault as fault:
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

    def _adopt(self) -> tuple[str, JobId] | None:
        if (name := self._in_doubt) is None:
            return None
        jobs = self._find(name)
        self._in_doubt = None
        if not jobs:
            self._not_found[name] = time.monotonic()
            return None
        self.cancel(jobs[1:])
        return name, jobs[0]

    def _find(self, name: str) -> list[JobId]:
        """A scheduler that can never say has no such job, as far as anyone can tell."""
        try:
            return self.queue.find(name)
        except PassingFault:
            raise
        except RunError:
            return []

    def _submit_anew(self) -> tuple[str, JobId]:
        self._submitted += 1
        name = f"job{self._submitted}"
        try:
            return name, self.queue.submit(self.make_script(name))
        except (PassingFault, KeyboardInterrupt):
            self._in_doubt = name
            raise
        except RunError:
            self._rejected.append(name)
            raise

    def cancel(self, jobs: Sequence[JobId]) -> None:
        """While earlier ones wait to be cancelled again, these join them."""
        with contextlib.suppress(RunError):
            if not self._to_cancel:
                self.queue.cancel(jobs)
                return
        self._to_cancel += jobs

    def tidy(self) -> None:
        """Now and then, cancel what could not be cancelled, and jobs that have turned up late."""
        if (started := time.monotonic()) < self._next_tidying:
            return
        with contextlib.suppress(RunError):
            self._collect([name for name, since in self._not_found.items() if started < since + _LATE_SECONDS])
            self._cancel_what_is_left()
        # A scheduler that is slow to answer must not keep the driver from its workers.
        self._next_tidying = time.monotonic() + max(_TIDYING_SECONDS, 10 * (time.monotonic() - started))

    def _collect(self, names: list[str]) -> None:
        for name in names:
            if jobs := self._find(name):
                self._to_cancel += jobs
                del self._not_found[name]

    def _cancel_what_is_left(self) -> None:
        """Only a listing shows that it has worked."""
        with contextlib.suppress(RunError):
            self.queue.cancel(self._to_cancel)
        statuses = self.queue.statuses(self._to_cancel)
        self._to_cancel = [job for job, status in statuses.items() if status.may_run or status.is_stuck]

    def close(self, jobs: Sequence[JobId]) -> None:
        """Cancel all, and wait a little for the queue to show it."""
        self._not_found |= dict.fromkeys(filter(None, [self._in_doubt, *self._rejected]), 0.0)
        self._to_cancel += jobs
        deadline = time.monotonic() + _MOST_CLOSING_SECONDS
        has_looked = False
        for seconds in _CLOSING_SECONDS:
            with contextlib.suppress(PassingFault):
                self._collect([] if has_looked else list(self._not_found))
                has_looked = True
            with contextlib.suppress(RunError):
                self._cancel_what_is_left()
            if has_looked and not self._to_cancel:
                return
            if time.monotonic() > deadline:
                break
            if seconds > 1:
                inform("Waiting for the scheduler to cancel the jobs.")
            time.sleep(seconds)
        remedy = self.queue.how_to_cancel(self._to_cancel) or f"look for those from {self.queue.folder}"
        warn(f"Jobs may still be in the queue. Each ends a minute after it starts. To cancel them: {remedy}")
