"""Find out whether a run's new results are reproducible, by computing a few replicates again in another process.

An estimator whose numbers then differ has randomness or state that the seed does not govern. The user is warned, and
the store records it, so that a later run does not take the same differences for a change of code.
"""

import math
import time

from estimators.support.errors import listing
from estimators.support.messages import warn
from harness.running.dispatch.study_run import StudyRun
from harness.running.dispatch.workload import BatchLimits, SegmentBatch, Workload
from harness.running.planning.plan import Plan
from harness.running.verification.recompute import COMPARED, FAILS, Difference, Recomputation, SpotCheck
from harness.store.messages import Message
from harness.worker.tasks import Segment, SegmentResult

_AFTER_SECONDS = 10  # a shorter run is checked at its end, when another process is idle
_QUICK_SECONDS = 1  # for a replicate, so that one more is always worth checking
_MOST_SPOT_CHECKS = 24
_FROM_EACH_SEGMENT = 8
_CAUSES = (
    "Likely causes: a generator made without a seed, such as default_rng(); a library or program that was given no "
    "seed from rng; the clock; state that is kept between calls, as by <<- in R; or workers with different processors."
)


def is_known_to_vary(plan: Plan, difference: Difference) -> bool:
    """Return whether a difference is to be expected, since its estimator is known to be irreproducible.

    If one of an estimator's main numbers varies, only the process's truths are relied on.
    """
    varying = plan.verification.irreproducible.get(plan.design.estimators[difference.estimator].name, [])
    is_truth = difference.name.startswith("truth")
    main_number_varies = not {*COMPARED, FAILS, "'p_value'"}.isdisjoint(varying)
    return difference.name in varying or (main_number_varies and not is_truth)


def record_irreproducible(plan: Plan, differences: list[Difference]) -> list[Message]:
    """Record in the plan that these numbers are irreproducible, and return a warning for each estimator."""
    varying: dict[str, set[str]] = {}
    for each in differences:
        varying.setdefault(plan.design.estimators[each.estimator].name, set()).add(each.name)
    messages = []
    for name, numbers in varying.items():
        plan.verification.irreproducible[name] = sorted({*plan.verification.irreproducible.get(name, ()), *numbers})
        text = (
            f"{name} is not reproducible: the same replicate, computed again, differed in {listing(sorted(numbers))}."
        )
        messages.append(Message(f"{text} {_CAUSES}", "code", about=name))
    return messages


class ReproducibilityCheck(Workload):
    """The workload that computes some of a run's new replicates again, and warns if they differ.

    It picks its spot checks from the results as they come in. It covers the estimators of which no stored replicate has
    been checked already.
    """

    def __init__(self, run: StudyRun) -> None:
        super().__init__(run.study, run.preparations)
        self.run = run
        self._unchecked = set(range(len(run.study.design.estimators))) - run.plan.checked_estimators
        self._unseen = set(self._unchecked)  # those of them that have not succeeded yet
        self._required: list[SpotCheck] = []
        self._optional: list[SpotCheck] = []
        self._origins: list[SegmentResult] = []  # the results from which the required spot checks were taken
        self._least_seconds = math.inf  # that a replicate has taken
        self._started = time.monotonic()
        self._check: Recomputation | None = None
        run.listeners.append(self._pick_spot_checks)

    def _pick_spot_checks(self, segment: Segment, segment_result: SegmentResult) -> None:
        """Pick spot checks from a segment's new results, starting with its last replicate.

        A replicate is required if it is an estimator's first success. A few more are taken if they share the worker
        process and the result of `prepare` of the first, as those cost little to check.
        """
        self._least_seconds = min(self._least_seconds, segment_result.seconds / segment_result.results.replicates)
        if self._check or not (self._unseen or len(self._optional) < _MOST_SPOT_CHECKS):
            return
        for index in range(segment_result.results.replicates)[::-1][:_FROM_EACH_SEGMENT]:
            succeeded = {segment.estimators[position] for position in segment_result.results.succeeded_on(index)}
            is_like_first = bool(self._origins) and segment_result.process == self._origins[0].process
            is_like_first = is_like_first and segment.prepared == self._required[0].segment.prepared
            if succeeded & self._unseen:
                self._unseen -= succeeded
                self._required.append(SpotCheck.among(segment, segment_result.results, index))
                self._origins.append(segment_result)
                self.preparations.keep(segment.prepared)
            elif is_like_first and succeeded & self._unchecked and len(self._optional) < _MOST_SPOT_CHECKS:
                self._optional.append(SpotCheck.among(segment, segment_result.results, index))

    def advance(self) -> bool:
        """Start the check if it is due, and return whether it has a batch to hand out.

        It is due at the end of the run, or sooner in a long run once every estimator has succeeded.
        """
        if self._check is None and self._required:
            is_due = time.monotonic() - self._started > _AFTER_SECONDS and not self._unseen
            if is_due or not (self.run.advance() or self.run.in_flight):
                # In another order than before, so that state which is kept between calls shows.
                spot_checks = [*self._required, *reversed(self._optional)]
                avoid = {segment_result.process for segment_result in self._origins}
                # A slow first call, which loads a library, must not use up the time before any state can show.
                required = len(self._required) + (self._least_seconds < _QUICK_SECONDS)
                self._check = Recomputation(self.study, self.preparations, spot_checks, required, avoid)
        return self._check is not None and self._check.advance()

    def take(self, limits: BatchLimits) -> SegmentBatch:
        """Hand out the next batch of spot checks."""
        assert self._check is not None
        return self._check.take(limits)

    def accept(self, segments: tuple[Segment, ...], results: list[SegmentResult]) -> None:
        """Take in a batch's results. If no batch is waiting, warn of the estimators that differed, and record them."""
        assert self._check is not None
        self._check.accept(segments, results)
        if not self._check.advance():
            machines = {
                segment_result.arithmetic
                for segment_result in [*self._origins, *(segment_result for _, segment_result in self._check.results)]
            }
            differences = self._check.differences(exact=len(machines) == 1)
            of_unchecked = [each for each in differences if each.estimator in self._unchecked]
            for message in record_irreproducible(self.run.plan, of_unchecked):
                warn(message.text)
                self.run.store.keep_warning(message)
                self.run.store.publish(self.run.plan.verification.as_attributes())
