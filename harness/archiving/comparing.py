"""Compare the results in a scratch store, which were computed again, with those in the store of an archive.

A *result* is one estimator's status and numbers for one target and replicate. The room that is left for rounding is
that of a run's own spot checks.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.support.arrays import Bools, Floats
from harness.running.planning.plan import Plan
from harness.running.verification.recompute import COMPARED, FAILS, NOT_THE_CODE, Difference, are_alike
from harness.running.verification.reproducibility import is_known_to_vary
from harness.store.chunks import Chunk
from harness.store.format import EXCLUDED, FAILED, FINISHED, OK, OMITTED, VARIABLES
from harness.store.reading import Store
from harness.store.results import spread_over_replicates
from harness.worker.tasks import Segment

#: Each status in words, as it was and as it is now.
_OUTCOMES = {OK: ("succeeded", "succeeds"), FAILED: ("failed", "fails"), OMITTED: ("was left out", "is left out")}


@dataclass
class Agreement:
    """What the comparison has found for one estimator. The counts are of results."""

    checked: int = 0
    identical: int = 0  # to the last bit
    differing: int = 0  # by more than rounding
    first: Difference | None = None  # of those
    varying: set[str] = field(default_factory=set)  # extras that differ, and that the store knows to be irreproducible
    is_explained: bool = True  # whether the store knows every differing number to be irreproducible


def stored_values(plan: Plan, name: str, chunk: Chunk) -> NDArray[Any]:
    """Return a stored variable in a chunk of the plan's design."""
    assert plan.existing is not None
    array = plan.existing.store.arrays[name]
    return plan.existing.gather(
        name, chunk, np.full(chunk.shape, EXCLUDED if name == "status" else array.fill_value, array.dtype)
    )


def _numbers_of(store: Store) -> dict[str, str]:
    """Return the variables that hold a store's numbers, by their names in a `Difference`."""
    extras = {repr(array.attrs["returned_as"]): name for name, array in store.arrays.items() if name not in VARIABLES}
    return {name: name for name in COMPARED} | extras


class Comparison:
    """The comparison of all that a scratch store has with the plan's store. Making it fills in `agreements`.

    Unless it is `exact`, there is room for the rounding of another machine or library.
    """

    def __init__(self, plan: Plan, scratch: Store, *, exact: bool) -> None:
        assert plan.existing is not None
        self.plan = plan
        self.scratch = scratch
        self.exact = exact
        self.stored_numbers = _numbers_of(plan.existing.store)
        self.new_numbers = _numbers_of(scratch)
        self.agreements = [Agreement() for _ in plan.study.design.estimators]
        self.excuses = [cause for cause in NOT_THE_CODE if cause != "timed out" or plan.study.time_limit]
        self.cut_short = 0  # results that were not compared, as the clock or the memory ended them, then or now
        self.settings: set[int] = set()  # at which anything was compared
        for chunk in scratch.chunks(plan.wanted()):
            self._compare(chunk)

    def _pairs(self, chunk: Chunk) -> Iterator[tuple[str, Floats, Floats]]:
        """Yield the name of each number, and its stored and new values in a chunk. A store that lacks it has NaN."""
        absent = np.full(chunk.shape, np.nan)
        for name in self.stored_numbers | self.new_numbers:
            if name != "'seconds'" or not self.plan.study.specification.timing:
                was = (
                    stored_values(self.plan, self.stored_numbers[name], chunk)
                    if name in self.stored_numbers
                    else absent
                )
                yield (
                    name,
                    was,
                    self.scratch.read(self.new_numbers[name], chunk) if name in self.new_numbers else absent,
                )

    def _compare(self, chunk: Chunk) -> None:
        """Add a chunk's results to the agreements."""
        status = self.scratch.read("status", chunk)
        checked = np.isin(status, FINISHED)
        if not checked.any():
            return
        stored_status = stored_values(self.plan, "status", chunk)
        messages = [stored_values(self.plan, "message", chunk), self.scratch.read("message", chunk)]
        for own_status, texts in zip((stored_status, status), messages, strict=True):
            failed = checked & (own_status == FAILED)  # a failure by the clock or for memory says nothing of the code
            checked[failed] = [not any(cause in text for cause in self.excuses) for text in texts[failed].tolist()]
        self.cut_short += int(np.isin(status, FINISHED).sum() - checked.sum())
        differing = checked & (status != stored_status)
        for estimator, cell in self._first_cells(differing):
            change = f"{_OUTCOMES[stored_status[cell]][0]} and now {_OUTCOMES[status[cell]][1]}"
            change += f" ({messages[1][cell]})" if status[cell] == FAILED else ""
            self._record(chunk, estimator, cell, FAILS, np.nan, change)
        identical = checked & ~differing
        comparable = identical.copy()
        for name, was, now in self._pairs(chunk):
            # Earlier releases kept fewer numbers of a failure, and fewer extras.
            cells = comparable & ((status == OK) & (name in self.stored_numbers) | ~np.isnan(was))
            spread = spread_over_replicates(was, stored_status == OK)[..., None]
            unlike = cells & ~are_alike(was, now, spread, exact=self.exact)
            for estimator, cell in self._first_cells(unlike):
                if not self._record(chunk, estimator, cell, name, was[cell], float(now[cell])):
                    cells[:, :, estimator] = unlike[:, :, estimator] = False
            identical &= ~cells | (was == now) | (np.isnan(was) & np.isnan(now))
            differing |= unlike
        self.settings.update(chunk.settings[checked.any(axis=(1, 2, 3))].tolist())
        for estimator, agreement in enumerate(self.agreements):
            agreement.checked += int(checked[:, :, estimator].sum())
            agreement.identical += int(identical[:, :, estimator].sum())
            agreement.differing += int(differing[:, :, estimator].sum())

    @staticmethod
    def _first_cells(cells: Bools) -> list[tuple[int, tuple[int, ...]]]:
        """Return each estimator that has any of a chunk's cells, with the index of the first."""
        found = np.argwhere(cells)
        estimators, firsts = np.unique(found[:, 2], return_index=True)
        return list(zip(estimators.tolist(), map(tuple, found[firsts].tolist()), strict=True))

    def _record(
        self, chunk: Chunk, estimator: int, cell: tuple[int, ...], name: str, was: float, now: float | str
    ) -> bool:
        """Record a difference, and return whether it counts. One in an extra that is known to vary does not."""
        row, target, _, index = cell
        replicate = chunk.replicates[index]
        segment = Segment(int(chunk.settings[row]), {}, replicate, replicate + 1, (estimator,))
        difference = Difference(segment, estimator, target, name, float(was), now)
        agreement = self.agreements[estimator]
        is_known = is_known_to_vary(self.plan, difference)
        if is_known and name not in (*COMPARED, FAILS, "'p_value'", "'reject'"):
            agreement.varying.add(name)
            return False
        agreement.first = agreement.first or difference
        agreement.is_explained &= is_known
        return True
