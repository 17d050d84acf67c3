"""Check option values against their type annotations, in words that a user can act on."""

import numbers
import reprlib
from collections.abc import Mapping
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from estimators.errors import OptionError, suggest

T = TypeVar("T")

_NOUNS = {
    int: "a whole number",
    float: "a finite number",
    str: "text",
    bool: "true or false",
    NoneType: "null",
    dict: "a mapping",
    list: "a list",
}
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def describe(annotation: Any) -> str:
    """Say in words which values an annotation admits."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        limits = [
            f"{words} {getattr(rule, bound):,}"
            for rule in arguments[1:]
            for bound, words in _BOUNDS.items()
            if hasattr(rule, bound)
        ]
        return describe(arguments[0]) + (f" ({' and '.join(limits)})" if limits else "")
    if origin is Literal:
        return " or ".join(repr(choice) for choice in arguments)
    if origin in (Union, UnionType):
        return " or ".join(describe(choice) for choice in arguments)
    if origin is tuple:
        return "a list of names" if arguments[-1] is ... else f"a pair, each {describe(arguments[0])}"
    return _NOUNS.get(origin or annotation, "another kind of value")


@cache
def _adapter(annotation: Any) -> Any:
    from pydantic import ConfigDict, TypeAdapter

    return TypeAdapter(annotation, config=ConfigDict(strict=True, allow_inf_nan=False))


def _spellings(value: Any) -> list[Any]:
    """The value and its harmless respellings: 1e3 for 1000, a list for a pair, one name for a list."""
    if isinstance(value, bool):
        return [value]
    if isinstance(value, numbers.Integral):
        return [int(value)]
    if isinstance(value, numbers.Real):
        return [float(value), int(float(value))] if float(value).is_integer() else [float(value)]
    if isinstance(value, list):
        return [value, tuple(value)]
    return [value, (value,)] if isinstance(value, str) else [value]


def check(name: str, value: Any, annotation: Any) -> Any:
    """Return `value` as the annotated type, or raise an `OptionError`."""
    for spelling in _spellings(value):
        try:
            return _adapter(annotation).validate_python(spelling)
        except ValueError:
            continue
    raise OptionError(name, f"{name} is {reprlib.repr(value)}. Make it {describe(annotation)}.")


@cache
def annotations(cls: type) -> dict[str, Any]:
    """The options of a dataclass, with their annotations."""
    return get_type_hints(cls, include_extras=True)


def build(cls: type[T], values: Mapping[str, Any], noun: str = "option") -> T:
    """Make a dataclass from a user's values, checking every name and value."""
    known = annotations(cls)  # type: ignore[arg-type]
    for name in values:
        if name not in known:
            raise OptionError(name, f"unknown {noun} {name!r}. {suggest(name, known)}")
    return cls(**{name: check(name, value, known[name]) for name, value in values.items()})


def changed_options(options: Any) -> dict[str, Any]:
    """The fields of a dataclass that differ from their defaults."""
    defaults = vars(type(options)())
    return {name: value for name, default in defaults.items() if (value := getattr(options, name)) != default}
