"""The calls of `prepare` in one run. Each is a Dask task, whose result is held until no replicate needs it."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from estimators.support.arrays import Ints
from harness.store.design import StudyDesign
from harness.values import value_key
from harness.worker.tasks import Segment


class Preparations:
    def __init__(self, design: StudyDesign, names: list[str] | None) -> None:
        """`names` are the varied parameters that `prepare` takes, or None if the study has no `prepare`."""
        self.design = design
        self.names = names
        self._left: Counter[str] = Counter()  # replicates
        self._unsent: dict[str, dict[str, Any]] = {}  # the arguments, in the order in which they will be needed
        self._futures: dict[str, Any] = {}
        self._unused: set[str] = set()  # sent ahead of need
        self._kept: set[str] = set()

    def key(self, values: dict[str, Any]) -> str:
        """Settings that differ only in parameters that `prepare` does not take share its result."""
        return "" if self.names is None else value_key([values[name] for name in self.names])

    def expect(self, settings: Ints, replicates: Ints) -> None:
        """These replicates are all that is left to do."""
        self._left.clear()
        self._unsent.clear()
        for setting, count in zip(settings[replicates > 0].tolist(), replicates[replicates > 0].tolist(), strict=True):
            values = self.design.varied_parameters(setting)
            self._left[key := self.key(values)] += count
            if key not in self._futures:
                self._unsent[key] = {name: values[name] for name in self.names or ()}
        self._futures = {key: future for key, future in self._futures.items() if key in self._left or key in self._kept}
        self._unused &= self._futures.keys()

    def keep(self, key: str) -> None:
        """Hold this result until the run ends, for a check."""
        self._kept.add(key)

    def futures(self, segments: Sequence[Segment], submit: Callable[[dict[str, Any]], Any], ahead: int) -> list[Any]:
        """Those for a task. Some more are sent, so that slow preparations run side by side."""
        keys = {segment.prepared: segment.values for segment in segments if segment.prepared}
        for key, values in keys.items():
            if key not in self._futures:
                self._unsent.pop(key, None)
                self._futures[key] = submit({name: values[name] for name in self.names or ()})
        self._unused.difference_update(keys)
        while self._unsent and len(self._unused) < ahead:
            self._unused.add(key := next(iter(self._unsent)))
            self._futures[key] = submit(self._unsent.pop(key))
        return [self._futures[key] for key in keys]

    def finished(self, segment: Segment, replicates: int) -> None:
        if segment.prepared:
            self._left[segment.prepared] -= replicates
            if self._left[segment.prepared] <= 0:
                del self._left[segment.prepared]
                if segment.prepared not in self._kept:
                    del self._futures[segment.prepared]

    def release(self) -> None:
        self._futures.clear()
