"""Read the options of one estimator in a scenario, and make a *variant* of it for each combination of the swept ones.

For example, `wg_rem: {groups: [3, 5]}` gives the variants `wg_rem[groups=3]` and `wg_rem[groups=5]`. The store and the
workers treat each variant as an estimator of its own.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from estimators.spec import ESTIMATOR_OPTIONS
from estimators.support.errors import OptionError, suggest
from estimators.support.options import check
from harness.scenario.sweeps import Expansion, expand, has_choices, read_choices, refuse_repeats
from harness.values import is_plain, plain, value_label

MOST_ESTIMATORS = 1_000


class OptionValue(NamedTuple):
    """One value of an option, in each of the forms in which it is needed. They differ only for a labelled choice."""

    value: Any
    shown: Any  # what the variant's label shows: a choice's label, and otherwise the value
    sent: Any  # what the workers are sent
    recorded: Any  # what the store records

    @classmethod
    def of(cls, value: Any) -> "OptionValue":
        """Return a value that has no label, and so is shown, sent and recorded as it is."""
        return cls(value=value, shown=value, sent=value, recorded=value)


class Variant(NamedTuple):
    """An estimator with one value for each of its options."""

    label: str  # such as wg_rem[groups=3], or only the estimator's name if nothing is swept
    options: dict[str, OptionValue]  # the fixed ones too
    swept: dict[str, Any]  # the swept options, with their values as the label shows them


def _choice_values(name: str, written: Mapping[str, Any], folder: Path) -> list[OptionValue]:
    """Return the values of an option that is written as labelled choices."""
    return [
        OptionValue(
            value=choice.value,
            shown=label,
            sent=choice.sent,
            recorded=choice.sent if is_plain(choice.sent) else choice.key,
        )
        for label, choice in read_choices(name, written, folder).items()
    ]


def users_option_values(name: str, written: Any, folder: Path) -> Expansion[OptionValue]:
    """Return the values that are written for the option `name` of a user's function, and whether it is swept."""
    if has_choices(written):
        return Expansion(_choice_values(name, written, folder), is_swept=True)
    expansion = expand(name, written)
    return Expansion([OptionValue.of(value) for value in expansion.values], expansion.is_swept)


def built_in_option_values(name: str, written: Any, folder: Path) -> Expansion[OptionValue]:
    """Check and return the values that are written for a built-in estimator's option, and whether it is swept.

    If the option takes a list or a mapping, that is one value. An option that takes a list is swept by a list of lists.
    One that takes either a name or a list, as `cluster` does, is swept by any list.
    """
    if name not in ESTIMATOR_OPTIONS:
        known = [*ESTIMATOR_OPTIONS, "preset", "function"]
        raise OptionError(name, f"unknown option {name!r}. {suggest(name, known)}")
    option = ESTIMATOR_OPTIONS[name]

    def checked(value: Any) -> Any:
        is_learner = name == "model" and hasattr(value, "fit")
        return value if is_learner else plain(name, check(name, plain(name, value), option.annotation))

    if has_choices(written) and (not option.takes(dict) or isinstance(written["choices"], Mapping)):
        choices = _choice_values(name, written, folder)
        return Expansion([each._replace(value=checked(each.value)) for each in choices], is_swept=True)
    if hasattr(written, "fit"):  # a learner, such as one of scikit-learn's
        return Expansion([OptionValue.of(checked(written))], is_swept=False)
    written = plain(name, written)
    is_one_list = isinstance(written, list) and not any(isinstance(item, list) for item in written)
    if (option.takes(tuple) and is_one_list and not option.takes(str)) or (
        option.takes(dict) and isinstance(written, dict)
    ):
        written = {"value": written}
    expansion = expand(name, written)
    return Expansion([OptionValue.of(checked(value)) for value in expansion.values], expansion.is_swept)


def make_variants(
    name: str, written: Mapping[str, Any], values_of: Callable[[str, Any, Path], Expansion[OptionValue]], folder: Path
) -> list[Variant]:
    """Return a variant of the estimator `name` for each combination of its options' values.

    `values_of` reads one option. It is `users_option_values` or `built_in_option_values`.
    """
    expanded = {option: values_of(option, entry, folder) for option, entry in written.items()}
    swept = [option for option, expansion in expanded.items() if expansion.is_swept]
    for option in swept:
        refuse_repeats(option, [each.shown for each in expanded[option].values])
    count = math.prod(len(expansion.values) for expansion in expanded.values())
    if count > MOST_ESTIMATORS:
        raise OptionError(swept[0], f"that makes {count:,} estimators; the limit is {MOST_ESTIMATORS:,}. Sweep less.")
    variants = []
    for combination in itertools.product(*(expansion.values for expansion in expanded.values())):
        options = dict(zip(expanded, combination, strict=True))
        shown = {option: options[option].shown for option in swept}
        suffix = ",".join(f"{option}={value_label(value)}" for option, value in shown.items())
        variants.append(Variant(label=f"{name}[{suffix}]" if swept else name, options=options, swept=shown))
    return variants
