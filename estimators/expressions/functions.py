"""The functions of the expression language: their names, their arguments, and those that need only numbers.

They have R's names and R's results. Those that need more than numbers, such as `ifelse`, are in `evaluation.py`.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from estimators.expressions.parsing import Node, Source
from estimators.support.arrays import Floats
from estimators.support.errors import suggest

_MOST_ARGUMENTS = 1000


class Signature(NamedTuple):
    """The arguments that a function takes, and the function itself if all of them are numbers."""

    required: int
    most: int
    compute: Callable[..., Any] | None = None
    keywords: tuple[str, ...] = ()  # the names of the arguments after the first, in their order


def _round(values: Floats, digits: Any = 0.0) -> Floats:
    return np.asarray(np.round(values * 10.0**digits) / 10.0**digits)


def _centre(values: Floats) -> Floats:
    known = values[~np.isnan(values)]
    return np.asarray(values - known.sum() / np.float64(known.size))


def _scale(values: Floats) -> Floats:
    centred = _centre(values)
    return np.asarray(centred / np.sqrt(np.nansum(centred**2) / (np.sum(~np.isnan(values)) - 1.0)))


FUNCTIONS = {
    "+": Signature(1, 2, lambda first, second=0.0: first + second),
    "-": Signature(1, 2, lambda *values: np.subtract(*values) if len(values) == 2 else -values[0]),
    "*": Signature(2, 2, np.multiply),
    "/": Signature(2, 2, np.divide),
    "%%": Signature(2, 2, np.mod),
    "%/%": Signature(2, 2, np.floor_divide),
    "^": Signature(2, 2, np.power),
    "log": Signature(1, 2, lambda values, base=math.e: np.log(values) / np.log(base), ("base",)),
    "log10": Signature(1, 1, np.log10),
    "exp": Signature(1, 1, np.exp),
    "sqrt": Signature(1, 1, np.sqrt),
    "abs": Signature(1, 1, np.abs),
    "floor": Signature(1, 1, np.floor),
    "ceiling": Signature(1, 1, np.ceil),
    "round": Signature(1, 2, _round, ("digits",)),
    "pmin": Signature(2, _MOST_ARGUMENTS, lambda *values: functools.reduce(np.minimum, values)),
    "pmax": Signature(2, _MOST_ARGUMENTS, lambda *values: functools.reduce(np.maximum, values)),
    "I": Signature(1, 1, np.positive),
    "as.numeric": Signature(1, 1, np.positive),
    "as.integer": Signature(1, 1, np.trunc),
    "center": Signature(1, 1, _centre),
    "scale": Signature(1, 1, _scale),
    **dict.fromkeys(("missing", "is.na", "factor", "as.factor", "C"), Signature(1, 1)),
    "ifelse": Signature(3, 3),
    "cut": Signature(2, 5, keywords=("breaks", "labels", "include.lowest", "right")),
}
#: The functions whose value in one row depends on all the others.
OF_WHOLE_COLUMNS = ("center", "scale")
_LIST = "a list can only follow in, or give the breaks or labels of cut. Write x in c(1, 2)."
_REMEDIES = {"c": _LIST, ":": _LIST, "seq": "seq is not known. Write the numbers out, as in c(0, 10, 20)."} | {
    name: f"{name} makes several columns, so it belongs in the option formula." for name in ("bs", "ns", "cr", "poly")
}


def match_arguments(source: Source, call: Node) -> list[Node | None]:
    """Return a call's arguments in the order of its function's, with None for any that is left out between them.

    Refuse an unknown function, and arguments that it does not take.
    """
    name = call.value
    if name not in FUNCTIONS:
        known = [each for each in FUNCTIONS if each[0].isalpha()]
        raise source.error(call.place, _REMEDIES.get(name, f"{name!r} is not a known function. {suggest(name, known)}"))
    signature = FUNCTIONS[name]
    placed: dict[int, Node] = {}
    for argument in (each for each in call.arguments if each.keyword):
        if argument.keyword not in signature.keywords or 1 + signature.keywords.index(argument.keyword) in placed:
            raise source.error(
                argument.place,
                f"{name} takes no further argument {argument.keyword}. Remove it, or to compare, write ==.",
            )
        placed[1 + signature.keywords.index(argument.keyword)] = argument
    if not signature.required <= len(call.arguments) <= signature.most:
        wanted = " to ".join(map(str, dict.fromkeys([signature.required, signature.most])))
        raise source.error(call.place, f"{name} has {len(call.arguments)} arguments. Give it {wanted}.")
    free = [position for position in range(signature.most) if position not in placed]
    placed |= dict(zip(free, (each for each in call.arguments if not each.keyword), strict=False))
    if not set(range(signature.required)) <= set(placed):
        raise source.error(call.place, f"{name} lacks one of its first arguments. Add it.")
    return [placed.get(position) for position in range(max(placed) + 1)]
