"""Recognise rows below a table's header that are no data: more rows of header, and the header again.

Qualtrics writes each question's text under its name, and then a row of identifiers. People add a row of units. Files
that were joined end to end repeat all their top rows.
"""

from collections.abc import Sequence
from pathlib import Path

from estimators.frames.numbers import MISSING_NUMBER, holds_only_numbers
from estimators.frames.text import name_key
from estimators.support.errors import InputError
from estimators.support.messages import warn

_MOST_ROWS = 3  # of header, under the names


def count_further_rows(path: Path, rows: Sequence[Sequence[str]], header: int) -> int:
    """Return how many of the rows right under the header belong to it. `header` is its position among the first rows.

    Qualtrics' own mark settles that. Without it this is a guess, and gives a warning.
    """
    below = rows[header + 1 :]
    for count, row in enumerate(below[:_MOST_ROWS], 1):
        if any(cell.replace('"', "").replace("'", "").startswith("{ImportId:") for cell in row):
            return count
    for count in range(min(_MOST_ROWS, len(below) - 2), 0, -1):
        if all(_describes(row, below[count:]) for row in below[:count]):
            numbers = " and ".join(str(header + 2 + i) for i in range(count))
            example = next(cell for cell in below[0] if cell.strip())
            warn(
                f"{path}, row {numbers}: text such as {example[:40]!r} stands above columns of numbers, so it was "
                "taken as part of the header. If it is data, correct it."
            )
            return count
    return 0


def _describes(row: Sequence[str], data: Sequence[Sequence[str]]) -> bool:
    """Return whether a row describes the columns below it, and is not one of their rows.

    It does if it has only words, which their columns never have again, and enough of them stand above numbers.
    """
    filled = {i: cell.strip() for i, cell in enumerate(row) if cell.strip()}
    if any(map(holds_only_numbers, filled.values())):
        return False
    above_numbers = 0
    for i, cell in filled.items():
        column = {each[i].strip() for each in data if i < len(each)}
        values = [each for each in column if each.lower() not in MISSING_NUMBER]
        if cell in column and cell.lower() not in MISSING_NUMBER:
            return False
        above_numbers += cell.lower() not in MISSING_NUMBER and bool(values) and all(map(holds_only_numbers, values))
    return above_numbers >= (1 if len(filled) > 2 else 2)


class TopRows:
    """The rows of a table down to the end of its header, by which their repeats further down are known.

    `names` is the header, `others` are the rest of those rows, and `places` are the positions of the columns read.
    """

    def __init__(self, path: Path, names: Sequence[str], others: Sequence[Sequence[str]], places: list[int]) -> None:
        self.path = path
        self.whole = {_keys(row) for row in (names, *others)}
        self.names = {name_key(name) for name in names} - {""}
        is_telling = len(places) > 1 or len(names) == 1  # one cell of a longer row could equal its name by chance
        cut = (tuple(name_key(row[i]) if i < len(row) else "" for i in places) for row in (names, *others))
        self.cut = {row for row in cut if is_telling and any(row)}
        #: What the first of the columns read has in any row that may be a repeat.
        self.first_cells = {row[0] for row in self.cut} | self.names if self.cut else set()

    def includes(self, row: Sequence[str]) -> bool:
        """Return whether a whole row is one of these."""
        return _keys(row) in self.whole

    def repeats(self, cells: Sequence[str]) -> bool:
        """Return whether a row is one of these, given its cells in the columns read.

        Raise an `InputError` if it has the header's names in another order, as the rows below it would be misread.
        """
        keys = tuple(map(name_key, cells))
        if keys not in self.cut and len(set(keys)) == len(keys) > 1 and set(keys) <= self.names:
            raise InputError(
                f"{self.path} has its header again further down, with the columns in another order. Give the files "
                "one order of columns before you join them."
            )
        return keys in self.cut


def _keys(row: Sequence[str]) -> tuple[str, ...]:
    """Return the keys of a row's cells that are not empty."""
    return tuple(filter(None, map(name_key, row)))
