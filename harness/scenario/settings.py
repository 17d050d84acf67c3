"""Work out which settings a scenario runs, and with which estimators, from its sweeps, `together` and `exclude`.

A *setting* is one combination of the swept parameters' values. Settings are numbered from 0 through the full grid of
all combinations, of which a scenario may run only a few. The work done here follows the number that it runs, not the
size of the grid.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators.support.arrays import Bools, Ints
from estimators.support.errors import OptionError, listing, suggest
from estimators.support.words import is_word, meaning
from harness.files.document import Document
from harness.scenario.pairing import Pairing
from harness.scenario.sweeps import distinct, expand, refuse_repeats
from harness.store.design import StudyDesign
from harness.store.format import MOST_SETTINGS
from harness.values import positions, value_key, value_label

MOST_DIMENSIONS = 16  # the most parameters that may be swept


class SettingGrid:
    """The swept parameters, in groups that vary together.

    The values within a group are paired, first with first, and the groups are crossed. A parameter that is not under
    `together` is a group of its own. `count` is the number of settings before any are excluded.
    """

    def __init__(self, document: Document, pairing: Pairing) -> None:
        self.listed = listed = pairing.listed
        sets = pairing.of_parameters
        linked = {name for names in sets for name in names}
        self.groups = sets + [[name] for name in listed if name not in linked]
        # The values along each dimension of the store. Only a parameter under `together` may list a value twice.
        self.swept = {name: distinct(values) if name in linked else values for name, values in listed.items()}
        self.count = math.prod(len(listed[names[0]]) for names in self.groups)
        with document.at("parameters"):
            self._check_size()
            for name, values in self.swept.items():
                refuse_repeats(name, values)

    def _check_size(self) -> None:
        """Refuse a grid with too many settings or too many swept parameters."""
        swept = self.swept
        if self.count > MOST_SETTINGS:
            raise OptionError(
                max(swept, key=lambda name: len(swept[name])),
                f"the grid has {self.count:,} settings, and the limit is {MOST_SETTINGS:,}. Sweep fewer values.",
            )
        if len(swept) > MOST_DIMENSIONS:
            raise OptionError(
                list(swept)[-1],
                f"{len(swept)} parameters are swept, and the limit is {MOST_DIMENSIONS}. Fix some, or use cases.",
            )

    def settings(self, design: StudyDesign) -> Ints:
        """Return the number that each setting has in the design's full grid, in rising order."""
        numbers = np.zeros(1, np.int64)
        # A setting's number is linear in its values' positions, so it is a sum of one term for each group.
        for names in self.groups:
            places = np.zeros((len(self.listed[names[0]]), len(self.swept)), np.int64)
            for name in names:
                places[:, list(self.swept).index(name)] = positions(self.listed[name], self.swept[name])
            numbers = np.add.outer(numbers, np.unique(design.setting_numbers(places))).ravel()
        return np.sort(numbers)

    def paired_with(
        self, design: StudyDesign, settings: Ints, runs_with: list[list[tuple[list[str], list[int]]]]
    ) -> Bools:
        """Return a mask over (setting, estimator) of where `together` lets each estimator run.

        `runs_with` has each estimator's `Variant.runs_with`. If no option is paired with a parameter, the mask has one
        column, which stands for them all.
        """
        runs = np.ones((len(settings), len(runs_with) if any(runs_with) else 1), bool)
        for estimator, sets in enumerate(runs_with):
            for names, own_positions in sets:
                axes = [list(self.swept).index(name) for name in names]
                places = np.array([positions(self.listed[name], self.swept[name]) for name in names]).T
                indices = design.grid_indices(settings)[:, axes]
                runs[:, estimator] &= np.any([(indices == places[i]).all(axis=1) for i in own_positions], axis=0)
        return runs


