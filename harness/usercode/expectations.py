"""Work out what a user's function shows of the values that one of its arguments takes.

Its default and its annotation may show that the argument is a *switch*, which is true or false, or that it may be None.
They may also show that a word such as "none" is meant as text, and so may a comparison in the function's body.
"""

import ast
import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from estimators.support.words import OPPOSITES
from harness.signatures import parameters_of
from harness.usercode.base import ForeignFunction

_QUOTED = r"""'([^']*)'|"([^"]*)\""""


class Expectation(NamedTuple):
    """What the functions that take a parameter or an option show of its values. By default they show nothing."""

    is_switch: bool = False
    holds_switches: bool = False  # whether it is a list or a mapping of switches
    may_be_none: bool = False
    is_annotated_as_text: bool = False
    texts: frozenset[str] = frozenset()  # those that the function itself names for this argument

    @classmethod
    def of(cls, functions: Iterable[Callable[..., Any]], name: str) -> "Expectation":
        """Return all that any of these functions shows of its argument `name`."""
        shown = [_expectation(function, name) for function in functions]
        return cls(
            is_switch=any(each.is_switch for each in shown),
            holds_switches=any(each.holds_switches for each in shown),
            may_be_none=any(each.may_be_none for each in shown),
            is_annotated_as_text=any(each.is_annotated_as_text for each in shown),
            texts=frozenset().union(*(each.texts for each in shown)),
        )

    def takes_as_text(self, word: str) -> bool:
        """Return whether the function names this word, or its opposite, as `answer == "yes"` does for no."""
        opposites = OPPOSITES | {false: true for true, false in OPPOSITES.items()}
        return word in self.texts or opposites.get(word.lower()) in {text.lower() for text in self.texts}


def _expectation(function: Callable[..., Any], name: str) -> Expectation:
    """Return what one function shows of an argument. The annotation is read as text, as it may not be evaluable."""
    try:
        parameter = parameters_of(function)[name]
    except (KeyError, ValueError):
        return Expectation()
    default = parameter.default
    written = parameter.annotation
    annotation = written if isinstance(written, str) else inspect.formatannotation(written)
    if re.fullmatch(_QUOTED, annotation):  # it was written in quotes, and then turned into text again
        annotation = annotation[1:-1]
    literals = [single or double for single, double in re.findall(_QUOTED, annotation)]
    types = re.sub(_QUOTED, "str", annotation)
    names_switch = bool(re.search(r"\b(bool_?|True|False)\b", types))
    items = list(default.values()) if isinstance(default, Mapping) else default
    has_switches = isinstance(items, list | tuple) and bool(items) and all(map(_is_switch, items))
    own_default = [default] if isinstance(default, str) else []
    return Expectation(
        is_switch=names_switch or _is_switch(default),
        holds_switches=names_switch or has_switches,
        may_be_none=default is None or bool(re.search(r"\b(None|NoneType|Optional)\b", types)),
        is_annotated_as_text=bool(re.search(r"\bstr\b", types)),
        texts=frozenset([*literals, *own_default, *_compared_texts(function, name)]),
    )


def _is_switch(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def _compared_texts(function: Callable[..., Any], name: str) -> Iterator[str]:
    """Yield the texts that a function compares an argument with, or among which it looks the argument up."""
    if isinstance(function, ForeignFunction):
        yield from function.named_texts
        return
    function = inspect.unwrap(getattr(function, "func", function))
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    except (OSError, TypeError, SyntaxError):  # it has no source, or is a lambda amid other code
        return
    known = dict(getattr(function, "__globals__", {}))
    for node in ast.walk(tree):
        if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
            known[node.targets[0].id] = node.value
    for node in ast.walk(tree):
        sides = _sides(node)
        if any(_is_argument(side, name) for side in sides):
            yield from (text for side in sides if not _is_argument(side, name) for text in _texts_in(side, known))


def _sides(node: ast.AST) -> list[ast.AST]:
    """Return the things that a comparison, a look-up or a match sets against one another. Other code has none."""
    if isinstance(node, ast.Compare):
        return [node.left, *node.comparators]
    if isinstance(node, ast.Subscript):
        return [node.value, node.slice]
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) and node.func.attr == "get":
        return [node.func.value, *node.args[:1]]
    if isinstance(node, ast.Match):
        values = (each for case in node.cases for each in ast.walk(case.pattern) if isinstance(each, ast.Constant))
        return [node.subject, *values]
    return []


def _is_argument(node: ast.AST, name: str) -> bool:
    """Return whether an expression is the argument, perhaps with a method such as `lower` called on it."""
    while isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        node = node.func.value
    return isinstance(node, ast.Name) and node.id == name


def _texts_in(written: Any, known: Mapping[str, Any]) -> list[str]:
    """Return the texts that an expression is, or has as its items or keys. A name is looked up once in `known`."""
    if isinstance(written, ast.Name):
        written = known.get(written.id)
    if isinstance(written, ast.Dict):
        written = written.keys
    elif isinstance(written, ast.List | ast.Tuple | ast.Set):
        written = written.elts
    items = written if isinstance(written, dict | list | tuple | set | frozenset) else [written]
    values = (item.value if isinstance(item, ast.Constant) else item for item in items)
    return [value for value in values if isinstance(value, str)]
