"""Random streams. Each is a hash of the seed, its purpose, the setting (if asked) and the replicate.

Stores are resumed across releases, so nothing here may change what a stream yields.
"""

import random
from hashlib import blake2b

import numpy as np


class Stream:
    def __init__(self, seed: int, purpose: str, setting: str) -> None:
        self._prefix = repr((seed, purpose, setting)).encode()
        self._recycled: np.random.Generator | None = None

    def _bytes(self, replicate: int, size: int) -> bytes:
        return blake2b(b"%b%d" % (self._prefix, replicate), digest_size=size).digest()

    def integer(self, replicate: int) -> int:
        return int.from_bytes(self._bytes(replicate, 8), "little") >> 1

    def generator(self, replicate: int) -> np.random.Generator:
        """A new generator, for users' code, which may keep it or spawn from it."""
        return np.random.Generator(np.random.PCG64(int.from_bytes(self._bytes(replicate, 16), "little")))

    def recycled(self, replicate: int) -> np.random.Generator:
        """One generator, put in a new state on each call: several times quicker to set up and to compile for."""
        if self._recycled is None:
            self._recycled = np.random.Generator(np.random.SFC64(0))
        state = {"state": np.frombuffer(self._bytes(replicate, 32), "<u8")}
        self._recycled.bit_generator.state = {"bit_generator": "SFC64", "state": state, "has_uint32": 0, "uinteger": 0}
        return self._recycled

    def seed_globals(self, replicate: int) -> None:
        """For code that draws from `numpy.random` or `random` directly, as SciPy does by default."""
        entropy = self._bytes(replicate, 24)
        np.random.seed(np.frombuffer(entropy, "<u4"))
        random.seed(entropy)


def global_state() -> tuple[object, ...]:
    """Something that changes whenever a global generator is used."""
    _, key, *rest = np.random.get_state()
    return np.asarray(key).tobytes(), *rest, random.getstate()
