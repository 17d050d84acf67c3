"""Define each option once, with its type, default and help, and check its values in words that a user can act on.

Options are the fields of dataclasses, made by `option`. From one definition come a scenario's key, a command's flag, a
function's keyword and its entry in the docstring.
"""

import dataclasses
import inspect
import numbers
import re
import reprlib
import textwrap
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

from annotated_types import Ge, Gt, Lt

from estimators.support.errors import OptionError, suggest
from estimators.support.words import is_word, meaning

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

Level = Annotated[float, Gt(0), Lt(1)]
Seed = Annotated[int, Ge(0), Lt(2**63)]

_SINGLE_VALUES = {int: "a whole number", float: "a finite number", str: "text", bool: "true or false", NoneType: "null"}
_NOUNS = _SINGLE_VALUES | {dict: "a mapping", list: "a list"}
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


class Option(NamedTuple):
    """The definition of one option."""

    name: str
    annotation: Any
    default: Any  # ... if a value must be given
    help: str
    metavar: str | None = None  # what a command's help shows in place of the value

    def takes(self, kind: Any) -> bool:
        """Return whether a value may be of this type, such as `tuple`, or of this form, such as `Literal`."""
        return any((get_origin(each) or each) is kind for each in alternatives(self.annotation))

    @property
    def explained(self) -> str:
        """The option's help, followed by its values if they are a few words."""
        kinds = [kind for kind in alternatives(self.annotation) if kind is not NoneType]
        has_choices = len(kinds) == 1 and get_origin(kinds[0]) is Literal
        return f"{self.help} Values: {', '.join(get_args(kinds[0]))}." if has_choices else self.help

    def keyword(self) -> inspect.Parameter:
        """Return the option as a keyword-only parameter of a function's signature."""
        default = inspect.Parameter.empty if self.default is ... else self.default
        return inspect.Parameter(self.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=self.annotation)


def alternatives(annotation: Any) -> list[Any]:
    """Return the types that an annotation admits, without their bounds."""
    if get_origin(annotation) is Annotated:
        return alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [each for member in get_args(annotation) for each in alternatives(member)]
    return [annotation]


def option(default: Any, help: str, metavar: str | None = None) -> Any:
    """Return a dataclass field that users can set. `metavar` stands for its value in a command's help."""
    metadata = {"default": default, "help": help, "metavar": metavar}
    if default == {}:
        return dataclasses.field(default_factory=dict, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


@cache
def options_of(cls: Any) -> dict[str, Option]:
    """Return, by name, the options among a dataclass's fields, which are those that `option` made."""
    fields = [field for field in dataclasses.fields(cls) if field.metadata]
    return {field.name: Option(field.name, annotations(cls)[field.name], **field.metadata) for field in fields}


def with_keywords(options: Iterable[Option]) -> Callable[[F], F]:
    """Show the options as the keywords of a function that takes them as `**options`."""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        leading = [parameter for parameter in own if parameter.kind is not parameter.KEYWORD_ONLY]
        parameters = [*leading, *(each.keyword() for each in options), *own[len(leading) :]]
        vars(function)["__signature__"] = signature.replace(parameters=parameters)
        return function

    return decorate


def documented(options: Iterable[Option]) -> Callable[[F], F]:
    """Put the options' help in place of the line `{options}` of a function's docstring."""

    def decorate(function: F) -> F:
        entries = [f"{each.name}\n{textwrap.indent(textwrap.fill(each.explained, 104), '    ')}" for each in options]
        before, mark, after = (function.__doc__ or "").partition("{options}")
        indent = before.rpartition("\n")[2]
        function.__doc__ = before + textwrap.indent("\n".join(entries), indent).lstrip() + after if mark else before
        return function

    return decorate


def describe(annotation: Any) -> str:
    """Say in words which values an annotation admits."""
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Annotated:
        bounds = [(rule, bound) for rule in arguments[1:] for bound in _BOUNDS if hasattr(rule, bound)]
        limits = [f"{_BOUNDS[bound]} {getattr(rule, bound):,}" for rule, bound in bounds]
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
    """Return the value and its harmless respellings, in the order in which they are tried.

    Those are 1000 for 1e3, a pair for a list, a list for one name, a number for one in quotes, and false for no.
    """
    if isinstance(value, bool):
        return [value]
    if isinstance(value, numbers.Integral):
        return [int(value)]
    if isinstance(value, numbers.Real):
        return [float(value), int(float(value))] if float(value).is_integer() else [float(value)]
    if isinstance(value, list):
        return [value, tuple(value)]
    if not isinstance(value, str):
        return [value]
    if re.fullmatch(r"-?[0-9]{1,30}(\.[0-9]+)?([eE][-+]?[0-9]+)?", value.strip()):
        return [value, (value,), *_spellings(int(value) if value.strip().lstrip("-").isdigit() else float(value))]
    return [value, (value,), meaning(value)] if is_word(value) else [value, (value,)]


def check(name: str, value: Any, annotation: Any) -> Any:
    """Return `value` as the annotated type, or raise an `OptionError`."""
    for spelling in _spellings(value):
        try:
            return _adapter(annotation).validate_python(spelling)
        except ValueError:
            continue
    raise OptionError(name, f"{name} is {reprlib.repr(value)}. Make it {describe(annotation)}.")


@cache
def annotations(cls: Any) -> dict[str, Any]:
    """Return the annotation of each field of a dataclass, by name."""
    return get_type_hints(cls, include_extras=True)


def build(cls: type[T], values: Mapping[str, Any], noun: str = "option") -> T:
    """Make a dataclass from a user's values, checking every name, and every value that is not the default."""
    known = annotations(cls)  # type: ignore[arg-type]
    for name in values:
        if name not in known:
            raise OptionError(name, f"unknown {noun} {name!r}. {suggest(name, known)}")
    changed = {name: value for name, value in values.items() if value is not getattr(cls, name, dataclasses.MISSING)}
    return cls(**{name: check(name, value, known[name]) for name, value in changed.items()})


def taken_from(values: Mapping[str, Any], cls: type[T]) -> T:
    """Make a dataclass from those of the values that are its options, unchecked."""
    return cls(**{name: values[name] for name in inspect.signature(cls).parameters if name in values})


def changed_options(options: Any) -> dict[str, Any]:
    """Return, by name, the fields of a dataclass that differ from their defaults."""
    defaults = vars(type(options)())
    return {name: getattr(options, name) for name, default in defaults.items() if getattr(options, name) != default}
