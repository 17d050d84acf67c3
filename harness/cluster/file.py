"""Read and check a cluster file, the YAML file that says what to ask a batch queue for.

It names the batch scheduler, such as Slurm, and gives the size, duration and number of the jobs in which a run's
workers live. docs/reference/cluster-files.md explains the keys to users.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from annotated_types import Ge, Le

from estimators.support.errors import InputError, OptionError
from estimators.support.messages import warn
from estimators.support.options import check
from harness.files.document import read_document
from harness.files.paths import PathLike

MOST_JOBS = 10_000
_LEAST_BYTES_PER_CORE = 300e6  # a file that gives less is refused
_NEEDED_BYTES_PER_CORE = 500 * 10**6  # for a worker and its child process, with room for a study
_BYTES_OF_A_JOB = 100 * 10**6  # set aside for the processes that start a job's workers
_SECONDS_PER_UNIT = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
#: The keys that only some schedulers understand, with those schedulers.
_ONLY_FOR = {
    "queue": ("slurm", "pbs", "sge", "lsf"),
    "parallel_environment": ("sge",),
    "resource_spec": ("pbs", "sge"),
    "disk": ("htcondor",),
}


def _parse_seconds(key: str, written: Any) -> int:
    """Return the seconds in a time that is written as HH:MM:SS or D-HH:MM:SS, or with a unit, as in 90m.

    Only forms with one meaning are taken: schedulers disagree on 12:00, and on a bare number.
    """
    text = str(written).strip().lower()
    seconds = 0
    clock = re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text)
    amount = re.fullmatch(r"(\d+(?:\.\d+)?) ?(s|m|min|h|d)", text)
    if clock:
        seconds = sum(int(part or 0) * unit for part, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True))
    elif amount:
        seconds = round(float(amount[1]) * _SECONDS_PER_UNIT[amount[2]])
    if seconds <= 0:
        raise OptionError(key, f"{key} is {written!r}. Write a time above zero as HH:MM:SS, D-HH:MM:SS, 90m or 12h.")
    return seconds


def _parse_bytes(key: str, written: Any) -> int:
    """Return the bytes in a size that is written with a unit, such as 8GB."""
    from dask.utils import parse_bytes

    if not re.fullmatch(r"\d+(\.\d+)? ?[kmgt](i?b)?", str(written).strip(), re.IGNORECASE):
        raise OptionError(key, f"{key} is {written!r}. Write it with a unit, such as 8GB.")
    return parse_bytes(str(written))


class JobRange(NamedTuple):
    """The fewest and the most jobs that a run should have in the queue, whether they wait or work."""

    least: int
    most: int


@dataclass(frozen=True)
class ClusterFile:
    """The keys of a cluster file, as they are written. The first four are required.

    They are checked when it is made. The properties give the sizes and times as numbers.
    """

    scheduler: Literal["slurm", "pbs", "sge", "lsf", "htcondor"] | None = None
    cores: Annotated[int, Ge(1), Le(1024)] | None = None  # in each job, with one worker for each
    memory: Any = None  # for the whole job, with a unit
    walltime: Any = None  # the time that each job asks for
    jobs: Any = 1  # a number, or a range
    queue: str | int | None = None  # or partition
    account: str | int | None = None  # the project to charge
    interface: str | None = None  # the network between the driver and the workers
    scheduler_interface: str | None = None  # the driver's interface, if it differs
    setup: tuple[str, ...] = ()  # shell lines that each job runs first
    directives: tuple[str, ...] = ()  # further directives to the scheduler, without their prefix
    skip_directives: tuple[str, ...] = ()  # a generated directive that contains one of these is left out
    python: str | None = None  # the workers' interpreter; by default, the driver's
    rscript: str | None = None  # the workers' Rscript, if their path lacks it
    lifetime: Any = None  # the time after which workers retire
    dashboard: bool = False  # whether to serve Dask's dashboard
    parallel_environment: str | None = None  # Grid Engine's, for a job of several cores
    resource_spec: str | None = None  # the text after -l, for PBS and Grid Engine
    disk: Any = None  # HTCondor's scratch space

    def __post_init__(self) -> None:
        for key, example in (("scheduler", "slurm"), ("cores", 4), ("memory", "8GB"), ("walltime", "12:00:00")):
            if getattr(self, key) is None:
                raise OptionError(key, f"the cluster has no {key}. Add a line such as '{key}: {example}'.")
        for key in ("queue", "account", "interface", "scheduler_interface", "parallel_environment", "resource_spec"):
            value = getattr(self, key)
            if value is not None and not re.fullmatch(r"\w[\w.@,+:/=-]*", str(value), re.ASCII):
                raise OptionError(key, f"{key} is {value!r}. Use a name of letters, digits and . @ , + : / = - only.")
        for key, schedulers in _ONLY_FOR.items():
            if getattr(self, key) is not None and self.scheduler not in schedulers:
                raise OptionError(key, f"{key} is for {' and '.join(schedulers)} only. Remove it.")
        start = r"[+\w.]+\s*=" if self.scheduler == "htcondor" else "-"
        for directive in self.directives:
            if not directive.isprintable() or not re.match(start, directive):
                example = "+ProjectName = x" if self.scheduler == "htcondor" else "--qos=long, without the #PREFIX"
                raise OptionError(
                    "directives", f"{directive!r} is not a directive. Write each on one line, like {example}."
                )
        if _parse_bytes("memory", self.memory) < _LEAST_BYTES_PER_CORE * (self.cores or 1):
            raise OptionError(
                "memory",
                f"{self.memory} is for the whole job, and too little for {self.cores} cores. "
                "Allow at least 500MB for each.",
            )
        if self.lifetime_seconds >= self.walltime_seconds:
            raise OptionError(
                "lifetime", "lifetime is not below walltime, so workers would be killed at work. Lower it."
            )
        if self.job_range.least > self.job_range.most:
            raise OptionError("jobs", "the least number of jobs is above the greatest. Swap them.")
        _parse_bytes("disk", self.disk or "1GB")  # only to check it

    @property
    def memory_bytes(self) -> int:
        """The memory that each job asks for: the file's, or what its cores need if that is more."""
        return max(_parse_bytes("memory", self.memory), _NEEDED_BYTES_PER_CORE * (self.cores or 1))

    @property
    def bytes_for_each_worker(self) -> int:
        """The memory limit of one worker, which is its share of what is left after the job's own needs."""
        return (self.memory_bytes - _BYTES_OF_A_JOB) // (self.cores or 1)

    @property
    def walltime_seconds(self) -> int:
        """The time that each job asks for, in seconds."""
        return _parse_seconds("walltime", self.walltime)

    @property
    def lifetime_seconds(self) -> int:
        """The seconds after which workers retire, so that the end of their job does not kill them at work.

        By default they retire a tenth of the walltime early, but at least 30 s and at most 10 minutes early, and never
        before half of it has passed.
        """
        if self.lifetime is not None:
            return _parse_seconds("lifetime", self.lifetime)
        walltime = self.walltime_seconds
        margin = min(max(walltime / 10, 30), 600, walltime / 2)
        return int(walltime - margin)

    @property
    def job_range(self) -> JobRange:
        """The range of the number of jobs. A single number is both its ends, and a least of 0 counts as 1."""
        jobs = self.jobs
        if isinstance(jobs, Mapping) and "max" in jobs and set(jobs) <= {"min", "max"}:
            jobs = [jobs.get("min", 1), jobs["max"]]
        if isinstance(jobs, Mapping) or (isinstance(jobs, list | tuple) and len(jobs) != 2):
            raise OptionError("jobs", "write jobs as a number, or as a range such as {min: 1, max: 20}.")
        least, most = jobs if isinstance(jobs, list | tuple) else (jobs, jobs)
        most = check("jobs", most, Annotated[int, Ge(1), Le(MOST_JOBS)])
        least = check("jobs", least, Annotated[int, Ge(0)])
        return JobRange(least=max(1, least), most=most)


def read_cluster(source: PathLike | Mapping[str, Any]) -> ClusterFile:
    """Read and check a cluster file, or a mapping of its keys. Warn if jobs must ask for more memory than it gives."""
    document = read_document(source if isinstance(source, Mapping) else Path(source), "cluster")
    cluster = document.build(ClusterFile, document.content)
    if find_spec("dask_jobqueue") is None:
        raise InputError(
            "batch queues need dask-jobqueue. Install the hpc extra: pip install '.[hpc]' in the source folder."
        )
    if cluster.memory_bytes > _parse_bytes("memory", cluster.memory):
        warn(
            f"{document.place(('memory',))}: {cluster.memory} is too little, as each core needs 500MB. Jobs ask for "
            f"{cluster.memory_bytes // 10**6}MB."
        )
    return cluster
