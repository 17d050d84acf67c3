"""The interface of estimators, and a user's function as one."""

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
from harness.worker.reading import Reader
from harness.worker.streams import Stream
from scenarios.base import Dataset, Prepared
from scenarios.targets import Targets

_USUAL_LEVEL = 0.95


@dataclass(slots=True)
class Replicate:
    """One data set, with what its estimators have in common."""

    index: int
    data: Dataset
    group_seed: int  # so that estimators with the same grouping options form the same groups
    samples: dict[str, Prepared]
    supplies: Mapping[str, Callable[[], Any]]  # `setting` and `prepared`, for estimators that ask


class Asked(NamedTuple):
    """What a study asks of every estimator."""

    level: float
    targets: list[Any] | None
    timing: bool


class Loaded(NamedTuple):
    apply: Callable[[Replicate, Stream], Output]  # the stream is the estimator's own
    generators: list[Any]  # that it may draw from besides
    warnings: Callable[[], set[str]] = set  # on what it has returned, which hold for as long as its code is the same
    targets: Targets | None = None  # its own copy, which keeps the warnings that hold only for these targets


@dataclass(frozen=True)
class Estimator(ABC):
    """An estimator as it is sent to the workers."""

    name: str
    options: dict[str, Any]  # those that are no plain values are `Code`

    @abstractmethod
    def load(self, asked: Asked) -> Loaded:
        """Do what is slow, such as importing, so that it does not count against a time limit."""


@dataclass(frozen=True)
class FunctionEstimator(Estimator):
    """`estimator(data, **options)`."""

    code: Code
    supplied: tuple[str, ...]  # which of `rng`, `setting` and `prepared` it takes

    def load(self, asked: Asked) -> Loaded:
        function = self.code.load()
        loaded = {name: load_value(value) for name, value in self.options.items()}
        options = fresh_copies(loaded)
        targets = Targets(asked.targets) if asked.targets else None
        stated = Arguments(function, self.name, first="data").own_defaults() | self.options
        reader = Reader(targets, timing=asked.timing, untold_level=_untold(asked.level, stated.values()))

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
        return Loaded(apply, generators, lambda: reader.warnings, targets)


def _untold(level: float, options: Iterable[Any]) -> float | None:
    """The level, unless it is the usual one or an option has it, also as alpha or a percentage."""
    forms = (level, 1 - level, 100 * level)
    is_told = any(is_number(option) and math.isclose(option, form) for option in options for form in forms)
    return None if is_told or level == _USUAL_LEVEL else level
