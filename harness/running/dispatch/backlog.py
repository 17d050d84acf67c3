"""The queue of a store's pending replicates, from which a run cuts the batches for its workers.

Replicates are handed out in *segments*, each some consecutive replicates of one setting. The store is read only as far
as they are needed.
"""

from collections import deque
from collections.abc import Callable

from harness.running.planning.preparations import Preparations
from harness.store.chunks import WantedCells
from harness.store.pending import PendingRange, count_pending, pending_ranges
from harness.store.reading import Store
from harness.worker.tasks import Segment

_MOST_SEGMENTS = 2_000  # in one task
_MOST_PREPARATIONS = 20  # results of `prepare` that one task needs at once


class Backlog:
    """The wanted replicates that are pending and have not been handed to a worker.

    It hands out each once, and takes back those that a worker did not reach. `size` is the number that it holds, and
    `abandoned()` says whether its owner should give up on them.
    """

    def __init__(
        self,
        store: Store,
        wanted: WantedCells,
        preparations: Preparations,
        abandoned: Callable[[], bool] = lambda: False,
    ) -> None:
        def segment(pending: PendingRange) -> Segment:
            values = store.design.varied_parameters(pending.setting)
            return Segment(
                setting=pending.setting,
                values=values,
                start=pending.start,
                stop=pending.stop,
                estimators=pending.estimators,
                prepared=preparations.key(values),
            )

        self.size = int(count_pending(store, wanted).sum())
        self.abandoned = abandoned
        self._fresh = map(segment, pending_ranges(store, wanted))
        self._returned: deque[Segment] = deque()

    def put_back(self, segment: Segment) -> None:
        """Put a segment at the front of the queue, unless it is empty."""
        if segment.stop > segment.start:
            self._returned.appendleft(segment)
            self.size += segment.stop - segment.start

    def take(self, seconds: float, most: int, cost: Callable[[Segment], float]) -> list[Segment]:
        """Remove and return segments of at most `most` replicates in all, which should take about `seconds`.

        `cost` gives the seconds that one replicate of a segment takes. The first replicate is taken however slow it is.
        """
        taken: list[Segment] = []
        prepared: set[str] = set()
        while most > 0 and seconds > 0 and len(taken) < _MOST_SEGMENTS and len(prepared) < _MOST_PREPARATIONS:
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
            prepared.add(segment.prepared)
            most -= count
            seconds -= count * cost(segment)
        return taken
