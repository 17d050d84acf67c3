"""Write tables as CSV or Parquet, and save the data sets that a process makes.

A spreadsheet runs a cell that starts with =, +, - or @ as a formula. So such text is escaped in CSV, and users' text
stays text when the file is opened.
"""

import pickle
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators.support.errors import InputError
from harness.files.paths import refuse_url, write_atomically

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def spreadsheet_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula. Numbers are left alone."""
    risky = isinstance(value, str) and value.lstrip("' ").startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(value)
    return f"'{value}" if risky else value


def original_text(value: str) -> str:
    """Undo `spreadsheet_text`: remove an apostrophe if it would have put one there."""
    return value[1:] if value.startswith("'") and spreadsheet_text(value[1:]) == value else value


def format_csv(frame: pd.DataFrame, *, header: bool = True) -> str:
    """Return a table as CSV text without its index. Every digit is kept, and text is escaped for spreadsheets."""
    frame = frame.copy()
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        frame[name] = frame[name].map({value: spreadsheet_text(value) for value in frame[name].unique()})
    return frame.rename(columns=spreadsheet_text).to_csv(index=False, header=header, lineterminator="\n")


def check_suffix(path: Path, *suffixes: str) -> None:
    """Raise an `InputError` if an output path is a URL, or ends in none of these suffixes."""
    refuse_url(path)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot tell what kind of file {path} should be. End its name in {' or '.join(suffixes)}.")


def write_table(parts: Iterable[pd.DataFrame], path: Path) -> Path:
    """Write consecutive parts of one table as CSV or Parquet, as the suffix says, and return the path.

    The parts are taken one at a time, so the table need not fit in memory.
    """
    check_suffix(path, ".csv", ".parquet")
    with write_atomically(path) as draft:
        if path.suffix.lower() == ".csv":
            with draft.open("w", encoding="utf-8", newline="") as file:
                file.writelines(format_csv(part, header=not number) for number, part in enumerate(parts))
        else:
            import pyarrow as pa
            import pyarrow.parquet as pq

            tables = (pa.Table.from_pandas(part, preserve_index=False) for part in parts)
            first = next(tables)
            with pq.ParquetWriter(draft, first.schema) as writer:
                writer.write_table(first)
                for table in tables:
                    writer.write_table(table)
    return path


def save_data(data: Any, path: Path) -> Path:
    """Save whatever a process returned, and return the path.

    With the suffix .pkl, any object is pickled. With .csv or .parquet, the data must be a table, or a mapping or
    sequence of columns, and otherwise an `InputError` is raised.
    """
    check_suffix(path, ".csv", ".parquet", ".pkl")
    if path.suffix.lower() == ".pkl":
        with write_atomically(path) as draft:
            draft.write_bytes(pickle.dumps(data))
        return path
    try:
        if isinstance(data, tuple | list) and all(np.ndim(part) == 1 for part in data):
            data = dict(enumerate(data))
        columns = {name: pd.Series(part) for name, part in data.items()} if isinstance(data, dict) else data
        table = pd.DataFrame(columns)
    except (ValueError, TypeError):
        raise InputError(f"the data ({type(data).__name__}) are not a table. Save them as .pkl.") from None
    return write_table([table.rename(columns=str)], path)
