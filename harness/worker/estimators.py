"""The interface of estimators, and a user's function as one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from estimators.methods.scales import Estimand
from harness.usercode.arguments import Arguments, fresh_copies
from harness.usercode.modules import Code
from harness.usercode.seeds import lasting_generators
from harness.worker.outputs import Output, read_estimate
from harness.worker.streams import Stream
from scenarios.base import Dataset, Prepared


@dataclass(slots=True)
class Replicate:
    """One data set, with what its estimators have in common."""

    index: int
    data: Dataset
    group_seed: int  # so that estimators with the same grouping options form the same groups
    prepared: dict[str, Prepared]


class Loaded(NamedTuple):
    apply: Callable[[Replicate, Stream], Output]  # the stream is the estimator's own
    generators: list[Any]  # that it may draw from besides


@dataclass(frozen=True)
class Estimator(ABC):
    """An estimator as it is sent to the workers."""

    name: str
    options: dict[str, Any]

    @abstractmethod
    def load(self, level: float) -> Loaded:
        """Do what is slow, such as importing, so that it does not count against a time limit."""


@dataclass(frozen=True)
class FunctionEstimator(Estimator):
    """`estimator(data, **options)`, which is also given `rng` if it names that."""

    code: Code

    def load(self, level: float) -> Loaded:
        function = self.code.load()
        options = fresh_copies(self.options)
        takes_rng = "rng" in Arguments(function, self.name, first="data").named
        estimand = Estimand()

        def apply(replicate: Replicate, stream: Stream) -> Output:
            rng = {"rng": stream.generator(replicate.index)} if takes_rng else {}
            returned = function(replicate.data.copy(), **rng, **options())
            return read_estimate(returned, replicate.data.truth(estimand))

        return Loaded(apply, lasting_generators(function))
