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
from estimators.support.arrays import Floats, Ints
from estimators.support.compiled import helper, kernel

# The columns of `Sums.totals`: the number of rows, the number that are treated, Σw and Σw². From TARGET on come
# Σt·[1, modifiers] over all rows and then over the treated ones, where t is a row's weight in the average of the
# predictions.
ROWS, TREATED, WEIGHT, SQUARED_WEIGHT, TARGET = range(5)

_STRIP = 512  # rows handled at a time, so that they stay in the processor's cache


class Sums(NamedTuple):
    """The sufficient statistics of some blocks of rows. Each array has one row for each block."""

    totals: Floats  # counts and sums of weights, in the columns named above
    means: Floats  # z̄, less the first row of the data set
    scatter: Floats  # C, packed


def sum_rows(rows: Rows, starts: Ints) -> Sums:
    """Return the sums of the blocks of rows that begin at `starts`."""
    return Sums(*_sum_blocks(rows.columns, rows.modifiers, rows.weights, rows.average_weights, starts))


@helper
def packed(i: int, j: int) -> int:
    """Return the index of entry (i, j), j ≤ i, in a packed matrix. So `packed(k, 0)` is the length of a k × k one."""
    return (i * (i + 1) >> 1) + j


@helper
def _dot(left: Floats, a: int, right: Floats, b: int, count: int) -> float:
    """Return Σ left[a] · right[b] over `count` entries, a multiple of 4, in four running sums."""
    s0 = s1 = s2 = s3 = 0.0
    for quarter in range(count >> 2):
        i = quarter << 2
        s0 += left[a, i] * right[b, i]
        s1 += left[a, i + 1] * right[b, i + 1]
        s2 += left[a, i + 2] * right[b, i + 2]
        s3 += left[a, i + 3] * right[b, i + 3]
    return (s0 + s1) + (s2 + s3)


@helper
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


@kernel
def _sum_blocks(
    columns: Floats, modifiers: Floats, weights: Floats, average_weights: Floats, starts: Ints
) -> tuple[Floats, Floats, Floats]:
    """Return the totals, means and scatter of each block of rows, as the fields of `Sums`.

    With d a row's distance from the first of its block, it adds up Σwd and Σwdd', and then centres them.
    """
    k = len(columns)
    blocks = len(starts) - 1
    totals = np.zeros((blocks, TARGET + 2 * (1 + len(modifiers))))
    means = np.zeros((blocks, k))
    scatter = np.zeros((blocks, packed(k, 0)))
    strip = np.zeros((k + 1, _STRIP))  # √w (z - the block's first z), and last √w itself
    varies = np.zeros(k, np.bool_)  # a column that is constant in the strip adds nothing, and is skipped
    for j in range(blocks):
        first = starts[j]
        stop = starts[j + 1]
        _fill_totals(columns, modifiers, weights, average_weights, first, stop, totals[j])
        for start in range(first, stop, _STRIP):
            count = min(_STRIP, stop - start)
            padded = (count + 3) & ~3  # rounded up to a multiple of 4
            for i in range(count):
                strip[k, i] = np.sqrt(weights[start + i]) if weights.size else 1.0
            for a in range(k):
                values = columns[a, start : start + count]
                origin = columns[a, first]
                differs = False
                for i in range(count):
                    strip[a, i] = (values[i] - origin) * strip[k, i]
                    differs |= values[i] != origin
                for i in range(count, padded):
                    strip[a, i] = 0.0
                varies[a] = differs
                if differs:
                    means[j, a] += _dot(strip, a, strip, k, padded)
                    for b in range(a + 1):
                        if varies[b]:
                            scatter[j, packed(a, b)] += _dot(strip, a, strip, b, padded)
        centre(means, scatter, j, totals[j, WEIGHT])
        for a in range(k):
            means[j, a] += columns[a, first] - columns[a, 0]
    return totals, means, scatter


@helper
def centre(means: Floats, scatter: Floats, j: int, weight: float) -> None:
    """Turn block j's Σwd and Σwdd' into d̄ and Σw(d - d̄)(d - d̄)', in place. `weight` is Σw."""
    for a in range(means.shape[1]):
        total = means[j, a]
        means[j, a] = total / weight
        for b in range(a + 1):
            scatter[j, packed(a, b)] -= total * means[j, b]
