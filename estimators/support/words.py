"""The words that people write for true, false and nothing, such as no, Off, F and None.

YAML 1.2 and data files hold them as text, and Python takes any such text as true. Letter case plays no part.
"""

from collections.abc import Iterable
from typing import Any

#: Each word for true, with its opposite.
OPPOSITES = {"true": "false", "yes": "no", "on": "off", "t": "f", "y": "n"}
_NOTHING = ("none", "null", "nil", "na", "n/a", "nan")
_MEANINGS = dict.fromkeys(OPPOSITES, True) | dict.fromkeys(OPPOSITES.values(), False) | dict.fromkeys(_NOTHING)
#: These also name other things, as t does a distribution and NA a region.
_ALSO_NAMES = frozenset(["t", "f", "y", "n", "na"])


def is_word(value: Any) -> bool:
    """Return whether a value is text that is one of these words."""
    return isinstance(value, str) and value.strip().lower() in _MEANINGS


def meaning(word: str) -> bool | None:
    """Return the value that one of these words stands for."""
    return _MEANINGS[word.strip().lower()]


def is_also_a_name(word: str) -> bool:
    """Return whether one of these words is so short that it often names something else."""
    return word.strip().lower() in _ALSO_NAMES


def words_among(values: Iterable[Any]) -> list[str]:
    """Return the distinct words among the values of one parameter.

    Beside other text a short word is a name, as in [t, normal], and is left out.
    """
    texts = list(dict.fromkeys(value for value in values if isinstance(value, str)))
    has_other_text = not all(map(is_word, texts))
    return [text for text in texts if is_word(text) and not (has_other_text and is_also_a_name(text))]
