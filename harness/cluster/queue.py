"""The interface to a batch scheduler, such as Slurm, by which the driver submits, follows and cancels a run's jobs.

It works by running the scheduler's own commands. This module holds what all schedulers share, and `schedulers.py` has a
subclass of `Queue` for each. A job's *name*, such as job3, is the harness's own. Its *title* is the name that the
scheduler shows, and its *id* is the one that the scheduler gives it.
"""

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

_COMMAND_SECONDS = 120  # after which a scheduler's command counts as timed out
_MOST_IDS = 500  # in one command

#: What schedulers say when they are busy or out of reach for a while.
_TRANSIENT = re.compile(
    r"timed out|unable to (contact|send|receive)|temporarily un|try again|zero bytes were|transport endpoint"
    r"|connection (refused|reset)|(cannot|could not|failed to|can't) (connect|find address)|commlib error"
    r"|failed receiving|not responding|failed to fetch ads|communication (failure|error)"
    r"|unexpected message|standby mode|message (send|receive) failure|protocol authentication|lsf is down",
    re.IGNORECASE,
)


class TransientFault(RunError):
    """A command failed because the scheduler was busy or out of reach, so it is worth trying again.

    The command may have had its effect all the same.
    """


class JobId(NamedTuple):
    """A scheduler's id for a job. The number means something only on its own cluster or server."""

    number: str
    cluster: str = ""  # empty for the default one


class JobStatus(NamedTuple):
    """What a scheduler's listing says of one job."""

    may_run: bool  # whether it is running, or may yet start
    reason: str = ""  # why it waits, or cannot run; empty if the scheduler does not say
    is_stuck: bool = False  # whether it cannot run, and yet stays until it is cancelled


class Queue(ABC):
    """A batch scheduler, as one run uses it.

    Its commands run in `folder`, which holds the run's scripts and logs. A subclass supplies one scheduler's commands,
    and reads their answers.
    """

    cancel_command: str
    unknown_job = ""  # a pattern for the error that only says that a job has left the queue

    def __init__(self, folder: Path, run_name: str, directives: Sequence[str] = ()) -> None:
        self.folder = folder.resolve()
        self.run_name = run_name
        self.directives = directives

    def title(self, name: str) -> str:
        """Return the scheduler's name for a job: one of its own, within the 15 characters that PBS may allow."""
        return f"gc{self.run_name[-6:]}-{name.removeprefix('job')}"

    def environment(self) -> dict[str, str]:
        """Return the environment variables with which the scheduler's commands are run."""
        return dict(os.environ)

    def call(self, *command: str, text: str = "", ignore_unknown_jobs: bool = True) -> str:
        """Run one of the scheduler's commands with `text` as its input, and return its standard output.

        Raise a `TransientFault` for a failure that may pass, and a `RunError` for any other. With
        `ignore_unknown_jobs`, it is no failure if the command finds that some jobs have left the queue.
        """
        options: Any = {"cwd": self.folder, "env": self.environment(), "start_new_session": True, "errors": "replace"}
        try:
            done = subprocess.run(
                command, input=text, capture_output=True, text=True, timeout=_COMMAND_SECONDS, **options
            )
        except FileNotFoundError:
            raise RunError(f"{command[0]} was not found. Run on a machine where jobs are submitted.") from None
        except subprocess.TimeoutExpired:
            raise TransientFault(f"{command[0]} gave no answer in {_COMMAND_SECONDS} s.") from None
        said = (done.stderr + done.stdout).strip()
        if done.returncode and _TRANSIENT.search(done.stderr or said):
            raise TransientFault(f"{command[0]} failed, and said:\n{said}")
        if done.returncode:
            is_harmless = ignore_unknown_jobs and self.unknown_job and re.search(self.unknown_job, said, re.IGNORECASE)
            if not is_harmless:
                raise RunError(f"{command[0]} failed, and said:\n{said}")
        return str(done.stdout)

    def submit(self, script: Script) -> JobId:
        """Write a job's script into the run's folder, submit it, and return the job's id."""
        (self.folder / script.file).write_text(script.text, "utf-8")
        answer = self._submit(script)
        for line in reversed(answer.splitlines()):  # a site may print lines of its own first
            job = self._parse_job_id(line)
            if job:
                return job
        raise RunError(f"{script.command[0]} gave no job id. It said:\n{answer}")

    def _submit(self, script: Script) -> str:
        """Run the command that submits a script, and return its answer."""
        return self.call(*script.command, script.file, ignore_unknown_jobs=False)

    @abstractmethod
    def _parse_job_id(self, line: str) -> JobId | None:
        """Return the job that a line of the submitting command's answer names, or None if it names none."""

    @abstractmethod
    def find(self, name: str) -> list[JobId]:
        """Return the ids of any jobs that were made of the script of this name, although its submission gave no id."""

    def statuses(self, jobs: Sequence[JobId]) -> dict[JobId, JobStatus]:
        """Return the status of each of these jobs. Those that the scheduler no longer knows are left out."""
        return {
            JobId(number, cluster): status
            for cluster, numbers in _batches(jobs)
            for number, status in self._statuses(numbers, cluster).items()
            if number in numbers
        }

    @abstractmethod
    def _statuses(self, numbers: list[str], cluster: str) -> dict[str, JobStatus]:
        """Return the statuses of these jobs of one cluster, by number. Other jobs may be included too."""

    def cancel(self, jobs: Sequence[JobId]) -> None:
        """Ask the scheduler to cancel these jobs."""
        for cluster, numbers in _batches(jobs):
            self.call(self.cancel_command, *self._job_arguments(numbers, cluster))

    def _job_arguments(self, numbers: list[str], cluster: str) -> list[str]:
        """Return the arguments by which a command is told of these jobs of one cluster."""
        return numbers

    def how_to_cancel(self, jobs: Sequence[JobId]) -> str:
        """Return a shell line with which the user can cancel these jobs, or "" if there are none."""
        return "; ".join(
            " ".join([self.cancel_command, *self._job_arguments(each, cluster)]) for cluster, each in _batches(jobs)
        )


def _batches(jobs: Sequence[JobId]) -> list[tuple[str, list[str]]]:
    """Split jobs into pairs of a cluster and its jobs' numbers, each short enough for one command."""
    by_cluster: dict[str, list[str]] = {}
    for job in jobs:
        by_cluster.setdefault(job.cluster, []).append(job.number)
    return [
        (cluster, numbers[first : first + _MOST_IDS])
        for cluster, numbers in by_cluster.items()
        for first in range(0, len(numbers), _MOST_IDS)
    ]


def user_name() -> str:
    """Return the name by which the system knows this process's owner, whatever the environment says.

    Where the system cannot tell, as on Windows, the environment is used after all.
    """
    try:
        import pwd

        return pwd.getpwuid(os.getuid()).pw_name
    except (ImportError, KeyError):
        return getpass.getuser()
