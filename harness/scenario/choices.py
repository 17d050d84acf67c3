"""`choices`: labels that stand for any values, so that the store need only record the labels."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from estimators.support.errors import InputError, OptionError
from harness.scenario.grid import refuse_repeats
from harness.usercode.interface import callable_name, pack, resolve
from harness.values import is_plain, object_key, value_key


class Choice(NamedTuple):
    value: Any
    sent: Any  # to the workers: a plain value, or `Code`
    meaning: str  # as the store records it


def has_choices(written: Any) -> bool:
    return isinstance(written, Mapping) and list(written) == ["choices"]


def labelled(name: str, written: Mapping[str, Any]) -> dict[str, Any]:
    """The values as they were written, by their labels."""
    values = written["choices"]
    if not isinstance(values, Mapping) or not values:
        raise OptionError(
            name, f"the choices of {name} need labels. Write {{choices: {{first: value, second: other}}}}."
        )
    labels = [str(label) for label in values]
    refuse_repeats(name, labels)
    for label in labels:
        if not label.strip() or not label.isprintable():
            raise OptionError(name, f"{label!r} cannot label a choice of {name}. Use one line of text.")
    return dict(zip(labels, values.values(), strict=True))


def read_choices(name: str, written: Mapping[str, Any], folder: Path) -> dict[str, Choice]:
    choices = {label: _choice(name, value, folder) for label, value in labelled(name, written).items()}
    first_labels: dict[str, str] = {}
    for label, choice in choices.items():
        if is_plain(choice.value) and (first := first_labels.setdefault(choice.meaning, label)) != label:
            raise OptionError(name, f"the choices {first} and {label} of {name} are the same value. Remove one.")
    return choices


def _choice(name: str, value: Any, folder: Path) -> Choice:
    if isinstance(value, str) and re.fullmatch(r".+\.py:\w+", value):
        function = resolve(value, folder, name)
        return Choice(function.function, function.code, object_key(function.name, function.digest))
    if is_plain(value):
        return Choice(value, value, value_key(value))
    try:
        code, digest = pack(value)
    except InputError as error:
        raise OptionError(name, str(error)) from None
    return Choice(value, code, object_key(callable_name(value), digest))
