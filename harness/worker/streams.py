"""Random streams. Each is a hash of the seed, its purpose, the setting (if asked) and the replicate.

Stores are resumed across releases, so nothing here may change what a stream yields.
"""

from collections.abc import Sequence
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harness.usercode.seeds import seed_all


class Stream:
    def __init__(self, seed: int, purpose: str, setting: str) -> None:
        self._prefix = repr((seed, purpose, setting)).encode()
        self._latest: tuple[int, np.random.Generator] | None = None

    def _bytes(self, replicate: int, size: int) -> bytes:
        return blake2b(b"%b%d" % (self._prefix, replicate), digest_size=size).digest()

    def integer(self, replicate: int) -> int:
        return int.from_bytes(self._bytes(replicate, 8), "little") >> 1

    def generator(self, replicate: int) -> np.random.Generator:
        """A new generator, for users' code, which may keep it or spawn from it."""
        generator = np.random.Generator(np.random.PCG64(int.from_bytes(self._bytes(replicate, 16), "little")))
        self._latest = (replicate, generator)
        return generator

    def was_ignored(self) -> bool:
        """Whether the latest generator was given out, and nothing was drawn from it."""
        if self._latest is None:
            return False
        replicate, used = self._latest
        return bool(used.bit_generator.state == self.generator(replicate).bit_generator.state)

    def words(self, replicate: int) -> NDArray[np.uint64]:
        """The seed of the built-in process."""
        return np.frombuffer(self._bytes(replicate, 32), "<u8").copy()

    def reseed(self, replicate: int, generators: Sequence[Any]) -> None:
        """Give generators that outlive a call a state of their own for this one."""
        seed_all(generators, int.from_bytes(self._bytes(replicate, 24), "little"))
