"""Find stored results that were computed from a word such as no or None, where false or None was meant.

Releases 1.0 and 1.1 passed every such word to the user's function as text, which Python takes as true. A later run does
so only where the function shows no wish for a switch, or for None. It lists those arguments in the store's attribute
`given_as_text`, so that a summary need not doubt them.
"""

import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from estimators.support.errors import listing
from estimators.support.words import is_also_a_name, is_word, meaning, words_among
from harness.store.design import StudyDesign
from harness.store.format import IMPORTED
from harness.values import object_digest, value_key

GIVEN_AS_TEXT = "given_as_text"


class Argument(NamedTuple):
    """A parameter, or an option of an estimator that is a user's function."""

    name: str
    estimator: str = ""  # empty for a parameter

    def __str__(self) -> str:
        return f"{self.name} of {self.estimator}" if self.estimator else self.name


def _values_by_argument(design: StudyDesign) -> dict[Argument, list[Any]]:
    """Return the values that the user's functions were given, with those of choices in place of their labels."""
    listed = {name: [value] for name, value in design.fixed.items()} | design.swept | (design.cases or {})
    for name, meanings in (design.choices or {}).items():
        listed[name] = [json.loads(key) for key in meanings.values() if not object_digest(key)]
    if design.cases:
        del listed["case"]
    values = {Argument(name): each for name, each in listed.items()}
    for entry in design.estimators:
        for option, value in entry.options.items() if entry.function else ():
            values.setdefault(Argument(option, entry.name), []).append(value)
    return values


def _items(values: list[Any]) -> Iterator[Any]:
    """Yield the values, with the items of any list or mapping in its place."""
    for value in values:
        yield from value.values() if isinstance(value, dict) else value if isinstance(value, list) else [value]


def given_as_text(design: StudyDesign) -> list[str]:
    """Return the arguments to which a design gives a word for false or nothing as text."""
    values = _values_by_argument(design)
    return [str(argument) for argument in values if not all(map(meaning, words_among(values[argument])))]


def corrected_words(old: StudyDesign, new: StudyDesign) -> dict[Argument, list[str]]:
    """Return the words that a store's design has as text, where the scenario's now has a switch or None instead."""
    now = _values_by_argument(new)
    corrected = {}
    for argument, before in _values_by_argument(old).items():
        present = list(_items(now.get(argument, [])))
        has_switch = any(isinstance(value, bool) for value in present)
        dropped = [word for word in words_among(_items(before)) if word not in present]
        words = [word for word in dropped if has_switch or (None in present and not meaning(word))]
        if words:
            corrected[argument] = words
    return corrected


def with_true_for_words(design: StudyDesign, arguments: Collection[Argument]) -> StudyDesign:
    """Return a store's design with true in place of the words for it, which Python took as true all along."""

    def read(name: str, value: Any, estimator: str = "") -> Any:
        if Argument(name, estimator) not in arguments:
            return value
        if isinstance(value, list):
            return [read(name, item, estimator) for item in value]
        if isinstance(value, dict):
            return {key: read(name, item, estimator) for key, item in value.items()}
        return True if is_word(value) and meaning(value) else value

    def read_all(values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: each if name in choices else read(name, each) for name, each in values.items()}

    choices = {
        name: {
            label: key if object_digest(key) else value_key(read(name, json.loads(key))) for label, key in each.items()
        }
        for name, each in (design.choices or {}).items()
    }
    estimators = [
        replace(entry, options={option: read(option, value, entry.name) for option, value in entry.options.items()})
        for entry in design.estimators
    ]
    cases = design.cases and read_all(design.cases)
    fixed = read_all(design.fixed)
    swept = read_all(design.swept)
    return replace(design, fixed=fixed, swept=swept, cases=cases, choices=choices or None, estimators=estimators)


def warnings_of_words(design: StudyDesign, attributes: Mapping[str, Any], estimators: Collection[str]) -> list[str]:
    """Return a warning for each argument that an earlier release may have been wrong to give a word as text.

    A parameter's default settles that, if the store has it. `estimators` are the names of those that are shown.
    """
    if design.process_digest == IMPORTED:
        return []
    warnings = []
    for argument, values in _values_by_argument(design).items():
        if str(argument) in attributes.get(GIVEN_AS_TEXT, ()) or argument.estimator not in ("", *estimators):
            continue
        words = [word for word in words_among(values) if not meaning(word)]
        default = ... if argument.estimator else design.defaults.get(argument.name, ...)
        if not (default is None or isinstance(default, bool)):  # nothing shows what the function wants
            is_sweep = len(words_among(values)) > 1
            words = [word for word in words if word != "none" and (is_sweep or word == "F" or not is_also_a_name(word))]
        if words and not isinstance(default, str):
            warnings.append(
                f"{argument} was passed as the text {listing(map(repr, words))}, which Python takes as true. If false "
                "or None was meant, these results are wrong. Run the scenario again, which checks that."
            )
    return warnings
