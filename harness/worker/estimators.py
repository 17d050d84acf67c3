"""The interface by which a worker calls any estimator, and its implementation for a user's function.

An `Estimator` is what the driver sends. A worker loads it once, which gives a `LoadedEstimator`. On each `Replicate`
that is first *called*, and what it gave is then *read* into the numbers to store. The two steps are apart because the
*methods* of one function share a call, and because a *score* sees the truth only after the call is over.
"""

import contextlib
import copy
import math
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from estimators.spec import Roles
from estimators.support.arrays import Ints
from harness.usercode.arguments import Arguments
from harness.usercode.base import Code, ForeignFunction, ForeignValue, Form, for_python, in_form, warnings_of
from harness.usercode.interface import lasting_generators
from harness.usercode.sharing import fresh_copies, generators_in
from harness.values import is_number
from harness.worker.arguments import load_value
from harness.worker.methods import result_of_method
from harness.worker.outputs import Output
from harness.worker.returned_values import ResultReader
from harness.worker.streams import Stream
from scenarios.base import BatchWithTruth, Dataset, SampleWithTruth, Truth
from scenarios.targets import Targets

#: Matches the name of an option that may give a confidence level, such as level, conf.level, alpha or ci.
_NAMES_A_LEVEL = re.compile(r"level|conf|cover|cred|alpha|signif|prob|nominal|interval|(^|[\W_])(ci|cl|hdi)($|[\W_])")


@dataclass(slots=True)
class Replicate:
    """One data set, with what its estimators have in common."""

    index: int
    data: Dataset
    group_seed: int  # so that estimators with the same grouping options form the same groups
    samples: dict[str, SampleWithTruth]  # the data as built-in estimators see them, for each choice of roles and family
    supplies: Mapping[str, Callable[[], Any]]  # `setting` and `prepared`, for functions that ask

    def data_for(self, *, is_foreign: bool) -> Any:
        """Return the data for a user's function. One in another language copies them itself, or has them already."""
        return (self.data.foreign or self.data.view()) if is_foreign else self.data.copy()

    def arguments(self, names: tuple[str, ...], stream: Stream, *, is_foreign: bool) -> dict[str, Any]:
        """Return those of `rng`, `data`, `setting` and `prepared` that a user's function has asked for by name."""
        arguments = {}
        for name in names:
            if name == "rng":
                arguments[name] = stream.generator(self.index)
            elif name == "data":
                arguments[name] = self.data_for(is_foreign=is_foreign)
            else:
                arguments[name] = self.supplies[name]() if is_foreign else for_python(self.supplies[name]())
        return arguments


class ReplicateBatch(NamedTuple):
    """Some replicates of one setting, for the estimators that can take many in one call."""

    indices: range
    group_seeds: Ints
    data: dict[str, BatchWithTruth]  # by the estimators' keys


class TakesBatches(Protocol):
    """An estimator that can take many replicates in one call, with the same outputs as one at a time."""

    roles: Roles
    key: str  # those that have the same one share their data
    needs_rows: bool

    def on_batch(self, batch: ReplicateBatch) -> list[Output | None]:
        """Return the output for each replicate, or None for any that must be given to it alone."""


class Requirements(NamedTuple):
    """What a study asks of every estimator: its confidence level, its targets, and whether calls are timed."""

    level: float
    targets: list[Any] | None
    timing: bool


class Score(NamedTuple):
    """A user's function `score(result, truth)`, as it is sent to the workers."""

    code: Code
    supplied: tuple[str, ...]  # which of `rng`, `data`, `setting` and `prepared` it takes


class Fit(NamedTuple):
    """What one call of an estimator gave, which has yet to be read."""

    result: Any
    seconds: float
    truth: Truth | None = None  # that of its own estimand, if the estimator is built in
    notes: Any = 0


class LoadedEstimator(NamedTuple):
    """An estimator that is ready to be applied to replicates."""

    call: Callable[[Replicate, Stream], Any]  # the stream is the estimator's own
    generators: list[Any]  # those that the call may draw from besides its stream
    reader: "FitReader | None"  # None if the call gives an `Output`, and otherwise it gives a `Fit`
    warnings: Callable[[], set[str]] = set  # about its calls so far
    batches: TakesBatches | None = None  # None unless it can take many replicates in one call


