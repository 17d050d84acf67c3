"""One study in progress: its stages, the size of its batches, and its results on their way to the store."""

import math
import time
from collections.abc import Callable, Iterator

from estimators.support.errors import counted
from estimators.support.messages import warn
from harness.errors import RunError
from harness.running.dispatch.backlog import Backlog
from harness.running.dispatch.precision import is_precise
from harness.running.dispatch.work import Batch, Capacity, Work
from harness.running.planning.plan import Plan
from harness.store.buffer import WriteBuffer
from harness.store.census import take_census
from harness.store.chunks import Wanted
from harness.store.design import CHUNK_CELLS
from harness.store.format import EXCLUDED, FAILED, PENDING
from harness.store.messages import Message
from harness.store.pending import change_status, count_pending
from harness.store.writing import WritableStore
from harness.worker.tasks import Segment, SegmentResult

_SUSPICIOUS = 10  # failed replicates, with none that worked, before every setting is tried
_TRIAL_SECONDS = 15
_MOST_COSTS = 1_000
_MOST_WARNINGS = 50


class StudyRun(Work):
    """A stage is a backlog. The next is chosen only when all of the last is in the store."""

    def __init__(self, plan: Plan, store: WritableStore) -> None:
        super().__init__(plan.study, plan.preparations)
        self.plan = plan
        self.store = store
        self.writer = WriteBuffer(store)
        self.listeners: list[Callable[[Segment, SegmentResult], None]] = []
        self.ignored_rng = True
        self.in_flight = self.computed = 0
        self.working = plan.earlier is not None  # whether any estimate has succeeded
        self._failures: dict[int, int] = {}  # for each estimator with no success yet in this run
        self._settled: set[int] = set()  # estimators that have succeeded, or been warned of
        self._first_failure = ""
        self._said: set[Message] = set()
        self._seconds = 0.0
        self._costs: dict[int, float] = {}
        self._latest_cost = math.inf
        self._largest = 1
        self._trying_all = False
        self._stages = self._plan_stages()
        self.backlog: Backlog | None = next(self._stages, None)

    @property
    def remaining(self) -> int:
        """Replicates of this stage that have not been handed out."""
        return self.backlog.size if self.backlog else 0

    @property
    def seconds_left(self) -> float:
        """A rough guess at the work in those replicates; 0 until one has been timed."""
        return self.remaining * self._seconds / max(self.computed, 1)

    def advance(self) -> bool:
        """Move past finished stages. Returns whether there is work to hand out now."""
        while self.backlog is not None:
            if self.backlog.size and not self.backlog.abandoned():
                return True
            if self.in_flight:
                break
            self.writer.flush()
            self.backlog = next(self._stages, None)
        return False

    def take(self, capacity: Capacity) -> Batch:
        """The next batch: `seconds` of work, or less if that would pass a `fair_part` of what is left."""
        assert self.backlog is not None
        _, seconds, fair_part, batch_size = capacity
        self.in_flight += 1
        if batch_size:
            return Batch(self.backlog.take(math.inf, batch_size, lambda _: 1.0), math.inf)
        # Batches grow gradually, as the first timings say little. Tiny ones are all overhead.
        most = min(max(fair_part, int(0.1 * seconds / self._latest_cost), 1), 32 * self._largest)
        most = min(
            most,
            max(CHUNK_CELLS // (self.store.design.target_count * len(self.plan.study.specification.estimators)), 1),
        )
        most = most if self.working or self._trying_all else min(most, _SUSPICIOUS)
        return Batch(self.backlog.take(seconds, most, self._cost), 1.5 * seconds)

    def tick(self) -> None:
        self.writer.tick()

    def flush(self) -> None:
        self.writer.flush()

    def _cost(self, segment: Segment) -> float:
        return min(self._costs.get(segment.setting, self._latest_cost), 1e9)

    def accept(self, segments: tuple[Segment, ...], results: list[SegmentResult]) -> None:
        """Store a batch's results, and take back what the worker had no time for."""
        assert self.backlog is not None
        self.in_flight -= 1
        for segment in reversed(segments[len(results) :]):
            self.backlog.put_back(segment)
        before = self.computed
        for segment, done in zip(segments, results, strict=False):
            count = done.results.replicates
            for listener in self.listeners:
                listener(segment, done)
            if done.arithmetic not in self.plan.checks.arithmetic:
                self.plan.checks.arithmetic.append(done.arithmetic)
                self.store.publish(self.plan.checks.as_attributes())
            self.ignored_rng &= done.ignored_rng
            self.writer.add(segment.setting, list(segment.estimators), segment.start, done.results)
            self.backlog.put_back(segment._replace(start=segment.start + count))
            self.preparations.finished(segment, count)
            self.computed += count
            self._seconds += done.seconds
            if len(self._costs) > _MOST_COSTS:
                del self._costs[next(iter(self._costs))]
            self._latest_cost = self._costs[segment.setting] = max(done.seconds / count, 1e-7)
            self._note_failures(segment, done)
            self._pass_on_warnings(done)
        self._largest = max(self._largest, self.computed - before)

    def _note_failures(self, segment: Segment, done: SegmentResult) -> None:
        for position, estimator in enumerate(segment.estimators):
            if estimator in self._settled:
                continue
            if (message := done.results.failure(position)) is None:
                self.working = True
                self._settled.add(estimator)
                continue
            self._first_failure = self._first_failure or f"{message}\n{done.traceback}".rstrip()
            self._failures[estimator] = self._failures.get(estimator, 0) + done.results.replicates
            if self.working and self._failures[estimator] >= 2 * _SUSPICIOUS:
                label = self.store.design.estimators[estimator].label
                warn(f"{label} has failed on all of its first {self._failures[estimator]} replicates: {message}")
                self._settled.add(estimator)

    def _pass_on_warnings(self, done: SegmentResult) -> None:
        """Give the user each new warning from a worker, and keep it in the store."""
        if done.matched_by_position and not self.store.matched_by_position:
            self.store.publish({"by_position": True})
        for message in sorted(done.warnings - self._said, key=lambda message: (message.about, message.text)):
            if len(self._said) < _MOST_WARNINGS:
                self._said.add(message)
                warn(message.text)
                self.store.keep_warning(message)

    def _expect(self, wanted: Wanted) -> None:
        if self.plan.study.prepared_by is not None:
            self.preparations.expect(wanted.settings, count_pending(self.store, wanted))

    def _looks_hopeless(self) -> bool:
        return not self.working and self.computed >= _SUSPICIOUS

    def _plan_stages(self) -> Iterator[Backlog]:
        wanted = self.plan.wanted()
        precision = self.plan.study.precision
        if not precision:
            self._expect(wanted)
            yield from self._complete(wanted)
            return
        active = wanted.among(count_pending(self.store, wanted) > 0)
        for count in precision.checkpoints():
            if not len(active.settings):
                return
            self._expect(active)
            yield from self._complete(active._replace(replicates=count))
            precise = is_precise(self.store, active._replace(replicates=count), precision)
            if precise.any():
                change_status(self.store, active.among(precise), old=PENDING, new=EXCLUDED)
            active = active.among(~precise)
        if len(active.settings):
            short = counted(len(active.settings), "setting")
            warn(f"{short} reached {count:,} replicates short of the target precision.")

    def _complete(self, wanted: Wanted) -> Iterator[Backlog]:
        """If nothing works at first, try a little of every setting before giving up."""
        started = time.monotonic()
        yield Backlog(self.store, wanted, self.preparations, self._looks_hopeless)
        self._trying_all = True
        for count in (2, max(2, min(100, 2_000 // len(wanted.settings)))):
            if not self.working and (count == 2 or time.monotonic() - started < _TRIAL_SECONDS):
                few = wanted._replace(replicates=min(wanted.replicates, count))
                yield Backlog(self.store, few, self.preparations, lambda: self.working)
        self._trying_all = False
        if not self.working:
            failed = take_census(self.store, messages=False).total(FAILED)
            raise RunError(
                f"{self.store.design.name}: all {failed:,} estimates so far have failed, so the run was stopped. "
                f"The first: {self._first_failure}"
            )
        yield Backlog(self.store, wanted, self.preparations)
