"""A study as a worker holds it: its code loaded once (`LoadedStudy`), and then set up for each setting (`Setting`).

Users' code may draw from generators besides the `rng` that it is given, such as `numpy.random.normal` or one at the top
of its file. Those are found here and seeded for each call, so that its results are still reproducible.
"""

import functools
import itertools
import pickle
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import MappingProxyType
from typing import Any

import numpy as np

from estimators.support.errors import listing
from harness.store.messages import Message
from harness.usercode.arguments import Arguments
from harness.usercode.base import Form, in_form, warnings_of
from harness.usercode.interface import count_imports, lasting_generators
from harness.usercode.sharing import SharedValue, fresh_copies, generators_in
from harness.usercode.tracebacks import describe_exception, format_traceback
from harness.values import value_key
from harness.worker.arguments import ChoiceValues
from harness.worker.estimators import Fit, Replicate, ReplicateBatch, Requirements, TakesBatches
from harness.worker.outputs import Output
from harness.worker.processes import load_process
from harness.worker.streams import Stream
from harness.worker.tasks import Preparation, Specification
from scenarios.base import BatchRequest, BatchSource
from scenarios.targets import BadOutput


@contextmanager
def recording_warnings(texts: list[str]) -> Iterator[None]:
    """Add the first few distinct Python warnings of a block to `texts`, in place of printing them."""

    def record(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        text = f"{category.__name__}: {' '.join(str(message).split())[:300]}"
        if text not in texts and len(texts) < 3:
            texts.append(text)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", append=True)  # behind Python's filters and the user's own
        warnings.showwarning = record
        yield


class LoadedStudy:
    """A study's processes, estimators and `prepare`, loaded from its specification."""

    def __init__(self, specification: Specification) -> None:
        sys.path += [entry for entry in specification.search_path if entry not in sys.path]
        self.specification = specification
        self.processes = {
            label: load_process(code, specification.targets) for label, code in specification.processes.items()
        }
        self.preparer = in_form(specification.prepare.load(), Form("bytes")) if specification.prepare else None
        self.choice_values = ChoiceValues(specification.choices)
        self.has_scores = any(estimator.score for estimator in specification.estimators)
        self._load_estimators()
        self.reseeds = False  # whether the generators that outlive a call are seeded for each

    def _load_estimators(self) -> None:
        """Load the estimators, and list the generators of all the code that has been imported so far."""
        specification = self.specification
        required = Requirements(specification.level, specification.targets, specification.timing)
        self.estimators = [estimator.load(required) for estimator in specification.estimators]
        self.readers = [estimator.reader for estimator in self.estimators if estimator.reader]
        self.of_processes = {label: process.generators() for label, process in self.processes.items()}
        self._imports = count_imports()

    def _generators(self) -> list[list[Any]]:
        """Return the generators besides `rng` of each process, estimator and score."""
        of_scores = [reader.generators for reader in self.readers]
        return [*self.of_processes.values(), *(estimator.generators for estimator in self.estimators), *of_scores]

    def _count_generators(self) -> int:
        return sum(map(len, self._generators()))

    def calls(self, estimators: Iterable[int]) -> list[tuple[int, list[int]]]:
        """Group estimators by the call that gives their results. A call is known by the number of its first method."""

        def first_of_call(number: int) -> int:
            estimator = self.specification.estimators[number]
            return number - (0 if estimator.method is None else estimator.methods.index(estimator.method))

        return [(call, list(numbers)) for call, numbers in itertools.groupby(estimators, first_of_call)]

    def find_late_generators(self) -> bool:
        """Return whether an import inside a function has brought in more generators.

        Earlier calls may then have used those unseeded, and must be made again.
        """
        if count_imports() == self._imports:
            return False
        before = self._count_generators()
        loaded = self.estimators
        readers = self.readers
        self._load_estimators()
        if self._count_generators() == before:
            self.estimators = loaded  # with their warnings
            self.readers = readers
            return False
        return True

    def state_of_generators(self) -> bytes:
        """Return the state of every generator besides `rng`, which changes if any is drawn from."""
        return pickle.dumps(self._generators())

    def stream_key(self, parameters: dict[str, Any], defaults: dict[str, Any]) -> str:
        """Return the text that identifies the random stream of these parameters.

        Values that equal their defaults are left out, so that adding a parameter with a default moves no stream.
        """
        keyed = self.choice_values.for_streams(parameters)
        usual = {name for name in keyed.keys() & defaults.keys() if value_key(keyed[name]) == value_key(defaults[name])}
        return value_key({name: value for name, value in keyed.items() if name not in usual})

    def prepare(self, values: dict[str, Any]) -> Any:
        """Call `prepare` with the parameters that it names, on a stream that depends on those alone."""
        assert self.preparer is not None
        arguments = Arguments(self.preparer, "prepare", first="rng")
        parameters = self.specification.given | values
        if "" not in self.processes:
            parameters.pop("process", None)
        named = {name: value for name, value in parameters.items() if arguments.takes_any or name in arguments.named}
        stream = Stream(self.specification.seed, "prepare", self.stream_key(named, arguments.own_defaults()))
        loaded = self.choice_values.values(named)
        while True:
            generators = lasting_generators(self.preparer)
            stream.reseed(0, generators + generators_in(loaded))
            result = self.preparer(stream.generator(0), **fresh_copies(loaded)())
            if len(lasting_generators(self.preparer)) == len(generators):  # or it imported more as it ran
                return result

    def preparation(self, values: dict[str, Any], *, is_fresh: bool) -> Preparation:
        """Call `prepare`, and return its pickled result or its failure.

        A MemoryError counts as its failure only if this process `is_fresh`. Otherwise it is raised, for a fresh one to
        try.
        """
        from harness.usercode.interface import pickled

        warned: list[str] = []
        started = time.perf_counter()
        try:
            with recording_warnings(warned):
                result = self.prepare(values)
        except (Exception, SystemExit) as error:
            if isinstance(error, MemoryError) and not is_fresh:
                raise
            return Preparation(failure=describe_exception(error), traceback=format_traceback(error))
        try:
            return Preparation(pickled(result), warnings=tuple(warned), seconds=time.perf_counter() - started)
        except Exception as error:
            return Preparation(failure=f"its result cannot be sent to other workers ({error}): return plain data")

    def messages(self) -> Iterator[Message]:
        """Yield the warnings so far about what the process and the estimators have returned."""
        for process in self.processes.values():
            yield from map(about_the_process, process.targets.warnings if process.targets else ())
        for estimator, loaded in zip(self.specification.estimators, self.estimators, strict=True):
            name = estimator.name
            reader = loaded.reader
            for text in loaded.warnings() | (reader.results.warnings | warnings_of(reader.score) if reader else set()):
                yield Message(f"{name}: {text}", "code", about=name)
            for text in reader.targets.warnings if reader and reader.targets else ():
                yield Message(f"{name}: {text}", "targets", about=name)
            if reader and reader.unlisted_methods:
                unlisted = listing(map(repr, sorted(reader.unlisted_methods)))
                yield Message(f"{name}: it returns {unlisted} too, which is not stored unless its methods list it.")

    def matched_by_position(self) -> bool:
        """Return whether the process or any estimator has given values that were matched to the targets by order."""
        copies = [each.targets for each in self.processes.values()] + [each.targets for each in self.readers]
        return any(targets.matched_by_position for targets in copies if targets)


def about_the_process(text: str) -> Message:
    """Return a warning about the data or the truths that a study's process gives."""
    return Message(f"The process: {text}", "targets")


class Setting:
    """A study's process, estimators and random streams at one setting. `values` are those of the varied parameters."""

    def __init__(self, study: LoadedStudy, values: dict[str, Any], prepared: SharedValue | None = None) -> None:
        specification = study.specification
        labelled = specification.given | values
        label = "" if "" in study.processes else labelled["process"]
        key = study.stream_key(labelled, specification.defaults[label]) if specification.independent else ""
        self.study = study
        self.data = Stream(specification.seed, "data", key)
        self.groups = Stream(specification.seed, "groups", key)
        self.scores = Stream(specification.seed, "score", key)  # the same for all, so that they can share a test set
        self.streams = [
            Stream(specification.seed, f"estimator {estimator.name}", key) for estimator in specification.estimators
        ]

        process = study.processes[label]
        parameters = study.choice_values.values(labelled)
        arguments = {name: value for name, value in parameters.items() if process.takes(name)}
        if label:
            arguments.pop("process", None)
        if prepared and "prepared" in process.parameter_names():
            arguments["prepared"] = prepared
        self._generate = process.at(arguments, self.data)
        self._batches_at = functools.partial(process.batches_at, arguments, self.data)
        self._of_process = study.of_processes[label]
        self._in_values = generators_in(parameters) + (prepared.generators if prepared else [])

        setting = functools.cache(lambda: fresh_copies(specification.defaults[label] | parameters))
        self._supplies: dict[str, Callable[[], Any]] = {"setting": lambda: MappingProxyType(setting()())}
        if prepared:
            self._supplies["prepared"] = prepared.copy

    def generate(self, index: int) -> Replicate:
        """Generate the data of the replicate with this index."""
        if self.study.reseeds or self._in_values:
            self.data.reseed(index, self._of_process + self._in_values)
        data = self._generate(index)
        if data.truth_fault and not self.study.has_scores:
            raise BadOutput(_with_remedy(data.truth_fault))
        return Replicate(index, data, self.groups.integer(index), {}, self._supplies)

    def batch_source(self, takers: list[TakesBatches]) -> BatchSource | None:
        """Return what makes batches of replicates for these estimators, or None if the process cannot."""
        roles = {each.key: each.roles for each in takers}
        return self._batches_at(BatchRequest(roles, with_rows=any(each.needs_rows for each in takers)))

    def generate_batch(self, source: BatchSource, indices: range) -> ReplicateBatch:
        """Generate the data of the replicates with these indices, as one batch."""
        return ReplicateBatch(indices, np.array([self.groups.integer(each) for each in indices]), source.make(indices))

    def call(self, estimator: int, replicate: Replicate) -> Fit | Output:
        """Call the estimator with this number on a replicate."""
        loaded = self.study.estimators[estimator]
        if self.study.reseeds or self._in_values:
            self.streams[estimator].reseed(replicate.index, loaded.generators + self._in_values)
        called: Fit | Output = loaded.call(replicate, self.streams[estimator])
        return called

    def read(self, estimator: int, called: Fit | Output, replicate: Replicate) -> Output:
        """Return the output of the estimator with this number from what its call gave, after any score.

        Whatever goes wrong in a score is raised as the cause of a `ScoreFailure`.
        """
        reader = self.study.estimators[estimator].reader
        if replicate.data.truth_fault and not (reader and reader.score):
            raise BadOutput(f"in the process: {_with_remedy(replicate.data.truth_fault)}")
        if isinstance(called, Output):
            return called
        assert reader is not None
        result = reader.own_result(called)
        if not reader.score:
            return reader.read(result, called, replicate, self.scores)
        if self.study.reseeds or self._in_values:
            self.scores.reseed(replicate.index, reader.generators + self._in_values)
        try:
            return reader.read(result, called, replicate, self.scores)
        except (Exception, SystemExit) as error:
            raise ScoreFailure from error


class ScoreFailure(Exception):
    """The sign that a failure was a score's and not its estimator's. The error itself is this one's cause."""


def _with_remedy(truth_fault: str) -> str:
    return f"{truth_fault}. Any other truth needs a score"
