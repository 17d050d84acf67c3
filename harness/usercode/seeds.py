"""Generators that outlive a call of a user's function, and so must be seeded for each."""

import random
from typing import Any

import numpy as np

GENERATOR_TYPES = (np.random.Generator, np.random.RandomState, random.Random)


def global_generators() -> list[Any]:
    """Those behind `numpy.random.normal`, SciPy's default, and `random.random`."""
    return [np.random.mtrand._rand, vars(random)["_inst"]]


def global_generator(number: int) -> Any:
    return global_generators()[number]


def lasting_generators(function: Any) -> list[Any]:
    """The global generators, and those that a function's module or closure holds."""
    function = getattr(function, "func", function)
    held = [*getattr(function, "__globals__", {}).values(), *(getattr(function, "__defaults__", None) or ())]
    held += [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
    own = [value for value in held if isinstance(value, GENERATOR_TYPES) and not isinstance(value, random.SystemRandom)]
    return list({id(generator): generator for generator in global_generators() + own}.values())
