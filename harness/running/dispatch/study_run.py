"""One study in progress: its stages, the size of its batches, and its results on their way to the store.

A *stage* is a backlog of replicates. Most studies need just one. Under a precision rule, the replicates up to each
checkpoint are a stage, and if nothing succeeds at first, some small stages try every setting before the run gives up.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping

from estimators.support.errors import counted
from estimators.support.messages import warn
from harness.errors import RunError
from harness.running.dispatch.backlog import Backlog
from harness.running.dispatch.precision import is_precise
from harness.running.dispatch.workload import BatchLimits, SegmentBatch, Workload
from harness.running.planning.plan import Plan
from harness.store.buffer import WriteBuffer
from harness.store.chunks import WantedCells
from harness.store.design import CHUNK_CELLS
from harness.store.format import EXCLUDED, FAILED, PENDING
from harness.store.messages import Message
from harness.store.pending import change_status, count_pending
from harness.store.tally import tally_store
from harness.store.writing import WritableStore
from harness.worker.tasks import Segment, SegmentResult

_SUSPICIOUS_FAILURES = 10  # failed replicates, with none that worked, before every setting is tried
_TRIAL_SECONDS = 15  # after this long without a success, the settings are not tried a second time
_MOST_COSTS = 1_000  # settings whose timings are remembered
_MOST_WARNINGS = 50  # from the workers, that are passed on


class StudyRun(Workload):
    """The workload that computes a study's pending replicates, and writes them to its store.

    The next stage is chosen only when all of the last one is in the store.
    """

    def __init__(self, plan: Plan, store: WritableStore) -> None:
        super().__init__(plan.study, plan.preparations)
        self.plan = plan
        self.store = store
        self.writer = WriteBuffer(store)
        # Each of these is called with every segment that comes back, and its result.
        self.listeners: list[Callable[[Segment, SegmentResult], None]] = []
        self.ignored_rng = True  # whether the process has drawn nothing from its `rng` so far
        self.in_flight = 0  # batches that have been handed out, and have not come back
        self.computed = 0
        self.has_succeeded = plan.existing is not None  # whether any estimate has succeeded
        self._failures: dict[int, int] = {}  # how often each estimator has failed before its first success
        self._unwatched: set[int] = set()  # estimators that have succeeded, or been warned of
        self._first_failure = ""
        self._warned: set[Message] = set()
        self._versions: set[tuple[str, str]] = set()  # those that workers have reported
        self.seconds = 0.0  # that the computed replicates took in all
        self._costs: dict[int, float] = {}  # seconds for one replicate, by setting
        self._latest_cost = math.inf
        self._largest_batch = 1  # the most replicates that one batch has given
        self._trying_all = False  # whether every setting is being tried, as nothing has succeeded
        self._stages = self._plan_stages()
        self.backlog: Backlog | None = next(self._stages, None)

    @property
    def remaining(self) -> int:
        """The number of replicates of this stage that have not been handed out."""
        return self.backlog.size if self.backlog else 0

    @property
    def seconds_left(self) -> float:
        """A rough guess at the computing time of the remaining replicates. It is 0 until one has been timed."""
        return self.remaining * self.seconds / max(self.computed, 1)

    def advance(self) -> bool:
        """Move past finished stages, and return whether there is a batch to hand out now."""
        while self.backlog is not None:
            if self.backlog.size and not self.backlog.abandoned():
                return True
            if self.in_flight:
                break
            self.writer.flush()
            self.backlog = next(self._stages, None)
        return False

    def take(self, limits: BatchLimits) -> SegmentBatch:
        """Hand out a batch that should take the time that `limits` gives, or less if that would exceed a fair share."""
        assert self.backlog is not None
        self.in_flight += 1
        if limits.batch_size:
            return SegmentBatch(self.backlog.take(math.inf, limits.batch_size, lambda _: 1.0), seconds=math.inf)
        # Batches grow gradually, as the first timings say little. Tiny ones are all overhead.
        worth_sending = int(0.1 * limits.seconds / self._latest_cost)
        most = min(max(limits.fair_share, worth_sending, 1), 32 * self._largest_batch)
        cells_per_replicate = self.store.design.target_count * len(self.plan.study.specification.estimators)
        most = min(most, max(CHUNK_CELLS // cells_per_replicate, 1))
        if not (self.has_succeeded or self._trying_all):
            most = min(most, _SUSPICIOUS_FAILURES)
        return SegmentBatch(self.backlog.take(limits.seconds, most, self._cost), seconds=1.5 * limits.seconds)

    def tick(self) -> None:
        """Write the results that have come in, if that was last done a while ago."""
        self.writer.tick()

    def flush(self) -> None:
        """Write all the results that have come in."""
        self.writer.flush()

    def _cost(self, segment: Segment) -> float:
        """Return the seconds that one of a segment's replicates should take: as at its setting, or else as the latest.

        Before any timing this is huge but finite, so that a batch has one replicate.
        """
        return min(self._costs.get(segment.setting, self._latest_cost), 1e9)

    def accept(self, segments: tuple[Segment, ...], results: list[SegmentResult]) -> None:
        """Store a batch's results, and take back what the worker had no time for."""
        assert self.backlog is not None
        self.in_flight -= 1
        for segment in reversed(segments[len(results) :]):
            self.backlog.put_back(segment)
        before = self.computed
        for segment, segment_result in zip(segments, results, strict=False):
            count = segment_result.results.replicates
            for listener in self.listeners:
                listener(segment, segment_result)
            if segment_result.arithmetic not in self.plan.verification.arithmetic:
                self.plan.verification.arithmetic.append(segment_result.arithmetic)
                self.store.publish(self.plan.verification.as_attributes())
            self._record_versions(segment_result.versions)
            self.ignored_rng &= segment_result.ignored_rng
            self.writer.add(segment.setting, list(segment.estimators), segment.start, segment_result.results)
            self.backlog.put_back(segment._replace(start=segment.start + count))
            self.preparations.finished(segment, count)
            self.computed += count
            self.seconds += segment_result.seconds
            if len(self._costs) > _MOST_COSTS:
                del self._costs[next(iter(self._costs))]
            self._latest_cost = self._costs[segment.setting] = max(segment_result.seconds / count, 1e-7)
            self._watch_failures(segment, segment_result)
            self._pass_on_warnings(segment_result)
        self._largest_batch = max(self._largest_batch, self.computed - before)

    def _record_versions(self, of_worker: Mapping[str, str]) -> None:
        """Add the versions of a worker's packages and any R to the store's, and warn of any that differ from those."""
        stored = self.store.attributes["versions"]
        new = {name: version for name, version in of_worker.items() if (name, version) not in self._versions}
        self._versions.update(new.items())
        changed = [f"{name} {stored[name]}" for name, version in new.items() if stored.get(name, version) != version]
        history = [f"Some results were computed with {', '.join(changed)}."] if changed else []
        for text in history:
            warn(text)
        if stored | new != stored:
            self.store.publish({"versions": stored | new, "history": [*self.store.attributes["history"], *history]})

    def ignore_first_failures(self) -> None:
        """Warn of no estimator whose first replicates fail, as suits a later round of a search."""
        self._unwatched.update(range(len(self.store.design.estimators)))

    def expect_failures(self) -> None:
        """Go on in silence however many replicates fail, as suits those that are computed for a comparison."""
        self.has_succeeded = True
        self.ignore_first_failures()

    def _watch_failures(self, segment: Segment, segment_result: SegmentResult) -> None:
        """Record which estimators have succeeded, and warn of one that keeps failing while others work."""
        for position, estimator in enumerate(segment.estimators):
            if estimator in self._unwatched:
                continue
            message = segment_result.results.failure(position)
            if message is None:
                self.has_succeeded = True
                self._unwatched.add(estimator)
                continue
            self._first_failure = self._first_failure or f"{message}\n{segment_result.traceback}".rstrip()
            self._failures[estimator] = self._failures.get(estimator, 0) + segment_result.results.replicates
            if self.has_succeeded and self._failures[estimator] >= 2 * _SUSPICIOUS_FAILURES:
                label = self.store.design.estimators[estimator].label
                warn(f"{label} has failed on all of its first {self._failures[estimator]} replicates: {message}")
                self._unwatched.add(estimator)

    def _pass_on_warnings(self, segment_result: SegmentResult) -> None:
        """Give the user each new warning from a worker, and keep it in the store."""
        if segment_result.matched_by_position and not self.store.matched_by_position:
            self.store.publish({"by_position": True})
        for message in sorted(
            segment_result.warnings - self._warned, key=lambda message: (message.about, message.text)
        ):
            if len(self._warned) < _MOST_WARNINGS:
                self._warned.add(message)
                warn(message.text)
                self.store.keep_warning(message)

    def _expect_preparations(self, wanted: WantedCells) -> None:
        """Tell the preparations how many replicates are pending at each setting, if the study has a `prepare`."""
        if self.plan.study.prepared_by is not None:
            self.preparations.expect(wanted.settings, count_pending(self.store, wanted))

    def _looks_hopeless(self) -> bool:
        """Return whether several replicates have been computed, and no estimate has succeeded."""
        return not self.has_succeeded and self.computed >= _SUSPICIOUS_FAILURES

    def _plan_stages(self) -> Iterator[Backlog]:
        """Yield the stages, each when the last is in the store.

        Under a precision rule, the settings that are precise enough at a checkpoint have their other replicates
        excluded.
        """
        wanted = self.plan.wanted()
        precision = self.plan.study.precision
        if not precision:
            self._expect_preparations(wanted)
            yield from self._stages_for(wanted)
            return
        active = wanted.among(count_pending(self.store, wanted) > 0)
        for count in precision.checkpoints():
            if not len(active.settings):
                return
            self._expect_preparations(active)
            yield from self._stages_for(active._replace(replicates=count))
            precise = is_precise(self.store, active._replace(replicates=count), precision)
            if precise.any():
                change_status(self.store, active.among(precise), old=PENDING, new=EXCLUDED)
            active = active.among(~precise)
        if len(active.settings):
            short = counted(len(active.settings), "setting")
            warn(f"{short} reached {count:,} replicates short of the target precision.")

    def _stages_for(self, wanted: WantedCells) -> Iterator[Backlog]:
        """Yield the stages that compute these cells.

        If nothing works at first, try a little of every setting, and raise a `RunError` if all of that fails too.
        """
        started = time.monotonic()
        yield Backlog(self.store, wanted, self.preparations, self._looks_hopeless)
        self._trying_all = True
        for count in (2, max(2, min(100, 2_000 // len(wanted.settings)))):
            if not self.has_succeeded and (count == 2 or time.monotonic() - started < _TRIAL_SECONDS):
                few = wanted._replace(replicates=min(wanted.replicates, count))
                yield Backlog(self.store, few, self.preparations, lambda: self.has_succeeded)
        self._trying_all = False
        if not self.has_succeeded:
            failed = tally_store(self.store, messages=False).total(FAILED)
            raise RunError(
                f"{self.store.design.name}: all {failed:,} estimates so far have failed, so the run was stopped. "
                f"The first: {self._first_failure}"
            )
        yield Backlog(self.store, wanted, self.preparations)
