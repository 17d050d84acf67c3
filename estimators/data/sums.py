"""Reduce rows to the sufficient statistics of a linear model, with compiled kernels.

A *block* is a run of rows: a cluster, or the part of one that lies in one sampling unit. With z = [x, y] the predictors
and the outcome of a row, and w its weight, a block is reduced to

    its weight    m = Σw
    its mean      z̄ = Σwz / m
    its scatter   C = Σw(z - z̄)(z - z̄)'

Means are measured from the first row of the data set and scatters from the first row of the block, so a covariate near
1e9 keeps its digits and one that is constant has a scatter of exactly zero. A symmetric matrix is stored *packed*: its
lower triangle, row by row, in one vector.
"""

from typing import NamedTuple

import numpy as np

from estimators.data.rows import Rows
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.compiled import expanded, filling, helper, inlined
from estimators.support.lanes import WIDTH, filled, load, store, swapped, total_of_four

# The columns of `Sums.totals`: the number of rows, the number that are treated, Σw and Σw². From TARGET on come
# Σt·[1, modifiers] over all rows and then over the treated ones, where t is a row's weight in the average of the
# predictions.
ROWS, TREATED, WEIGHT, SQUARED_WEIGHT, TARGET = range(5)

_STRIP = 512  # rows handled at a time, so that they stay in the processor's cache
_INDEX_BITS = 2**40 - 1  # keeping only these shows the compiler that an index is not negative, which spares a test
_ONE_DATA_SET: Ints = np.array([0, 2**62])


class Sums(NamedTuple):
    """The sufficient statistics of some blocks of rows. Each array has one row for each block."""

    totals: Floats  # counts and sums of weights, in the columns named above
    means: Floats  # z̄, less the first row of the data set
    scatter: Floats  # C, packed


def sum_rows(rows: Rows, starts: Ints, edges: Ints | None = None) -> Sums:
    """Return the sums of the blocks of rows that begin at `starts`.

    If the rows are those of several data sets, data set s has the blocks from `edges[s]` up to `edges[s + 1]`.
    """
    edges = _ONE_DATA_SET if edges is None else edges
    k = len(rows.columns)
    sums = [
        np.zeros((len(starts) - 1, width)) for width in (TARGET + 2 * (1 + len(rows.modifiers)), k, k * (k + 1) // 2)
    ]
    source = (rows.columns, rows.modifiers, rows.weights, rows.average_weights)
    _fill_sums(source, starts, edges, tuple(sums), np.empty((k + 1, _STRIP)), np.empty(k, bool))
    return Sums(*sums)


@helper
def packed(i: int, j: int) -> int:
    """Return the index of entry (i, j), j ≤ i, in a packed matrix. So `packed(k, 0)` is the length of a k × k one."""
    return ((i * (i + 1) >> 1) + j) & _INDEX_BITS


@inlined
def _dot(strip: Floats, a: int, b: int, count: int) -> float:
    """Return Σ strip[a] · strip[b] over `count` entries, in four running sums, which are the first four lanes."""
    sums = filled(0.0)
    for i in range(0, count, WIDTH):
        products = load(strip, a, i) * load(strip, b, i)
        sums = sums + products + swapped(products)
    return total_of_four(sums)


@expanded
def _fill_totals(
    columns: Floats, modifiers: Floats, weights: Floats, average_weights: Floats, start: int, stop: int, totals: Floats
) -> None:
    """Fill in `totals` for the block of rows from `start` up to `stop`."""
    among_treated = TARGET + 1 + len(modifiers)
    treatment = columns[0, start:stop]
    treated = 0
    for i in range(stop - start):
        treated += treatment[i] != 0
    totals[ROWS] = totals[WEIGHT] = totals[SQUARED_WEIGHT] = totals[TARGET] = stop - start
    totals[TREATED] = totals[among_treated] = treated
    if weights.size:
        totals[WEIGHT] = totals[SQUARED_WEIGHT] = 0.0
        for i in range(start, stop):
            totals[WEIGHT] += weights[i]
            totals[SQUARED_WEIGHT] += weights[i] * weights[i]
    # Term 0 is Σt, which without weights is the count above. Term m is Σt times modifier m - 1.
    for m in range(0 if average_weights.size else 1, len(modifiers) + 1):
        everyone = exposed = 0.0
        for i in range(start, stop):
            term = (average_weights[i] if average_weights.size else 1.0) * (modifiers[m - 1, i] if m else 1.0)
            everyone += term
            exposed += term * columns[0, i]
        totals[TARGET + m] = everyone
        totals[among_treated + m] = exposed


@expanded
def _add_strip(
    columns: Floats, first: int, start: int, count: int, strip: Floats, varies: Bools, means: Floats, scatter: Floats
) -> None:
    """Add `count` rows from `start` on to the Σwd and Σwdd' of the block that begins at `first`.

    The last row of the `strip` has their √w, and the others get √w d. A column that is constant adds nothing.
    """
    k = len(columns)
    for a in range(k):
        values = columns[a, start : start + count]
        origin = columns[a, first]
        differs = False
        for i in range(count):
            differs |= values[i] != origin
        varies[a] = differs
        if not differs:
            continue
        store(strip, a, (count - 1) & -WIDTH, filled(0.0))
        for i in range(count):
            strip[a, i] = (values[i] - origin) * strip[k, i]
        means[a] += _dot(strip, a, k, count)
        for b in range(a + 1):
            if varies[b]:
                scatter[packed(a, b)] += _dot(strip, a, b, count)


@filling
def _fill_sums(
    rows: tuple[Floats, Floats, Floats, Floats],
    starts: Ints,
    edges: Ints,
    sums: tuple[Floats, ...],
    strip: Floats,
    varies: Bools,
) -> None:
    """Fill in the `sums`. With d a row's distance from its block's first, add up Σwd and Σwdd', and centre them."""
    columns, modifiers, weights, average_weights = rows
    totals, means, scatter = sums
    k = len(columns)
    for i in range(_STRIP):
        strip[k, i] = 1.0
    s = 0  # the data set
    for j in range(len(starts) - 1):
        while j >= edges[s + 1]:
            s += 1
        first = starts[j]
        stop = starts[j + 1]
        _fill_totals(columns, modifiers, weights, average_weights, first, stop, totals[j])
        for start in range(first, stop, _STRIP):
            count = min(_STRIP, stop - start)
            for i in range(count if weights.size else 0):
                strip[k, i] = np.sqrt(weights[start + i])
            _add_strip(columns, first, start, count, strip, varies, means[j], scatter[j])
        centre(means, scatter, j, totals[j, WEIGHT])
        for a in range(k):
            means[j, a] += columns[a, first] - columns[a, starts[edges[s]]]


@helper
def centre(means: Floats, scatter: Floats, j: int, weight: float) -> None:
    """Turn block j's Σwd and Σwdd' into d̄ and Σw(d - d̄)(d - d̄)', in place. `weight` is Σw."""
    for a in range(means.shape[1]):
        total = means[j, a]
        means[j, a] = total / weight
        for b in range(a + 1):
            scatter[j, packed(a, b)] -= total * means[j, b]
