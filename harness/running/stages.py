"""One study in progress: its stages, the size of its batches, and its results on their way to the store."""

import logging
import math
import pickle
import time
from collections.abc import Iterator

import numpy as np

from estimators.arrays import Bools, Ints
from estimators.errors import counted
from harness.errors import RunError
from harness.running.backlog import Backlog, count_pending, pending_cells
from harness.running.growth import Plan
from harness.store.census import take_census
from harness.store.disk import Store
from harness.store.layout import EXCLUDED, FAILED
from harness.store.writer import Writer
from harness.worker.tasks import Done, Segment

log = logging.getLogger("gcomp")

_SUSPICIOUS = 10  # failed replicates, with none that worked, before the study is probed
_PROBE_SECONDS = 15
_MOST_COSTS = 1_000


class StudyRun:
    """A stage is a backlog. The next is chosen only when all of the last is in the store."""

    def __init__(self, plan: Plan, store: Store) -> None:
        self.plan, self.store, self.writer = plan, store, Writer(store)
        self.recipe = pickle.dumps(plan.study.recipe)
        self.in_flight = self.computed = 0
        self.working = plan.old is not None  # whether any estimate has succeeded
        self._failures: dict[int, int] = {}  # for each estimator with no success yet in this run
        self._settled: set[int] = set()  # estimators that have succeeded, or been warned of
        self._first_failure, self._seconds = "", 0.0
        self._costs: dict[tuple[int, ...], float] = {}
        self._latest_cost, self._largest, self._probing = math.inf, 1, False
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

    def take(self, seconds: float, share: int, batch_size: int | None) -> list[Segment]:
        """The next batch: `seconds` of work, or less if that would pass a fair `share` of what is left."""
        assert self.backlog is not None
        self.in_flight += 1
        if batch_size:
            return self.backlog.take(math.inf, batch_size, lambda _: 1.0)
        # Batches grow gradually, as the first timings say little. Tiny ones are all overhead.
        most = min(max(share, int(0.1 * seconds / self._latest_cost), 1), 32 * self._largest)
        return self.backlog.take(seconds, most if self.working or self._probing else min(most, _SUSPICIOUS), self._cost)

    def _cost(self, segment: Segment) -> float:
        return min(self._costs.get(segment.setting, self._latest_cost), 1e9)

    def accept(self, segments: tuple[Segment, ...], results: list[Done]) -> None:
        """Store a batch's results, and take back what the worker had no time for."""
        assert self.backlog is not None
        self.in_flight -= 1
        for segment in reversed(segments[len(results) :]):
            self.backlog.put_back(segment)
        before = self.computed
        for segment, done in zip(segments, results, strict=False):
            count = done.results.variables["status"].shape[1]
            self.writer.add(segment.setting, list(segment.methods), segment.start, done.results)
            self.backlog.put_back(segment._replace(start=segment.start + count))
            self.computed, self._seconds = self.computed + count, self._seconds + done.seconds
            if len(self._costs) > _MOST_COSTS:
                del self._costs[next(iter(self._costs))]
            self._latest_cost = self._costs[segment.setting] = max(done.seconds / count, 1e-7)
            self._note_failures(segment, done)
        self._largest = max(self._largest, self.computed - before)

    def _note_failures(self, segment: Segment, done: Done) -> None:
        variables = done.results.variables
        for line, (method, status) in enumerate(zip(segment.methods, variables["status"], strict=True)):
            if method in self._settled:
                continue
            if (status != FAILED).any():
                self.working = True
                self._settled.add(method)
                continue
            message = variables["message"][line, 0]
            self._first_failure = self._first_failure or f"{message}\n{done.traceback}".rstrip()
            self._failures[method] = self._failures.get(method, 0) + len(status)
            if self.working and self._failures[method] >= 2 * _SUSPICIOUS:
                label = self.store.layout.estimators[method].label
                log.warning(f"{label} has failed on all of its first {self._failures[method]} replicates: {message}")
                self._settled.add(method)

    def _looks_hopeless(self) -> bool:
        return not self.working and self.computed >= _SUSPICIOUS

    def _plan_stages(self) -> Iterator[Backlog]:
        study, active = self.plan.study, self.plan.wanted()
        if not study.precision:
            yield from self._complete(active * study.layout.replicates)
            return
        unfinished = np.zeros_like(active)
        for region, pending in pending_cells(self.store, active * study.layout.replicates):
            unfinished[region[:-2]] |= pending.any(axis=(-2, -1))
        active = active & unfinished
        for count in study.precision.checkpoints():
            if not active.any():
                return
            yield from self._complete(active * count)
            precise = active & self._is_precise(count)
            for region, pending in pending_cells(self.store, precise * study.layout.replicates):
                if pending.any():
                    self.store.write("status", region, np.where(pending, EXCLUDED, self.store.read("status", region)))
            active = active & ~precise
        if active.any():
            log.warning(
                f"{counted(int(active.sum()), 'setting')} reached {count:,} replicates short of the target precision."
            )

    def _complete(self, limits: Ints) -> Iterator[Backlog]:
        """Run up to `limits`. If nothing works at first, try a little of every setting before giving up."""
        limits, started = np.asarray(limits), time.monotonic()
        yield Backlog(self.store, limits, self._looks_hopeless)
        self._probing = True
        for count in (2, max(2, min(100, 2_000 // int(np.count_nonzero(limits))))):
            if not self.working and (count == 2 or time.monotonic() - started < _PROBE_SECONDS):
                yield Backlog(self.store, np.asarray(np.minimum(limits, count)), lambda: self.working)
        self._probing = False
        if not self.working:
            failed = take_census(self.store, messages=False).total(FAILED)
            raise RunError(
                f"{self.store.layout.name}: all {failed:,} estimates so far have failed, so the run was stopped. "
                f"The first: {self._first_failure}"
            )
        if count_pending(self.store, limits):
            yield Backlog(self.store, limits)

    def _is_precise(self, count: int) -> Bools:
        """For each setting: is the target met, on the first `count` replicates, by all that give the measure?"""
        from harness.store.read import open_lazily
        from harness.summary.summarize import measure_store

        study = self.plan.study
        assert study.precision is not None
        name = study.precision.measure
        data = open_lazily(self.store.path).isel(replicate=slice(count), estimator=slice(len(study.recipe.methods)))
        summary = measure_store(data, [name])
        gives = summary[f"{name}_n"].values > 0
        if not gives.any():
            raise RunError(f"no estimator gives {name}, so its precision cannot end the run. Choose another measure.")
        met = summary[f"{name}_mcse"].values <= study.precision.mcse
        return np.asarray((met | ~gives).all(axis=-1) & gives.any(axis=-1))
