"""Read the signature of a user's function, and check the parameters or options that a scenario gives it.

The harness always fills the first argument itself: with a random generator for a process or `prepare`, and with the
data for an estimator. The others are passed by name.
"""

import contextlib
import inspect
from collections.abc import Callable, Collection
from typing import Any

from estimators.support.errors import OptionError, suggest
from harness.signatures import parameters_of
from harness.values import plain


class Arguments:
    """The arguments that a user's function takes after its first.

    Messages call the function `name`, and its first argument `first`. A function that has no first argument is refused,
    and the fault is blamed on the scenario's `key`.
    """

    def __init__(self, function: Callable[..., Any], name: str, *, first: str, key: str = "function") -> None:
        self.name = name
        self.first = first
        self.named: dict[str, inspect.Parameter] = {}  # the arguments after the first, without *args and **kwargs
        self.takes_any = False  # whether it has **kwargs
        try:
            parameters = list(parameters_of(function).values())
        except ValueError:  # a compiled function may have no signature to read
            return
        if not parameters or parameters[0].kind in (inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.VAR_KEYWORD):
            raise OptionError(key, f"{name} must take {first} as its first argument. Add it.")
        self.named = {p.name: p for p in parameters[1:] if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
        self.takes_any = parameters[-1].kind is inspect.Parameter.VAR_KEYWORD

    def own_defaults(self) -> dict[str, Any]:
        """Return the defaults in the function's signature, leaving out any that a store cannot record as JSON."""
        defaults = {}
        for name, parameter in self.named.items():
            if parameter.default is not parameter.empty:
                with contextlib.suppress(OptionError):
                    defaults[name] = plain(name, parameter.default)
        return defaults

    def checked_defaults(self, given: Collection[str], *, noun: str, supplied: Collection[str] = ()) -> dict[str, Any]:
        """Check the names that the scenario gives, and return the defaults that a store can record.

        An unknown name is refused, and so is a required argument that is not `given`. The harness itself gives the
        arguments in `supplied`, so they are left out. Messages call an argument a `noun`: parameter or option.
        """
        named = {name: parameter for name, parameter in self.named.items() if name not in supplied}
        for name in given:
            if name not in named and (not self.takes_any or name in (self.first, *supplied)):
                raise OptionError(name, f"unknown {noun} {name!r} for {self.name}. {suggest(name, named)}")
        for name, parameter in named.items():
            if parameter.default is parameter.empty and name not in given:
                remedy = (
                    "Name the function that makes it in the key prepare"
                    if name == "prepared"
                    else "Give it a value here"
                )
                raise OptionError(name, f"{self.name} needs the {noun} {name!r}. {remedy}.")
        return {name: value for name, value in self.own_defaults().items() if name in named}
