"""Make the sums of bootstrap draws' clusters from those of their blocks, compiled, and with a draw in each lane.

A cluster's scatter is that within its blocks plus that between their means, so the rows are not touched. `sums.py`
defines a block and its sums. A block's *step* is its mean less that of the first block of its cluster that was drawn,
and its *moment* is that times the weight of its copies.
"""

import numpy as np

from estimators.data.sums import ROWS, WEIGHT, Sums, centre, packed
from estimators.support.arrays import Floats, Ints
from estimators.support.compiled import filling, inlined
from estimators.support.lanes import WIDTH, aligned_zeros, filled, load, store

_AT_ONCE = 4  # blocks that are added to a sum while it is in a register


def pool_blocks(blocks: Sums, counts: Ints, units: Ints, starts: Ints) -> Sums:
    """Return the sums of all the clusters of the first draw, then those of the second, and so on.

    Draw d has `counts[d, units[i]]` copies of block i, and cluster j has the blocks from `starts[j]` up to
    `starts[j + 1]`. A cluster of which no block was drawn has sums of zero.
    """
    pooled = Sums(*(np.empty((len(counts) * (len(starts) - 1), part.shape[1])) for part in blocks))
    k = blocks.means.shape[1]
    shapes = [*((part.shape[1], WIDTH) for part in blocks), (k, WIDTH), (len(units), WIDTH), (k, _AT_ONCE * WIDTH)]
    _pool(tuple(blocks), counts, units, starts, tuple(pooled), tuple(aligned_zeros(*shape) for shape in shapes))
    return pooled


@inlined
def _add_blocks(blocks: tuple[Floats, ...], first: int, last: int, lanes: tuple[Floats, ...]) -> None:
    """Add four blocks in turn to the sums in the `lanes`. Any beyond the `last` has no copies, and is read as that."""
    totals, means, scatter = blocks
    new_totals, new_means, new_scatter, origins, copies, steps = lanes
    i0, i1, i2, i3 = first, min(first + 1, last), min(first + 2, last), min(first + 3, last)
    c0 = load(copies, i0, 0)
    c1 = load(copies, i1, 0) * (1.0 if i1 > i0 else 0.0)
    c2 = load(copies, i2, 0) * (1.0 if i2 > i1 else 0.0)
    c3 = load(copies, i3, 0) * (1.0 if i3 > i2 else 0.0)
    for a in range(means.shape[1]):
        for place in range(_AT_ONCE):
            store(steps, a, place * WIDTH, means[min(first + place, last), a] - load(origins, a, 0))
        m0 = c0 * totals[i0, WEIGHT] * load(steps, a, 0)
        m1 = c1 * totals[i1, WEIGHT] * load(steps, a, WIDTH)
        m2 = c2 * totals[i2, WEIGHT] * load(steps, a, 2 * WIDTH)
        m3 = c3 * totals[i3, WEIGHT] * load(steps, a, 3 * WIDTH)
        store(new_means, a, 0, load(new_means, a, 0) + m0 + m1 + m2 + m3)
        for b in range(a + 1):
            e = packed(a, b)
            value = load(new_scatter, e, 0) + (c0 * scatter[i0, e] + m0 * load(steps, b, 0))
            value += c1 * scatter[i1, e] + m1 * load(steps, b, WIDTH)
            value += c2 * scatter[i2, e] + m2 * load(steps, b, 2 * WIDTH)
            store(new_scatter, e, 0, value + (c3 * scatter[i3, e] + m3 * load(steps, b, 3 * WIDTH)))
    for t in range(totals.shape[1]):
        value = load(new_totals, t, 0) + c0 * totals[i0, t] + c1 * totals[i1, t]
        store(new_totals, t, 0, value + c2 * totals[i2, t] + c3 * totals[i3, t])


@filling
def _pool(
    blocks: tuple[Floats, ...],
    counts: Ints,
    units: Ints,
    starts: Ints,
    pooled: tuple[Floats, ...],
    lanes: tuple[Floats, ...],
) -> None:
    """Fill in the `pooled` sums. The `lanes` have room for one cluster's and its origin, and for copies and steps."""
    totals, means, scatter = pooled
    origins = lanes[3]  # the mean of the first block that was drawn
    copies = lanes[4]
    clusters = len(starts) - 1
    for first in range(0, len(counts), WIDTH):
        draws = min(WIDTH, len(counts) - first)
        for i in range(len(units)):
            for lane in range(draws):
                copies[i, lane] = counts[first + lane, units[i]]
        for j in range(clusters):
            last = starts[j + 1] - 1
            for part in range(3):
                for e in range(len(lanes[part])):
                    store(lanes[part], e, 0, filled(0.0))
            for lane in range(draws):
                i = starts[j]
                while i < last and copies[i, lane] == 0:
                    i += 1
                for a in range(len(origins)):
                    origins[a, lane] = blocks[1][i, a]
            for i in range(starts[j], last + 1, _AT_ONCE):
                _add_blocks(blocks, i, last, lanes)
            for lane in range(draws):
                row = (first + lane) * clusters + j
                for part in range(3):
                    into, sums = pooled[part], lanes[part]
                    for e in range(len(sums)):
                        into[row, e] = sums[e, lane]
                if totals[row, ROWS]:
                    centre(means, scatter, row, totals[row, WEIGHT])
                    for a in range(len(origins)):
                        means[row, a] += origins[a, lane]
