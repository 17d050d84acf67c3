"""The random numbers of each replicate, which depend on nothing but the study's seed and the replicate's place in it.

A replicate's seed is a hash of the study's seed, a purpose (the data, the groups or one estimator), the setting (if the
scenario asks for independent streams) and the replicate's index. So results do not depend on which worker computes
them, or in what order. Stores are resumed across releases, so nothing here may change what a stream yields.
"""

from collections.abc import Sequence
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harness.usercode.seeds import seed_all
from harness.worker.seeding import PrecomputedSeedSequence, first_states

_ALONE = 20  # generators that are seeded one at a time, before seeding in bulk is worth its cost
_TOGETHER = 256  # generators that are then seeded at once


class Stream:
    """The random numbers for one purpose at one setting. Each method takes the index of a replicate."""

    def __init__(self, seed: int, purpose: str, setting: str) -> None:
        self._prefix = repr((seed, purpose, setting)).encode()
        self._latest: tuple[int, np.random.Generator] | None = None
        self._asked = 0
        self._ahead: dict[int, tuple[bytes, NDArray[np.uint64]]] = {}

    def _bytes(self, replicate: int, size: int) -> bytes:
        return blake2b(b"%b%d" % (self._prefix, replicate), digest_size=size).digest()

    def integer(self, replicate: int) -> int:
        """Return the replicate's seed as one integer of 63 bits."""
        return int.from_bytes(self._bytes(replicate, 8), "little") >> 1

    def generator(self, replicate: int) -> np.random.Generator:
        """Return a new generator for the replicate. Users' code may keep it, or spawn others from it."""
        generator = np.random.Generator(np.random.PCG64(self._seed(replicate)))
        self._latest = (replicate, generator)
        return generator

    def _seed(self, replicate: int) -> Any:
        """Return what seeds the replicate's PCG64. Once many have been asked for, the next are made together."""
        if replicate not in self._ahead:
            self._asked += 1
            if self._asked < _ALONE:
                return int.from_bytes(self._bytes(replicate, 16), "little")
            coming = range(replicate, replicate + _TOGETHER)
            entropies = [self._bytes(each, 16) for each in coming]
            states = first_states(np.frombuffer(b"".join(entropies), "<u4").reshape(-1, 4))
            self._ahead = dict(zip(coming, zip(entropies, states, strict=True), strict=True))
        return PrecomputedSeedSequence(*self._ahead[replicate])

    def was_ignored(self) -> bool:
        """Return whether a generator has been given out, and nothing was drawn from the latest one."""
        if self._latest is None:
            return False
        replicate, used = self._latest
        return bool(used.bit_generator.state == self.generator(replicate).bit_generator.state)

    def words(self, replicate: int) -> NDArray[np.uint64]:
        """Return the replicate's seed as four 64-bit words, for compiled code that has its own generator."""
        return np.frombuffer(self._bytes(replicate, 32), "<u8").copy()

    def reseed(self, replicate: int, generators: Sequence[Any]) -> None:
        """Give each of the generators that outlive a call a state of its own for this replicate."""
        seed_all(generators, int.from_bytes(self._bytes(replicate, 24), "little"))
