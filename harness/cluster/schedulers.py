"""The commands of each batch scheduler, and the reading of their answers."""

import os
import re
from collections.abc import Iterator

from harness.cluster.queue import JobId, Queue, Status, user
from harness.cluster.scripts import Script


def _rows(listing: str) -> Iterator[tuple[str, list[str]]]:
    """The lines that begin with a job's number: that, and their other words."""
    for first, *words in filter(None, map(str.split, listing.splitlines())):
        if number := re.match(r"\d+", first):
            yield number[0], words


class Slurm(Queue):
    cancel_command = "scancel"
    unknown_job = "invalid job id"
    _OVER = (
        "BOOT_FAIL", "CANCELLED", "COMPLETED", "COMPLETING", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY",
        "PREEMPTED", "TIMEOUT",
    )  # fmt: skip

    def title(self, name: str) -> str:
        return self.run_name

    def environment(self) -> dict[str, str]:
        """Without the user's filters of jobs, or the allocation of a driver that is itself a job."""
        needed = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT")
        return {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("SLURM_", "SQUEUE_", "SCANCEL_")) or name.startswith(needed)
        }

    def _submitted(self, line: str) -> JobId | None:
        match = re.search(r"(?:^|Submitted batch job )(\d+)(?:(?:;| on cluster )(\S+))?\s*$", line)
        return JobId(match[1], match[2] or "") if match else None

    def _named(self, numbers: list[str], cluster: str) -> list[str]:
        return [f"--clusters={cluster}", *numbers] if cluster else numbers

    def _list(self, clusters: str, *options: str) -> str:
        return self.call("squeue", "--noheader", "--all", *self._named([], clusters), *options)

    def _statuses(self, numbers: list[str], cluster: str) -> dict[str, Status]:
        listing = self._list(cluster, "--states=all", f"--jobs={','.join(numbers)}", "--format=%i %T %r")
        statuses = {}
        for number, (state, *reason) in _rows(listing):
            if state in self._OVER:
                statuses[number] = Status(may_run=False, reason=state if state in ("OUT_OF_MEMORY", "TIMEOUT") else "")
            else:
                waits = state == "PENDING" and reason != ["None"]
                statuses[number] = Status(may_run=True, reason=" ".join(reason) if waits else "")
        return statuses

    def find(self, name: str) -> list[JobId]:
        """By its script's path, which no directive changes."""
        asked = re.findall(r"(?:^|\s)(?:-M\s*|--clusters?[=\s]+)([\w,.-]+)", " ".join(self.directives))
        clusters = os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS") or "".join(asked[-1:])
        jobs = []
        for cluster in clusters.split(","):
            for line in self._list(cluster, f"--user={user()}", "--format=%i %o").splitlines():
                cluster = line.removeprefix("CLUSTER: ").strip() if line.startswith("CLUSTER: ") else cluster
                if line.rstrip().endswith(f"{self.folder.name}/{name}.sh"):
                    jobs += [JobId(number, cluster) for number, _ in _rows(line)]
        return jobs


class Pbs(Queue):
    cancel_command = "qdel"
    unknown_job = "unknown job|job has finished"

    def _submitted(self, line: str) -> JobId | None:
        match = re.fullmatch(r"(\d+)(?:\[\])?(?:\.(\S+))?", line.strip())
        return JobId(match[1], match[2] or "") if match else None

    def _named(self, numbers: list[str], cluster: str) -> list[str]:
        return [f"{number}.{cluster}" if cluster else number for number in numbers]

    def _statuses(self, numbers: list[str], cluster: str) -> dict[str, Status]:
        rows = _rows(self.call("qstat", *self._named(numbers, cluster)))
        return {number: Status(may_run=words[-2:-1] not in (["C"], ["F"])) for number, words in rows}

    def find(self, name: str) -> list[JobId]:
        return list(filter(None, map(self._submitted, self.call("qselect", "-N", self.title(name)).splitlines())))


class GridEngine(Queue):
    cancel_command = "qdel"
    unknown_job = "do not exist|does not exist"

    def _submitted(self, line: str) -> JobId | None:
        match = re.match(r"(?:Your job(?:-array)? )?(\d+)(?:[. ]|$)", line.strip())
        return JobId(match[1]) if match else None

    def _statuses(self, numbers: list[str], cluster: str) -> dict[str, Status]:
        statuses = {}
        for number, words in _rows(self.call("qstat", "-s", "prs", "-u", user())):  # whatever .sge_qstat hides
            if number in numbers and "E" in "".join(words[3:4]):
                reasons = re.findall(r"(?m)^error reason[\s\d]*:\s*(.*)", self.call("qstat", "-j", number))
                statuses[number] = Status(
                    may_run=False, reason=f"in error: {''.join(reasons[:1])}".rstrip(": "), is_stuck=True
                )
            else:
                statuses[number] = Status(may_run=True)
        return statuses

    def find(self, name: str) -> list[JobId]:
        return list(map(JobId, re.findall(r"(?m)^job_number:\s*(\d+)", self.call("qstat", "-j", self.title(name)))))


class Lsf(Queue):
    cancel_command = "bkill"
    unknown_job = "is not found|no (unfinished )?job found|already finished"

    def _submit(self, script: Script) -> str:
        """bsub reads directives only from its standard input."""
        return self.call(*script.command, text=script.text, of_old_jobs=False)

    def _submitted(self, line: str) -> JobId | None:
        return JobId(match[1]) if (match := re.search(r"Job <(\d+)>", line)) else None

    def _statuses(self, numbers: list[str], cluster: str) -> dict[str, Status]:
        rows = _rows(self.call("bjobs", "-w", *numbers))
        return {number: Status(may_run=words[1:2] not in (["DONE"], ["EXIT"])) for number, words in rows}

    def find(self, name: str) -> list[JobId]:
        return [JobId(number) for number, _ in _rows(self.call("bjobs", "-w", "-J", self.title(name)))]


class HtCondor(Queue):
    cancel_command = "condor_rm"
    unknown_job = "not found|couldn't find"
    _REMOVED, _COMPLETED, _HELD = "345"
    _HELD_ON_PURPOSE = ("1", "15", "16")  # by the user, as submitted, or while its input is spooled

    def _submitted(self, line: str) -> JobId | None:
        match = re.search(r"submitted to cluster (\d+)|^(\d+)\.\d+ - ", line)
        return JobId(match[1] or match[2]) if match else None

    def _statuses(self, numbers: list[str], cluster: str) -> dict[str, Status]:
        statuses = {}
        for number, words in _rows(
            self.call("condor_q", *numbers, "-af:j", "JobStatus", "HoldReasonCode", "HoldReason")
        ):
            if words[0] == self._HELD:
                may_run = "".join(words[1:2]) in self._HELD_ON_PURPOSE
                statuses[number] = Status(may_run, f"held: {' '.join(words[2:])}".rstrip(": "), is_stuck=not may_run)
            else:
                statuses[number] = Status(may_run=words[0] not in (self._REMOVED, self._COMPLETED))
        return statuses

    def find(self, name: str) -> list[JobId]:
        listing = self.call("condor_q", "-constraint", f'JobBatchName == "{self.title(name)}"', "-af:j", "JobStatus")
        return [JobId(number) for number, _ in _rows(listing)]


QUEUES: dict[str, type[Queue]] = {"slurm": Slurm, "pbs": Pbs, "sge": GridEngine, "lsf": Lsf, "htcondor": HtCondor}
