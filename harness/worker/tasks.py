"""What the driver and the workers send each other."""

from typing import TYPE_CHECKING, Any, NamedTuple

from harness.usercode.modules import Code

if TYPE_CHECKING:
    from harness.store.layout import Results
    from harness.worker.estimators import Estimator

GENERATING = -1  # in place of an estimator's index: the process is at work


class Recipe(NamedTuple):
    """All that decides the results of a study, apart from the setting and the replicate."""

    process: Code
    given: dict[str, Any]
    defaults: dict[str, Any]
    estimators: "tuple[Estimator, ...]"
    seed: int
    independent: bool
    level: float
    search_path: tuple[str, ...]


class Segment(NamedTuple):
    """Consecutive replicates of one setting, for some of the estimators."""

    setting: int  # its number in the store
    values: dict[str, Any]
    start: int
    stop: int
    estimators: tuple[int, ...]


#: One call of a process or an estimator: the segment's place in its task, the replicate, and the estimator.
Call = tuple[int, int, int]


class Task(NamedTuple):
    """A batch. The worker stops after `seconds` and returns what it has, so a bad guess of cost does no harm."""

    run: str  # tasks of one run share their worker processes
    build: str
    recipe: bytes
    segments: tuple[Segment, ...]
    seconds: float
    time_limit: float | None


class Done(NamedTuple):
    """The first replicates of a segment."""

    results: "Results"
    seconds: float
    traceback: str  # of the first failure
