"""New NumPy generators in bulk. Making a `SeedSequence` costs more than a small replicate does.

`states` gives what `SeedSequence(entropy).generate_state(4, uint64)` does, for many entropies at once, by
O'Neill's seed_seq_fe mixing. NumPy promises that stream never to change, and a test holds the two equal.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence
from numpy.typing import NDArray

Words = NDArray[np.uint32]


class _Hash:
    """Each call uses the next multiplier of a geometric series."""

    def __init__(self, first: int, ratio: int) -> None:
        self.constant = first
        self.ratio = ratio

    def __call__(self, words: Words) -> Words:
        words = words ^ np.uint32(self.constant)
        self.constant = self.constant * self.ratio % 2**32
        return _fold(words * np.uint32(self.constant))


def _fold(words: Words) -> Words:
    return words ^ (words >> np.uint32(16))


def states(entropies: Words) -> NDArray[np.uint64]:
    """For each row of four words, the lowest first."""
    entering = _Hash(0x43B0D7E5, 0x931E8875)
    pool = [entering(words) for words in entropies.T]
    for source in range(4):
        for target in range(4):
            if source != target:
                pool[target] = _fold(
                    np.uint32(0xCA01F9DD) * pool[target] - np.uint32(0x4973F715) * entering(pool[source])
                )
    leaving = _Hash(0x8B51F9DD, 0x58F38DED)
    words = np.column_stack([leaving(pool[i % 4]) for i in range(8)])
    return words.astype("<u4").view("<u8").astype(np.uint64)


class Seed(ISpawnableSeedSequence):
    """A seed sequence whose first state is known. For anything else it becomes NumPy's own."""

    def __init__(self, entropy: bytes, state: NDArray[np.uint64]) -> None:
        self._entropy = entropy
        self._state: NDArray[np.uint64] | None = state

    @cached_property
    def _sequence(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(int.from_bytes(self._entropy, "little"))

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        if self._state is None:
            return self._sequence.generate_state(n_words, dtype)
        state, self._state = self._state, None
        return state

    def spawn(self, n_children: int) -> Any:
        return self._sequence.spawn(n_children)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._sequence, name)

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        return np.random.SeedSequence

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._sequence.__reduce_ex__(protocol)
