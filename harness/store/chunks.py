"""One chunk of a store, and the cells that a scenario asks for. In memory the settings lie along one axis."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.support.arrays import Bools, Ints
from harness.store.layout import Layout, Region, regions


class Wanted(NamedTuple):
    """Some settings, in rising order, with the first so many estimators and replicates."""

    settings: Ints
    estimators: int
    replicates: int


class Chunk:
    """Its arrays are over (setting, estimator, replicate)."""

    def __init__(self, layout: Layout, region: Region) -> None:
        self.layout = layout
        self.region = region
        self.corner = tuple(part.start for part in region)
        self.replicates = range(region[-1].start, region[-1].stop)

    @cached_property
    def settings(self) -> Ints:
        """Their numbers, in rising order."""
        grid = self.region[: len(self.layout.grid)]
        inside = np.argwhere(np.ones([part.stop - part.start for part in grid], bool))
        return self.layout.setting_numbers(inside + np.array([part.start for part in grid], np.int64))

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.settings), len(self.layout.estimators), len(self.replicates)

    def cells(self, wanted: Wanted) -> Bools:
        """Which of its cells are wanted."""
        first, last = np.searchsorted(wanted.settings, [self.settings[0], self.settings[-1] + 1])
        cells = np.zeros(self.shape, bool)
        replicates = max(wanted.replicates - self.replicates.start, 0)
        cells[np.isin(self.settings, wanted.settings[first:last]), : wanted.estimators, :replicates] = True
        return cells


def tile(layout: Layout, chunk_shape: Sequence[int]) -> Iterator[Chunk]:
    return (Chunk(layout, region) for region in regions(layout.shape, chunk_shape))
