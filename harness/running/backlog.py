"""What is left to compute, found chunk by chunk so that memory does not grow with the study."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from estimators.arrays import Bools, Ints
from harness.store.disk import Store
from harness.store.layout import PENDING, Region
from harness.worker.tasks import Segment

_MOST_SEGMENTS = 2_000  # in one task


def pending_cells(store: Store, limits: Ints) -> Iterator[tuple[Region, Bools]]:
    """The pending cells of each chunk, among each setting's first `limits` replicates."""
    for region in store.regions():
        limit = np.asarray(limits[region[:-2]])
        if limit.max() > region[-1].start:
            within = np.arange(region[-1].start, region[-1].stop) < limit[..., None, None]
            yield region, (store.read("status", region) == PENDING) & within


def count_pending(store: Store, limits: Ints) -> int:
    """The replicates for which some estimator is pending."""
    return sum(int(pending.any(axis=-2).sum()) for _, pending in pending_cells(store, limits))


def _segments(store: Store, limits: Ints) -> Iterator[Segment]:
    for region, pending in pending_cells(store, limits):
        first = region[-1].start
        for inside in np.argwhere(pending.any(axis=(-2, -1))).tolist():
            cells = pending[tuple(inside)]
            setting = tuple(i + part.start for i, part in zip(inside, region, strict=False))
            values = store.layout.swept_values(setting)
            changes = np.flatnonzero((cells[:, 1:] != cells[:, :-1]).any(axis=0)) + 1
            for start, stop in zip([0, *changes.tolist()], [*changes.tolist(), cells.shape[1]], strict=True):
                if methods := tuple(np.flatnonzero(cells[:, start]).tolist()):
                    yield Segment(setting, values, first + start, first + stop, methods)


class Backlog:
    """Hands out each pending replicate once, and takes back those that were not reached."""

    def __init__(self, store: Store, limits: Ints, abandoned: Callable[[], bool] = lambda: False) -> None:
        self.size = count_pending(store, limits)
        self.abandoned = abandoned
        self._fresh = _segments(store, limits)
        self._returned: deque[Segment] = deque()

    def put_back(self, segment: Segment) -> None:
        if segment.stop > segment.start:
            self._returned.appendleft(segment)
            self.size += segment.stop - segment.start

    def take(self, seconds: float, most: int, cost: Callable[[Segment], float]) -> list[Segment]:
        """At most `most` replicates, which should take about `seconds` at `cost` seconds each."""
        taken: list[Segment] = []
        while most > 0 and seconds > 0 and len(taken) < _MOST_SEGMENTS:
            segment = self._returned.popleft() if self._returned else next(self._fresh, None)
            if segment is None:
                break
            length = segment.stop - segment.start
            count = int(min(length, most, max(seconds / cost(segment), 0 if taken else 1)))
            self.size -= length
            self.put_back(segment._replace(start=segment.start + count))
            if not count:
                break
            taken.append(segment._replace(stop=segment.start + count))
            most, seconds = most - count, seconds - count * cost(segment)
        return taken
