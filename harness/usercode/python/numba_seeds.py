"""Compiled code has a generator of its own behind `numpy.random`, and another behind `random`."""

import os
import random
import sys
import warnings
from functools import cache
from typing import Any

import numpy as np

_PRIVATE_NAMES = ("rnd_get_np_state_ptr", "rnd_get_py_state_ptr", "rnd_seed", "rnd_get_state")


class _Directly:
    def __init__(self, library: Any, kind: str) -> None:
        self.library = library
        self.state = getattr(library, f"rnd_get_{kind}_state_ptr")()

    def seed(self, words: Any) -> None:
        self.library.rnd_seed(self.state, words.tobytes())

    def __reduce__(self) -> Any:
        return tuple, (self.library.rnd_get_state(self.state),)


@cache
def _compiled_seeding(kind: str) -> Any:
    from numba import __version__, njit

    warnings.warn(f"Numba {__version__} is seeded in another way, so its own random numbers differ", stacklevel=1)
    return njit((lambda seed: np.random.seed(seed)) if kind == "np" else (lambda seed: random.seed(seed)))


class _Publicly:
    """It takes only 32 bits, so it gives other streams. It cannot show the state, so its pickle always differs."""

    def __init__(self, kind: str) -> None:
        self.kind = kind

    def seed(self, words: Any) -> None:
        _compiled_seeding(self.kind)(int(words[0]) % 2**32)

    def __reduce__(self) -> Any:
        return bytes, (os.urandom(8),)


def generator_of_numba(kind: str) -> Any:
    """`kind` is np or py. Its pickle changes whenever it may have been drawn from."""
    library = sys.modules.get("numba._helperlib")
    return _Directly(library, kind) if all(hasattr(library, name) for name in _PRIVATE_NAMES) else _Publicly(kind)
