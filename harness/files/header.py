"""Find the header among the first rows of a sheet or a text file, and the wanted columns in it.

People often put a title or blank rows above a table, so the header need not be the first row. Names are compared
without regard to letter case or extra spaces.
"""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from estimators.frames.numbers import holds_only_numbers
from estimators.frames.text import find_column, name_key, names_meant
from estimators.support.names import split_names

ROWS_SEARCHED = 50


class WantedColumns(NamedTuple):
    """The columns that a caller asks of a data file, and how they are to be read. By default, all are read."""

    columns: Collection[str] = ()  # those to read; all are read if this is empty, or if the file lacks one
    text: Collection[str] = ()  # identifiers, which stay text; if this is empty, any column may be one
    required: Collection[str] = ()  # those whose absence is an error, before any row is read
    verbatim: Collection[str] = ()  # those in which the caller decides what words such as NA mean
    all_as_text: bool = False  # whether every column stays text, for the caller to parse
    is_also_wanted: Callable[[str], bool] = lambda name: False  # picks further columns, which the file need not have

    def is_text(self, name: str) -> bool:
        """Return whether the column must stay text, as an identifier must."""
        return self.all_as_text or name_key(name) in map(name_key, [*self.text, *split_names(list(self.text))])

    def is_verbatim(self, name: str) -> bool:
        """Return whether the column must keep words such as NA, for the caller to interpret."""
        return name_key(name) in map(name_key, self.verbatim)

    def places(self, names: Sequence[str]) -> list[int]:
        """Return the positions in a header of the columns to read. A column with no name is never read.

        A name that the header lacks may be several, with commas between them. Raise an `OptionError` if a required
        column is absent.
        """
        keys = [name_key(name) for name in names]
        present = set(keys)
        for name in (each for given in self.required for each in names_meant(given, names)):
            if name_key(name) not in present:
                find_column(name, filter(str.strip, names), name)  # raises the error, with a suggestion
        asked = {name_key(name) for given in self.columns for name in names_meant(given, names)}
        everything = not asked or not asked <= present - {""}
        return [i for i, key in enumerate(keys) if key and (everything or key in asked or self.is_also_wanted(key))]


def count_names_found(row: Sequence[str], wanted: Collection[str]) -> int:
    """Count the wanted names that are among a row's cells."""
    return len({name_key(cell) for cell in set(row)} & {name_key(name) for name in wanted})


def _filled(row: Sequence[str]) -> list[str]:
    return [cell for cell in row if cell.strip()]


def is_wordy(row: Sequence[str]) -> bool:
    """Return whether most of a row's filled cells are words rather than numbers, as those of a header are."""
    cells = _filled(row)
    return 2 * sum(not holds_only_numbers(cell) for cell in cells) > len(cells)


def find_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> int:
    """Return the position of the header among the rows, from 0.

    It is the first row with the most wanted names, if it has at least two of them or the only one. Failing that, it is
    the first row that is about as full as any.
    """
    rows = rows[:ROWS_SEARCHED]
    matches = [count_names_found(row, wanted) for row in rows]
    if max(matches) >= min(2, len(wanted) or 2):
        return matches.index(max(matches))
    widths = [len(_filled(row)) for row in rows]
    enough = min(max(widths), max(2, max(widths) - 1, 0.75 * max(widths)))
    return next(i for i, width in enumerate(widths) if width >= enough)
