"""What the dispatcher needs of any work: a study's replicates, or a check of some of them."""

import pickle
from abc import ABC, abstractmethod
from typing import NamedTuple

from harness.running.planning.preparations import Preparations
from harness.scenario.study import Study
from harness.worker.tasks import Segment, SegmentResult


class Capacity(NamedTuple):
    workers: int
    seconds: float  # that a task should take
    fair_part: int  # of the replicates that are left
    batch_size: int | None  # the user's, which overrides both


class Batch(NamedTuple):
    segments: list[Segment]
    seconds: float  # after which a worker returns what it has
    avoid: tuple[str, ...] = ()  # worker processes


class Work(ABC):
    computed = 0  # replicates that were added to a store

    def __init__(self, study: Study, preparations: Preparations) -> None:
        self.study = study
        self.specification = pickle.dumps(study.specification)
        self.preparations = preparations

    @property
    def remaining(self) -> int:
        """Replicates that have not been handed out."""
        return 0

    @property
    def seconds_left(self) -> float:
        return 0.0

    @abstractmethod
    def advance(self) -> bool:
        """Whether there is work to hand out now."""

    @abstractmethod
    def take(self, capacity: Capacity) -> Batch: ...

    @abstractmethod
    def accept(self, segments: tuple[Segment, ...], results: list[SegmentResult]) -> None:
        """The results are of the first segments. There are none if the task was lost."""

    def tick(self) -> None:  # noqa: B027
        """Called several times a second."""

    def flush(self) -> None:  # noqa: B027
        """Called when the dispatcher stops, for whatever reason."""
