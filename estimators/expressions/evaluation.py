"""Evaluate a parsed expression on arrays, element by element.

There are two kinds of array. *Numbers* are floats, with NaN for a missing value, and with 1 and 0 for true and false.
*Text* is objects, with None for a missing value. As in R, whatever uses a missing value is missing, unless the answer
would be the same whatever it was: `NA & FALSE` is false.
"""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from estimators.expressions.parsing import COMPARISONS, Node, Source, parse
from estimators.support.arrays import Bools, Floats
from estimators.support.errors import suggest

Values: TypeAlias = NDArray[Any]

#: The functions of numbers, each with the numbers of arguments that it can take.
_OF_NUMBERS: dict[str, tuple[Callable[..., Any], tuple[int, ...]]] = {
    "+": (lambda first, second=0.0: first + second, (1, 2)),
    "-": (lambda *values: np.subtract(*values) if len(values) == 2 else -values[0], (1, 2)),
    "*": (np.multiply, (2,)),
    "/": (np.divide, (2,)),
    "%%": (np.mod, (2,)),
    "^": (np.power, (2,)),
    "log": (lambda values, base=math.e: np.log(values) / np.log(base), (1, 2)),
    "log10": (np.log10, (1,)),
    "exp": (np.exp, (1,)),
    "sqrt": (np.sqrt, (1,)),
    "abs": (np.abs, (1,)),
    "I": (np.positive, (1,)),
}
_COMPARE = dict(
    zip(COMPARISONS, (np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal), strict=True)
)
#: The numbers of arguments of the other functions that have names.
_OTHERS = {"missing": (1,), "is.na": (1,), "ifelse": (3,), "cut": (2,)}


def _is_text(values: Values) -> bool:
    return values.dtype.kind == "O"


def _is_missing(values: Values) -> Bools:
    return np.asarray(np.equal(values, np.array(None)) if _is_text(values) else np.isnan(values))


def _as_values(given: Any) -> Values:
    """Return an array or a constant as numbers or as text."""
    values = np.asarray(given)
    return values.astype(float if values.dtype.kind in "biuf" else object, copy=False)


class Expression:
    """An expression that a user gave as an option. A fault in it raises an `OptionError` that gives its place."""

    def __init__(self, text: str, option: str) -> None:
        self.source = Source(text, option)
        self.tree = parse(self.source)

    def names(self, known: Collection[str]) -> list[str]:
        """Return the names of the variables that it uses, each once. Refuse any that is not among the `known`."""
        for node in self.tree.names():
            if node.value not in known:
                remedy = f"{suggest(node.value, known)} Text goes in quotes."
                raise self.source.error(node.place, f"{node.value!r} is not known. {remedy}")
        return list(dict.fromkeys(node.value for node in self.tree.names()))

    def condition(self, variables: Mapping[str, Any]) -> Floats:
        """Return 1 where it is true, 0 where it is false, and NaN where that is unknown. The variables broadcast."""
        with np.errstate(all="ignore"):
            return _Evaluation(self.source, variables).condition(self.tree)


