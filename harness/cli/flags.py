"""Make a command's flags from options, and turn what was typed into the options' values.

An option is defined once, with its type, default and help (see `estimators.support.options`). Typer makes flags from a
function's signature, so each option is added to the signature of its command.
"""

import functools
import inspect
import json
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from estimators.spec import ExpressionText
from estimators.support.errors import InputError
from estimators.support.messages import in_flag_words, warn
from estimators.support.names import split_names
from estimators.support.options import Option, alternatives

Command = Callable[..., None]

Store = Annotated[Path, typer.Argument(metavar="STORE", help="A .zarr store made by 'run' or 'import'.")]

_ALIASES = {"estimators": ["--estimator"]}


def with_flags(*options: Option) -> Callable[[Command], Command]:
    """Give a command a flag for each option. It receives their values as `**options`, less those that are None."""

    def decorate(command: Command) -> Command:
        *own, _ = inspect.signature(command).parameters.values()
        flags = {option.name: _Flag(option) for option in options}

        @functools.wraps(command)
        def call(**typed: Any) -> None:
            texts = {name: typed.pop(name) for name in flags}
            command(**typed, **{name: flags[name].read(text) for name, text in texts.items() if text is not None})

        required = [parameter for parameter in own if parameter.default is parameter.empty]
        parameters = [*required, *(flag.parameter for flag in flags.values()), *own[len(required) :]]
        vars(call)["__signature__"] = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])
        return call

    return decorate


class _Flag:
    """The flag of one option. The option's type decides how it is typed, and the library checks its value.

    `parameter` is what Typer is shown, and `read` turns what Typer gives into the option's value.
    """

    def __init__(self, option: Option) -> None:
        self.name = f"--{option.name.rstrip('_').replace('_', '-')}"
        kinds = [kind for kind in alternatives(option.annotation) if kind is not type(None)]
        typed: Any = str
        self.read: Callable[[Any], Any] = lambda text: text
        if option.takes(str) and (option.takes(tuple) or option.takes(Mapping)):
            typed = list[str]
            self.read = self._last  # which may be one column's name, commas and all, as only the data can tell
        elif option.takes(dict) or option.takes(Mapping):
            typed = list[str]
            self.read = functools.partial(assignments, flag=self.name)
        elif tuple[ExpressionText, ...] in kinds:
            typed = list[str]
        elif tuple[str, ...] in kinds or option.takes(Sequence):
            typed = list[str]
            self.read = split_names
        elif option.takes(tuple):
            self.read = lambda text: list(map(_as_number, split_names(text.strip("[]"))))
        elif option.takes(Literal) and len(kinds) > 1:
            self.read = json_or_text
        elif len(kinds) == 1 and kinds != [Any]:
            typed = kinds[0]
        default = None if option.default in ((), {}) else option.default
        is_two_way = typed is bool and default is not False
        names = [] if is_two_way else [self.name, *_ALIASES.get(option.name, ())]  # Typer adds --no-NAME
        flag = typer.Option(*names, help=in_flag_words(option.help), metavar=option.metavar)
        self.parameter = option._replace(default=default, annotation=Annotated[typed, flag]).keyword()

    def _last(self, texts: list[str]) -> str:
        """Return the last value of a flag. Warn if it was given others, as flags such as --adjust keep them all."""
        if len(set(texts)) > 1:
            warn(f"{self.name} was repeated, and only {texts[-1]} counts. Give it once, with commas between several.")
        return texts[-1]


def _as_number(text: str) -> int | float | str:
    """Return the number that a text stands for, which is whole if it has only digits, or else the text itself."""
    if not re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?", text) or len(text) > 30:
        return text
    return float(text) if "." in text or not float(text).is_integer() else int(float(text))


def json_or_text(text: str) -> Any:
    """Return the value that the text stands for in JSON, such as a number, or else the text itself."""
    try:
        return json.loads(text)
    except ValueError:
        return text


def assignments(texts: list[str] | None, flag: str) -> dict[str, list[str]]:
    """Return the values for each name, from texts such as NAME=VALUE,VALUE or NAME=VALUE,NAME=VALUE."""
    values: dict[str, list[str]] = {}
    for text in texts or []:
        name = ""
        for item in split_names(text):
            match = re.fullmatch(r"([^=]+)=(.*)", item)
            if match:
                name = match[1].strip()
                item = "".join(split_names(match[2]))
            if not name:
                raise InputError(f"{flag} {text}: write it as NAME=VALUE, or NAME=VALUE,VALUE.")
            values.setdefault(name, []).append(item)
    return values
