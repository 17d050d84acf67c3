"""Find out whether new results can be had again, by computing a few of them in another process."""

import logging
import time

from estimators.support.errors import listing
from harness.running.plan import Plan
from harness.running.recheck import COMPARED, FAILS, Difference, Recheck, Witness
from harness.running.stages import StudyRun
from harness.running.work import Batch, Capacity, Work
from harness.store.layout import OK
from harness.store.remarks import StoredRemark, add_remark
from harness.worker.tasks import Done, Segment

log = logging.getLogger("gcomp")

_AFTER_SECONDS = 10  # a shorter run is checked at its end, when another process is idle
_MOST_WITNESSES = 24
_FROM_EACH_SEGMENT = 8
_CAUSES = (
    "Likely causes: a generator made without a seed, such as default_rng(); a library or program that was given no "
    "seed from rng; the clock; state that is kept between calls; or workers with different processors."
)


def is_known_to_vary(plan: Plan, difference: Difference) -> bool:
    """If one of an estimator's main numbers varies, only the process's truths are relied on."""
    varying = plan.checks.irreproducible.get(plan.layout.estimators[difference.estimator].name, [])
    is_truth = difference.name.startswith("truth")
    return difference.name in varying or not (is_truth or {*COMPARED, FAILS, "'p_value'"}.isdisjoint(varying))


def note_irreproducible(plan: Plan, differences: list[Difference]) -> list[StoredRemark]:
    varying: dict[str, set[str]] = {}
    for each in differences:
        varying.setdefault(plan.layout.estimators[each.estimator].name, set()).add(each.name)
    remarks = []
    for name, numbers in varying.items():
        plan.checks.irreproducible[name] = sorted({*plan.checks.irreproducible.get(name, ()), *numbers})
        text = (
            f"{name} is not reproducible: the same replicate, computed again, differed in {listing(sorted(numbers))}."
        )
        remarks.append(StoredRemark(name, f"{text} {_CAUSES}", "code"))
    return remarks


class Reproducibility(Work):
    """For the estimators that no stored replicate has already vouched for."""

    def __init__(self, run: StudyRun) -> None:
        super().__init__(run.study, run.preparations)
        self.run = run
        self._unchecked = set(range(len(run.study.layout.estimators))) - run.plan.checked
        self._unseen = set(self._unchecked)
        self._required: list[Witness] = []
        self._others: list[Witness] = []
        self._origins: list[Done] = []
        self._started = time.monotonic()
        self._check: Recheck | None = None
        run.listeners.append(self._note)

    def _note(self, segment: Segment, done: Done) -> None:
        if self._check or not (self._unseen or len(self._others) < _MOST_WITNESSES):
            return
        ok = (done.results.variables["status"] == OK).any(axis=0)
        for place in range(done.results.replicates)[::-1][:_FROM_EACH_SEGMENT]:
            succeeded = {estimator for estimator, is_ok in zip(segment.estimators, ok[:, place], strict=True) if is_ok}
            is_like_first = bool(self._origins) and done.process == self._origins[0].process
            is_like_first = is_like_first and segment.prepared == self._required[0].segment.prepared
            if succeeded & self._unseen:
                self._unseen -= succeeded
                self._required.append(Witness.among(segment, done.results, place))
                self._origins.append(done)
                self.preparations.keep(segment.prepared)
            elif is_like_first and succeeded & self._unchecked and len(self._others) < _MOST_WITNESSES:
                self._others.append(Witness.among(segment, done.results, place))

    def advance(self) -> bool:
        if self._check is None and self._required:
            is_due = time.monotonic() - self._started > _AFTER_SECONDS and not self._unseen
            if is_due or not (self.run.advance() or self.run.in_flight):
                # In another order than before, so that state which is kept between calls shows.
                witnesses = [*self._required, *reversed(self._others)]
                avoid = {done.process for done in self._origins}
                self._check = Recheck(self.study, self.preparations, witnesses, len(self._required), avoid)
        return self._check is not None and self._check.advance()

    def take(self, capacity: Capacity) -> Batch:
        assert self._check is not None
        return self._check.take(capacity)

    def accept(self, segments: tuple[Segment, ...], results: list[Done]) -> None:
        assert self._check is not None
        self._check.accept(segments, results)
        if not self._check.advance():
            machines = {done.arithmetic for done in [*self._origins, *(done for _, done in self._check.results)]}
            differences = self._check.differences(exact=len(machines) == 1)
            for remark in note_irreproducible(
                self.run.plan, [d for d in differences if d.estimator in self._unchecked]
            ):
                log.warning(remark.text)
                add_remark(self.run.store, remark)
                self.run.store.publish(self.run.plan.checks.as_attributes())
