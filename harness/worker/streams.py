"""Random streams. Each is a hash of the seed, its purpose, the setting (if asked) and the replicate.

Stores are resumed across releases, so nothing here may change what a stream yields.
"""

from collections.abc import Sequence
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harness.usercode.seeds import seed_all
from harness.worker.seeding import Seed, states

_ALONE = 20
_TOGETHER = 256


class Stream:
    def __init__(self, seed: int, purpose: str, setting: str) -> None:
        self._prefix = repr((seed, purpose, setting)).encode()
        self._latest: tuple[int, np.random.Generator] | None = None
        self._asked = 0
        self._ahead: dict[int, tuple[bytes, NDArray[np.uint64]]] = {}

    def _bytes(self, replicate: int, size: int) -> bytes:
        return blake2b(b"%b%d" % (self._prefix, replicate), digest_size=size).digest()

    def integer(self, replicate: int) -> int:
        return int.from_bytes(self._bytes(replicate, 8), "little") >> 1

    def generator(self, replicate: int) -> np.random.Generator:
        """A new generator, for users' code, which may keep it or spawn from it."""
        generator = np.random.Generator(np.random.PCG64(self._seed(replicate)))
        self._latest = (replicate, generator)
        return generator

    def _seed(self, replicate: int) -> Any:
        """Once many have been asked for, the next ones are made together."""
        if replicate not in self._ahead:
            self._asked += 1
            if self._asked < _ALONE:
                return int.from_bytes(self._bytes(replicate, 16), "little")
            coming = range(replicate, replicate + _TOGETHER)
            entropies = [self._bytes(each, 16) for each in coming]
            first_states = states(np.frombuffer(b"".join(entropies), "<u4").reshape(-1, 4))
            self._ahead = dict(zip(coming, zip(entropies, first_states, strict=True), strict=True))
        return Seed(*self._ahead[replicate])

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
