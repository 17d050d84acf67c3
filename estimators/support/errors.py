"""The errors that users are meant to read, and some phrases that their messages share."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class InputError(ValueError):
    """The input cannot be used. The message gives the place, the cause and the remedy."""


class OptionError(InputError):
    """Bad input that is the fault of one named option, so that a file reader can point at its line."""

    def __init__(self, option: str, message: str) -> None:
        super().__init__(option, message)
        self.option = option

    def __str__(self) -> str:
        return str(self.args[1])


class EstimationError(InputError):
    """This data set cannot give the estimate that was asked for."""


class GroupError(EstimationError):
    """One group of clusters cannot give the estimate. `group` is its number, counted from 0."""

    def __init__(self, group: int, message: str) -> None:
        super().__init__(group, message)
        self.group = group

    def __str__(self) -> str:
        return str(self.args[1])


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, and count those beyond the first `most`."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def joined(names: Sequence[str]) -> str:
    """Return one or more names in the form "a, b and c"."""
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def counted(number: int, noun: str) -> str:
    """Return a count with its noun, such as '1 row' or '1,200 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggest(word: object, choices: Iterable[object]) -> str:
    """Return the remedy for an unknown name: a sentence that offers the nearest known one, or else all of them."""
    known = {str(choice).casefold(): str(choice) for choice in choices}
    close = get_close_matches(str(word).casefold(), known, n=1)
    if close:
        return f"Did you mean {known[close[0]]!r}?"
    return f"Choose from: {listing(known.values(), most=30)}." if known else "There is none to choose from."
