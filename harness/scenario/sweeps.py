"""Turn what a scenario writes for one parameter or option into the values that it stands for.

An entry is either *fixed* at one value, or *swept* over several, each of which is run:

    n: 20                                       fixed
    beta: {value: [1, 0.5]}                     fixed, at a list or a mapping
    n: [10, 20, 50]                             swept
    n: {from: 10, to: 50, step: 10}             swept over a range
    beta: {choices: {a: [1, 0], b: [1, 1]}}     swept over labelled values

A *plain* value is one that JSON can hold. Choices may be any objects, since results need only show their labels.
Throughout, `name` is that of the parameter or option, and is used in messages.
"""

import re
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from estimators.support.errors import InputError, OptionError, listing
from estimators.support.options import check
from harness.store.format import MOST_SETTINGS
from harness.usercode.interface import callable_name, names_a_function_in_a_file, pack, resolve
from harness.values import is_plain, object_key, plain, value_key, value_label

T = TypeVar("T")


class Expansion(NamedTuple, Generic[T]):
    """The values that one entry of a scenario stands for."""

    values: list[T]
    is_swept: bool  # an entry that is not swept has one value, but a sweep may have only one too


def expand(name: str, written: Any) -> Expansion[Any]:
    """Return the values that an entry stands for, and whether it is swept. Choices are read by `read_choices`."""
    written = plain(name, written)
    if isinstance(written, dict):
        if set(written) == {"value"}:
            return Expansion([written["value"]], is_swept=False)
        return Expansion(_expand_range(name, written), is_swept=True)
    # YAML takes c(5, 10), 1:5 and 0,5 for text, which is unlikely to be what the user meant.
    if isinstance(written, str) and re.fullmatch(r"(c|seq)\(.*\)|-?[\d.]+(\s*[,:]\s*-?[\d.]+)+", written):
        raise OptionError(
            name,
            f"{name} is the text {written!r}. Write a sweep as [5, 10] or {{from: 1, to: 5}}, a decimal with a point, "
            f'and text as {{value: "{written}"}}.',
        )
    if written == []:
        raise OptionError(name, f"{name} has no values. Give at least one.")
    if isinstance(written, list):
        return Expansion(written, is_swept=True)
    return Expansion([written], is_swept=False)


def _expand_range(name: str, written: dict[str, Any]) -> list[Any]:
    """Return the evenly spaced values of a range, computed in decimal arithmetic so that 0.1 + 0.2 is 0.3."""
    if set(written) not in ({"from", "to"}, {"from", "to", "step"}, {"from", "to", "count"}):
        raise OptionError(
            name,
            f"{name} has the keys {listing(written)}. Write a range as {{from: 1, to: 9, step: 2}} or "
            "{from: 0, to: 1, count: 5}, a fixed list or mapping as {value: ...}, and labelled values as "
            "{choices: {first: ..., second: ...}}.",
        )
    try:
        checked = {key: check(key, value, int if key == "count" else int | float) for key, value in written.items()}
    except OptionError as error:
        raise OptionError(name, f"in the range of {name}, {error}") from None
    given = {key: Decimal(repr(value)) for key, value in checked.items()}
    start = given["from"]
    span = given["to"] - given["from"]
    step = span / max(given["count"] - 1, Decimal(1)) if "count" in given else given.get("step", Decimal(1))
    if step == 0 or span / step < 0 or given.get("count", 2) < 2:
        raise OptionError(
            name, f"the range of {name} never gets from {start} to {given['to']}. Change its step or count."
        )
    count = int(given.get("count") or span / step + 1)
    if count > MOST_SETTINGS:
        raise OptionError(name, f"{name} has {count:,} values, and the limit is {MOST_SETTINGS:,}. Use fewer.")
    is_whole = isinstance(written["from"], int) and step == step.to_integral_value()
    number_type = int if is_whole else float
    return [number_type(start + i * step) for i in range(count)]


def refuse_repeats(name: str, values: list[Any]) -> None:
    """Raise an `OptionError` if two of the values would be shown by the same label."""
    seen: set[str] = set()
    for value in values:
        label = value_label(value)
        if label in seen:
            raise OptionError(name, f"{name} has the value {label} twice. Remove one.")
        seen.add(label)


def distinct(values: list[Any]) -> list[Any]:
    """Return the values without repeats, in the order in which they first occur. 1 and 1.0 are the same value."""
    firsts: dict[str, Any] = {}
    for value in values:
        firsts.setdefault(value_key(value), value)
    return list(firsts.values())


class Choice(NamedTuple):
    """One of the labelled values of an entry that is written as `{choices: {label: value, ...}}`."""

    value: Any
    sent: Any  # what the workers are sent: the value if it is plain, and otherwise `Code`
    key: str  # what the store records: the value as JSON if it is plain, and otherwise its name and digest

    @classmethod
    def of_plain(cls, value: Any) -> "Choice":
        """Return the choice for a plain value, which is sent and recorded as it is."""
        return cls(value=value, sent=value, key=value_key(value))


def has_choices(written: Any) -> bool:
    """Return whether an entry is written as `{choices: ...}`."""
    return isinstance(written, Mapping) and list(written) == ["choices"]


def choices_by_label(name: str, written: Mapping[str, Any]) -> dict[str, Any]:
    """Check the labels of an entry's choices, and return the values, as they were written, by label."""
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
    """Return an entry's choices by label, ready to be sent and recorded. Two equal plain values are refused."""
    choices = {label: _make_choice(name, value, folder) for label, value in choices_by_label(name, written).items()}
    first_labels: dict[str, str] = {}
    for label, choice in choices.items():
        if not is_plain(choice.value):
            continue
        first = first_labels.setdefault(choice.key, label)
        if first != label:
            raise OptionError(name, f"the choices {first} and {label} of {name} are the same value. Remove one.")
    return choices


def _make_choice(name: str, value: Any, folder: Path) -> Choice:
    """Return the choice for one value. Text such as `file.py:function` stands for that function, in `folder`."""
    if names_a_function_in_a_file(value):
        function = resolve(value, folder, name)
        return Choice(value=function.function, sent=function.code, key=object_key(function.name, function.digest))
    if is_plain(value):
        return Choice.of_plain(value)
    try:
        code, digest = pack(value)
    except InputError as error:
        raise OptionError(name, str(error)) from None
    return Choice(value=value, sent=code, key=object_key(callable_name(value), digest))
