"""Seed the random generators that outlive a call of a user's function, so that each call has its own stream.

A function should draw from its argument `rng`, but may use `numpy.random`, `random`, or a generator that its module
keeps. Seeding those before each call keeps a replicate's results independent of what ran before it.

Stores hold digests of pickles that name this module and `global_generator`, so neither may be renamed or moved.
"""

import random
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

GENERATOR_TYPES = (np.random.Generator, np.random.RandomState, random.Random)


def global_generators() -> list[Any]:
    """Return the two global generators: that of `numpy.random`, which SciPy uses by default, and that of `random`."""
    return [np.random.mtrand._rand, vars(random)["_inst"]]


def global_generator(number: int) -> Any:
    """Return one of this process's global generators. A pickle holds a call of this in place of a copy of one."""
    return global_generators()[number]


class NamedGenerator(NamedTuple):
    """A generator whose seed depends on its name rather than on its place in a list.

    So finding one more generator in the user's code changes the stream of no other.
    """

    name: str  # the path by which it was found in the user's code
    generator: Any


def seed_all(generators: Sequence[Any], first_entropy: int) -> None:
    """Give each generator a state of its own, from `first_entropy` plus its position or a hash of its name."""
    for number, entry in enumerate(generators):
        is_named = isinstance(entry, NamedGenerator)
        generator = entry.generator if is_named else entry
        # A name's offset is at least 2**32, so it never equals a position in the list.
        offset = (zlib.crc32(entry.name.encode()) + 1) << 32 if is_named else number
        entropy = first_entropy + offset
        if isinstance(generator, np.random.Generator):
            generator.bit_generator.state = type(generator.bit_generator)(entropy).state
        elif isinstance(generator, random.Random):
            generator.seed(entropy)
        elif isinstance(generator, np.random.RandomState) and not isinstance(
            generator._bit_generator, np.random.MT19937
        ):
            generator.set_state(np.random.RandomState(type(generator._bit_generator)(entropy)).get_state(legacy=False))
        else:  # a RandomState on the Mersenne Twister, or one of Numba's generators: both take 32-bit words
            generator.seed(np.frombuffer(entropy.to_bytes(28, "little"), "<u4"))
