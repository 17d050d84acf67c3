"""Run the replicates of a task: generate each data set, apply the estimators, and record whatever happens.

An exception in users' code fails only that call, and is stored as its message. This code runs inside the child process
of `harness.worker.isolation`, which deals with what an exception cannot report, such as a crash or an endless loop.
"""

import contextlib
import os
import pickle
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from estimators.support.errors import InputError
from harness.usercode.interface import versions_in_use
from harness.usercode.sharing import SharedValue
from harness.usercode.tracebacks import describe_exception, format_traceback
from harness.worker.estimators import Replicate, TakesBatches
from harness.worker.outputs import NOTHING, Output, gather
from harness.worker.perturbation import PerturbedDataset
from harness.worker.study import LoadedStudy, ScoreFailure, Setting, about_the_process, recording_warnings
from harness.worker.tasks import (
    GENERATING,
    Call,
    Preparation,
    Segment,
    SegmentResult,
    Specification,
    Task,
    arithmetic,
    process_name,
)
from scenarios.base import BatchSource
from scenarios.targets import BadOutput


class _Generated(NamedTuple):
    """One data set with the warnings of its process, or None with the reason why there is none."""

    replicate: Replicate | None
    messages: list[str]


class _LoadedPreparation(NamedTuple):
    """The result of a study's `prepare`, unpickled once for the many replicates that use it."""

    shared: SharedValue | None
    preparation: Preparation


class _OutOfMemory(BaseException):
    """The call must be tried again in a fresh process."""


@dataclass
class _MemoryWatch:
    """What this process knows of its own memory.

    A MemoryError is a call's own fault only in a fresh process. A later one may come of an earlier call's leak.
    """

    has_leaked: Callable[[], bool]
    replicates: int = 0  # finished by this process
    is_spent: bool = False  # whether a fresh process should take over
    too_large: dict[tuple[int, int], int] = field(default_factory=dict)  # by setting and estimator: when it last failed

    def restart_unless_to_blame(self, setting: int, estimator: int) -> None:
        """Raise `_OutOfMemory` after a MemoryError, unless the call itself is at fault.

        It is at fault if this process is fresh, or if the same estimator failed so on the replicate before.
        """
        if self.replicates and self.too_large.get((setting, estimator)) != self.replicates - 1:
            self.is_spent = True
            raise _OutOfMemory
        self.too_large[setting, estimator] = self.replicates


class Runner:
    """The runner of one study's tasks. It holds the study's loaded code from one task to the next."""

    def __init__(self, specification: Specification, has_leaked: Callable[[], bool]) -> None:
        self.study = LoadedStudy(specification)
        self.memory = _MemoryWatch(has_leaked)
        self._preparations: dict[str, _LoadedPreparation] = {}

    def keep_preparations(self, preparations: Mapping[str, bytes | None]) -> None:
        """Keep these pickled results of `prepare`, and no others. None stands for one that is kept already."""
        self._preparations = {key: self._preparations[key] for key, pickled in preparations.items() if pickled is None}
        for key, pickled in preparations.items():
            if pickled is not None:
                preparation: Preparation = pickle.loads(pickled)
                shared = None if preparation.failure else SharedValue(pickle.loads(preparation.value))
                self._preparations[key] = _LoadedPreparation(shared, preparation._replace(value=b""))

    def run(
        self, task: Task, announce: Callable[[Call], None] | None, skipped: Mapping[Call, str]
    ) -> list[SegmentResult]:
        """Run the task's segments in order until its time is up, and return the results of those that were begun.

        If there is an `announce`, it is told of each call beforehand, so that a crash or a timeout can be blamed on
        that call. The calls in `skipped` are then not made, and fail with the message that is given for them.
        """
        study = self.study
        done: list[SegmentResult] = []
        deadline = time.perf_counter() + task.seconds
        before = None if study.reseeds else study.state_of_generators()
        for place, segment in enumerate(task.segments):
            loaded = self._preparations.get(segment.prepared, _LoadedPreparation(None, Preparation()))
            batch = _SegmentRun(study, segment, place, announce, skipped, self.memory)
            done += filter(None, [batch.run(loaded, deadline)])
            if time.perf_counter() > deadline or self.memory.is_spent:
                break
        if not done:
            return done
        if study.find_late_generators() or (before and study.state_of_generators() != before):
            # Seeding those generators for every call is slow, so it waits until code is seen to use them.
            study.reseeds = True
            self.memory.is_spent = False
            return self.run(task, announce, skipped)
        done[-1] = done[-1]._replace(
            warnings=done[-1].warnings.union(study.messages()),
            matched_by_position=study.matched_by_position(),
            versions=versions_in_use(),
        )
        return done


