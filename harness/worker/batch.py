"""Run replicates: generate each data set, apply the estimators, and record whatever happens."""

import os
import pickle
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from estimators.support.errors import InputError
from harness.usercode.sharing import Shared
from harness.usercode.tracebacks import describe_exception, format_traceback
from harness.worker.origin import arithmetic, process_name
from harness.worker.outputs import NOTHING, Output, gather
from harness.worker.rounding import OtherRounding
from harness.worker.study import LoadedStudy, Setting, about_the_process, recording_warnings
from harness.worker.tasks import GENERATING, Call, Preparation, Segment, SegmentResult, Specification, Task
from scenarios.targets import BadOutput


class _Held(NamedTuple):
    """A result of `prepare`, ready for many replicates."""

    shared: Shared | None
    preparation: Preparation


class _OutOfMemory(BaseException):
    """The call must be tried again in a fresh process."""


@dataclass
class _Memory:
    """A MemoryError is a call's own only in a fresh process. Later ones may come of a leak."""

    has_leaked: Callable[[], bool]
    replicates: int = 0  # finished by this process
    is_spent: bool = False
    too_large: dict[tuple[int, int], int] = field(default_factory=dict)  # by setting and estimator: when it last failed

    def blame(self, setting: int, estimator: int) -> None:
        if self.replicates and self.too_large.get((setting, estimator)) != self.replicates - 1:
            self.is_spent = True
            raise _OutOfMemory
        self.too_large[setting, estimator] = self.replicates


class Runner:
    """Runs the tasks of one study."""

    def __init__(self, specification: Specification, has_leaked: Callable[[], bool]) -> None:
        self.study = LoadedStudy(specification)
        self.memory = _Memory(has_leaked)
        self._held: dict[str, _Held] = {}

    def hold(self, preparations: Mapping[str, bytes | None]) -> None:
        """Keep these results of `prepare`, and no others. None stands for one that is held already."""
        self._held = {key: self._held[key] for key, pickled in preparations.items() if pickled is None}
        for key, pickled in preparations.items():
            if pickled is not None:
                preparation: Preparation = pickle.loads(pickled)
                shared = None if preparation.failure else Shared(pickle.loads(preparation.value))
                self._held[key] = _Held(shared, preparation._replace(value=b""))

    def run(
        self, task: Task, announce: Callable[[Call], None] | None, skipped: Mapping[Call, str]
    ) -> list[SegmentResult]:
        """Run until the task's time is up. Calls in `condemned` are not made, and fail with its message."""
        study = self.study
        done: list[SegmentResult] = []
        deadline = time.perf_counter() + task.seconds
        before = None if study.reseeds else study.state_of_generators()
        for place, segment in enumerate(task.segments):
            held = self._held.get(segment.prepared, _Held(None, Preparation()))
            batch = _Batch(study, segment, place, announce, skipped, self.memory)
            done += filter(None, [batch.run(held, deadline)])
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
            warnings=done[-1].warnings.union(study.messages()), matched_by_position=study.matched_by_position()
        )
        return done


@dataclass
class _Batch:
    study: LoadedStudy
    segment: Segment
    place: int
    announce: Callable[[Call], None] | None
    skipped: Mapping[Call, str]
    memory: _Memory
    outputs: list[Output] = field(default_factory=list)  # replicate by replicate, and within each, by estimator
    messages: dict[int, str] = field(default_factory=dict)
    warned: list[str] = field(default_factory=list)
    truth_warnings: set[str] = field(default_factory=set)
    traceback: str = ""

    def run(self, held: _Held, deadline: float) -> SegmentResult | None:
        """None if memory ran out before any replicate was finished."""
        ignored_rng = False
        started = time.perf_counter()
        replicates = range(self.segment.start, self.segment.stop)
        if held.preparation.failure:
            self.traceback = held.preparation.traceback
            for _ in replicates:
                self._fail_all(f"in prepare: {held.preparation.failure}")
        else:
            setting = Setting(self.study, self.segment.values, held.shared)
            with recording_warnings(self.warned):
                for replicate in replicates:
                    finished = len(self.outputs)
                    try:
                        self._replicate(setting, replicate)
                    except _OutOfMemory:
                        del self.outputs[finished:]
                        self.messages = {place: text for place, text in self.messages.items() if place < finished}
                        break
                    self.memory.replicates += 1
                    self.memory.is_spent = self.memory.has_leaked()
                    if time.perf_counter() > deadline or self.memory.is_spent:
                        break
            if not self.outputs:
                return None
            ignored_rng = setting.data.was_ignored()
        specification = self.study.specification
        targets = len(specification.targets) if specification.targets else None
        count = len(self.segment.estimators)
        results = gather(self.outputs, self.messages, estimators=count, targets=targets, timing=specification.timing)
        texts = [*self.truth_warnings, *(f"prepare gave a {text}" for text in held.preparation.warnings)]
        return SegmentResult(
            results,
            time.perf_counter() - started,
            self.traceback,
            frozenset(map(about_the_process, texts)),
            ignored_rng,
            process_name(os.getpid()),
            arithmetic(),
            held.preparation.seconds,
        )

    def _before(self, replicate: int, estimator: int) -> None:
        call = (self.place, replicate, estimator)
        if call in self.skipped:
            raise BadOutput(self.skipped[call])
        assert self.announce is not None
        self.announce(call)

    def _describe(self, error: BaseException, estimator: int) -> str:
        if isinstance(error, MemoryError):
            self.memory.blame(self.segment.setting, estimator)
        if isinstance(error, InputError):
            return str(error)
        self.traceback = self.traceback or format_traceback(error)
        return describe_exception(error)

    def _fail_all(self, message: str) -> None:
        for _ in self.segment.estimators:
            self.messages[len(self.outputs)] = message
            self.outputs.append(NOTHING)

    def _replicate(self, setting: Setting, index: int) -> None:
        outputs = self.outputs
        warned = self.warned
        try:
            if self.announce:
                self._before(index, GENERATING)
            replicate = setting.generate(index)
            if self.segment.perturbed:
                replicate.data = OtherRounding(replicate.data)
        except (Exception, SystemExit) as error:
            self._fail_all(f"in the process: {self._describe(error, GENERATING)}")
            warned.clear()
            return
        inherited = [f"in the process: {text}" for text in warned]
        for estimator in self.segment.estimators:
            warned.clear()
            try:
                if self.announce:
                    self._before(index, estimator)
                output = setting.estimate(estimator, replicate)
                if warned or inherited:
                    self.messages[len(outputs)] = "; ".join(inherited + warned)
            except (Exception, SystemExit) as error:
                output = NOTHING
                self.messages[len(outputs)] = self._describe(error, estimator)
            outputs.append(output)
        warned.clear()
        if replicate.data.warnings:
            self.truth_warnings.update(replicate.data.warnings)
