"""Random streams. Each is a hash of the seed, its purpose, the setting (if asked) and the replicate.

Stores are resumed across releases, so nothing here may change what a stream yields.
"""

import random
from collections.abc import Sequence
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Stream:
    def __init__(self, seed: int, purpose: str, setting: str) -> None:
        self._prefix = repr((seed, purpose, setting)).encode()

    def _bytes(self, replicate: int, size: int) -> bytes:
        return blake2b(b"%b%d" % (self._prefix, replicate), digest_size=size).digest()

    def integer(self, replicate: int) -> int:
        return int.from_bytes(self._bytes(replicate, 8), "little") >> 1

    def generator(self, replicate: int) -> np.random.Generator:
        """A new generator, for users' code, which may keep it or spawn from it."""
        return np.random.Generator(np.random.PCG64(int.from_bytes(self._bytes(replicate, 16), "little")))

    def words(self, replicate: int) -> NDArray[np.uint64]:
        """The seed of the built-in process."""
        return np.frombuffer(self._bytes(replicate, 32), "<u8").copy()

    def reseed(self, replicate: int, generators: Sequence[Any]) -> None:
        """Give generators that outlive a call a state of their own for this one."""
        for number, generator in enumerate(generators):
            entropy = int.from_bytes(self._bytes(replicate, 24), "little") + number
            if isinstance(generator, np.random.Generator):
                generator.bit_generator.state = type(generator.bit_generator)(entropy).state
            elif isinstance(generator, random.Random):
                generator.seed(entropy)
            else:
                generator.seed(np.frombuffer(entropy.to_bytes(28, "little"), "<u4"))
