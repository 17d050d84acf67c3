"""The numbers of `numpy.random.Generator(SFC64)`, drawn inside a kernel.

Numba reaches a NumPy generator through a function pointer for every draw, and that was the largest cost of
the paper's study. Here the generator's four words stay in registers. A test holds the two streams equal.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from estimators.support.compiled import helper, inlined
from scenarios.unmeasured_context.ziggurat import CORES, HEIGHTS, STEPS, TAIL, TAIL_SCALE

Words: TypeAlias = NDArray[np.uint64]
State: TypeAlias = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


@helper
def _bits(state: State) -> tuple[np.uint64, State]:
    """One step of the Small Fast Chaotic generator."""
    a, b, c, counter = state
    bits = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    return bits, (b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + bits, counter + np.uint64(1))


@helper
def uniform(state: State) -> tuple[float, State]:
    bits, state = _bits(state)
    return np.int64(bits >> np.uint64(11)) * 2.0**-53, state


@helper
def _beyond_the_core(x: float, layer: np.uint64, bits: np.uint64, state: State) -> tuple[float, State]:
    """A point outside its layer's inner rectangle: a draw from the tail, or x if it is under the curve, or NaN."""
    while layer == 0:
        first, state = uniform(state)
        second, state = uniform(state)
        excess = -TAIL_SCALE * np.log1p(-first)
        if -2 * np.log1p(-second) > excess * excess:
            return (TAIL + excess) * (-1.0 if bits & np.uint64(2**17) else 1.0), state
    fraction, state = uniform(state)
    height = (HEIGHTS[layer - np.uint64(1)] - HEIGHTS[layer]) * fraction + HEIGHTS[layer]
    return x if height < np.exp(-0.5 * x * x) else np.nan, state


@inlined
def normal(state: State) -> tuple[float, State]:
    """Marsaglia and Tsang's ziggurat. One word gives the layer (8 bits), the sign, and the distance (52 bits)."""
    x = np.nan
    while np.isnan(x):
        bits, state = _bits(state)
        layer = bits & np.uint64(255)
        distance = (bits >> np.uint64(9)) & np.uint64(2**52 - 1)
        x = np.int64(distance) * STEPS[layer] * (1 - np.int64((bits >> np.uint64(7)) & np.uint64(2)))
        if distance >= CORES[layer]:
            x, state = _beyond_the_core(x, layer, bits, state)
    return x, state
