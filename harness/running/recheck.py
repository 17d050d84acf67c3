"""Compute some replicates again, and compare them with what they gave before."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from estimators.support.arrays import Floats
from harness.running.preparations import Preparations
from harness.running.work import Batch, Capacity, Work
from harness.scenario.study import Study
from harness.store.layout import FAILED, OK, Results
from harness.worker.tasks import Done, Segment

COMPARED = ("estimate", "se", "lower", "upper", "truth_population", "truth_analysed")
FAILS = "success"  # in place of a number's name
_SECONDS = 0.4  # for each worker, which always finishes one replicate
NOT_THE_CODE = ("timed out", "killed its worker", "MemoryError")


class Witness(NamedTuple):
    """One replicate as it was. Arrays are over (target, the segment's estimators), and further names are quoted."""

    segment: Segment
    numbers: dict[str, Floats]  # with `status`
    spread: dict[str, Floats]  # their SD over the replicates of that setting, or NaN

    @classmethod
    def among(cls, segment: Segment, results: Results, place: int) -> "Witness":
        """The replicate at this place in some results, which begin at the segment's start."""
        series = numbers_of(results)
        count = np.maximum((series["status"] == OK).sum(axis=-1), 1)
        spread = {}
        for name, values in series.items():
            usable = np.where((series["status"] == OK) & np.isfinite(values), values, 0.0)
            with np.errstate(all="ignore"):
                variance = (usable**2).sum(axis=-1) / count - (usable.sum(axis=-1) / count) ** 2
                spread[name] = np.where(count >= 5, np.sqrt(variance.clip(0)), np.nan)
        one = segment._replace(start=segment.start + place, stop=segment.start + place + 1)
        return cls(one, {name: values[..., place].copy() for name, values in series.items()}, spread)


def numbers_of(results: Results) -> dict[str, Floats]:
    standard = {name: results.variables[name] for name in (*COMPARED, "status")}
    return standard | {repr(name): values for name, values in results.extras.items()}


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


class Recheck(Work):
    """One task for each worker. Only the first `required` replicates are waited for, if they are slow."""

    def __init__(
        self,
        study: Study,
        preparations: Preparations,
        witnesses: Sequence[Witness],
        required: int,
        avoid: Collection[str] = (),
    ) -> None:
        super().__init__(study, preparations)
        self.witnesses = list(witnesses)
        self.avoid = tuple(avoid)
        self.results: list[tuple[Witness, Done]] = []
        self._held_back: list[Segment] = []
        self._required = [witness.segment for witness in witnesses[:required]]
        self._waiting = [[witness.segment for witness in witnesses]] if witnesses else []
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

    def accept(self, segments: tuple[Segment, ...], results: list[Done]) -> None:
        for segment, done in zip(segments, results, strict=False):
            self.results.append((next(witness for witness in self.witnesses if witness.segment == segment), done))
        self._required = [segment for segment in self._required if segment not in segments[: len(results)]]
        if left := [segment for segment in segments[len(results) :] if segment in self._required or not results]:
            self._waiting.append(left)
        if self._held_back and results and all(done.seconds + done.prepare_seconds < _SECONDS / 4 for done in results):
            self._waiting.append(self._held_back)
            self._held_back = []

    def recovered(self) -> list[tuple[Segment, int]]:
        """The replicates and estimators that failed before, and succeed now."""
        return [
            (witness.segment, witness.segment.estimators[position])
            for witness, done in self.results
            for _, position in _first_targets(
                (witness.numbers["status"] == FAILED) & (done.results.variables["status"][..., 0] == OK)
            )
        ]

    def differences(self, *, exact: bool) -> list[Difference]:
        """Unless it is `exact`, there is room for the rounding of another machine, as an iterative fit magnifies it."""
        timing = self.study.recipe.timing
        return [
            each
            for witness, done in self.results
            for each in _compare(witness, done.results, exact=exact, timing=timing)
        ]

    def is_identical(self) -> bool:
        return all(
            np.array_equal(witness.numbers[name][ok], done.results.variables[name][..., 0][ok], equal_nan=True)
            for witness, done in self.results
            for ok in [witness.numbers["status"] == OK]
            for name in COMPARED
        )


def _compare(witness: Witness, results: Results, *, exact: bool, timing: bool) -> Iterator[Difference]:
    fresh = {name: values[..., 0] for name, values in numbers_of(results).items()}
    segment = witness.segment
    was_ok = witness.numbers["status"] == OK
    for target, position in _first_targets(was_ok & (fresh["status"] != OK)):
        message = str(results.variables["message"][target, position, 0]) if "message" in results.variables else ""
        if not any(cause in message for cause in NOT_THE_CODE):
            yield Difference(segment, segment.estimators[position], target, FAILS, 1, message or "it is left out")
    has_main = ~np.isnan(witness.numbers["estimate"]) | ~np.isnan(witness.numbers.get("'p_value'", np.nan))
    for name, was in witness.numbers.items():
        if name == "status" or (timing and name == "'seconds'"):
            continue
        now = fresh.get(name, np.full(was.shape, np.nan))
        compared = was_ok & (fresh["status"] == OK)
        if name not in COMPARED:
            compared &= ~np.isnan(was)
            if not exact and name != "'p_value'":  # such as a count of iterations
                compared &= ~has_main
        spread = witness.spread[name]
        tolerance = 1e-7 * np.fmax(abs(was), spread)
        if not exact:
            tolerance = np.where(np.isnan(spread), 1e-4 * abs(was), 1e-2 * spread + 1e-6 * abs(was))
        with np.errstate(all="ignore"):
            same = (was == now) | (np.isfinite(was) & (abs(was - now) <= tolerance)) | (np.isnan(was) & np.isnan(now))
        for cell in _first_targets(compared & ~same):
            yield Difference(
                segment,
                segment.estimators[cell[1]],
                cell[0],
                name,
                float(was[cell]),
                float(now[cell]),
                float(spread[cell]),
            )


def _first_targets(cells: np.ndarray) -> list[tuple[int, int]]:
    return [(int(column.argmax()), position) for position, column in enumerate(cells.T) if column.any()]
