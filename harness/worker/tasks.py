"""The records that the driver and the workers send each other: tasks one way, and their results the other."""

import hashlib
import socket
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from harness.store.messages import Message
from harness.usercode.base import Code
from harness.usercode.data_files import DataFiles

if TYPE_CHECKING:
    from harness.store.results import Results
    from harness.worker.estimators import Estimator

GENERATING = -1  # in place of an estimator's index: the process is at work


class Specification(NamedTuple):
    """All that decides the results of a study, apart from the setting and the replicate."""

    processes: dict[str, Code]  # by label; a lone one has the label ""
    prepare: Code | None
    given: dict[str, Any]  # the fixed parameters
    defaults: dict[str, dict[str, Any]]  # for each process
    choices: dict[str, dict[str, Any]]  # for each parameter with labels: their values, plain or as `Code`
    estimators: "tuple[Estimator, ...]"
    targets: list[Any] | None
    timing: bool  # whether each estimator's seconds are stored
    seed: int
    independent: bool  # whether each setting has random numbers of its own
    level: float
    search_path: tuple[str, ...]  # the driver's `sys.path`
    files: DataFiles | None


class Segment(NamedTuple):
    """A run of consecutive replicates of one setting, for some of the estimators."""

    setting: int  # its number in the store
    values: dict[str, Any]  # of the parameters that vary
    start: int
    stop: int
    estimators: tuple[int, ...]
    prepared: str = ""  # the key of its result of `prepare`
    perturbed: bool = False  # for a check: with another BLAS kernel, and other last digits in its data


class Call(NamedTuple):
    """One call of a study's process, of an estimator or of its score, within a task."""

    segment: int  # its position among the task's segments
    replicate: int
    estimator: int  # the first of the methods that share the call; or GENERATING
    is_score: bool = False


class Task(NamedTuple):
    """A batch of segments for one worker, or else one call of `prepare`.

    The worker stops after `seconds` and returns what it has, so a bad guess of the cost does no harm.
    """

    run: str  # tasks of one run share their worker processes
    build: str  # the driver's version of this package, which the worker's must equal
    specification: bytes  # pickled
    segments: tuple[Segment, ...]
    seconds: float
    time_limit: float | None  # for each call, in seconds
    to_prepare: dict[str, Any] | None = None  # in place of segments: the varied parameters that `prepare` names
    avoid: tuple[str, ...] = ()  # worker processes that must not run it

    def prepared_keys(self) -> list[str]:
        """Return the keys of the results of `prepare` that the segments need, each once and in order."""
        return list(dict.fromkeys(segment.prepared for segment in self.segments if segment.prepared))


class Preparation(NamedTuple):
    """The pickled result of a study's `prepare`, or the reason why there is none."""

    value: bytes = b""
    failure: str = ""
    traceback: str = ""
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0


class SegmentResult(NamedTuple):
    """The results of a segment, or of as many of its first replicates as there was time for."""

    results: "Results"
    seconds: float
    traceback: str  # of the first failure
    warnings: frozenset[Message]
    ignored_rng: bool  # whether the process drew nothing from its argument
    process: str  # the `process_name` of the child that computed them
    arithmetic: str  # its machine's fingerprint, from `arithmetic`
    prepare_seconds: float
    matched_by_position: bool = False  # whether any values were matched to the targets by their order
    versions: dict[str, str] = {}  # of the packages that were imported, and of any R  # noqa: RUF012


def process_name(pid: int) -> str:
    """Return a name for a process on this machine that no process on another shares."""
    return f"{socket.gethostname()} {pid}"


@cache
def arithmetic() -> str:
    """Return a fingerprint of the last digits that this machine's BLAS and mathematical functions give.

    Results from machines with the same fingerprint are expected to agree exactly.
    """
    square = np.sin(np.arange(1.0, 67**2 + 1) ** 1.5).reshape(67, 67)
    results = [
        square @ square,
        square @ square[0],
        np.linalg.solve(square, square[0]),
        np.exp(square),
        np.log(square**2),
    ]
    return hashlib.sha256(b"".join(each.tobytes() for each in results)).hexdigest()[:8]
