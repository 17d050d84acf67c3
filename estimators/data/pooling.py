"""Make the sums of bootstrap draws' clusters from those of their blocks, compiled, and with a draw in each lane.

A cluster's scatter is that within its blocks plus that between their means, so the rows are not touched. `sums.py`
defines a block and its sums.
"""

import numpy as np

from estimators.data.sums import ROWS, WEIGHT, Sums, centre, packed
from estimators.support.arrays import Floats, Ints
from estimators.support.compiled import helper, kernel
from estimators.support.lanes import WIDTH, filled, load, padded, store


def pool_blocks(blocks: Sums, copies: Ints, starts: Ints) -> Sums:
    """Return the sums of all the clusters of the first draw, then those of the second, and so on.

    Draw d has `copies[d, i]` of block i, and cluster j has the blocks from `starts[j]` up to `starts[j + 1]`. A cluster
    of which no block was drawn has sums of zero.
    """
    draws = len(copies)
    by_block = np.zeros((copies.shape[1], padded(draws)))
    by_block[:, :draws] = copies.T
    pooled = Sums(*(np.empty((draws * (len(starts) - 1), part.shape[1])) for part in blocks))
    lanes = tuple(np.zeros((part.shape[1], WIDTH)) for part in (*blocks, blocks.means, blocks.means))
    _pool(tuple(blocks), by_block, starts, tuple(pooled), lanes)
    return pooled


@helper
def _add_block(blocks: tuple[Floats, ...], i: int, copies: Floats, first: int, lanes: tuple[Floats, ...]) -> None:
    """Add block i to the sums in the `lanes`, whose draws begin with the `first`."""
    totals, means, scatter = blocks
    new_totals, new_means, new_scatter, origins, steps = lanes
    count = load(copies, i, first)
    weight = count * totals[i, WEIGHT]
    for a in range(means.shape[1]):
        store(steps, a, 0, means[i, a] - load(origins, a, 0))
        moment = weight * load(steps, a, 0)
        store(new_means, a, 0, load(new_means, a, 0) + moment)
        for b in range(a + 1):
            e = packed(a, b)
            store(new_scatter, e, 0, load(new_scatter, e, 0) + (count * scatter[i, e] + moment * load(steps, b, 0)))
    for column in range(totals.shape[1]):
        store(new_totals, column, 0, load(new_totals, column, 0) + count * totals[i, column])


@kernel
def _pool(
    blocks: tuple[Floats, ...], copies: Floats, starts: Ints, pooled: tuple[Floats, ...], lanes: tuple[Floats, ...]
) -> None:
    """Fill in the `pooled` sums. The `lanes` have room for one cluster's, for its origin and for a step from that."""
    totals, means, scatter = pooled
    origins = lanes[3]  # the mean of the first block that was drawn, from which the others are measured
    clusters = len(starts) - 1
    draws = len(totals) // clusters
    for j in range(clusters):
        for first in range(0, draws, WIDTH):
            count = min(WIDTH, draws - first)
            for part in range(3):
                for e in range(len(lanes[part])):
                    store(lanes[part], e, 0, filled(0.0))
            for lane in range(count):
                i = starts[j]
                while i + 1 < starts[j + 1] and copies[i, first + lane] == 0:
                    i += 1
                for a in range(len(origins)):
                    origins[a, lane] = blocks[1][i, a]
            for i in range(starts[j], starts[j + 1]):
                _add_block(blocks, i, copies, first, lanes)
            for lane in range(count):
                row = (first + lane) * clusters + j
                for part in range(3):
                    into, sums = pooled[part], lanes[part]
                    for e in range(len(sums)):
                        into[row, e] = sums[e, lane]
                if totals[row, ROWS]:
                    centre(means, scatter, row, totals[row, WEIGHT])
                    for a in range(len(origins)):
                        means[row, a] += origins[a, lane]
