"""From the values written in a scenario to a grid of settings."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from estimators.support.arrays import Bools
from estimators.support.errors import OptionError, listing, suggest
from estimators.support.options import check
from harness.store.layout import MOST_SETTINGS
from harness.values import plain, positions, value_key, value_label

MOST_DIMENSIONS = 16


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
            "{from: 0, to: 1, count: 5}, and a fixed list or mapping as {value: ...}.",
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


def check_size(swept: Mapping[str, list[Any]]) -> None:
    size = math.prod(len(values) for values in swept.values())
    if size > MOST_SETTINGS:
        raise OptionError(
            max(swept, key=lambda name: len(swept[name])),
            f"the grid has {size:,} settings, and the limit is {MOST_SETTINGS:,}. Sweep fewer values.",
        )
    if len(swept) > MOST_DIMENSIONS:
        raise OptionError(
            list(swept)[-1], f"{len(swept)} parameters are swept, and the limit is {MOST_DIMENSIONS}. Fix some."
        )


def together_mask(names: list[str], written: Mapping[str, list[Any]], swept: Mapping[str, list[Any]]) -> Bools:
    """The settings in which `names` take their first values, or their second values, and so on."""
    if len({len(written[name]) for name in names}) > 1:
        lengths = listing(f"{name} has {len(written[name])}" for name in names)
        raise OptionError("together", f"parameters that vary together need equally many values: {lengths}.")
    refuse_repeats(f"({', '.join(names)})", [list(row) for row in zip(*(written[n] for n in names), strict=True)])
    mask = np.zeros([len(values) if name in names else 1 for name, values in swept.items()], bool)
    mask[tuple(positions(written[name], values) if name in names else 0 for name, values in swept.items())] = True
    return mask


def rule_mask(rule: Any, swept: Mapping[str, list[Any]], fixed: Mapping[str, Any]) -> Bools:
    """The settings that match every entry of one rule under `exclude`."""
    if not isinstance(rule, Mapping) or not rule:
        raise OptionError("exclude", "each entry under exclude is a mapping, such as {theta: 0, beta3: [1, 2]}.")
    mask = np.ones([1] * len(swept), bool)
    for name, written in rule.items():
        if name not in swept and name not in fixed:
            raise OptionError(name, f"unknown parameter {name!r}. {suggest(name, [*swept, *fixed])}")
        have = swept.get(name) or [fixed[name]]
        values = expand(name, written)[0]
        places = positions(values, have)
        if -1 in places:
            raise OptionError(
                name, f"{name} never takes the value {values[places.index(-1)]!r}. Choose from: {listing(have)}."
            )
        mask = mask & np.isin(np.arange(len(have)), places).reshape([-1 if n == name else 1 for n in swept])
    return mask
