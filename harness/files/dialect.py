"""Work out from its first lines how a CSV or similar file is written: its encoding, delimiter, header and decimal mark.

Each usual delimiter is tried on a sample of the lines, and the one that gives the most plausible table is chosen.
`delimited.py` then reads the whole file in that way.
"""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from estimators.frames.numbers import decimal_evidence, parse_numbers, shown_decimal_mark
from estimators.frames.text import TEXT, tidy
from estimators.support.errors import InputError
from harness.files.encoding import detect_encoding
from harness.files.header import ROWS_SEARCHED, count_names_found, find_header, is_wordy

_DELIMITERS = ",;\t|"
_SAMPLE_LINES = 500
_SAMPLE_CHARACTERS = 4_000_000


class Dialect(NamedTuple):
    """The way in which a delimited text file is written, with a sample of its rows."""

    encoding: str
    delimiter: str
    header: int  # the header's row, counted from 0
    names: list[str]  # the header's cells
    below: list[list[str]]  # the first rows below it that are not blank

    def decimal_mark(self, columns: list[int]) -> str | None:
        """Return the decimal mark that the columns at these positions show in the sample.

        Other columns do not count, as they may hold answers such as "1,3". The result is "point", "comma", "unknown" if
        either is as likely, or None if a point may be assumed. Only in a file with semicolons is a decimal comma in one
        column proof that 3.250 in another is over three thousand.
        """
        text = tidy(pd.Series([row[i] for row in self.below for i in columns if i < len(row)], dtype=TEXT))
        shown = [mark for mark, count in decimal_evidence(text).items() if count]
        if self.delimiter == ";":
            return shown_decimal_mark(text)
        if shown == ["comma"] and parse_numbers(text[~text.str.contains(",")], "unknown").ambiguous.any():
            return "unknown"
        return shown[0] if len(shown) == 1 else None


def _first_lines(path: Path, encoding: str) -> list[str]:
    """Return the first lines of a file. Raise an `InputError` if it is empty, binary, or one endless line."""
    with path.open(encoding=encoding, errors="replace", newline="") as file:
        sample = file.read(_SAMPLE_CHARACTERS).removeprefix("\ufeff")
    if not sample.strip():
        raise InputError(f"{path} is empty. Save the data with a header row.")
    if "\0" in sample[:2000]:
        raise InputError(f"{path} is not text, nor SPSS, Stata, SAS, Excel or Parquet. Save it as one of those.")
    if len(sample) >= _SAMPLE_CHARACTERS - 1 and not re.search("[\r\n]", sample):
        raise InputError(f"{path}, line 1: the limit is {_SAMPLE_CHARACTERS:,} characters. Save fewer columns.")
    return list(itertools.islice(io.StringIO(sample, newline=""), _SAMPLE_LINES + ROWS_SEARCHED))


def detect_dialect(path: Path, wanted: Collection[str], given_encoding: str | None) -> Dialect:
    """Work out how a text file is written. Its encoding is detected unless one is given.

    The best delimiter shows the `wanted` names, in a header of words, over rows of the same length. A first line such
    as Excel's "sep=;" decides the delimiter outright.
    """
    encoding = given_encoding or detect_encoding(path)
    lines = _first_lines(path, encoding)
    csv.field_size_limit(2**31 - 1)

    def read_with(delimiter: str) -> Dialect:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        header = find_header(rows, wanted)
        below = [row for row in rows[header + 1 :] if "".join(row).strip()]
        return Dialect(encoding=encoding, delimiter=delimiter, header=header, names=rows[header], below=below)

    def merit(dialect: Dialect) -> tuple[float, ...]:
        """Return a key that is greatest for the most plausible dialect. Its first entries count most."""
        names = dialect.names
        even = round(sum(len(row) == len(names) for row in dialect.below) / max(len(dialect.below), 1), 1)
        return count_names_found(names, wanted), len(names) > 1 and is_wordy(names), even, -dialect.header, len(names)

    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])
    best = max(map(read_with, declared[1] if declared else _DELIMITERS), key=merit)
    # Trailing delimiters can make the header longer or shorter than the usual row. If so, cut or pad it to match.
    usual = Counter(map(len, best.below)).most_common(1)[0][0] if best.below else len(best.names)
    only_trailing = not any("".join(row[min(usual, len(best.names)) :]).strip() for row in [best.names, *best.below])
    if not only_trailing:
        return best
    padded = [*best.names, *[""] * usual]
    return best._replace(names=padded[:usual])
