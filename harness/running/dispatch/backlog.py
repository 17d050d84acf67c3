"""The replicates that have not yet been handed to a worker."""

from collections import deque
from collections.abc import Callable

from harness.running.planning.preparations import Preparations
from harness.store.chunks import Wanted
from harness.store.pending import Stretch, count_pending, pending_stretches
from harness.store.reading import Store
from harness.worker.tasks import Segment

_MOST_SEGMENTS = 2_000  # in one task
_MOST_PREPARATIONS = 20  # that one task needs at once


class Backlog:
    """Hands out each pending replicate once, and takes back those that were not reached."""

    def __init__(
        self, store: Store, wanted: Wanted, preparations: Preparations, abandoned: Callable[[], bool] = lambda: False
    ) -> None:
        def segment(stretch: Stretch) -> Segment:
            values = store.design.varied_parameters(stretch.setting)
            return Segment(values=values, prepared=preparations.key(values), **stretch._asdict())

        self.size = int(count_pending(store, wanted).sum())
        self.abandoned = abandoned
        self._fresh = map(segment, pending_stretches(store, wanted))
        self._returned: deque[Segment] = deque()

    def put_back(self, segment: Segment) -> None:
        if segment.stop > segment.start:
            self._returned.appendleft(segment)
            self.size += segment.stop - segment.start

    def take(self, seconds: float, most: int, cost: Callable[[Segment], float]) -> list[Segment]:
        """At most `most` replicates, which should take about `seconds` at `cost` seconds each."""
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
