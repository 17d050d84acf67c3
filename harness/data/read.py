"""The one way in for users' data files."""

import contextlib
import logging
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from estimators.errors import InputError
from estimators.frames.text import MISSING, distinct_text, name_key, parse_numbers, tidy
from estimators.validation import check
from harness.data.delimited import Cells, read_delimited
from harness.data.header import chosen_columns
from harness.files import PathLike, require_file

log = logging.getLogger("gcomp")

_SIGNATURES = {
    b"PAR1": "parquet",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    b"PK\x03\x04": "excel",
    b"\xd0\xcf\x11\xe0": "excel",
}
_SUFFIXES = {
    ".dta": "dta",
    ".por": "por",
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
    ".sav": "sav",
    ".parquet": "parquet",
}


def _kind(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(16)
    return next(
        (kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)),
        _SUFFIXES.get(path.suffix.lower(), "text"),
    )


def _plain_numbers(column: Any, decimal: str | None) -> Any:
    """The quick way, for a column that is written cleanly."""
    if decimal in ("comma", "unknown") and pc.any(pc.match_substring(column, ".")).as_py():
        return None
    text = pc.replace_substring(column, ",", ".") if decimal == "comma" else column
    text = pc.if_else(pc.equal(text, "NA"), None, text) if pc.any(pc.equal(text, "NA")).as_py() else text
    with contextlib.suppress(pa.ArrowInvalid):
        numbers = pc.cast(text, pa.float64()).to_numpy()
        if np.array_equal(numbers, np.floor(numbers)):
            with contextlib.suppress(pa.ArrowInvalid):
                return pc.cast(text, pa.int64()).to_numpy()
        return numbers
    return None


def _typed(column: Any, decimal: str | None, as_text: bool) -> Any:
    """Numbers if all the cells are, and otherwise tidy text, for the analysis to judge."""
    if not pa.types.is_string(column.type):
        return column.to_numpy()
    if not as_text and (numbers := _plain_numbers(column, decimal)) is not None:
        return numbers
    codes, texts = distinct_text(pd.Series(column.to_pandas(), dtype="str"))
    if not as_text:
        parsed = parse_numbers(texts, decimal)
        if not (parsed.stray | parsed.ambiguous).any() and not np.isnan(parsed.values).all():
            return parsed.values[codes]
    return texts.mask(texts.str.lower().isin(MISSING) & (not as_text or texts == "")).array.take(codes)


def _may_be_identifiers(column: Any, typed: Any) -> bool:
    """Whether making numbers of a column would merge cells such as 1.1 and 1.10, or round long ones."""
    if not isinstance(typed, np.ndarray) or typed.dtype.kind not in "if":
        return False
    texts = pc.utf8_trim_whitespace(column.filter(~np.isnan(typed)))
    return bool(pc.count_distinct(texts).as_py() > len(pd.unique(typed[~np.isnan(typed)])))


def _frame(cells: Cells, decimal: str | None, text: Collection[str]) -> pd.DataFrame:
    decimal, keys = decimal or cells.decimal, {name_key(name) for name in text}
    blank = np.ones(len(cells.rows), bool)
    for column in cells.columns:
        if blank.any():
            blank &= pc.fill_null(pc.equal(pc.utf8_trim_whitespace(column.cast(pa.string())), ""), True).to_numpy()
    names, typed = tidy(pd.Series(cells.names, dtype="str")).tolist(), {}
    for place, name in enumerate(names):
        column = cells.columns.pop(0)  # so that its text is freed
        column = column.filter(~blank) if blank.any() else column
        typed[place] = _typed(column, decimal, name_key(name) in keys)
        if not text and _may_be_identifiers(column, typed[place]):
            typed[place] = _typed(column, decimal, as_text=True)
    frame = pd.DataFrame(typed, index=cells.rows[~blank], copy=False).set_axis(names, axis="columns")
    frame.attrs["decimal"] = decimal
    for note in cells.notes:
        log.warning(note)
    return frame


def _read_typed(path: Path, kind: str, wanted: Collection[str], encoding: str | None) -> pd.DataFrame:
    if kind == "parquet":
        import pyarrow.parquet as pq

        file = pq.ParquetFile(path)
        names = file.schema_arrow.names
        table = file.read([names[i] for i in chosen_columns(names, wanted)])
        described = (file.schema_arrow.pandas_metadata or {}).get("columns", [])
        whole = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}  # which floats would round
        frame: pd.DataFrame = table.to_pandas(
            ignore_metadata=True, date_as_object=False, split_blocks=True, self_destruct=True, types_mapper=whole.get
        )
        for entry in described:
            if entry["pandas_type"] == "categorical" and entry["name"] in frame:
                frame[entry["name"]] = frame[entry["name"]].astype("category")
    else:
        from harness.data.statistical import read_statistical

        frame = read_statistical(path, kind, wanted, encoding)
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return frame


def read_table(
    path: PathLike,
    columns: Sequence[str] = (),
    *,
    text: Sequence[str] = (),
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, SPSS, Stata, SAS, Excel or Parquet file, as people really save them.

    Parameters
    ----------
    path
        The file.
    columns
        Read only these. They also help to find the header and the sheet.
    text
        Columns to keep as text, such as identifiers with leading zeros.
    encoding, decimal, sheet
        Needed only where the file does not show them.

    Returns
    -------
    pandas.DataFrame
        Indexed by the file's row numbers, with value labels in ``attrs``, where `estimators.estimate` looks.
    """
    path = Path(path)
    require_file(path)
    kind, decimal = _kind(path), check("decimal", decimal, Literal["point", "comma"] | None)
    try:
        if kind == "text":
            frame = _frame(read_delimited(path, columns, encoding), decimal, text)
        elif kind == "excel":
            from harness.data.spreadsheet import read_spreadsheet

            frame = _frame(read_spreadsheet(path, columns, sheet), decimal, text)
        else:
            frame = _read_typed(path, kind, columns, encoding)
            frame.attrs["decimal"] = decimal
    except (InputError, PermissionError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"{path} cannot be read as {kind}: {error}. Check that it is whole, or save it as CSV."
        ) from error
    if not len(frame):
        raise InputError(f"{path} has no rows of data. Check that it was saved in full.")
    frame.attrs["source"] = str(path)
    return frame
