"""What the driver needs of a batch scheduler: to submit, follow and cancel the jobs of one run."""

import getpass
import os
import re
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from harness.cluster.scripts import Script
from harness.errors import RunError

_COMMAND_SECONDS = 120
_MOST_IDS = 500  # in one command

#: What schedulers say when they are busy or out of reach for a while.
_PASSING = re.compile(
    r"timed out|unable to (contact|send|receive)|temporarily un|try again|zero bytes were|transport endpoint"
    r"|connection (refused|reset)|(cannot|could not|failed to|can't) (connect|find address)|commlib error"
    r"|failed receiving|not responding|failed to fetch ads|communication (failure|error)"
    r"|unexpected message|standby mode|message (send|receive) failure|protocol authentication|lsf is down",
    re.IGNORECASE,
)


class PassingFault(RunError):
    """The command may have had its effect all the same."""


class JobId(NamedTuple):
    """A number means something only on its own cluster or server."""

    number: str
    cluster: str = ""


class Status(NamedTuple):
    may_run: bool
    reason: str = ""  # for which it waits, or cannot run
    is_stuck: bool = False  # whether it cannot run, and yet stays until it is cancelled


class Queue(ABC):
    cancel_command: str
    unknown_job = ""  # a pattern for the error that only says that a job has left the queue

    def __init__(self, folder: Path, run_name: str, directives: Sequence[str] = ()) -> None:
        self.folder = folder.resolve()
        self.run_name = run_name
        self.directives = directives

    def title(self, name: str) -> str:
        """The scheduler's name for a job: its own, and within the 15 characters that PBS may allow."""
        return f"gc{self.run_name[-6:]}-{name.removeprefix('job')}"

    def environment(self) -> dict[str, str]:
        return dict(os.environ)

    def call(self, *command: str, text: str = "", of_old_jobs: bool = True) -> str:
        """It is no fault if a command `of_old_jobs` finds that some have left the queue."""
        how: Any = {"cwd": self.folder, "env": self.environment(), "start_new_session": True, "errors": "replace"}
        try:
            done = subprocess.run(command, input=text, capture_output=True, text=True, timeout=_COMMAND_SECONDS, **how)
        except FileNotFoundError:
            raise RunError(f"{command[0]} was not found. Run on a machine where jobs are submitted.") from None
        except subprocess.TimeoutExpired:
            raise PassingFault(f"{command[0]} gave no answer in {_COMMAND_SECONDS} s.") from None
        said = (done.stderr + done.stdout).strip()
        if done.returncode and _PASSING.search(done.stderr or said):
            raise PassingFault(f"{command[0]} failed, and said:\n{said}")
        if done.returncode and not (
            of_old_jobs and self.unknown_job and re.search(self.unknown_job, said, re.IGNORECASE)
        ):
            raise RunError(f"{command[0]} failed, and said:\n{said}")
        return str(done.stdout)

    def submit(self, script: Script) -> JobId:
        (self.folder / script.file).write_text(script.text, "utf-8")
        answer = self._submit(script)
        if (job := next(filter(None, map(self._submitted, reversed(answer.splitlines()))), None)) is None:
            raise RunError(f"{script.command[0]} gave no job id. It said:\n{answer}")
        return job

    def _submit(self, script: Script) -> str:
        return self.call(*script.command, script.file, of_old_jobs=False)

    @abstractmethod
    def _submitted(self, line: str) -> JobId | None:
        """The job that a line of the submitting command's answer names."""

    @abstractmethod
    def find(self, name: str) -> list[JobId]:
        """The jobs that were made of the script of this name, although its submission gave no id."""

    def statuses(self, jobs: Sequence[JobId]) -> dict[JobId, Status]:
        """Of those that the scheduler still knows."""
        return {
            JobId(number, cluster): status
            for cluster, numbers in _batches(jobs)
            for number, status in self._statuses(numbers, cluster).items()
            if number in numbers
        }

    @abstractmethod
    def _statuses(self, numbers: list[str], cluster: str) -> dict[str, Status]: ...

    def cancel(self, jobs: Sequence[JobId]) -> None:
        for cluster, numbers in _batches(jobs):
            self.call(self.cancel_command, *self._named(numbers, cluster))

    def _named(self, numbers: list[str], cluster: str) -> list[str]:
        """As a command's arguments."""
        return numbers

    def how_to_cancel(self, jobs: Sequence[JobId]) -> str:
        return "; ".join(
            " ".join([self.cancel_command, *self._named(each, cluster)]) for cluster, each in _batches(jobs)
        )


def _batches(jobs: Sequence[JobId]) -> list[tuple[str, list[str]]]:
    by_cluster: dict[str, list[str]] = {}
    for number, cluster in jobs:
        by_cluster.setdefault(cluster, []).append(number)
    return [
        (cluster, numbers[first : first + _MOST_IDS])
        for cluster, numbers in by_cluster.items()
        for first in range(0, len(numbers), _MOST_IDS)
    ]


def user() -> str:
    """As the system knows this process's owner, whatever the environment says."""
    try:
        import pwd

        return pwd.getpwuid(os.getuid()).pw_name
    except (ImportError, KeyError):
        return getpass.getuser()
