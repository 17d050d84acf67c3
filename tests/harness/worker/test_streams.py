"""Generators that are made in bulk are NumPy's own."""

import copy
import pickle

import numpy as np

from harness.worker.seeding import first_states
from harness.worker.streams import Stream


def test_states_are_those_of_seed_sequences():
    entropies = np.random.default_rng(0).integers(2**32, size=(200, 4), dtype=np.uint32)
    entropies[:3, 1:] = 0
    for words, state in zip(entropies, first_states(entropies), strict=True):
        sequence = np.random.SeedSequence(int.from_bytes(words.astype("<u4").tobytes(), "little"))
        assert state.tolist() == sequence.generate_state(4, np.uint64).tolist()


def test_a_generator_is_the_same_however_many_came_before():
    def uses(rng):
        sequence = rng.bit_generator.seed_seq
        assert isinstance(sequence, np.random.SeedSequence)
        others = [*rng.spawn(2), *copy.deepcopy(rng).spawn(1), *pickle.loads(pickle.dumps(rng)).spawn(1)]
        others.append(np.random.default_rng(sequence))
        described = (repr(sequence), sequence.state, sequence.pool.tolist(), sequence.n_children_spawned)
        return [each.random() for each in (rng, *others)], described, sequence.generate_state(1).tolist()

    stream = Stream(1, "data", "")
    for replicate in (*range(30), 500, 25):
        assert uses(stream.generator(replicate)) == uses(Stream(1, "data", "").generator(replicate))
