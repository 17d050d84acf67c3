"""The commands of each batch scheduler that is supported, and the reading of their answers.

There is a subclass of `Queue` for each of Slurm, PBS, Grid Engine, LSF and HTCondor. Each reads a new job's id from the
answer to its submission, lists the statuses of jobs, and finds a job whose submission gave no id. A job's *name*, such
as job3, is the harness's own, and its *title* is the name that the scheduler shows.
"""

import os
import re
from collections.abc import Iterator

from harness.cluster.queue import JobId, JobStatus, Queue, user_name
from harness.cluster.scripts import Script


def _job_rows(listing: str) -> Iterator[tuple[str, list[str]]]:
    """Yield the job's number and the other words of each line of a listing that begins with a number."""
    for first, *words in filter(None, map(str.split, listing.splitlines())):
        number = re.match(r"\d+", first)
        if number:
            yield number[0], words


class Slurm(Queue):
    """Slurm, which is driven by sbatch, squeue and scancel. A job may go to another of a site's clusters."""

    cancel_command = "scancel"
    unknown_job = "invalid job id"
    _ENDED_STATES = (
        "BOOT_FAIL", "CANCELLED", "COMPLETED", "COMPLETING", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY",
        "PREEMPTED", "TIMEOUT",
    )  # fmt: skip

    def title(self, name: str) -> str:
        """Return the run's name, which all its jobs share on Slurm."""
        return self.run_name

    def environment(self) -> dict[str, str]:
        """Return the environment without the user's filters of jobs, or the allocation of a driver that is a job."""
        needed = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT")
        return {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("SLURM_", "SQUEUE_", "SCANCEL_")) or name.startswith(needed)
        }

    def _parse_job_id(self, line: str) -> JobId | None:
        match = re.search(r"(?:^|Submitted batch job )(\d+)(?:(?:;| on cluster )(\S+))?\s*$", line)
        return JobId(match[1], match[2] or "") if match else None

    def _job_arguments(self, numbers: list[str], cluster: str) -> list[str]:
        return [f"--clusters={cluster}", *numbers] if cluster else numbers

    def _squeue(self, clusters: str, *options: str) -> str:
        """Return a listing of jobs, in hidden partitions too, on these clusters or, given "", on the default one."""
        return self.call("squeue", "--noheader", "--all", *self._job_arguments([], clusters), *options)

    def _statuses(self, numbers: list[str], cluster: str) -> dict[str, JobStatus]:
        """Read squeue's states. A reason is kept for a job that waits, or that ran out of memory or time."""
        listing = self._squeue(cluster, "--states=all", f"--jobs={','.join(numbers)}", "--format=%i %T %r")
        statuses = {}
        for number, (state, *reason) in _job_rows(listing):
            if state in self._ENDED_STATES:
                statuses[number] = JobStatus(
                    may_run=False, reason=state if state in ("OUT_OF_MEMORY", "TIMEOUT") else ""
                )
            else:
                waits = state == "PENDING" and reason != ["None"]
                statuses[number] = JobStatus(may_run=True, reason=" ".join(reason) if waits else "")
        return statuses

    def find(self, name: str) -> list[JobId]:
        """Return the jobs that run the script of this name. They are known by its path, which no directive changes."""
        # The job may be on another cluster, which the environment names, or else the last directive to name one.
        asked = re.findall(r"(?:^|\s)(?:-M\s*|--clusters?[=\s]+)([\w,.-]+)", " ".join(self.directives))
        clusters = os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS") or "".join(asked[-1:])
        jobs = []
        for cluster in clusters.split(","):
            for line in self._squeue(cluster, f"--user={user_name()}", "--format=%i %o").splitlines():
                if line.startswith("CLUSTER: "):  # a heading, above that cluster's jobs
                    cluster = line.removeprefix("CLUSTER: ").strip()
                if line.rstrip().endswith(f"{self.folder.name}/{name}.sh"):
                    jobs += [JobId(number, cluster) for number, _ in _job_rows(line)]
        return jobs


class Pbs(Queue):
    """PBS, which is driven by qsub, qstat, qselect and qdel. A job's id may include its server."""

    cancel_command = "qdel"
    unknown_job = "unknown job|job has finished"

    def _parse_job_id(self, line: str) -> JobId | None:
        match = re.fullmatch(r"(\d+)(?:\[\])?(?:\.(\S+))?", line.strip())
        return JobId(match[1], match[2] or "") if match else None

    def _job_arguments(self, numbers: list[str], cluster: str) -> list[str]:
        return [f"{number}.{cluster}" if cluster else number for number in numbers]

    def _statuses(self, numbers: list[str], cluster: str) -> dict[str, JobStatus]:
        """Read qstat's last column but one, in which C (completed) and F (finished) mark a job that has ended."""
        rows = _job_rows(self.call("qstat", *self._job_arguments(numbers, cluster)))
        return {number: JobStatus(may_run=words[-2:-1] not in (["C"], ["F"])) for number, words in rows}

    def find(self, name: str) -> list[JobId]:
        """Return the jobs that have the title of the job `name`."""
        return list(filter(None, map(self._parse_job_id, self.call("qselect", "-N", self.title(name)).splitlines())))


