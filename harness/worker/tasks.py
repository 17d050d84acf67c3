"""What the driver and the workers send each other."""

from typing import TYPE_CHECKING, Any, NamedTuple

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
    given: dict[str, Any]
    defaults: dict[str, dict[str, Any]]  # for each process
    choices: dict[str, dict[str, Any]]  # for each parameter with labels: their values, plain or as `Code`
    estimators: "tuple[Estimator, ...]"
    targets: list[Any] | None
    timing: bool
    seed: int
    independent: bool
    level: float
    search_path: tuple[str, ...]
    files: DataFiles | None


class Segment(NamedTuple):
    """Consecutive replicates of one setting, for some of the estimators."""

    setting: int  # its number in the store
    values: dict[str, Any]
    start: int
    stop: int
    estimators: tuple[int, ...]
    prepared: str = ""  # the key of its result of `prepare`
    perturbed: bool = False  # for a check: with another BLAS kernel, and other last digits in its data


#: One call of a process or an estimator: the segment's place in its task, the replicate, and the estimator.
Call = tuple[int, int, int]


class Task(NamedTuple):
    """A batch. The worker stops after `seconds` and returns what it has, so a bad guess of cost does no harm."""

    run: str  # tasks of one run share their worker processes
    build: str
    specification: bytes
    segments: tuple[Segment, ...]
    seconds: float
    time_limit: float | None
    to_prepare: dict[str, Any] | None = None  # in place of segments: the varied parameters that `prepare` names
    avoid: tuple[str, ...] = ()  # worker processes that must not run it

    def prepared_keys(self) -> list[str]:
        return list(dict.fromkeys(segment.prepared for segment in self.segments if segment.prepared))


class Preparation(NamedTuple):
    """The pickled result of `prepare`, or why there is none."""

    value: bytes = b""
    failure: str = ""
    traceback: str = ""
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0


class SegmentResult(NamedTuple):
    """The first replicates of a segment."""

    results: "Results"
    seconds: float
    traceback: str  # of the first failure
    warnings: frozenset[Message]
    ignored_rng: bool  # whether the process drew nothing from its argument
    process: str
    arithmetic: str
    prepare_seconds: float
    matched_by_position: bool = False  # whether any values were matched to the targets by their order
