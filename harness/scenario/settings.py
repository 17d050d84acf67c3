"""Which settings a scenario runs, and with which estimators. Work follows their number, not the size of the grid."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators.support.arrays import Bools, Ints
from estimators.support.errors import OptionError, listing, suggest
from harness.files.document import Document
from harness.scenario.grid import distinct, expand, refuse_repeats
from harness.store.design import StudyDesign
from harness.store.format import MOST_SETTINGS
from harness.values import positions, value_key, value_label

MOST_DIMENSIONS = 16


class Axes:
    """The swept parameters, in groups that vary together. Settings are every combination of the groups' rows."""

    def __init__(self, document: Document, listed: dict[str, list[Any]], together: list[Any]) -> None:
        self.listed = listed
        with document.at():
            sets = _linked(together, listed)
        linked = {name for names in sets for name in names}
        self.groups = sets + [[name] for name in listed if name not in linked]
        self.swept = {name: distinct(values) if name in linked else values for name, values in listed.items()}
        self.count = math.prod(len(listed[names[0]]) for names in self.groups)
        with document.at("parameters"):
            self._check_size()
            for name, values in self.swept.items():
                refuse_repeats(name, values)
        with document.at("together"):
            for names in sets:
                _check_rows(names, listed)

    def _check_size(self) -> None:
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
        """Their numbers, in rising order."""
        numbers = np.zeros(1, np.int64)
        for names in self.groups:
            places = np.zeros((len(self.listed[names[0]]), len(self.swept)), np.int64)
            for name in names:
                places[:, list(self.swept).index(name)] = positions(self.listed[name], self.swept[name])
            numbers = np.add.outer(numbers, design.setting_numbers(places)).ravel()
        return np.sort(numbers)


def _linked(together: list[Any], listed: Mapping[str, list[Any]]) -> list[list[str]]:
    sets = [together] if together and not any(isinstance(names, list) for names in together) else together
    linked = [name for names in sets for name in (names if isinstance(names, list) else [names])]
    for name in linked:
        if not isinstance(name, str) or name not in listed:
            raise OptionError("together", f"{name!r} is not a swept parameter. {suggest(name, listed)}")
    if len(set(linked)) < len(linked) or not all(isinstance(names, list) and len(names) > 1 for names in sets):
        raise OptionError("together", "write together as [[a, b], [c, d]], naming each parameter once.")
    return sets


def _check_rows(names: list[str], listed: Mapping[str, list[Any]]) -> None:
    if len({len(listed[name]) for name in names}) > 1:
        lengths = listing(f"{name} has {len(listed[name])}" for name in names)
        raise OptionError("together", f"parameters that vary together need equally many values: {lengths}.")
    refuse_repeats(f"({', '.join(names)})", [list(row) for row in zip(*(listed[name] for name in names), strict=True)])


def without_excluded(document: Document, rules: list[Any], design: StudyDesign, settings: Ints) -> tuple[Ints, Bools]:
    """The settings that are left, and for each of them the estimators."""
    runs = np.ones((len(settings), 1), bool)
    for i, rule in enumerate(rules):
        with document.at("exclude", i):
            runs = runs & ~_matching(rule, design, settings)
    if not (left := runs.any(axis=1)).any():
        raise document.error(("exclude",), "every setting is excluded. Remove a rule.")
    return settings[left], np.broadcast_to(runs[left], (left.sum(), len(design.estimators)))


def _matching(rule: Any, design: StudyDesign, settings: Ints) -> Bools:
    """Where every entry of one rule holds: over the settings and, if it names any, the estimators."""
    if not isinstance(rule, Mapping) or not rule:
        raise OptionError("exclude", "each entry under exclude is a mapping, such as {theta: 0, beta3: [1, 2]}.")
    known = design.swept | (design.cases or {}) | {name: [value] for name, value in design.fixed.items()}
    matching = np.ones((len(settings), 1), bool)
    for name, written in rule.items():
        if name in known:
            axis = name if name in design.swept or name in design.fixed else "case"
            is_labelled = name in (design.choices or {}) or (name == "case" and bool(design.cases))
            chosen = _among(name, expand(name, written)[0], known[name], is_labelled=is_labelled)
            places = design.places(settings)[:, list(design.swept).index(axis)] if axis in design.swept else [0]
            matching = matching & chosen[places, None]
        elif name == "estimator":
            matching = matching & _estimators(written if isinstance(written, list | tuple) else [written], design)
        else:
            raise OptionError(name, f"unknown parameter {name!r}. {suggest(name, [*known, 'estimator'])}")
    return matching


def _among(name: str, values: list[Any], have: list[Any], *, is_labelled: bool) -> Bools:
    key = value_label if is_labelled else value_key
    keys = list(map(key, have))
    for value in values:
        if key(value) not in keys:
            raise OptionError(name, f"{name} never takes the value {value!r}. Choose from: {listing(distinct(have))}.")
    return np.isin(keys, list(map(key, values)))


def _estimators(names: Any, design: StudyDesign) -> Bools:
    """A name without its swept options stands for all its variants."""
    known = [text for entry in design.estimators for text in (entry.name, entry.label)]
    for name in names:
        if name not in known:
            raise OptionError("estimator", f"the scenario has no estimator {name!r}. {suggest(name, known)}")
    return np.array([entry.name in names or entry.label in names for entry in design.estimators])