class GridEngine(Queue):
    """Grid Engine (SGE), which is driven by qsub, qstat and qdel."""

    cancel_command = "qdel"
    unknown_job = "do not exist|does not exist"

    def _parse_job_id(self, line: str) -> JobId | None:
        match = re.match(r"(?:Your job(?:-array)? )?(\d+)(?:[. ]|$)", line.strip())
        return JobId(match[1]) if match else None

    def _statuses(self, numbers: list[str], cluster: str) -> dict[str, JobStatus]:
        """Read qstat's column of states. A job with an E there is in error, and stays until it is cancelled."""
        statuses = {}
        for number, words in _job_rows(self.call("qstat", "-s", "prs", "-u", user_name())):  # whatever .sge_qstat hides
            if number in numbers and "E" in "".join(words[3:4]):
                reasons = re.findall(r"(?m)^error reason[\s\d]*:\s*(.*)", self.call("qstat", "-j", number))
                statuses[number] = JobStatus(
                    may_run=False, reason=f"in error: {''.join(reasons[:1])}".rstrip(": "), is_stuck=True
                )
            else:
                statuses[number] = JobStatus(may_run=True)
        return statuses

    def find(self, name: str) -> list[JobId]:
        """Return the jobs that have the title of the job `name`."""
        return list(map(JobId, re.findall(r"(?m)^job_number:\s*(\d+)", self.call("qstat", "-j", self.title(name)))))


class Lsf(Queue):
    """LSF, which is driven by bsub, bjobs and bkill."""

    cancel_command = "bkill"
    unknown_job = "is not found|no (unfinished )?job found|already finished"

    def _submit(self, script: Script) -> str:
        """Give bsub the script on its standard input, the only place where it reads directives. Return its answer."""
        return self.call(*script.command, text=script.text, ignore_unknown_jobs=False)

    def _parse_job_id(self, line: str) -> JobId | None:
        match = re.search(r"Job <(\d+)>", line)
        return JobId(match[1]) if match else None

    def _statuses(self, numbers: list[str], cluster: str) -> dict[str, JobStatus]:
        """Read bjobs's column of states, in which DONE and EXIT mark a job that has ended."""
        rows = _job_rows(self.call("bjobs", "-w", *numbers))
        return {number: JobStatus(may_run=words[1:2] not in (["DONE"], ["EXIT"])) for number, words in rows}

    def find(self, name: str) -> list[JobId]:
        """Return the jobs that have the title of the job `name`."""
        return [JobId(number) for number, _ in _job_rows(self.call("bjobs", "-w", "-J", self.title(name)))]


class HtCondor(Queue):
    """HTCondor, which is driven by condor_submit, condor_q and condor_rm."""

    cancel_command = "condor_rm"
    unknown_job = "not found|couldn't find"
    _REMOVED, _COMPLETED, _HELD = "3", "4", "5"  # values of the job attribute JobStatus
    # The values of HoldReasonCode for a job that is held by the user, as submitted, or while its input is spooled.
    _HELD_ON_PURPOSE = ("1", "15", "16")

    def _parse_job_id(self, line: str) -> JobId | None:
        match = re.search(r"submitted to cluster (\d+)|^(\d+)\.\d+ - ", line)
        return JobId(match[1] or match[2]) if match else None

    def _statuses(self, numbers: list[str], cluster: str) -> dict[str, JobStatus]:
        """Read condor_q's status codes. A job that is held, other than on purpose, stays until it is cancelled."""
        statuses = {}
        listing = self.call("condor_q", *numbers, "-af:j", "JobStatus", "HoldReasonCode", "HoldReason")
        for number, words in _job_rows(listing):
            if words[0] == self._HELD:
                may_run = "".join(words[1:2]) in self._HELD_ON_PURPOSE
                reason = f"held: {' '.join(words[2:])}".rstrip(": ")
                statuses[number] = JobStatus(may_run=may_run, reason=reason, is_stuck=not may_run)
            else:
                statuses[number] = JobStatus(may_run=words[0] not in (self._REMOVED, self._COMPLETED))
        return statuses

    def find(self, name: str) -> list[JobId]:
        """Return the jobs whose batch name is the title of the job `name`."""
        listing = self.call("condor_q", "-constraint", f'JobBatchName == "{self.title(name)}"', "-af:j", "JobStatus")
        return [JobId(number) for number, _ in _job_rows(listing)]


#: The class for each value of `scheduler` in a cluster file.
QUEUES: dict[str, type[Queue]] = {"slurm": Slurm, "pbs": Pbs, "sge": GridEngine, "lsf": Lsf, "htcondor": HtCondor}
