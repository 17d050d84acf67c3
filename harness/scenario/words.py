"""Read words such as no, Off, F and None as the author of a scenario means them.

Such a word becomes true, false or None where the function that takes it shows that it wants one of those. Elsewhere it
stays text, which Python takes as true, so the author is warned where that is unlikely to be meant. So it is with a
number in quotes, which Python would repeat where it should multiply, and which equals no number.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from estimators.support.errors import OptionError, listing
from estimators.support.words import is_also_a_name, is_word, meaning, words_among
from harness.scenario.sweeps import has_choices
from harness.usercode.expectations import Expectation

_NUMBER = r"\s*[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?\s*"  # with no leading zero, as a code may have


class WordReader:
    """A reader of the values that a scenario gives to some of its author's functions. It adds to `warnings`."""

    def __init__(self, functions: Sequence[Callable[..., Any]], warnings: list[str], owner: str = "") -> None:
        self.functions = functions
        self.warnings = warnings
        self.owner = owner  # begins each warning

    def entry(self, name: str, written: Any) -> Any:
        """Return what is written for one parameter or option, in the same form but with its words read."""
        if has_choices(written) and isinstance(written["choices"], Mapping):
            choices = written["choices"]
            return {"choices": dict(zip(choices, self.values(name, list(choices.values())), strict=True))}
        if isinstance(written, Mapping) and list(written) == ["value"]:
            return {"value": self.values(name, [written["value"]])[0]}
        if isinstance(written, np.ndarray) and written.dtype.kind in "UO":
            written = written.tolist()
        if isinstance(written, list | tuple):
            return self.values(name, list(written))
        return self.values(name, [written])[0] if isinstance(written, str) else written

    def values(self, name: str, values: list[Any]) -> list[Any]:
        """Return all the values of one parameter or option, with its words read.

        Raise an `OptionError` if a word could mean either false or None.
        """
        words = words_among(values)
        if not self.functions or not any(isinstance(value, str) or _holds_words(value) for value in values):
            return values
        expected = Expectation.of(self.functions, name)
        read = {word: _read_word(name, word, words, expected) for word in words}
        values = [read.get(value, value) if isinstance(value, str) else value for value in values]
        if expected.holds_switches:
            values = [_with_switches(value) if _holds_words(value) else value for value in values]
        kept = _text_for_a_switch(values, expected) or (
            words_among(values) if _is_unlikely_text(values, expected) else []
        )
        if kept:
            self.warnings.append(
                f"{self.owner}{name} is passed as the text {listing(map(repr, kept))}, and Python takes any text as "
                f"true. For a switch write true or false, and for None write null. If text is meant, annotate the "
                f"argument as {name}: str."
            )
        numbers = _numbers_in_quotes(values, expected)
        if numbers and not kept:
            self.warnings.append(
                f"{self.owner}{name} is passed as the text {listing(map(repr, numbers))}, and not as a number. Remove "
                f"the quotes. If text is meant, annotate the argument as {name}: str."
            )
        return values


def _read_word(name: str, word: str, words: list[str], expected: Expectation) -> Any:
    """Return what one of a parameter's `words` stands for, which may be its own text."""
    value = meaning(word)
    if expected.takes_as_text(word):
        return word
    if expected.may_be_none if value is None else expected.is_switch:
        return value
    is_lone_letter = len(words) == 1 and word in ("t", "f", "y", "n", "Y", "N")  # such as the name of a column
    if expected.is_annotated_as_text or not (expected.is_switch or expected.may_be_none) or is_lone_letter:
        return word
    if value is not None and any(map(meaning, words)):  # an argument that is None by default can be a switch too
        return value
    wanted = "true or false" if value is None else "null for None, or false"
    raise OptionError(
        name,
        f"{name} is {word!r}, which Python would take as true. Write {wanted}. If text is meant, annotate the argument "
        f"as {name}: str.",
    )


def _holds_words(value: Any) -> bool:
    """Return whether a value is a list or a mapping that holds a word for true or false."""
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
    return any(is_word(item) and meaning(item) is not None for item in items)


def _with_switches(value: Any) -> Any:
    """Return a list or a mapping with true and false in place of the words for them."""

    def read(item: Any) -> Any:
        return meaning(item) if is_word(item) else item

    return {key: read(item) for key, item in value.items()} if isinstance(value, dict) else list(map(read, value))


def _text_for_a_switch(values: list[Any], expected: Expectation) -> list[str]:
    """Return the texts, such as Nein or a misspelt word, that would reach a switch whose function names no text."""
    if not expected.is_switch or expected.is_annotated_as_text or expected.texts:
        return []
    return list(dict.fromkeys(value for value in values if isinstance(value, str)))


def _is_unlikely_text(values: list[Any], expected: Expectation) -> bool:
    """Return whether words that are left as text deserve a warning.

    They do if a whole sweep is such words. Otherwise they do if they are all the text that there is, one of them would
    be false or None, and the function names no text for this argument. A lone "none" is too usual a name for that.
    """
    words = words_among(values)
    if not words or expected.is_annotated_as_text:
        return False
    if len(values) > 1 and all(is_word(value) or value is None or isinstance(value, bool) for value in values):
        return True
    suspect = [word for word in words if not meaning(word) and (word != "none" or len(values) > 1)]
    suspect = [word for word in suspect if word == "F" or not is_also_a_name(word)]
    return bool(suspect) and not expected.texts and all(is_word(value) for value in values if isinstance(value, str))


def _numbers_in_quotes(values: list[Any], expected: Expectation) -> list[str]:
    """Return the texts among the values, if all of them are numbers and the function shows no wish for text."""
    texts = list(dict.fromkeys(value for value in values if isinstance(value, str)))
    if expected.is_annotated_as_text or expected.texts or not all(re.fullmatch(_NUMBER, text) for text in texts):
        return []
    return texts
