"""One chunk of a store, and the cells that a scenario asks for. In memory the settings lie along one axis."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.support.arrays import Bools, Ints
from harness.store.design import StudyDesign


class Wanted(NamedTuple):
    """Some settings, in rising order, each with some of the first estimators; and the first targets and replicates."""

    settings: Ints
    estimators: Bools  # over (setting, estimator)
    targets: int
    replicates: int

    @property
    def estimator_count(self) -> int:
        """The number of the store's estimators that the scenario has. They come first."""
        return int(self.estimators.shape[1])

    def among(self, keep: Bools) -> "Wanted":
        return self._replace(settings=self.settings[keep], estimators=self.estimators[keep])


def _span(index: int, step: int, size: int) -> slice:
    start = index - index % step
    return slice(start, min(start + step, size))


class Chunk:
    """Its arrays are over (setting, target, estimator, replicate). It has every target, in one file or in several."""

    def __init__(self, design: StudyDesign, chunk_shape: Sequence[int], setting: int, replicate: int) -> None:
        """The chunk that holds this replicate of this setting."""
        self.design = design
        self._file_shape = chunk_shape
        grid = list(map(_span, design.places(setting).tolist(), chunk_shape, design.grid))
        replicates = _span(replicate, chunk_shape[-1], design.replicates)
        self.region = (*grid, *(slice(0, size) for size in design.shape[len(grid) : -1]), replicates)
        self.corner = tuple(part.start for part in self.region)
        self.replicates = range(replicates.start, replicates.stop)

    @cached_property
    def settings(self) -> Ints:
        """Their numbers, in rising order."""
        grid = self.region[: len(self.design.grid)]
        inside = np.argwhere(np.ones([part.stop - part.start for part in grid], bool))
        return self.design.setting_numbers(inside + np.array([part.start for part in grid], np.int64))

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.settings), self.design.target_count, len(self.design.estimators), len(self.replicates)

    def file_names(self) -> Iterator[str]:
        spans = zip(self.region, self._file_shape, strict=True)
        numbers = [range(part.start // size, math.ceil(part.stop / size)) for part, size in spans]
        return ("c." + ".".join(map(str, key)) for key in itertools.product(*numbers))

    def cells(self, wanted: Wanted) -> Bools:
        """Which of its cells are wanted."""
        rows = np.searchsorted(wanted.settings, self.settings).clip(max=len(wanted.settings) - 1)
        estimators = wanted.estimators[rows] & (wanted.settings[rows] == self.settings)[:, None]
        cells = np.zeros(self.shape, bool)
        replicates = max(wanted.replicates - self.replicates.start, 0)
        cells[:, : wanted.targets, : estimators.shape[1], :replicates] = estimators[:, None, :, None]
        return cells


def tile(design: StudyDesign, chunk_shape: Sequence[int], wanted: Wanted | None = None) -> Iterator[Chunk]:
    """The chunks that hold wanted cells; by default, all that may hold results."""
    if wanted is not None:
        settings = wanted.settings
    else:
        settings = np.arange(math.prod(design.grid)) if design.settings is None else np.array(design.settings)
    for corner in np.unique(design.corners(settings, chunk_shape)).tolist():
        for replicate in range(0, wanted.replicates if wanted else design.replicates, chunk_shape[-1]):
            yield Chunk(design, chunk_shape, corner, replicate)