@dataclass
class _SegmentRun:
    """The running of one segment, with the outputs and messages that it has gathered so far."""

    study: LoadedStudy
    segment: Segment
    place: int  # of the segment, in its task
    announce: Callable[[Call], None] | None
    skipped: Mapping[Call, str]
    memory: _MemoryWatch
    outputs: list[Output] = field(default_factory=list)  # replicate by replicate, and within each, by estimator
    messages: dict[int, str] = field(default_factory=dict)  # failures and warnings, by position in `outputs`
    warned: list[str] = field(default_factory=list)  # Python warnings from the call under way
    truth_warnings: set[str] = field(default_factory=set)
    traceback: str = ""

    def run(self, loaded: _LoadedPreparation, deadline: float) -> SegmentResult | None:
        """Run replicates until the deadline. Return None if memory ran out before the first finished."""
        ignored_rng = False
        started = time.perf_counter()
        replicates = range(self.segment.start, self.segment.stop)
        if loaded.preparation.failure:
            self.traceback = loaded.preparation.traceback
            for _ in replicates:
                self._fail(self.segment.estimators, f"in prepare: {loaded.preparation.failure}")
        else:
            setting = Setting(self.study, self.segment.values, loaded.shared)
            with recording_warnings(self.warned):
                self._run_replicates(setting, replicates, deadline)
            if not self.outputs:
                return None
            ignored_rng = setting.data.was_ignored()
        specification = self.study.specification
        targets = len(specification.targets) if specification.targets else None
        count = len(self.segment.estimators)
        results = gather(self.outputs, self.messages, estimators=count, targets=targets, timing=specification.timing)
        texts = [*self.truth_warnings, *(f"prepare gave a {text}" for text in loaded.preparation.warnings)]
        return SegmentResult(
            results=results,
            seconds=time.perf_counter() - started,
            traceback=self.traceback,
            warnings=frozenset(map(about_the_process, texts)),
            ignored_rng=ignored_rng,
            process=process_name(os.getpid()),
            arithmetic=arithmetic(),
            prepare_seconds=loaded.preparation.seconds,
        )

    def _run_replicates(self, setting: Setting, replicates: range, deadline: float) -> None:
        """Run replicates, a batch at a time, until the deadline or until memory runs out.

        A batch has one replicate, unless the process can make many at once and every estimator can take them.
        """
        calls = self.study.calls(self.segment.estimators)
        takers = list(filter(None, (self.study.estimators[call].batches for call, _ in calls)))
        may_batch = len(takers) == len(calls) and not (self.announce or self.segment.perturbed)
        source = setting.batch_source(takers) if may_batch else None
        unknown = [[None] * len(calls)]
        while replicates:
            indices = replicates[: source.size if source else 1]
            replicates = replicates[len(indices) :]
            known = (source and self._call_on_batch(setting, source, indices, takers)) or unknown * len(indices)
            for index, outputs in zip(indices, known, strict=True):
                finished = len(self.outputs)
                try:
                    self._estimate(setting, index, calls, outputs)
                except _OutOfMemory:
                    del self.outputs[finished:]
                    self.messages = {place: text for place, text in self.messages.items() if place < finished}
                    return
                self.memory.replicates += 1
            self.memory.is_spent = self.memory.has_leaked()
            if time.perf_counter() > deadline or self.memory.is_spent:
                return

    def _announce_or_skip(self, replicate: int, estimator: int, *, is_score: bool = False) -> None:
        """Announce a call, or fail it if it is known to crash or to pass the time limit."""
        call = Call(self.place, replicate, estimator, is_score)
        if call in self.skipped:
            raise BadOutput("in the score: " * is_score + self.skipped[call])
        assert self.announce is not None
        self.announce(call)

    def _failure_message(self, error: BaseException, estimator: int) -> str:
        """Return the message to store for a failed call, and keep the first traceback."""
        if isinstance(error, ScoreFailure) and error.__cause__:
            return f"in the score: {self._failure_message(error.__cause__, estimator)}"
        if isinstance(error, MemoryError):
            self.memory.restart_unless_to_blame(self.segment.setting, estimator)
        if isinstance(error, InputError):
            return str(error)
        self.traceback = self.traceback or format_traceback(error)
        return describe_exception(error)

    def _fail(self, estimators: Sequence[int], message: str) -> None:
        """Record a failure of each of these estimators, which are the next in turn on one replicate."""
        for _ in estimators:
            self.messages[len(self.outputs)] = message
            self.outputs.append(NOTHING)

    def _generate(self, setting: Setting, index: int) -> _Generated:
        """Generate one data set."""
        self.warned.clear()
        try:
            if self.announce:
                self._announce_or_skip(index, GENERATING)
            replicate = setting.generate(index)
            if self.segment.perturbed:
                replicate.data = PerturbedDataset(replicate.data)
        except (Exception, SystemExit) as error:
            return _Generated(None, [f"in the process: {self._failure_message(error, GENERATING)}"])
        return _Generated(replicate, [f"in the process: {text}" for text in self.warned])

    def _call_on_batch(
        self, setting: Setting, source: BatchSource, indices: range, takers: list[TakesBatches]
    ) -> Sequence[Sequence[Output | None]]:
        """Return each replicate's output from each call, or None where the call is still to be made on it alone.

        A failure or a warning belongs to one replicate, so after any of those nothing is returned.
        """
        self.warned.clear()
        with contextlib.suppress(Exception):
            batch = setting.generate_batch(source, indices)
            outputs = [each.on_batch(batch) for each in takers]
            return [] if self.warned else list(zip(*outputs, strict=True))
        return []

    def _estimate(
        self, setting: Setting, index: int, calls: list[tuple[int, list[int]]], known: Sequence[Output | None]
    ) -> None:
        """Record the output of each estimator on one replicate, call by call. Some may be `known` from its batch."""
        if all(known):  # so its data are not needed again
            self.outputs += filter(None, known)
            return
        replicate, messages = self._generate(setting, index)
        if replicate is None:
            self._fail(self.segment.estimators, messages[0])
            return
        for (call, estimators), output in zip(calls, known, strict=True):
            if output:
                self.outputs.append(output)
            else:
                self._call(setting, replicate, call, estimators, messages)
        if replicate.data.warnings:
            self.truth_warnings.update(replicate.data.warnings)

    def _call(
        self, setting: Setting, replicate: Replicate, call: int, estimators: list[int], of_the_process: list[str]
    ) -> None:
        """Make one call, and record the output of each of the estimators that share it.

        Each is given the warnings of the process, those of the call, and those of its own score.
        """
        warned = self.warned
        warned.clear()
        try:
            if self.announce:
                self._announce_or_skip(replicate.index, call)
            called = setting.call(call, replicate)
        except (Exception, SystemExit) as error:
            self._fail(estimators, self._failure_message(error, call))
            return
        of_the_call = len(warned)
        for estimator in estimators:
            try:
                if self.announce and self.study.specification.estimators[estimator].score:
                    self._announce_or_skip(replicate.index, estimator, is_score=True)
                output = setting.read(estimator, called, replicate)
                if warned or of_the_process:
                    self.messages[len(self.outputs)] = "; ".join(of_the_process + warned)
                self.outputs.append(output)
            except (Exception, SystemExit) as error:
                self._fail([estimator], self._failure_message(error, estimator))
            del warned[of_the_call:]
