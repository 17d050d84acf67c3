"""The arguments that a user's function takes."""

import contextlib
import copy
import inspect
from collections.abc import Callable, Collection
from typing import Any

from estimators.support.errors import OptionError, suggest
from harness.values import plain


class Arguments:
    """Those after the first, which receives what is called `first`."""

    def __init__(self, function: Callable[..., Any], name: str, *, first: str) -> None:
        self.name = name
        self.first = first
        self.named: dict[str, inspect.Parameter] = {}
        self.takes_any = False
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except ValueError:  # a compiled function that does not say
            return
        if not parameters or parameters[0].kind in (inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.VAR_KEYWORD):
            raise OptionError("function", f"{name} must take {first} as its first argument. Add it.")
        self.named = {p.name: p for p in parameters[1:] if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
        self.takes_any = parameters[-1].kind is inspect.Parameter.VAR_KEYWORD

    def defaults(self, given: Collection[str], *, noun: str, supplied: Collection[str] = ()) -> dict[str, Any]:
        """Check the names `given`, and return the defaults that a store can record. The harness gives `supplied`."""
        named = {name: parameter for name, parameter in self.named.items() if name not in supplied}
        for name in given:
            if name not in named and (not self.takes_any or name in (self.first, *supplied)):
                raise OptionError(name, f"unknown {noun} {name!r} for {self.name}. {suggest(name, named)}")
        defaults = {}
        for name, parameter in named.items():
            if parameter.default is not parameter.empty:
                with contextlib.suppress(OptionError):
                    defaults[name] = plain(name, parameter.default)
            elif name not in given:
                raise OptionError(name, f"{self.name} needs the {noun} {name!r}. Give it a value here.")
        return defaults


def fresh_copies(arguments: dict[str, Any]) -> Callable[[], dict[str, Any]]:
    """A source of keyword arguments that one call cannot alter for the next."""
    if any(isinstance(value, list | dict) for value in arguments.values()):
        return lambda: copy.deepcopy(arguments)
    return lambda: arguments
