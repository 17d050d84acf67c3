"""Compute some replicates again, and compare their numbers with what they gave before.

Such a replicate is a *spot check*. `resuming.py` uses them on stored results, and `reproducibility.py` on new ones. A
standard variable is known here by its name, and an extra by its name in quotes, such as `"'p_value'"`.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from estimators.support.arrays import Bools, Floats
from harness.running.dispatch.workload import BatchLimits, SegmentBatch, Workload
from harness.running.planning.preparations import Preparations
from harness.scenario.study import Study
from harness.store.design import StudyDesign
from harness.store.format import FAILED, OK
from harness.store.results import Results, first_cells
from harness.values import value_label
from harness.worker.tasks import Segment, SegmentResult, Specification

COMPARED = ("estimate", "se", "lower", "upper", "truth_population", "truth_analysed")
FAILS = "success"  # in place of a number's name, where a replicate that succeeded no longer does
_TASK_SECONDS = 0.4  # the time for each task, though a worker always finishes one replicate
#: Phrases in the messages of failures that may be due to the machine, and so say nothing of the study's code.
NOT_THE_CODE = ("timed out", "killed its worker", "MemoryError")


class SpotCheck(NamedTuple):
    """One replicate that is to be computed again, with the numbers that it gave before.

    Its tables are named and indexed as those of `Results.tables_of`.
    """

    segment: Segment
    numbers: dict[str, Floats]  # the compared variables and the extras, with `status`
    spread: dict[str, Floats]  # their SD over the replicates of that setting, or NaN

    @classmethod
    def among(cls, segment: Segment, results: Results, index: int) -> "SpotCheck":
        """Make a spot check of the replicate at this index in some results, which begin at the segment's start."""
        one = segment._replace(start=segment.start + index, stop=segment.start + index + 1)
        tables = results.tables_of(index)
        numbers = {name: tables[name] for name in (*COMPARED, "status", *map(repr, results.extras))}
        return cls(segment=one, numbers=numbers, spread=results.standard_deviations())


class Difference(NamedTuple):
    """One number that came out differently when its replicate was computed again, or a success that did not recur."""

    segment: Segment
    estimator: int  # its index in the design
    target: int  # likewise
    name: str  # of the number, or `FAILS`
    was: float
    now: float | str  # or, for a change of status, that change in words
    spread: float = np.nan  # the number's SD over the replicates, if that is known

    @property
    def size(self) -> float:
        """The absolute change in the number, or NaN if the estimator no longer succeeds."""
        return np.nan if isinstance(self.now, str) else abs(self.now - self.was)

    def in_words(self, design: StudyDesign) -> str:
        """Say for the user where the difference is, and what the number was and is now."""
        values = design.swept_values(self.segment.setting)
        if design.targets:
            values["target"] = design.targets[self.target]
        where = [*(f"{key} = {value_label(value)}" for key, value in values.items()), f"replicate {self.segment.start}"]
        change = self.now if self.name == FAILS else f"had {self.name} {self.was:.10g} and now has {self.now:.10g}"
        return f"at {', '.join(where)}, {design.estimators[self.estimator].label} {change}"


