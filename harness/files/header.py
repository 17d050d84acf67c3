"""Find the header among the first rows of a sheet or a text file, below any title."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from estimators.frames.numbers import holds_only_numbers
from estimators.frames.text import find_column, name_key

ROWS_SEARCHED = 50


class Wanted(NamedTuple):
    """What a caller asks of a file."""

    columns: Collection[str] = ()  # all of them, if there is none or the file lacks one
    text: Collection[str] = ()  # identifiers, which stay text. If there is none, any column may be one
    required: Collection[str] = ()  # whose absence is an error, before any row is read
    verbatim: Collection[str] = ()  # in which the caller decides what words such as NA mean

    def is_text(self, name: str) -> bool:
        return name_key(name) in map(name_key, self.text)

    def is_verbatim(self, name: str) -> bool:
        return name_key(name) in map(name_key, self.verbatim)

    def places(self, names: Sequence[str]) -> list[int]:
        """Of the columns to read, in a header."""
        keys = [name_key(name) for name in names]
        there = set(keys)
        for name in self.required:
            if name_key(name) not in there:
                find_column(name, filter(str.strip, names), name)
        asked = {name_key(name) for name in self.columns}
        everything = not asked or not asked <= there - {""}
        return [i for i, key in enumerate(keys) if key and (everything or key in asked)]


def names_found(row: Sequence[str], wanted: Collection[str]) -> int:
    return len({name_key(cell) for cell in set(row)} & {name_key(name) for name in wanted})


def _filled(row: Sequence[str]) -> list[str]:
    return [cell for cell in row if cell.strip()]


def is_wordy(row: Sequence[str]) -> bool:
    cells = _filled(row)
    return 2 * sum(not holds_only_numbers(cell) for cell in cells) > len(cells)


def find_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> int:
    """The first row with most of the wanted names. Failing that, the first that is about as full as any."""
    rows = rows[:ROWS_SEARCHED]
    matches = [names_found(row, wanted) for row in rows]
    if max(matches) >= min(2, len(wanted) or 2):
        return matches.index(max(matches))
    widths = [len(_filled(row)) for row in rows]
    enough = min(max(widths), max(2, max(widths) - 1, 0.75 * max(widths)))
    return next(i for i, width in enumerate(widths) if width >= enough)
