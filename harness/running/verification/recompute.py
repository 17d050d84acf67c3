"""Compute some replicates again, and compare them with what they gave before."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from estimators.support.arrays import Floats
from harness.running.dispatch.work import Batch, Capacity, Work
from harness.running.planning.preparations import Preparations
from harness.scenario.study import Study
from harness.store.format import FAILED, OK
from harness.store.results import Results, first_cells
from harness.worker.tasks import Segment, SegmentResult

COMPARED = ("estimate", "se", "lower", "upper", "truth_population", "truth_analysed")
FAILS = "success"  # in place of a number's name
_SECONDS = 0.4  # for each worker, which always finishes one replicate
NOT_THE_CODE = ("timed out", "killed its worker", "MemoryError")


class SpotCheck(NamedTuple):
    """One replicate as it was. Its tables are named and indexed as those of `Results.tables_of`."""

    segment: Segment
    numbers: dict[str, Floats]  # with `status`
    spread: dict[str, Floats]  # their SD over the replicates of that setting, or NaN

    @classmethod
    def among(cls, segment: Segment, results: Results, place: int) -> "SpotCheck":
        """The replicate at this place in some results, which begin at the segment's start."""
        one = segment._replace(start=segment.start + place, stop=segment.start + place + 1)
        tables = results.tables_of(place)
        numbers = {name: tables[name] for name in (*COMPARED, "status", *map(repr, results.extras))}
        return cls(one, numbers, results.standard_deviations())


class Difference(NamedTuple):
    segment: Segment
    estimator: int
    target: int
    name: str
    was: float
    now: float | str  # or why it fails
    spread: float = np.nan

    @property
    def size(self) -> float:
        return np.nan if isinstance(self.now, str) else abs(self.now - self.was)


class Recomputation(Work):
    """One task for each worker. Only the first `required` replicates are waited for, if they are slow."""

    def __init__(
        self,
        study: Study,
        preparations: Preparations,
        spot_checks: Sequence[SpotCheck],
        required: int,
        avoid: Collection[str] = (),
    ) -> None:
        super().__init__(study, preparations)
        self.spot_checks = list(spot_checks)
        self.avoid = tuple(avoid)
        self.results: list[tuple[SpotCheck, SegmentResult]] = []
        self._held_back: list[Segment] = []
        self._required = [spot_check.segment for spot_check in spot_checks[:required]]
        self._waiting = [[spot_check.segment for spot_check in spot_checks]] if spot_checks else []
        self._is_shared_out = bool(avoid)  # each task that avoids a process may have to start another

    def advance(self) -> bool:
        return bool(self._waiting)

    def take(self, capacity: Capacity) -> Batch:
        if not self._is_shared_out:
            self._is_shared_out = True
            (segments,) = self._waiting
            # A call of `prepare` may be as slow as a replicate, so until one is timed, each worker has one.
            keys = list(dict.fromkeys(segment.prepared for segment in segments))[: capacity.workers]
            self._held_back = [each for each in segments if each.prepared not in keys and each not in self._required]
            segments = [segment for segment in segments if segment not in self._held_back]
            self._waiting = [segments[i :: capacity.workers] for i in range(min(capacity.workers, len(segments)))]
        return Batch(self._waiting.pop(), _SECONDS, self.avoid)

    def accept(self, segments: tuple[Segment, ...], results: list[SegmentResult]) -> None:
        for segment, done in zip(segments, results, strict=False):
            self.results.append(
                (next(spot_check for spot_check in self.spot_checks if spot_check.segment == segment), done)
            )
        self._required = [segment for segment in self._required if segment not in segments[: len(results)]]
        if left := [segment for segment in segments[len(results) :] if segment in self._required or not results]:
            self._waiting.append(left)
        if self._held_back and results and all(done.seconds + done.prepare_seconds < _SECONDS / 4 for done in results):
            self._waiting.append(self._held_back)
            self._held_back = []

    def recovered(self) -> list[tuple[Segment, int]]:
        """The replicates and estimators that failed before, and succeed now."""
        return [
            (spot_check.segment, spot_check.segment.estimators[cell.position])
            for spot_check, done in self.results
            for cell in first_cells(
                (spot_check.numbers["status"] == FAILED) & (done.results.tables_of(0)["status"] == OK)
            )
        ]

    def differences(self, *, exact: bool) -> list[Difference]:
        """Unless it is `exact`, there is room for the rounding of another machine, as an iterative fit magnifies it."""
        timing = self.study.specification.timing
        return [
            each
            for spot_check, done in self.results
            for each in _compare(spot_check, done.results, exact=exact, timing=timing)
        ]

    def is_identical(self) -> bool:
        for spot_check, done in self.results:
            fresh = done.results.tables_of(0)
            ok = spot_check.numbers["status"] == OK
            if not all(
                np.array_equal(spot_check.numbers[name][ok], fresh[name][ok], equal_nan=True) for name in COMPARED
            ):
                return False
        return True


def _compare(spot_check: SpotCheck, results: Results, *, exact: bool, timing: bool) -> Iterator[Difference]:
    fresh = results.tables_of(0)
    segment = spot_check.segment
    was_ok = spot_check.numbers["status"] == OK
    for cell in first_cells(was_ok & (fresh["status"] != OK)):
        message = str(fresh["message"][cell]) if "message" in fresh else ""
        if not any(cause in message for cause in NOT_THE_CODE):
            yield Difference(
                segment, segment.estimators[cell.position], cell.target, FAILS, 1, message or "it is left out"
            )
    has_main = ~np.isnan(spot_check.numbers["estimate"]) | ~np.isnan(spot_check.numbers.get("'p_value'", np.nan))
    for name, was in spot_check.numbers.items():
        if name == "status" or (timing and name == "'seconds'"):
            continue
        now = fresh.get(name, np.full(was.shape, np.nan))
        compared = was_ok & (fresh["status"] == OK)
        if name not in COMPARED:
            compared &= ~np.isnan(was)
            if not exact and name != "'p_value'":  # such as a count of iterations
                compared &= ~has_main
        spread = spot_check.spread[name]
        tolerance = 1e-7 * np.fmax(abs(was), spread)
        if not exact:
            tolerance = np.where(np.isnan(spread), 1e-4 * abs(was), 1e-2 * spread + 1e-6 * abs(was))
        with np.errstate(all="ignore"):
            same = (was == now) | (np.isfinite(was) & (abs(was - now) <= tolerance)) | (np.isnan(was) & np.isnan(now))
        for cell in first_cells(compared & ~same):
            yield Difference(
                segment,
                segment.estimators[cell.position],
                cell.target,
                name,
                float(was[cell]),
                float(now[cell]),
                float(spread[cell]),
            )