class _Evaluation:
    """The evaluation of one expression's parts on some variables."""

    def __init__(self, source: Source, variables: Mapping[str, Any]) -> None:
        self.error = source.error
        self.variables = variables

    def numbers(self, node: Node) -> Floats:
        values = self.values(node)
        if _is_text(values):
            raise self.error(node.place, "that is text, where a number is needed. Compare it with == or in.")
        return values

    def condition(self, node: Node) -> Floats:
        values = self.numbers(node)
        if ((values != 0) & (values != 1) & ~np.isnan(values)).any():
            raise self.error(node.place, "that is a number, where true or false is needed. Compare it, as with > 0.")
        return values

    def values(self, node: Node) -> Values:
        """Return the value of any part of the expression."""
        if node.kind != "call":
            return _as_values(node.value if node.kind == "constant" else self.variables[node.value])
        name = node.value
        arguments = node.arguments
        if name in ("&", "|", "!"):
            return _logic(name, *map(self.condition, arguments))
        if name in COMPARISONS:
            return self.compare(node)
        if name == "in":
            return self.is_among(node)
        self.check_call(node)
        if name in _OF_NUMBERS:
            return np.asarray(_OF_NUMBERS[name][0](*map(self.numbers, arguments)))
        if name == "ifelse":
            return self.choose(node)
        return self.cut(node) if name == "cut" else _as_values(_is_missing(self.values(arguments[0])))

    def check_call(self, node: Node) -> None:
        """Refuse an unknown function, and one with too many or too few arguments."""
        counts = {name: counts for name, (_, counts) in _OF_NUMBERS.items()} | _OTHERS
        if node.value == "c":
            raise self.error(node.place, "a list can only follow in, or give the breaks of cut. Write x in c(1, 2).")
        if node.value not in counts:
            known = [name for name in counts if name[0].isalpha()]
            raise self.error(node.place, f"{node.value!r} is not a known function. {suggest(node.value, known)}")
        if len(node.arguments) not in counts[node.value]:
            wanted = " or ".join(map(str, counts[node.value]))
            raise self.error(node.place, f"{node.value} has {len(node.arguments)} arguments. Give it {wanted}.")

    def alike(self, place: int, *several: Values) -> None:
        """Refuse a mixture of text and numbers. A lone NA goes with either."""
        if len({_is_text(values) for values in several if values.ndim or not _is_missing(values)}) > 1:
            raise self.error(place, "that mixes text with numbers. Put text in quotes, and numbers without them.")

    def compare(self, node: Node) -> Floats:
        left, right = map(self.values, node.arguments)
        if any(each.kind == "constant" and each.value != each.value for each in node.arguments):
            raise self.error(node.place, "a comparison with NA is never true or false. Use missing().")
        self.alike(node.place, left, right)
        if (_is_text(left) or _is_text(right)) and node.value not in ("==", "!="):
            raise self.error(node.place, "text has no order. Compare it with == or in.")
        return np.where(_is_missing(left) | _is_missing(right), np.nan, _COMPARE[node.value](left, right))

    def constants(self, node: Node) -> list[Values]:
        """Return the items of a list, each of which must be a single value. A lone value is a list of one."""
        items = node.arguments if node.kind == "call" and node.value == "c" else (node,)
        for name in (name for item in items for name in item.names()):
            raise self.error(name.place, "a list can hold only numbers or quoted text. Put text in quotes.")
        return [self.values(item) for item in items]

    def is_among(self, node: Node) -> Floats:
        """Return whether each value is in a list. As in R that is never missing: NA is only in a list that has NA."""
        values = self.values(node.arguments[0])
        items = self.constants(node.arguments[1])
        self.alike(node.place, values, *items)
        found = np.zeros(values.shape, bool)
        for item in items:
            found |= _is_missing(values) if _is_missing(item) else values == item
        return _as_values(found)

    def choose(self, node: Node) -> Values:
        """Evaluate `ifelse(condition, yes, no)`."""
        condition = self.condition(node.arguments[0])
        branches = [self.values(each) for each in node.arguments[1:]]
        self.alike(node.place, *branches)
        missing = _as_values(None if any(map(_is_text, branches)) else np.nan)
        yes, no = (np.where(_is_missing(each), missing, each) for each in branches)
        return np.where(np.isnan(condition), missing, np.where(condition == 1, yes, no))

    def cut(self, node: Node) -> Values:
        """Evaluate `cut(x, breaks)`: the interval that holds each value, as text such as (0,10], or else missing."""
        values = self.numbers(node.arguments[0])
        items = self.constants(node.arguments[1])
        breaks = [] if any(map(_is_text, items)) else [float(item) for item in items]
        if len(breaks) < 2 or not (np.diff(breaks) > 0).all():
            raise self.error(node.place, "cut needs two or more rising breaks. Write cut(x, c(0, 10, Inf)).")
        ends = [f"{end:.15g}".replace("inf", "Inf") for end in breaks]
        labels = [None, *map("({},{}]".format, ends, ends[1:]), None]
        return np.asarray(np.array(labels, object)[np.searchsorted(breaks, values)], object)


def _logic(operator: str, first: Floats, second: Floats | None = None) -> Floats:
    """Apply `!`, `&` or `|` to conditions. One that settles the answer does so even if the other is missing."""
    if second is None:
        return np.asarray(1 - first)
    settling = float(operator == "|")
    return np.where((first == settling) | (second == settling), settling, np.maximum(first, second))