def without_excluded(
    document: Document, rules: list[Any], design: StudyDesign, settings: Ints, runs: Bools
) -> tuple[Ints, Bools]:
    """Apply the rules under `exclude`. Return the settings that are left, and which estimators run at each.

    The second is a mask over (setting, estimator), as is `runs`, which says that before the rules. A setting is dropped
    if all its estimators are excluded.
    """
    for i, rule in enumerate(rules):
        with document.at("exclude", i):
            runs = runs & ~_match_rule(rule, design, settings)
    left = runs.any(axis=1)
    if not left.any():
        raise document.error(("exclude",), "every setting is excluded. Remove a rule.")
    return settings[left], np.broadcast_to(runs[left], (left.sum(), len(design.estimators)))


def _match_rule(rule: Any, design: StudyDesign, settings: Ints) -> Bools:
    """Return a mask over (setting, estimator) of where every entry of one rule under `exclude` holds.

    If the rule names no estimator or option, the mask has one column, which stands for them all.
    """
    if not isinstance(rule, Mapping) or not rule:
        raise OptionError("exclude", "each entry under exclude is a mapping, such as {theta: 0, beta3: [1, 2]}.")
    known = design.swept | (design.cases or {}) | {name: [value] for name, value in design.fixed.items()}
    options = [name for entry in design.estimators for each in entry.swept for name in (each, f"{entry.name}.{each}")]
    matching = np.ones((len(settings), 1), bool)
    for name, written in rule.items():
        if name in known:
            axis = name if name in design.swept or name in design.fixed else "case"
            is_labelled = name in (design.choices or {}) or (name == "case" and bool(design.cases))
            chosen = _match_values(name, expand(name, written).values, known[name], is_labelled=is_labelled)
            # A fixed parameter has one value, which stands for every setting.
            places = design.grid_indices(settings)[:, list(design.swept).index(axis)] if axis in design.swept else [0]
            matching = matching & chosen[places, None]
        elif name == "estimator":
            matching = matching & _match_estimators(written if isinstance(written, list | tuple) else [written], design)
        elif name in options:
            matching = matching & _match_option(name, written, design)
        else:
            choices = [*known, "estimator", *options]
            raise OptionError(name, f"unknown parameter or swept option {name!r}. {suggest(name, choices)}")
    return matching


def _match_values(name: str, values: list[Any], possible: list[Any], *, is_labelled: bool) -> Bools:
    """Return a mask of which of a parameter's `possible` values are among `values`. Refuse one that it never takes.

    Labels are compared as text, so that a rule may write the label "1" as 1. A word such as no stands for false,
    unless the parameter has it as text.
    """
    key = value_label if is_labelled else value_key
    keys = list(map(key, possible))
    values = [meaning(v) if is_word(v) and key(v) not in keys and key(meaning(v)) in keys else v for v in values]
    for value in values:
        if key(value) not in keys:
            raise OptionError(
                name, f"{name} never takes the value {value!r}. Choose from: {listing(distinct(possible))}."
            )
    return np.isin(keys, list(map(key, values)))


def _match_option(name: str, written: Any, design: StudyDesign) -> Bools:
    """Return a mask of the design's estimators that sweep an option, and have one of the values that are written."""
    values = {
        place: value
        for place, entry in enumerate(design.estimators)
        for option, value in entry.swept.items()
        if name in (option, f"{entry.name}.{option}")
    }
    possible = list(values.values())
    wanted = [written] if isinstance(written, list) and written in possible else expand(name, written).values
    matching = np.zeros(len(design.estimators), bool)
    matching[list(values)] = _match_values(name, wanted, possible, is_labelled=True)
    return matching


def _match_estimators(names: Any, design: StudyDesign) -> Bools:
    """Return a mask of the design's estimators that are named. A name without options stands for all its variants."""
    known = [text for entry in design.estimators for text in entry.names]
    for name in names:
        if name not in known:
            raise OptionError("estimator", f"the scenario has no estimator {name!r}. {suggest(name, known)}")
    return np.array([any(name in entry.names for name in names) for entry in design.estimators])