@dataclass(frozen=True)
class Estimator(ABC):
    """An estimator as it is sent to the workers."""

    name: str
    options: dict[str, Any]  # those that are no plain values are `Code`
    score: Score | None = field(default=None, kw_only=True)
    methods: tuple[str, ...] = field(default=(), kw_only=True)  # all those whose results the call gives, in order
    method: str | None = field(default=None, kw_only=True)  # the one of them that this estimator is
    #: Whether it is built in and fits a logistic model. Under separation, in the data or in a bootstrap draw, that has
    #: no maximum. It then magnifies the rounding in which two releases differ.
    magnifies_rounding: bool = field(default=False, kw_only=True)

    @abstractmethod
    def load(self, required: Requirements) -> LoadedEstimator:
        """Make the estimator ready. All that is slow, such as importing, is done here, outside any time limit."""


class FitReader:
    """The reader of one estimator's fits. It takes out its own method's result, scores that, and reads the numbers."""

    def __init__(self, estimator: Estimator, required: Requirements, *, knows_level: bool) -> None:
        self.estimator = estimator
        self.targets = Targets(required.targets) if required.targets else None  # its own copy, which keeps warnings
        as_result = Form("result", has_targets=bool(required.targets))
        self.score = in_form(estimator.score.code.load(), as_result) if estimator.score else None
        self.generators = lasting_generators(self.score) if self.score else []  # that the score may draw from
        self.unlisted_methods: set[str] = set()  # those that the function returns, and the scenario does not list
        if self.score:  # the limits may be its own
            defaults = Arguments(self.score, "score", first="result").own_defaults()
            knows_level = knows_level or _is_given_level(required.level, defaults)
        self.results = ResultReader(
            self.targets,
            timing=required.timing,
            level=required.level,
            knows_level=knows_level,
            is_of_a_score=self.score is not None,
        )

    def own_result(self, fit: Fit) -> Any:
        """Return this estimator's part of what the call returned, or raise the reason why there is none."""
        estimator = self.estimator
        if estimator.method is None:
            return fit.result
        result = result_of_method(fit.result, estimator.method, estimator.methods, self.unlisted_methods)
        if self.score and not isinstance(result, ForeignValue):  # it might alter what another method's result holds
            with contextlib.suppress(TypeError, ValueError, RuntimeError):  # not every object can be copied
                return copy.deepcopy(result)
        return result

    def read(self, result: Any, fit: Fit, replicate: Replicate, stream: Stream) -> Output:
        """Return the output for the estimator's own result, after any score. The stream is that of scores."""
        truth = fit.truth or replicate.data.truths(self.targets)
        if self.score:
            assert self.estimator.score is not None
            is_foreign = isinstance(self.score, ForeignFunction)
            both = (result, replicate.data.truth_for_score(truth, self.targets))
            arguments = replicate.arguments(self.estimator.score.supplied, stream, is_foreign=is_foreign)
            result = self.score(*(both if is_foreign else map(for_python, both)), **arguments)
        output = self.results.read(result, truth, fit.seconds)
        return output._replace(notes=fit.notes) if fit.notes else output


@dataclass(frozen=True)
class FunctionEstimator(Estimator):
    """A user's function, which is called as `estimator(data, **options)`."""

    code: Code
    supplied: tuple[str, ...]  # which of `rng`, `setting` and `prepared` it takes

    def load(self, required: Requirements) -> LoadedEstimator:
        """Load the function and its options. Each call gets its own copy of those, and of the data."""
        form = Form("kept" if self.score else "result", has_targets=bool(required.targets), methods=self.methods)
        function = in_form(self.code.load(), form)
        is_foreign = isinstance(function, ForeignFunction)
        loaded = {name: load_value(value) for name, value in self.options.items()}
        options = fresh_copies(loaded)
        stated = Arguments(function, self.name, first="data").own_defaults() | self.options

        def call(replicate: Replicate, stream: Stream) -> Fit:
            arguments = options()
            if self.supplied:
                arguments = arguments | replicate.arguments(self.supplied, stream, is_foreign=is_foreign)
            data = replicate.data_for(is_foreign=is_foreign)
            started = time.perf_counter()
            returned = function(data, **arguments)
            return Fit(returned, time.perf_counter() - started)

        reader = FitReader(self, required, knows_level=_is_given_level(required.level, stated))
        return LoadedEstimator(
            call, lasting_generators(function) + generators_in(loaded), reader, lambda: warnings_of(function)
        )


def _is_given_level(level: float, options: Mapping[str, Any]) -> bool:
    """Return whether an option that is named like a confidence level has this one, or its alpha or its percentage."""
    values = [value for name, value in options.items() if _NAMES_A_LEVEL.search(name.lower()) and is_number(value)]
    return any(math.isclose(value, form) for value in values for form in (level, 1 - level, 100 * level))
