"""Read a treatment or a binary outcome as 0 and 1.

Which value means yes is never guessed. Either the column makes it plain, as 0/1, true/false and yes/no do, or the user
names it with the option `treated` or `event`. A level's *code* is the text of its stored value. Its *label* is its
value label, or the code if it has none.
"""

from typing import Any

import numpy as np

from estimators.frames.columns import ColumnReader
from estimators.frames.labels import without_its_code
from estimators.frames.numbers import without_zero_decimals
from estimators.frames.text import name_key
from estimators.support.arrays import Floats
from estimators.support.errors import InputError, OptionError, listing

#: The words and codes that plainly mean yes (True) or no (False).
_MEANING = dict.fromkeys(["1", "true", "yes", "t", "y"], True) | dict.fromkeys(["0", "false", "no", "f", "n"], False)
#: Labels that suggest no. If the code 1 has one of them, it is still read as yes, but with a warning.
_NO = ("non", "nein", "não", "nee", "nej", "nie", "нет", "none", "control", "placebo", "untreated", "unexposed")
#: What "yes" is called in messages, for each option that can choose it.
_WHAT = {"treated": "treated", "event": "the event"}


def _comparable(value: Any) -> str:
    """Return text for comparing values, in which letter case is ignored and 1, 1.0 and 1,00 are the same."""
    return without_zero_decimals(name_key(value))


def _evident_meanings(labels: list[str], codes: list[str]) -> list[bool] | None:
    """Return whether each level means yes. Return None if neither labels nor codes say, or they disagree."""
    readings = {tuple(_MEANING[word] for word in words) for words in (labels, codes) if set(words) <= set(_MEANING)}
    return list(readings.pop()) if len(readings) == 1 else None


def _are_spellings(labels: list[str]) -> bool:
    """Return whether labels can be spellings of one answer, as N and No can. Two different initials cannot."""
    return any(len(label) > 1 or label.isdigit() for label in labels)


def read_binary(reader: ColumnReader, name: Any, chosen: Any, option: str) -> tuple[Floats, str]:
    """Return a column as 1 for yes, 0 for no and NaN where missing, and its coding, such as "Yes against No".

    Yes is the `chosen` value, given by its code or its label. If that is None, yes is 1, true or yes. `option` is the
    option that chooses the value, "treated" or "event". Raise an `InputError` unless the column has exactly two values,
    apart from different spellings of yes and no.
    """
    column = reader.categories(name)
    places, texts = reader.values(name).texts()
    rows = np.flatnonzero(column.codes >= 0)
    if not len(rows):
        raise InputError(f"{name!r} has no values. Choose another column.")
    occurring, firsts, counts = np.unique(column.codes[rows], return_index=True, return_counts=True)
    # Each of these lists has an entry for each level that occurs.
    levels = [column.levels[i] for i in occurring]
    labels = [_comparable(level) for level in levels]
    codes = [_comparable(text) for text in texts.iloc[places[rows[firsts]]]]
    words = list(map(without_its_code, labels))
    meanings = _evident_meanings(words if chosen is None else labels, codes)
    if meanings and len(set(meanings)) == 1 and len(set(codes)) == 2 and not _are_spellings(labels):
        meanings = None  # F and N, for a free lunch and none
    if meanings is None and len(set(codes)) > 2:
        # Point to the rarest level that is no word for yes or no.
        odd = min(range(len(levels)), key=lambda i: (labels[i] in _MEANING or codes[i] in _MEANING, counts[i]))
        raise reader.error(
            int(rows[firsts[odd]]),
            f"{name!r} is {levels[odd]!r} here, and has {len(levels):,} values ({listing(levels, most=5)}) where "
            "it must have two. Correct it, or declare it with the option missing.",
        )
    # A level's side is what it means if that is evident, and otherwise its code. `yes` is the side that becomes 1.
    sides: list[Any] = codes if meanings is None else meanings
    if len(set(sides)) == 1:
        raise InputError(f"{name!r} is {levels[0]!r} in every row. It must have two values.")
    yes: Any = True
    if chosen is not None:
        matches = [i for names in (codes, labels) for i, word in enumerate(names) if word == _comparable(chosen)]
        if not matches:
            raise OptionError(option, f"{name!r} never has the value {chosen!r}. Choose from: {listing(levels)}.")
        yes = sides[matches[0]]
    elif meanings is None:
        raise OptionError(
            option,
            f"{name!r} has the values {levels[0]!r} and {levels[-1]!r}. "
            f"Say which means {_WHAT[option]} with the option {option}.",
        )
    else:
        denials = [level for level, word, side in zip(levels, words, sides, strict=True) if side and word in _NO]
        if denials:
            reader.warn(
                f"{name}: {denials[0]!r} has the code 1, so it was taken as {_WHAT[option]}. If it is not, use the "
                f"option {option}."
            )
    values = np.full(len(column.levels) + 1, np.nan)  # the last is for the code -1
    values[occurring] = [side == yes for side in sides]
    names = [
        "/".join(level for level, side in zip(levels, sides, strict=True) if (side == yes) == want)
        for want in (True, False)
    ]
    return values[column.codes], " against ".join(names)
