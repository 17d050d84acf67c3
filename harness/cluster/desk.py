"""Submit and cancel jobs through a scheduler's passing faults, with none made twice and none left behind.

A submission that times out may have made a job, or may make one yet. So its job is looked for before another is
submitted, and is still looked for afterwards, to be cancelled.
"""

import contextlib
import logging
import time
from collections.abc import Callable, Sequence

from harness.cluster.queue import JobId, PassingFault, Queue
from harness.cluster.scripts import Script
from harness.errors import RunError

log = logging.getLogger("gcomp")

RETRY_SECONDS = (2, 4, 8, 16, 30, 30, 30)
_CLOSING_SECONDS = (0.5,) * 10 + (2, 4, 8, 16)
_LATE_SECONDS = 600  # after which a submission that was not found is looked for only once more, at the end
_TIDYING_SECONDS = 10


class Desk:
    def __init__(self, queue: Queue, make_script: Callable[[str], Script]) -> None:
        self.queue = queue
        self.make_script = make_script
        self._submitted = 0
        self._faults = 0  # in a row
        self._next_try = self._next_tidying = 0.0
        self._in_doubt: str | None = None  # the name of the last submission, if its fate is unknown
        self._not_found: dict[str, float] = {}  # earlier ones, and when they were given up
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
                log.warning(f"Trying again in a moment, as {fault}")
            self._next_try = time.monotonic() + RETRY_SECONDS[self._faults]
            self._faults += 1
            return None
        self._faults = 0
        return job

    def _adopt(self) -> tuple[str, JobId] | None:
        if (name := self._in_doubt) is None:
            return None
        jobs = self.queue.find(name)
        self._in_doubt = None
        if not jobs:
            self._not_found[name] = time.monotonic()
            return None
        self.cancel(jobs[1:])
        return name, jobs[0]

    def _submit_anew(self) -> tuple[str, JobId]:
        self._submitted += 1
        name = f"job{self._submitted}"
        try:
            return name, self.queue.submit(self.make_script(name))
        except (PassingFault, KeyboardInterrupt):
            self._in_doubt = name
            raise

    def cancel(self, jobs: Sequence[JobId]) -> None:
        self._to_cancel += jobs
        with contextlib.suppress(PassingFault):
            self.queue.cancel(self._to_cancel)
            self._to_cancel = []

    def tidy(self) -> None:
        """Now and then, cancel what could not be cancelled, and jobs that have turned up late."""
        if (now := time.monotonic()) >= self._next_tidying:
            self._next_tidying = now + _TIDYING_SECONDS
            with contextlib.suppress(RunError):
                self._collect([name for name, since in self._not_found.items() if now < since + _LATE_SECONDS])
            self.cancel([])

    def _collect(self, names: list[str]) -> None:
        for name in names:
            if jobs := self.queue.find(name):
                self._to_cancel += jobs
                del self._not_found[name]

    def close(self, jobs: Sequence[JobId]) -> None:
        """Cancel all, and wait a little for the queue to show it."""
        self._not_found |= {self._in_doubt: 0.0} if self._in_doubt else {}
        self._to_cancel += jobs
        has_looked = False
        for seconds in _CLOSING_SECONDS:
            with contextlib.suppress(PassingFault):
                self.queue.cancel(self._to_cancel)
            try:
                self._collect([] if has_looked else list(self._not_found))
                has_looked = True
                self._to_cancel = [
                    job for job, status in self.queue.statuses(self._to_cancel).items() if status.may_run
                ]
            except PassingFault:
                pass
            except RunError:  # it cannot list jobs, so there is no more to learn
                return
            if has_looked and not self._to_cancel:
                return
            time.sleep(seconds)
        remedy = self.queue.how_to_cancel(self._to_cancel) or f"look for those from {self.queue.folder}"
        log.warning(f"Jobs may still be in the queue. Each ends a minute after it starts. To cancel them: {remedy}")
