"""Find the header among the first rows of a sheet or a text file, below any title."""

from collections.abc import Collection, Sequence

from estimators.frames.numbers import holds_only_numbers
from estimators.frames.text import name_key

ROWS_SEARCHED = 50


def names_found(row: Sequence[str], wanted: Collection[str]) -> int:
    return len({name_key(cell) for cell in row} & {name_key(name) for name in wanted})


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


def chosen_columns(names: Sequence[str], wanted: Collection[str]) -> list[int]:
    """The places of the wanted columns. If one is not there, of all, so that the error can suggest a name."""
    keys = {name_key(name) for name in wanted}
    everything = not keys or not keys <= {name_key(name) for name in names}
    return [i for i, name in enumerate(names) if name.strip() and (everything or name_key(name) in keys)]
