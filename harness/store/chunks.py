"""The chunks in which a store is read and written, and the cells that a scenario asks for.

A cell is one setting, target, estimator and replicate. On disk each swept parameter is a dimension. In memory, a
chunk's settings lie along one axis, so that its arrays always have four.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.support.arrays import Bools, Ints
from harness.store.design import StudyDesign


class WantedCells(NamedTuple):
    """The cells of a store that a scenario asks for.

    They are at some of the settings, each with some of the estimators. The scenario's estimators, targets and
    replicates come first in the store, before any that only the store has.
    """

    settings: Ints  # their numbers, in rising order
    estimators: Bools  # whether each is wanted, over (setting, estimator)
    targets: int  # how many of the first are wanted
    replicates: int  # likewise
    counts: Ints | None = None  # the replicates over (setting, estimator), where some are to have fewer than that

    @property
    def estimator_count(self) -> int:
        """The number of the store's estimators that the scenario has. They come first."""
        return int(self.estimators.shape[1])

    def among(self, keep: Bools | Ints) -> "WantedCells":
        """Return the wanted cells of only those settings that a mask or some positions choose."""
        counts = None if self.counts is None else self.counts[keep]
        return self._replace(settings=self.settings[keep], estimators=self.estimators[keep], counts=counts)


def _span(index: int, step: int, size: int) -> slice:
    """Return the block that holds `index`, when an axis of length `size` is cut into blocks of `step`."""
    start = index - index % step
    return slice(start, min(start + step, size))


class Chunk:
    """A block of a store's cells that is read or written at once. It says where they are, and holds no values.

    Its arrays are over (setting, target, estimator, replicate). It has every estimator and every target, so with many
    targets it may span several of Zarr's files.
    """

    def __init__(self, design: StudyDesign, chunk_shape: Sequence[int], setting: int, replicate: int) -> None:
        """Find the chunk that holds this replicate of this setting."""
        self.design = design
        self._file_shape = chunk_shape
        grid = list(map(_span, design.grid_indices(setting).tolist(), chunk_shape, design.grid))
        replicates = _span(replicate, chunk_shape[-1], design.replicates)
        targets_and_estimators = (slice(0, size) for size in design.shape[len(grid) : -1])
        self.region = (*grid, *targets_and_estimators, replicates)  # its slices of an array on disk
        self.corner = tuple(part.start for part in self.region)  # its first cell, which identifies it
        self.replicates = range(replicates.start, replicates.stop)

    @cached_property
    def settings(self) -> Ints:
        """The numbers of the chunk's settings, in rising order."""
        grid = self.region[: len(self.design.grid)]
        inside = np.argwhere(np.ones([part.stop - part.start for part in grid], bool))
        return self.design.setting_numbers(inside + np.array([part.start for part in grid], np.int64))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the chunk's arrays in memory."""
        return len(self.settings), self.design.target_count, len(self.design.estimators), len(self.replicates)

    def file_names(self) -> Iterator[str]:
        """Yield the names of the files that hold the chunk, within the folder of any variable."""
        spans = zip(self.region, self._file_shape, strict=True)
        numbers = [range(part.start // size, math.ceil(part.stop / size)) for part, size in spans]
        return ("c." + ".".join(map(str, key)) for key in itertools.product(*numbers))

    def cells(self, wanted: WantedCells) -> Bools:
        """Return an array of the chunk's shape that is true at the wanted cells."""
        rows = np.searchsorted(wanted.settings, self.settings).clip(max=len(wanted.settings) - 1)
        estimators = wanted.estimators[rows] & (wanted.settings[rows] == self.settings)[:, None]
        cells = np.zeros(self.shape, bool)
        replicates = max(wanted.replicates - self.replicates.start, 0)
        cells[:, : wanted.targets, : estimators.shape[1], :replicates] = estimators[:, None, :, None]
        if wanted.counts is not None:
            cells[:, :, : estimators.shape[1]] &= wanted.counts[rows][:, None, :, None] > np.array(self.replicates)
        return cells


def tile(design: StudyDesign, chunk_shape: Sequence[int], wanted: WantedCells | None = None) -> Iterator[Chunk]:
    """Yield the chunks that hold wanted cells or, by default, all the chunks that may hold results."""
    if wanted is not None:
        settings = wanted.settings
    else:
        settings = np.arange(math.prod(design.grid)) if design.settings is None else np.array(design.settings)
    for corner in np.unique(design.corners(settings, chunk_shape)).tolist():
        for replicate in range(0, wanted.replicates if wanted else design.replicates, chunk_shape[-1]):
            yield Chunk(design, chunk_shape, corner, replicate)
