"""Work out from its first lines how a CSV or similar file is written: its encoding, delimiter, header and decimal mark.

Each usual delimiter is tried on a sample of the lines, and the one that gives the most plausible table is chosen.
`delimited.py` then reads the whole file in that way.
"""

import csv
import io
import itertools
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from estimators.frames.numbers import holds_lists, holds_only_numbers, parse_numbers, shown_decimal_marks
from estimators.frames.text import TEXT, tidy
from estimators.support.errors import InputError
from estimators.support.messages import warn
from harness.files.encoding import detect_encoding
from harness.files.further_headers import count_further_rows
from harness.files.header import ROWS_SEARCHED, WantedColumns, count_names_found, find_header, is_wordy

_DELIMITERS = ",;\t|"
_SAMPLE_LINES = 500
_SAMPLE_CHARACTERS = 4_000_000


class Dialect(NamedTuple):
    """The way in which a delimited text file is written, with a sample of its rows."""

    encoding: str
    delimiter: str
    header: int  # the header's row, counted from 0
    names: list[str]  # the header's cells
    rows: list[list[str]]  # the file's first rows
    further: int = 0  # how many rows under the header are part of it

    @property
    def top(self) -> int:
        """The number of rows above the data."""
        return self.header + 1 + self.further

    @property
    def below(self) -> list[list[str]]:
        """The first rows of data that are not blank."""
        return [row for row in self.rows[self.top :] if "".join(row).strip()]

    def decimal_mark(self, columns: list[int]) -> str | None:
        """Return the decimal mark that the columns at these positions show in the sample.

        The result is "point", "comma", "unknown" if either is as likely, or None if a point may be assumed. Other
        columns count only by their points, in a file with commas between its cells, to settle that "1,3" is a list of
        answers. Only in a file with semicolons is a decimal comma in one column proof that 3.250 in another is over
        three thousand.
        """
        below = self.below
        cells = [list({row[i] for row in below if i < len(row)}) for i in columns]
        texts = [tidy(pd.Series(each, dtype=TEXT)) for each in cells if re.search("[.,]", "".join(each))]
        if self.delimiter == "," and any(holds_lists(text, "point") for text in texts):
            texts.append(tidy(pd.Series([cell for row in below for cell in row if "," not in cell], dtype=TEXT)))
        shown = shown_decimal_marks(texts, expects_commas=self.delimiter == ";")
        if self.delimiter == ";":
            return shown[0] if len(shown) == 1 else "unknown"
        if shown == ["comma"] and any(parse_numbers(t[~t.str.contains(",")], "unknown").ambiguous.any() for t in texts):
            return "unknown"
        return shown[0] if len(shown) == 1 else None


def with_doubled_quotes(text: str, delimiter: str) -> str:
    """Return text in which a quote inside a cell is doubled. Among spaces, R's `write.table` escapes it instead."""
    return text.replace('\\"', '""') if delimiter == " " else text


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


def detect_dialect(path: Path, wanted: WantedColumns, given_encoding: str | None) -> Dialect:
    """Work out how a text file is written. Its encoding is detected unless one is given.

    The best delimiter shows the `wanted` names, in a header of words, over rows of the same length. A first line such
    as Excel's "sep=;" decides the delimiter outright.
    """
    encoding = given_encoding or detect_encoding(path)
    lines = _first_lines(path, encoding)
    csv.field_size_limit(2**31 - 1)

    def read_with(delimiter: str) -> Dialect:
        usual = (with_doubled_quotes(line, delimiter) for line in lines)
        rows = list(csv.reader(usual, delimiter=delimiter, skipinitialspace=True))
        header = find_header(rows, wanted.columns)
        if header and not is_wordy(rows[header]) and len(rows[header - 1]) == len(rows[header]) - 1 > 0:
            header -= 1  # a header with no cell for the row names can seem too short
        return Dialect(encoding=encoding, delimiter=delimiter, header=header, names=rows[header], rows=rows)

    def merit(dialect: Dialect) -> tuple[float, ...]:
        """Return a key that is greatest for the most plausible dialect. Its first entries count most."""
        names = dialect.names
        below = dialect.below
        even = round(sum(len(row) - len(names) in (0, 1) for row in below) / max(len(below), 1), 1)
        found = count_names_found(names, wanted.columns)
        return found, len(names) > 1 and is_wordy(names), even, -dialect.header, len(names)

    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])
    candidates = [*map(read_with, declared[1] if declared else _DELIMITERS)]
    if not declared:
        candidates = [*filter(_is_spaced_table, [read_with(" ")]), *candidates]
    best = max(candidates, key=merit)
    if not wanted.all_as_text:  # nothing then shows which columns are meant as numbers
        best = best._replace(further=count_further_rows(path, best.rows, best.header))
    return _with_usual_length(best, path, lines)


def _is_spaced_table(dialect: Dialect) -> bool:
    """Return whether spaces are a plausible delimiter, as R's `write.table` has them. Ordinary text has spaces too."""
    has_numbers = any(holds_only_numbers(cell) for row in dialect.below for cell in row)
    is_table = len(dialect.names) > 1 or all(len(row) == 2 and row[0].isdigit() for row in dialect.below)
    return has_numbers and is_table and not set(_DELIMITERS) & set("".join(dialect.names))


def _with_usual_length(dialect: Dialect, path: Path, lines: list[str]) -> Dialect:
    """Make the header as long as the usual row, if they differ by trailing delimiters or by R's row names.

    Row names are taken for certain if they are in quotes. Otherwise the header might lack its last name, so there is a
    warning. Among commas the extra cell might also come from a decimal comma, which is an `InputError`.
    """
    names = dialect.names
    below = [row for row in dialect.below if row != names]
    usual = Counter(map(len, below)).most_common(1)[0][0] if below else len(names)
    if not any("".join(row[min(usual, len(names)) :]).strip() for row in [names, *below]):
        return dialect._replace(names=[*names, *[""] * usual][:usual])
    if usual != len(names) + 1 or any(len(row) == len(names) for row in below):
        return dialect
    firsts = [row[0] for row in itertools.takewhile(names.__ne__, dialect.below)]  # a joined file starts them again
    are_quoted = any(line.startswith(f'"{below[0][0]}"{dialect.delimiter}') for line in lines)
    fact = f"{path}: every row has one more cell than the header."
    if len(set(firsts)) < len(firsts) or (dialect.delimiter == "," and not are_quoted):
        raise InputError(
            f"{fact} If the first are row names, as R's write.table gives, write it with row.names = FALSE. Otherwise "
            f"add the missing name, or quote cells that hold {dialect.delimiter!r}."
        )
    if not are_quoted:
        warn(f"{fact} The first were taken for row names, as R takes them. If they are not, add the missing name.")
    return dialect._replace(names=["", *names])