class Recomputation(Workload):
    """The workload that computes some spot checks, in one task for each worker.

    If they are slow, only the first `required` are waited for. None is run in a worker process that is named in
    `avoid`. Once it has been run, `results` pairs each spot check that was reached with its new result.
    """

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
        self._held_back: list[Segment] = []  # those that would need more calls of `prepare`
        self._required = [spot_check.segment for spot_check in spot_checks[:required]]
        # The batches that have yet to be handed out. At first there is one, of all the spot checks.
        self._waiting = [[spot_check.segment for spot_check in spot_checks]] if spot_checks else []
        self._is_shared_out = bool(avoid)  # each task that avoids a process may have to start another

    def advance(self) -> bool:
        """Return whether any batch of spot checks is waiting to be handed out."""
        return bool(self._waiting)

    def take(self, limits: BatchLimits) -> SegmentBatch:
        """Hand out the next batch. The first call shares the spot checks out among the workers."""
        if not self._is_shared_out:
            self._is_shared_out = True
            (segments,) = self._waiting
            # A call of `prepare` may be as slow as a replicate, so until one is timed, each worker has one.
            keys = list(dict.fromkeys(segment.prepared for segment in segments))[: limits.workers]
            self._held_back = [each for each in segments if each.prepared not in keys and each not in self._required]
            segments = [segment for segment in segments if segment not in self._held_back]
            self._waiting = [segments[i :: limits.workers] for i in range(min(limits.workers, len(segments)))]
        return SegmentBatch(self._waiting.pop(), seconds=_TASK_SECONDS, avoid=self.avoid)

    def accept(self, segments: tuple[Segment, ...], results: list[SegmentResult]) -> None:
        """Keep a batch's results, and queue again the required spot checks that it did not reach.

        A lost batch is queued again whole. Those that were held back are queued once a batch has proved quick.
        """
        for segment, segment_result in zip(segments, results, strict=False):
            spot_check = next(each for each in self.spot_checks if each.segment == segment)
            self.results.append((spot_check, segment_result))
        self._required = [segment for segment in self._required if segment not in segments[: len(results)]]
        left = [segment for segment in segments[len(results) :] if segment in self._required or not results]
        if left:
            self._waiting.append(left)
        if (
            self._held_back
            and results
            and all(
                segment_result.seconds + segment_result.prepare_seconds < _TASK_SECONDS / 4
                for segment_result in results
            )
        ):
            self._waiting.append(self._held_back)
            self._held_back = []

    def recovered(self) -> list[tuple[Segment, int]]:
        """Return the segment and the estimator of each call that failed before, and succeeds now."""
        return [
            (spot_check.segment, spot_check.segment.estimators[cell.position])
            for spot_check, segment_result in self.results
            for cell in first_cells(
                (spot_check.numbers["status"] == FAILED) & (segment_result.results.tables_of(0)["status"] == OK)
            )
        ]

    def differences(self, *, exact: bool) -> list[Difference]:
        """Return the differences between the old and the new numbers of all the spot checks.

        Unless the comparison is `exact`, there is room for the rounding of another machine, as an iterative fit
        magnifies it.
        """
        return [
            each
            for spot_check, segment_result in self.results
            for each in _compare(spot_check, segment_result.results, self.study.specification, exact=exact)
        ]

    def is_identical(self) -> bool:
        """Return whether every successful estimate, SE, limit and truth came out the same to the last bit."""
        for spot_check, segment_result in self.results:
            fresh = segment_result.results.tables_of(0)
            ok = spot_check.numbers["status"] == OK
            if not all(
                np.array_equal(spot_check.numbers[name][ok], fresh[name][ok], equal_nan=True) for name in COMPARED
            ):
                return False
        return True


def are_alike(was: Floats, now: Floats, spread: Floats, *, exact: bool) -> Bools:
    """Return whether each number is the same but for rounding, given its SD over the replicates.

    If `exact`, it may change by 1e-7 of its size or of that SD, whichever is larger. Otherwise it may change by 1% of
    the SD plus 1e-6 of its size, or by 1e-4 of its size if the SD is not known.
    """
    with np.errstate(all="ignore"):
        tolerance = 1e-7 * np.fmax(abs(was), spread)
        if not exact:
            tolerance = np.where(np.isnan(spread), 1e-4 * abs(was), 1e-2 * spread + 1e-6 * abs(was))
        is_near = np.isfinite(was) & (abs(was - now) <= tolerance)
    return np.asarray((was == now) | is_near | (np.isnan(was) & np.isnan(now)))


def _compare(
    spot_check: SpotCheck, results: Results, specification: Specification, *, exact: bool
) -> Iterator[Difference]:
    """Yield the differences of one spot check: for each estimator and number, that of the first target that differs.

    Unless the comparison is `exact`, of the extras that accompany an estimate or a p-value only the p-value is
    compared. If the study is timed, `seconds` is not compared.
    """
    fresh = results.tables_of(0)
    segment = spot_check.segment
    was_ok = spot_check.numbers["status"] == OK
    for cell in first_cells(was_ok & (fresh["status"] != OK)):
        message = str(fresh["message"][cell]) if "message" in fresh else ""
        if not any(cause in message for cause in NOT_THE_CODE):
            yield Difference(
                segment,
                estimator=segment.estimators[cell.position],
                target=cell.target,
                name=FAILS,
                was=1,
                now=f"succeeded and now fails ({message or 'it is left out'})",
            )
    has_main = ~np.isnan(spot_check.numbers["estimate"]) | ~np.isnan(spot_check.numbers.get("'p_value'", np.nan))
    has_room = np.array([specification.estimators[each].magnifies_rounding for each in segment.estimators])
    for name, was in spot_check.numbers.items():
        if name == "status" or (specification.timing and name == "'seconds'"):
            continue
        now = fresh.get(name, np.full(was.shape, np.nan))
        compared = was_ok & (fresh["status"] == OK)
        if name not in COMPARED:
            compared &= ~np.isnan(was)
            if not exact and name != "'p_value'":  # such as a count of iterations
                compared &= ~has_main
        spread = spot_check.spread[name]
        is_alike = are_alike(was, now, spread, exact=exact)
        if not name.startswith("truth"):
            is_alike |= has_room & are_alike(was, now, spread, exact=False)
        for cell in first_cells(compared & ~is_alike):
            yield Difference(
                segment,
                estimator=segment.estimators[cell.position],
                target=cell.target,
                name=name,
                was=float(was[cell]),
                now=float(now[cell]),
                spread=float(spread[cell]),
            )
