"""The interface by which a worker calls any estimator, and its implementation for a user's function.

An `Estimator` is what the driver sends. A worker loads it once, which gives a `LoadedEstimator`, and applies that to
each `Replicate`.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from harness.usercode.arguments import Arguments
from harness.usercode.base import Code
from harness.usercode.interface import lasting_generators
from harness.usercode.sharing import fresh_copies, generators_in
from harness.values import is_number
from harness.worker.arguments import load_value
from harness.worker.outputs import Output
from harness.worker.returned_values import ResultReader
from harness.worker.streams import Stream
from scenarios.base import Dataset, SampleWithTruth
from scenarios.targets import Targets

_USUAL_LEVEL = 0.95


@dataclass(slots=True)
class Replicate:
    """One data set, with what its estimators have in common."""

    index: int
    data: Dataset
    group_seed: int  # so that estimators with the same grouping options form the same groups
    samples: dict[str, SampleWithTruth]  # the data as built-in estimators see them, for each choice of roles and family
    supplies: Mapping[str, Callable[[], Any]]  # `setting` and `prepared`, for estimators that ask


class Requirements(NamedTuple):
    """What a study asks of every estimator: its confidence level, its targets, and whether calls are timed."""

    level: float
    targets: list[Any] | None
    timing: bool


class LoadedEstimator(NamedTuple):
    """An estimator that is ready to be applied to replicates."""

    apply: Callable[[Replicate, Stream], Output]  # the stream is the estimator's own
    generators: list[Any]  # those that it may draw from besides its stream
    warnings: Callable[[], set[str]] = set  # about what it has returned so far
    targets: Targets | None = None  # its own copy, which keeps the warnings that hold only for these targets


@dataclass(frozen=True)
class Estimator(ABC):
    """An estimator as it is sent to the workers."""

    name: str
    options: dict[str, Any]  # those that are no plain values are `Code`

    @abstractmethod
    def load(self, required: Requirements) -> LoadedEstimator:
        """Make the estimator ready. All that is slow, such as importing, is done here, outside any time limit."""


@dataclass(frozen=True)
class FunctionEstimator(Estimator):
    """A user's function, which is called as `estimator(data, **options)`."""

    code: Code
    supplied: tuple[str, ...]  # which of `rng`, `setting` and `prepared` it takes

    def load(self, required: Requirements) -> LoadedEstimator:
        """Load the function and its options. Each call gets its own copy of those, and of the data."""
        function = self.code.load()
        loaded = {name: load_value(value) for name, value in self.options.items()}
        options = fresh_copies(loaded)
        targets = Targets(required.targets) if required.targets else None
        stated = Arguments(function, self.name, first="data").own_defaults() | self.options
        reader = ResultReader(
            targets, timing=required.timing, level_not_passed=_level_not_passed(required.level, stated.values())
        )

        def apply(replicate: Replicate, stream: Stream) -> Output:
            arguments = options()
            if self.supplied:
                supplies = {"rng": lambda: stream.generator(replicate.index), **replicate.supplies}
                arguments = arguments | {name: supplies[name]() for name in self.supplied}
            data = replicate.data.copy()
            started = time.perf_counter()
            returned = function(data, **arguments)
            seconds = time.perf_counter() - started
            return reader.read(returned, replicate.data.truths(targets), seconds)

        generators = lasting_generators(function) + generators_in(loaded)
        return LoadedEstimator(apply, generators, lambda: reader.warnings, targets)


def _level_not_passed(level: float, options: Iterable[Any]) -> float | None:
    """Return the study's confidence level if the estimator cannot know it, and otherwise None.

    It is taken to know the usual 95%, and any level that one of its options has, also as alpha or as a percentage.
    """
    forms = (level, 1 - level, 100 * level)
    is_told = any(is_number(option) and math.isclose(option, form) for option in options for form in forms)
    return None if is_told or level == _USUAL_LEVEL else level
