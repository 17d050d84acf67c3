"""The interface between the dispatcher and what it hands to the workers: a study's replicates, or spot checks of them.

A *segment* is some consecutive replicates of one setting, and a *batch* is the segments that make up one Dask task.
"""

import pickle
from abc import ABC, abstractmethod
from typing import NamedTuple

from harness.running.planning.preparations import Preparations
from harness.scenario.study import Study
from harness.worker.tasks import Segment, SegmentResult


class BatchLimits(NamedTuple):
    """What the dispatcher tells a workload about the size of the batch that it asks for."""

    workers: int  # how many there are
    seconds: float  # how long a task should take
    fair_share: int  # one task's share of the replicates that are left
    batch_size: int | None  # the user's number of replicates for a task, which overrides the time and the share


class SegmentBatch(NamedTuple):
    """The segments that one task is to compute, and the terms on which a worker runs them."""

    segments: list[Segment]
    seconds: float  # after this long, a worker returns what it has
    avoid: tuple[str, ...] = ()  # the worker processes that must not run it


class Workload(ABC):
    """A source of batches for the dispatcher, which also takes in their results.

    While `advance` returns true, the dispatcher may `take` a batch. It passes the results of each batch to `accept`.
    """

    computed = 0  # the number of replicates that it has added to a store

    def __init__(self, study: Study, preparations: Preparations) -> None:
        self.study = study
        self.specification = pickle.dumps(study.specification)
        self.preparations = preparations

    @property
    def remaining(self) -> int:
        """The number of replicates that have not been handed out. Spot checks leave it at 0."""
        return 0

    @property
    def seconds_left(self) -> float:
        """A rough guess at the computing time that the remaining replicates need, or 0 if there is none."""
        return 0.0

    @abstractmethod
    def advance(self) -> bool:
        """Move on to the next stage if that is due, and return whether there is a batch to hand out now."""

    @abstractmethod
    def take(self, limits: BatchLimits) -> SegmentBatch:
        """Hand out the next batch. Call this only after `advance` has returned true."""

    @abstractmethod
    def accept(self, segments: tuple[Segment, ...], results: list[SegmentResult]) -> None:
        """Take in the results of a batch that had these segments.

        The results are of the first segments, as a worker may run out of time. There are none if the task was lost.
        """

    def tick(self) -> None:  # noqa: B027
        """Do any periodic work, such as saving. The dispatcher calls this several times a second."""

    def flush(self) -> None:  # noqa: B027
        """Save whatever is held in memory. The dispatcher calls this when it stops, for whatever reason."""
