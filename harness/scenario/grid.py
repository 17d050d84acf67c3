"""The values that a parameter or an option stands for, as written in a scenario."""

import re
from decimal import Decimal
from typing import Any

from estimators.support.errors import OptionError, listing
from estimators.support.options import check
from harness.store.format import MOST_SETTINGS
from harness.values import plain, value_key, value_label


def expand(name: str, written: Any) -> tuple[list[Any], bool]:
    """The values that an entry stands for, and whether it is swept."""
    written = plain(name, written)
    if isinstance(written, dict):
        return ([written["value"]], False) if set(written) == {"value"} else (_range(name, written), True)
    if isinstance(written, str) and re.fullmatch(r"(c|seq)\(.*\)|-?[\d.]+(\s*[,:]\s*-?[\d.]+)+", written):
        raise OptionError(
            name,
            f"{name} is the text {written!r}. Write a sweep as [5, 10] or {{from: 1, to: 5}}, a decimal with a point, "
            f'and text as {{value: "{written}"}}.',
        )
    if written == []:
        raise OptionError(name, f"{name} has no values. Give at least one.")
    return (written, True) if isinstance(written, list) else ([written], False)


def _range(name: str, written: dict[str, Any]) -> list[Any]:
    """Evenly spaced values, in decimal arithmetic so that 0.1 + 0.2 is 0.3."""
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
    whole = isinstance(written["from"], int) and step == step.to_integral_value()
    return [(int if whole else float)(start + i * step) for i in range(count)]


def refuse_repeats(name: str, values: list[Any]) -> None:
    seen: set[str] = set()
    for value in values:
        if (label := value_label(value)) in seen:
            raise OptionError(name, f"{name} has the value {label} twice. Remove one.")
        seen.add(label)


def distinct(values: list[Any]) -> list[Any]:
    firsts: dict[str, Any] = {}
    for value in values:
        firsts.setdefault(value_key(value), value)
    return list(firsts.values())
