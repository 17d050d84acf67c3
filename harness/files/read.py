"""The one way in for users' data files."""

from collections.abc import Collection, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa

from estimators.support.errors import InputError
from estimators.support.options import check, documented
from harness.files.cells import to_frame
from harness.files.delimited import read_delimited
from harness.files.header import chosen_columns
from harness.files.text import PathLike, require_file
from harness.options import DecimalMark, Reading, pick

_SIGNATURES = {"parquet": (b"PAR1",), "sav": (b"$FL2", b"$FL3"), "dta": (b"<stata_dta>",)}
_SIGNATURES["excel"] = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SUFFIXES = {f".{kind}": kind for kind in ("dta", "por", "sas7bdat", "sav", "parquet")} | {".xpt": "xport"}


def _kind(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(16)
    by_name = _SUFFIXES.get(path.suffix.lower(), "text")
    return next((kind for kind, marks in _SIGNATURES.items() if start.startswith(marks)), by_name)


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
        from harness.files.statistical import read_statistical

        frame = read_statistical(path, kind, wanted, encoding)
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return frame


@documented(pick(Reading))
def read_table(
    path: PathLike,
    columns: Sequence[str] = (),
    *,
    text: Sequence[str] = (),
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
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
    {options}

    Returns
    -------
    pandas.DataFrame
        Indexed by the file's row numbers, with value labels in ``attrs``, where `estimators.estimate` looks.
    """
    path = Path(path)
    require_file(path)
    kind = _kind(path)
    decimal = check("decimal", decimal, DecimalMark | None)
    try:
        if kind == "text":
            frame = to_frame(read_delimited(path, columns, text, encoding, decimal), text)
        elif kind == "excel":
            from harness.files.spreadsheet import read_spreadsheet

            frame = to_frame(read_spreadsheet(path, columns, sheet)._replace(decimal=decimal), text)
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
