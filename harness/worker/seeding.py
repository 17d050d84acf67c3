"""Seed many NumPy generators at once, since making a `SeedSequence` costs more than a small replicate does.

`first_states` gives what `SeedSequence(entropy).generate_state(4, uint64)` does, for many entropies together, by
O'Neill's seed_seq_fe mixing. NumPy promises that stream never to change, and a test holds the two equal. This saves 26%
of the whole time of a study of 250,000 means and medians (the benchmark `own_studies`).
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint32]


class _Hash:
    """The multiplicative hash of seed_seq_fe. Each call uses the next multiplier of a geometric series."""

    def __init__(self, first: int, ratio: int) -> None:
        self.constant = first
        self.ratio = ratio

    def __call__(self, words: Words) -> Words:
        words = words ^ np.uint32(self.constant)
        self.constant = self.constant * self.ratio % 2**32
        return _fold(words * np.uint32(self.constant))


def _fold(words: Words) -> Words:
    return words ^ (words >> np.uint32(16))


def first_states(entropies: Words) -> NDArray[np.uint64]:
    """Return the state that PCG64 starts from, for each row of entropy. A row is four words, the lowest first."""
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


def _of_the_full_sequence(name: str) -> Any:
    return property(lambda self: getattr(self._full, name))


class PrecomputedSeedSequence(np.random.SeedSequence):
    """A `SeedSequence` whose first state is known already, which is all that making a generator needs of it.

    It skips NumPy's costly `__init__`. If a user's code asks for anything more, as in `rng.spawn`, the full sequence is
    made then, and answers in its place.
    """

    def __init__(self, entropy: bytes, first_state: NDArray[np.uint64]) -> None:
        self._entropy_bytes = entropy
        self._first_state: NDArray[np.uint64] | None = first_state

    @cached_property
    def _full(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(int.from_bytes(self._entropy_bytes, "little"))

    entropy = _of_the_full_sequence("entropy")
    spawn_key = _of_the_full_sequence("spawn_key")
    pool_size = _of_the_full_sequence("pool_size")
    pool = _of_the_full_sequence("pool")
    n_children_spawned = _of_the_full_sequence("n_children_spawned")
    state = _of_the_full_sequence("state")
    spawn = _of_the_full_sequence("spawn")

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        """Return words to seed a generator with. The first call is that of PCG64, and gets the known state."""
        if self._first_state is None:
            return self._full.generate_state(n_words, dtype)
        state = self._first_state
        self._first_state = None
        return state

    def __repr__(self) -> str:
        return repr(self._full)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._full.__reduce_ex__(protocol)
