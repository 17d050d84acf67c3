"""Read the options of one estimator in a scenario, and make a *variant* of it for each combination of the swept ones.

For example, `wg_rem: {groups: [3, 5]}` gives the variants `wg_rem[groups=3]` and `wg_rem[groups=5]`. The store and the
workers treat each variant as an estimator of its own.
"""

import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from estimators.spec import ESTIMATOR_OPTIONS
from estimators.support.errors import OptionError, suggest
from estimators.support.options import check
from harness.scenario.pairing import Pairing
from harness.scenario.sweeps import Expansion, expand, has_choices, read_choices, refuse_repeats
from harness.values import is_plain, plain, value_key, value_label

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

    options: dict[str, OptionValue]  # the fixed ones too
    swept: dict[str, Any]  # the swept options, with their values as the label shows them
    #: For each set under `together` that pairs its options with parameters: those, and the positions that it has.
    runs_with: list[tuple[list[str], list[int]]]

    def label_for(self, name: str) -> str:
        """Return its label under a name, such as wg_rem[groups=3]. It is only the name if nothing is swept."""
        suffix = ",".join(f"{option}={value_label(value)}" for option, value in self.swept.items())
        return f"{name}[{suffix}]" if self.swept else name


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
        known = [*ESTIMATOR_OPTIONS, "preset", "function", "score"]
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


def make_variants(name: str, expanded: Mapping[str, Expansion[OptionValue]], pairing: Pairing) -> list[Variant]:
    """Return a variant of the estimator `name` for each combination of its options' values.

    The values of options that are in one set under `together` are paired. All else is crossed.
    """
    swept = {option: [each.shown for each in own.values] for option, own in expanded.items() if own.is_swept}
    sets = {option: each for each in pairing.of_estimator(name, swept) for option in each.options}
    for option in swept.keys() - sets.keys():
        refuse_repeats(option, swept[option])
    groups = list(dict.fromkeys(tuple(sets[option].options) if option in sets else (option,) for option in expanded))
    choices = [_positions_by_values([expanded[option].values for option in group]) for group in groups]
    count = math.prod(map(len, choices))
    if count > MOST_ESTIMATORS:
        first = next(iter(swept))
        raise OptionError(first, f"that makes {count:,} estimators; the limit is {MOST_ESTIMATORS:,}. Sweep less.")
    variants = []
    for combination in itertools.product(*choices):
        positions = {option: at for group, at in zip(groups, combination, strict=True) for option in group}
        options = {option: expansion.values[positions[option][0]] for option, expansion in expanded.items()}
        runs_with = [(each.parameters, positions[option]) for option, each in sets.items() if each.parameters]
        variants.append(Variant(options, {option: options[option].shown for option in swept}, runs_with))
    return variants


def _positions_by_values(lists: list[list[OptionValue]]) -> list[list[int]]:
    """Return the positions at which some paired lists have each distinct combination of values."""
    positions: dict[str, list[int]] = {}
    for position, values in enumerate(zip(*lists, strict=True)):
        key = value_key([each.shown for each in values]) if len(lists[0]) > 1 else ""  # a lone one may be any object
        positions.setdefault(key, []).append(position)
    return list(positions.values())
