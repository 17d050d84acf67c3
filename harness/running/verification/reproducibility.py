"""Find out whether new results can be had again, by computing a few of them in another process."""

import time

from estimators.support.errors import listing
from estimators.support.messages import warn
from harness.running.dispatch.study_run import StudyRun
from harness.running.dispatch.work import Batch, Capacity, Work
from harness.running.planning.plan import Plan
from harness.running.verification.recompute import COMPARED, FAILS, Difference, Recomputation, SpotCheck
from harness.store.messages import Message
from harness.worker.tasks import Segment, SegmentResult

_AFTER_SECONDS = 10  # a shorter run is checked at its end, when another process is idle
_MOST_SPOT_CHECKS = 24
_FROM_EACH_SEGMENT = 8
_CAUSES = (
    "Likely causes: a generator made without a seed, such as default_rng(); a library or program that was given no "
    "seed from rng; the clock; state that is kept between calls; or workers with different processors."
)


def is_known_to_vary(plan: Plan, difference: Difference) -> bool:
    """If one of an estimator's main numbers varies, only the process's truths are relied on."""
    varying = plan.checks.irreproducible.get(plan.design.estimators[difference.estimator].name, [])
    is_truth = difference.name.startswith("truth")
    return difference.name in varying or not (is_truth or {*COMPARED, FAILS, "'p_value'"}.isdisjoint(varying))


def note_irreproducible(plan: Plan, differences: list[Difference]) -> list[Message]:
    varying: dict[str, set[str]] = {}
    for each in differences:
        varying.setdefault(plan.design.estimators[each.estimator].name, set()).add(each.name)
    messages = []
    for name, numbers in varying.items():
        plan.checks.irreproducible[name] = sorted({*plan.checks.irreproducible.get(name, ()), *numbers})
        text = (
            f"{name} is not reproducible: the same replicate, computed again, differed in {listing(sorted(numbers))}."
        )
        messages.append(Message(f"{text} {_CAUSES}", "code", about=name))
    return messages


class Reproducibility(Work):
    """For the estimators that no stored replicate has already vouched for."""

    def __init__(self, run: StudyRun) -> None:
        super().__init__(run.study, run.preparations)
        self.run = run
        self._unchecked = set(range(len(run.study.design.estimators))) - run.plan.checked
        self._unseen = set(self._unchecked)
        self._required: list[SpotCheck] = []
        self._others: list[SpotCheck] = []
        self._origins: list[SegmentResult] = []
        self._started = time.monotonic()
        self._check: Recomputation | None = None
        run.listeners.append(self._note)

    def _note(self, segment: Segment, done: SegmentResult) -> None:
        if self._check or not (self._unseen or len(self._others) < _MOST_SPOT_CHECKS):
            return
        for place in range(done.results.replicates)[::-1][:_FROM_EACH_SEGMENT]:
            succeeded = {segment.estimators[position] for position in done.results.succeeded_on(place)}
            is_like_first = bool(self._origins) and done.process == self._origins[0].process
            is_like_first = is_like_first and segment.prepared == self._required[0].segment.prepared
            if succeeded & self._unseen:
                self._unseen -= succeeded
                self._required.append(SpotCheck.among(segment, done.results, place))
                self._origins.append(done)
                self.preparations.keep(segment.prepared)
            elif is_like_first and succeeded & self._unchecked and len(self._others) < _MOST_SPOT_CHECKS:
                self._others.append(SpotCheck.among(segment, done.results, place))

    def advance(self) -> bool:
        if self._check is None and self._required:
            is_due = time.monotonic() - self._started > _AFTER_SECONDS and not self._unseen
            if is_due or not (self.run.advance() or self.run.in_flight):
                # In another order than before, so that state which is kept between calls shows.
                spot_checks = [*self._required, *reversed(self._others)]
                avoid = {done.process for done in self._origins}
                self._check = Recomputation(self.study, self.preparations, spot_checks, len(self._required), avoid)
        return self._check is not None and self._check.advance()

    def take(self, capacity: Capacity) -> Batch:
        assert self._check is not None
        return self._check.take(capacity)

    def accept(self, segments: tuple[Segment, ...], results: list[SegmentResult]) -> None:
        assert self._check is not None
        self._check.accept(segments, results)
        if not self._check.advance():
            machines = {done.arithmetic for done in [*self._origins, *(done for _, done in self._check.results)]}
            differences = self._check.differences(exact=len(machines) == 1)
            for message in note_irreproducible(
                self.run.plan, [d for d in differences if d.estimator in self._unchecked]
            ):
                warn(message.text)
                self.run.store.keep_warning(message)
                self.run.store.publish(self.run.plan.checks.as_attributes())
