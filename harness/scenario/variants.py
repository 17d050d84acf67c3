"""An estimator's options. Those that are swept make one variant of it for each combination."""

import itertools
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from estimators.spec import ESTIMATOR_OPTIONS
from estimators.support.errors import OptionError, suggest
from estimators.support.options import check
from harness.scenario.choices import has_choices, read_choices
from harness.scenario.grid import expand, refuse_repeats
from harness.values import is_plain, plain, value_label

MOST_ESTIMATORS = 1_000


class OptionValue(NamedTuple):
    value: Any
    shown: Any  # in the variant's label
    sent: Any  # to the workers
    recorded: Any  # in the store

    @classmethod
    def of(cls, value: Any) -> "OptionValue":
        return cls(value, value, value, value)


#: The values of one option, and whether it is swept.
Values = tuple[list[OptionValue], bool]


class Variant(NamedTuple):
    label: str
    options: dict[str, OptionValue]
    swept: dict[str, Any]


def _chosen(name: str, written: Mapping[str, Any], folder: Path) -> list[OptionValue]:
    return [
        OptionValue(value, label, sent, sent if is_plain(sent) else meaning)
        for label, (value, sent, meaning) in read_choices(name, written, folder).items()
    ]


def users_values(name: str, written: Any, folder: Path) -> Values:
    if has_choices(written):
        return _chosen(name, written, folder), True
    values, swept = expand(name, written)
    return [OptionValue.of(value) for value in values], swept


def built_in_values(name: str, written: Any, folder: Path) -> Values:
    """They are checked. An option that takes a list is swept by a list of lists."""
    if name not in ESTIMATOR_OPTIONS:
        known = [*ESTIMATOR_OPTIONS, "preset", "function"]
        raise OptionError(name, f"unknown option {name!r}. {suggest(name, known)}")
    option = ESTIMATOR_OPTIONS[name]

    def checked(value: Any) -> Any:
        is_learner = name == "model" and hasattr(value, "fit")
        return value if is_learner else plain(name, check(name, plain(name, value), option.annotation))

    if has_choices(written) and (not option.takes(dict) or isinstance(written["choices"], Mapping)):
        return [each._replace(value=checked(each.value)) for each in _chosen(name, written, folder)], True
    if hasattr(written, "fit"):
        return [OptionValue.of(checked(written))], False
    written = plain(name, written)
    is_one_list = isinstance(written, list) and not any(isinstance(item, list) for item in written)
    if (option.takes(tuple) and is_one_list) or (option.takes(dict) and isinstance(written, dict)):
        written = {"value": written}
    values, swept = expand(name, written)
    return [OptionValue.of(checked(value)) for value in values], swept


def variants(
    name: str, written: Mapping[str, Any], values_of: Callable[[str, Any, Path], Values], folder: Path
) -> list[Variant]:
    expanded = {option: values_of(option, entry, folder) for option, entry in written.items()}
    swept = [option for option, (_, is_swept) in expanded.items() if is_swept]
    for option in swept:
        refuse_repeats(option, [each.shown for each in expanded[option][0]])
    if (count := math.prod(len(values) for values, _ in expanded.values())) > MOST_ESTIMATORS:
        raise OptionError(swept[0], f"that makes {count:,} estimators; the limit is {MOST_ESTIMATORS:,}. Sweep less.")
    every = []
    for combination in itertools.product(*(values for values, _ in expanded.values())):
        options = dict(zip(expanded, combination, strict=True))
        shown = {option: options[option].shown for option in swept}
        suffix = ",".join(f"{option}={value_label(value)}" for option, value in shown.items())
        every.append(Variant(f"{name}[{suffix}]" if swept else name, options, shown))
    return every
