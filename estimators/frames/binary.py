"""Read a treatment or a binary outcome as 0 and 1.

Which value means yes is never guessed. Either the column makes it plain, as 0/1, true/false and yes/no do, or the user
names it with the option `treated` or `event`. A level's *code* is the text of its stored value. Its *label* is its
value label, or the code if it has none.
"""

from typing import Any, NamedTuple

import numpy as np

from estimators.frames.column_warnings import warn_of_codes
from estimators.frames.columns import ColumnReader
from estimators.frames.labels import without_its_code
from estimators.frames.numbers import without_zero_decimals
from estimators.frames.text import name_key
from estimators.support.arrays import Bools, Floats
from estimators.support.errors import InputError, OptionError, listing

#: The words and codes that plainly mean yes (True) or no (False).
_MEANING = dict.fromkeys(["1", "true", "yes", "t", "y"], True) | dict.fromkeys(["0", "false", "no", "f", "n"], False)
#: Labels that suggest no. If the code 1 has one of them, it is still read as yes, but with a warning.
_NO = ("non", "nein", "não", "nee", "nej", "nie", "нет", "none", "control", "placebo", "untreated", "unexposed")
#: What "yes" is called in messages, for each option that can choose it.
_WHAT = {"treated": "treated", "event": "the event"}
MOST_VALUES = 30  # of an outcome of which one is the event; a column with more is an amount, and needs a threshold
_OF_SEVERAL = {
    "treated": "To compare two of them, give the option treated and the option control. To join some, use the option "
    "define",
    "event": "To count one of them against the rest, give the option event. For a threshold, use the option define",
}


class Coding(NamedTuple):
    """The names of the values that were read as yes, and of those that were read as no."""

    yes: str
    no: str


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


class Levels:
    """The values that occur in a column of categories. Each of its lists has an entry for each of them."""

    def __init__(self, reader: ColumnReader, name: Any) -> None:
        column = reader.categories(name)
        places, texts = reader.values(name).texts()
        rows = np.flatnonzero(column.codes >= 0)
        if not len(rows):
            raise InputError(f"{name!r} has no values. Choose another column.")
        self.name = name
        self._column = column
        self._occurring, firsts, self.counts = np.unique(column.codes[rows], return_index=True, return_counts=True)
        self.first_rows = rows[firsts]
        self.names = [column.levels[i] for i in self._occurring]
        self.labels = [_comparable(level) for level in self.names]
        self.codes = [_comparable(text) for text in texts.iloc[places[self.first_rows]]]

    def find(self, chosen: Any, option: str) -> int:
        """Return the place of the level with this code or label. If there is none, blame the `option` that chose it."""
        for words in (self.codes, self.labels):
            if _comparable(chosen) in words:
                return words.index(_comparable(chosen))
        shown = [
            repr(name) if code == label else f"{code} ({name})"
            for name, code, label in zip(self.names, self.codes, self.labels, strict=True)
        ]
        joining = " To join several, use the option define." if "," in str(chosen) else ""
        raise OptionError(
            option, f"{self.name!r} never has the value {chosen!r}. Choose from: {listing(shown)}.{joining}"
        )

    def spellings_of(self, place: int) -> Bools:
        """Return whether each level is this one, or another spelling of it, as Y is of Yes."""
        keys = [
            label[0] if label in _MEANING else f"code {code}"
            for label, code in zip(self.labels, self.codes, strict=True)
        ]
        return np.array([key == keys[place] for key in keys])

    def by_row(self, values: Any) -> Floats:
        """Return each row's entry in a list with one for each level, or NaN where the row has no level."""
        by_code = np.full(len(self._column.levels) + 1, np.nan)  # the last is for the code -1
        by_code[self._occurring] = values
        return by_code[self._column.codes]


def read_binary(reader: ColumnReader, name: Any, chosen: Any, option: str) -> tuple[Floats, Coding]:
    """Return a column as 1 for yes, 0 for no and NaN where missing, with the names of those values.

    Yes is the `chosen` value, given by its code or its label. If that is None, yes is 1, true or yes. `option` is the
    option that chooses the value, "treated" or "event". An event can be chosen from several values. Otherwise, raise an
    `InputError` unless the column has exactly two, apart from different spellings of yes and no.
    """
    levels = Levels(reader, name)
    words = list(map(without_its_code, levels.labels))
    meanings = _evident_meanings(words if chosen is None else levels.labels, levels.codes)
    count = len(set(levels.codes))
    if meanings and len(set(meanings)) == 1 and count == 2 and not _are_spellings(levels.labels):
        meanings = None  # F and N, for a free lunch and none
    if meanings is not None or count <= 2:
        is_yes = _one_of_two(reader, levels, meanings, chosen, option)
    elif option == "event" and chosen is not None and count <= MOST_VALUES:
        is_yes = levels.spellings_of(levels.find(chosen, option)).tolist()
        _warn_of_odd_levels(reader, levels)
    else:
        raise _too_many_values(reader, levels, option)
    yes, no = (
        "/".join(level for level, side in zip(levels.names, is_yes, strict=True) if side == want)
        for want in (True, False)
    )
    return levels.by_row(is_yes), Coding(yes, no)


def _warn_of_odd_levels(reader: ColumnReader, levels: Levels) -> None:
    """Warn of any of an outcome's several levels that is a number which looks like a code for missing."""
    column = reader.values(levels.name)
    places, _ = column.texts()
    codes = [column.codes[place] for place in places[levels.first_rows]]
    warn_of_codes(column, levels.by_row([np.nan if isinstance(code, str) else code for code in codes]), "a category")


def _too_many_values(reader: ColumnReader, levels: Levels, option: str) -> InputError:
    """Return the error for a column of over two values. It points to the rarest that is no word for yes or no."""
    is_usual = [label in _MEANING or code in _MEANING for label, code in zip(levels.labels, levels.codes, strict=True)]
    odd = min(range(len(levels.names)), key=lambda i: (is_usual[i], levels.counts[i]))
    return reader.error(
        int(levels.first_rows[odd]),
        f"{levels.name!r} is {levels.names[odd]!r} here, and has {len(levels.names):,} values "
        f"({listing(levels.names, most=5)}) where it must have two. If that is a slip, correct it, or declare it with "
        f"the option missing. {_OF_SEVERAL[option]}.",
    )


def _one_of_two(
    reader: ColumnReader, levels: Levels, meanings: list[bool] | None, chosen: Any, option: str
) -> list[bool]:
    """Return whether each level means yes, in a column of two values. `meanings` has that, if it is evident."""
    name = levels.name
    sides: list[Any] = levels.codes if meanings is None else meanings
    if len(set(sides)) == 1:
        raise InputError(f"{name!r} is {levels.names[0]!r} in every row. It must have two values.")
    if chosen is not None:
        yes = sides[levels.find(chosen, option)]
        return [side == yes for side in sides]
    if meanings is None:
        raise OptionError(
            option,
            f"{name!r} has the values {levels.names[0]!r} and {levels.names[-1]!r}. "
            f"Say which means {_WHAT[option]} with the option {option}.",
        )
    for level, label, is_yes in zip(levels.names, levels.labels, meanings, strict=True):
        if is_yes and without_its_code(label) in _NO:
            reader.warn(
                f"{name}: {level!r} has the code 1, so it was taken as {_WHAT[option]}. If it is not, use the "
                f"option {option}."
            )
    return meanings
