"""Schedule the calls of a study's `prepare`, the user's function whose result many replicates share.

Each call is a Dask task. It is sent a little ahead of need, and its result is held until no replicate needs it.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from estimators.support.arrays import Ints
from harness.store.design import StudyDesign
from harness.values import value_key
from harness.worker.tasks import Segment


class Preparations:
    """The calls of `prepare` in one run, each known by a key that is made from its arguments.

    Tell it with `expect` which replicates are to come, ask it for the `futures` that each task needs, and report the
    replicates that have `finished`.
    """

    def __init__(self, design: StudyDesign, names: list[str] | None) -> None:
        """Start with no calls. `names` are the varied parameters that `prepare` takes, or None if there is none."""
        self.design = design
        self.names = names
        self._replicates_left: Counter[str] = Counter()  # how many replicates still need each result
        self._unsent: dict[str, dict[str, Any]] = {}  # the arguments, in the order in which they will be needed
        self._futures: dict[str, Any] = {}
        self._unused: set[str] = set()  # sent ahead of need
        self._kept: set[str] = set()  # held for a spot check

    def key(self, values: dict[str, Any]) -> str:
        """Return the key of the call for a setting with these values, or "" if the study has no `prepare`.

        Settings that differ only in parameters that `prepare` does not take have the same key, and so share its result.
        """
        return "" if self.names is None else value_key([values[name] for name in self.names])

    def expect(self, settings: Ints, replicates: Ints) -> None:
        """Record how many replicates are left at each of these settings, and drop the results that none needs."""
        self._replicates_left.clear()
        self._unsent.clear()
        for setting, count in zip(settings[replicates > 0].tolist(), replicates[replicates > 0].tolist(), strict=True):
            values = self.design.varied_parameters(setting)
            key = self.key(values)
            self._replicates_left[key] += count
            if key not in self._futures:
                self._unsent[key] = {name: values[name] for name in self.names or ()}
        self._futures = {
            key: future for key, future in self._futures.items() if key in self._replicates_left or key in self._kept
        }
        self._unused &= self._futures.keys()

    def keep(self, key: str) -> None:
        """Hold the result with this key until the run ends, for a spot check."""
        self._kept.add(key)

    def futures(self, segments: Sequence[Segment], submit: Callable[[dict[str, Any]], Any], ahead: int) -> list[Any]:
        """Return the futures of the results that these segments need, in the order of their first use.

        `submit` sends a call that has not been sent yet. Up to `ahead` more are sent before they are needed, so that
        slow preparations run side by side.
        """
        keys = {segment.prepared: segment.values for segment in segments if segment.prepared}
        for key, values in keys.items():
            if key not in self._futures:
                self._unsent.pop(key, None)
                self._futures[key] = submit({name: values[name] for name in self.names or ()})
        self._unused.difference_update(keys)
        while self._unsent and len(self._unused) < ahead:
            key = next(iter(self._unsent))
            self._unused.add(key)
            self._futures[key] = submit(self._unsent.pop(key))
        return [self._futures[key] for key in keys]

    def finished(self, segment: Segment, replicates: int) -> None:
        """Count this many of a segment's replicates as finished, and drop their result if no others need it."""
        if segment.prepared:
            self._replicates_left[segment.prepared] -= replicates
            if self._replicates_left[segment.prepared] <= 0:
                del self._replicates_left[segment.prepared]
                if segment.prepared not in self._kept:
                    del self._futures[segment.prepared]

    def release(self) -> None:
        """Drop all the results, so that Dask can free their memory."""
        self._futures.clear()
