"""Seed the random generators that outlive a call of a user's function, so that each call has its own stream."""

import random
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

GENERATOR_TYPES = (np.random.Generator, np.random.RandomState, random.Random)


def global_generators() -> list[Any]:
    """Those behind `numpy.random.normal`, SciPy's default, and `random.random`."""
    return [np.random.mtrand._rand, vars(random)["_inst"]]


def global_generator(number: int) -> Any:
    return global_generators()[number]


class Named(NamedTuple):
    """A generator whose seed depends on its name, not its place in a list, so that finding another moves nothing."""

    name: str
    generator: Any


def seed_all(generators: Sequence[Any], first_entropy: int) -> None:
    for number, entry in enumerate(generators):
        is_named = isinstance(entry, Named)
        generator = entry.generator if is_named else entry
        entropy = first_entropy + ((zlib.crc32(entry.name.encode()) + 1 << 32) if is_named else number)
        if isinstance(generator, np.random.Generator):
            generator.bit_generator.state = type(generator.bit_generator)(entropy).state
        elif isinstance(generator, random.Random):
            generator.seed(entropy)
        elif isinstance(generator, np.random.RandomState) and not isinstance(
            generator._bit_generator, np.random.MT19937
        ):
            generator.set_state(np.random.RandomState(type(generator._bit_generator)(entropy)).get_state(legacy=False))
        else:
            generator.seed(np.frombuffer(entropy.to_bytes(28, "little"), "<u4"))
