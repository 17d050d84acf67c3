"""Cluster files: what to ask a batch queue for. docs/hpc.md explains the keys."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal

from annotated_types import Ge, Le

from estimators.support.errors import InputError, OptionError
from estimators.support.messages import warn
from estimators.support.options import check
from harness.files.document import read_document
from harness.files.text import PathLike

MOST_JOBS = 10_000
_LEAST_BYTES_PER_CORE = 300e6  # that a file may give
_NEEDED_BYTES_PER_CORE = 500 * 10**6  # by a worker and the process that computes for it, with room for a study
_BYTES_OF_A_JOB = 100 * 10**6  # of the processes that start its workers
_UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_ONLY_FOR = {
    "queue": ("slurm", "pbs", "sge", "lsf"),
    "parallel_environment": ("sge",),
    "resource_spec": ("pbs", "sge"),
    "disk": ("htcondor",),
}


def _seconds(key: str, written: Any) -> int:
    """Only forms with one meaning are taken: schedulers disagree on 12:00, and on a bare number."""
    text = str(written).strip().lower()
    seconds = 0
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text):
        seconds = sum(int(part or 0) * unit for part, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True))
    elif amount := re.fullmatch(r"(\d+(?:\.\d+)?) ?(s|m|min|h|d)", text):
        seconds = round(float(amount[1]) * _UNITS[amount[2]])
    if seconds <= 0:
        raise OptionError(key, f"{key} is {written!r}. Write a time above zero as HH:MM:SS, D-HH:MM:SS, 90m or 12h.")
    return seconds


def _bytes(key: str, written: Any) -> int:
    from dask.utils import parse_bytes

    if not re.fullmatch(r"\d+(\.\d+)? ?[kmgt](i?b)?", str(written).strip(), re.IGNORECASE):
        raise OptionError(key, f"{key} is {written!r}. Write it with a unit, such as 8GB.")
    return parse_bytes(str(written))


@dataclass(frozen=True)
class Cluster:
    scheduler: Literal["slurm", "pbs", "sge", "lsf", "htcondor"] | None = None
    cores: Annotated[int, Ge(1), Le(1024)] | None = None
    memory: Any = None
    walltime: Any = None
    jobs: Any = 1
    queue: str | int | None = None
    account: str | int | None = None
    interface: str | None = None
    scheduler_interface: str | None = None
    setup: tuple[str, ...] = ()
    directives: tuple[str, ...] = ()
    python: str | None = None
    lifetime: Any = None
    dashboard: bool = False
    parallel_environment: str | None = None
    resource_spec: str | None = None
    disk: Any = None

    def __post_init__(self) -> None:
        for key, example in (("scheduler", "slurm"), ("cores", 4), ("memory", "8GB"), ("walltime", "12:00:00")):
            if getattr(self, key) is None:
                raise OptionError(key, f"the cluster has no {key}. Add a line such as '{key}: {example}'.")
        for key in ("queue", "account", "interface", "scheduler_interface", "parallel_environment", "resource_spec"):
            if (value := getattr(self, key)) is not None and not re.fullmatch(r"\w[\w.@,+:/=-]*", str(value), re.ASCII):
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
        if _bytes("memory", self.memory) < _LEAST_BYTES_PER_CORE * (self.cores or 1):
            raise OptionError(
                "memory",
                f"{self.memory} is for the whole job, and too little for {self.cores} cores. "
                "Allow at least 500MB for each.",
            )
        if self.lifetime_seconds >= self.walltime_seconds:
            raise OptionError(
                "lifetime", "lifetime is not below walltime, so workers would be killed at work. Lower it."
            )
        if self.job_range[0] > self.job_range[1]:
            raise OptionError("jobs", "the least number of jobs is above the greatest. Swap them.")
        _bytes("disk", self.disk or "1GB")

    @property
    def memory_bytes(self) -> int:
        """What is asked for."""
        return max(_bytes("memory", self.memory), _NEEDED_BYTES_PER_CORE * (self.cores or 1))

    @property
    def bytes_for_each_worker(self) -> int:
        return (self.memory_bytes - _BYTES_OF_A_JOB) // (self.cores or 1)

    @property
    def walltime_seconds(self) -> int:
        return _seconds("walltime", self.walltime)

    @property
    def lifetime_seconds(self) -> int:
        """Workers retire a tenth of the walltime early: at least 30 s or a half, and at most 10 minutes."""
        if self.lifetime is not None:
            return _seconds("lifetime", self.lifetime)
        return int(self.walltime_seconds - min(max(self.walltime_seconds / 10, 30), 600, self.walltime_seconds / 2))

    @property
    def job_range(self) -> tuple[int, int]:
        jobs = self.jobs
        if isinstance(jobs, Mapping) and "max" in jobs and set(jobs) <= {"min", "max"}:
            jobs = [jobs.get("min", 1), jobs["max"]]
        if isinstance(jobs, Mapping) or (isinstance(jobs, list | tuple) and len(jobs) != 2):
            raise OptionError("jobs", "write jobs as a number, or as a range such as {min: 1, max: 20}.")
        least, most = jobs if isinstance(jobs, list | tuple) else (jobs, jobs)
        most = check("jobs", most, Annotated[int, Ge(1), Le(MOST_JOBS)])
        return max(1, check("jobs", least, Annotated[int, Ge(0)])), most


def read_cluster(source: PathLike | Mapping[str, Any]) -> Cluster:
    document = read_document(source if isinstance(source, Mapping) else Path(source), "cluster")
    cluster = document.build(Cluster, document.content)
    if find_spec("dask_jobqueue") is None:
        raise InputError(
            "batch queues need dask-jobqueue. Install the hpc extra: pip install '.[hpc]' in the source folder."
        )
    if cluster.memory_bytes > _bytes("memory", cluster.memory):
        warn(
            f"{document.place(('memory',))}: {cluster.memory} is too little, as each core needs 500MB. Jobs ask for "
            f"{cluster.memory_bytes // 10**6}MB."
        )
    return cluster
