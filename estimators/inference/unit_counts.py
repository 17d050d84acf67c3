"""Draw how often each sampling unit is in each bootstrap draw, compiled.

The kernel takes its random bits from a NumPy generator, through the functions that NumPy offers to compiled code. It
uses them just as `Generator.integers` would, by Lemire's method, because stored studies resume on that stream. A test
holds the two equal. Counting the units as they are drawn saves about a tenth of the study that is calibrated to MICS
(the benchmark `replicates`).
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from estimators.support.arrays import Ints
from estimators.support.compiled import filling, inlined

_NextBits: TypeAlias = Callable[[int], int]  # gives random bits, from the address of the generator's state


def draw_unit_counts(
    rng: np.random.Generator, draws: int, units: Ints, sizes: Ints, *, is_stratified: bool
) -> tuple[Ints, Ints]:
    """Draw n units from each stratum's n. Return how often each unit is in each draw, and a seed for each draw.

    The `units` are listed stratum by stratum, and the strata have these `sizes`. Plain draws understate the variance by
    (n - 1)/n, which matters in strata of a few units. So if the design `is_stratified`, one unit of each stratum is
    first set aside at random, which removes that factor. A stratum of one unit is always drawn.

    Each draw takes its random numbers in turn, so it does not matter how many are made at once.
    """
    counts = np.zeros((draws, len(units)), np.int64)
    seeds = np.empty(draws, np.int64)
    firsts = np.zeros(len(sizes), np.int64)
    bits = rng.bit_generator.ctypes
    _count(bits.next_uint32, bits.next_uint64, bits.state_address, units, sizes, is_stratified, firsts, counts, seeds)
    return counts, seeds


@inlined
def _below(bound: int, next_32: _NextBits, state: int) -> int:
    """Draw one of 0, 1, ..., `bound` - 1, for a bound below 2³². If there is no choice, use no random bits."""
    while bound > 1:
        product = np.uint64(next_32(state)) * np.uint64(bound)
        rest = np.int64(product & np.uint64(2**32 - 1))
        if rest >= bound or rest >= 2**32 % bound:  # otherwise some numbers would be likelier than others
            return int(np.int64(product >> np.uint64(32)))
    return 0


@filling
def _count(
    next_32: _NextBits,
    next_64: _NextBits,
    state: int,
    units: Ints,
    sizes: Ints,
    is_stratified: bool,
    firsts: Ints,
    counts: Ints,
    seeds: Ints,
) -> None:
    """Fill in the `counts` and `seeds`.

    A stratum's units are taken as a circle, and `firsts` has the place in it at which those that can be drawn begin.
    """
    for d in range(len(seeds)):
        for h in range(len(sizes) if is_stratified else 0):
            firsts[h] = _below(sizes[h], next_32, state) + 1  # which follows the unit that is set aside
        start = 0
        for h, size in enumerate(sizes):
            for _ in range(size):
                place = firsts[h] + _below(size - is_stratified, next_32, state)
                counts[d, units[start + (place if place < size else place - size)]] += 1
            start += size
        seeds[d] = np.uint64(next_64(state)) >> np.uint64(1)
