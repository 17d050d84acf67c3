"""Read a user's data file into a DataFrame, whatever its format.

This is the one way in for data files. It detects the format, unpacks an archive, hands the file to the reader of that
format, and turns each library's failure into an `InputError`. The frame's index is the file's row numbers, so that
later errors can name a row. Its `attrs` hold the `source`, the `decimal` mark, any `value_labels`, and the columns that
the file held in `single_precision`.
"""

import logging
import tempfile
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa

from estimators.support.errors import InputError, OptionError
from estimators.support.messages import LOGGER
from estimators.support.options import check, documented
from harness.files import archives
from harness.files.cells import to_frame
from harness.files.delimited import read_delimited
from harness.files.encoding import check_encoding
from harness.files.formats import detect_format
from harness.files.header import WantedColumns
from harness.files.paths import PathLike, require_file
from harness.options import DecimalMark, Reading, pick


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
        The file, or a zip or gzip archive that holds it.
    columns
        Read only these. They also help to find the header and the sheet.
    text
        Columns to keep as text, such as identifiers with leading zeros.
    {options}

    Returns
    -------
    pandas.DataFrame
        Indexed by the file's row numbers, with value labels in ``attrs``, where `estimators.estimate` looks.

    Examples
    --------
    >>> _ = Path("clinic.csv").write_text("Visits in May\\n\\nid;weight\\n007;61,5\\n008;70,25\\n")
    >>> harness.read_table("clinic.csv", ["id", "weight"], text=["id"]).to_dict("list")
    {'id': ['007', '008'], 'weight': [61.5, 70.25]}
    """
    return read_columns(path, WantedColumns(columns=columns, text=text), Reading(encoding, decimal, sheet))


def read_columns(path: PathLike, wanted: WantedColumns, reading: Reading) -> pd.DataFrame:
    """Read the wanted columns of a data file, as `read_table` does. Raise an `InputError` if it has no rows."""
    path = Path(path)
    require_file(path)
    check("decimal", reading.decimal, DecimalMark | None)
    check_encoding(reading.encoding)
    frame = _read(path, wanted, reading)
    if not len(frame):
        raise InputError(f"{path} has no rows of data. Check that it was saved in full.")
    frame.attrs["source"] = str(path)
    return frame


def _read(path: Path, wanted: WantedColumns, reading: Reading, *, is_unpacked: bool = False) -> pd.DataFrame:
    """Read a file or an archive, and turn any failure to parse it into an `InputError`.

    `is_unpacked` says that the file came out of an archive, and so may not be one itself.
    """
    kind = "zip"  # for the message if detection itself fails, which only a damaged zip makes it do
    try:
        kind = detect_format(path)
        if kind not in archives.FORMATS:
            return _read_format(path, kind, wanted, reading)
        with tempfile.TemporaryDirectory(prefix="gcomp-") as folder:
            if is_unpacked:
                detect_format(archives.unpack(path, kind, Path(folder)))  # raises a better error for an R file
                raise InputError(f"{path} is an archive too. Unpack it.")
            return _read_unpacked(archives.unpack(path, kind, Path(folder)), path, wanted, reading)
    except OptionError as error:
        raise InputError(f"{path}: {error}") from None
    except (InputError, PermissionError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        cause = str(error).rstrip(".")
        raise InputError(
            f"{path} cannot be read as {kind}: {cause}. Check that it is whole, or save it as CSV."
        ) from error


def _read_unpacked(file: Path, archive: Path, wanted: WantedColumns, reading: Reading) -> pd.DataFrame:
    """Read a file that came out of an archive. Errors and warnings name the archive, and not the temporary file."""

    def renamed(message: str) -> str:
        name = f"{archive} ({file.name})" if file.name != archive.name else str(archive)
        return message.replace(str(file), name).replace(str(file.parent), str(archive))

    def rename(record: logging.LogRecord) -> bool:
        record.msg = renamed(str(record.msg))
        return True

    LOGGER.addFilter(rename)
    try:
        return _read(file, wanted, reading, is_unpacked=True)
    except InputError as error:
        raise InputError(renamed(str(error))) from None
    finally:
        LOGGER.removeFilter(rename)


def _read_format(path: Path, kind: str, wanted: WantedColumns, reading: Reading) -> pd.DataFrame:
    """Read a file that is no archive with the reader for its format, `kind`."""
    if kind == "text":
        return to_frame(read_delimited(path, wanted, reading.encoding, reading.decimal), wanted)
    if kind in ("xlsx", "xls"):
        from harness.files.spreadsheet import read_spreadsheet

        return to_frame(read_spreadsheet(path, kind, wanted, reading), wanted)
    if kind == "parquet":
        frame = _read_parquet(path, wanted)
    else:
        from harness.files.statistical import read_statistical

        frame = read_statistical(path, kind, wanted, reading.encoding)
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    frame.attrs["decimal"] = reading.decimal
    return frame


def _read_parquet(path: Path, wanted: WantedColumns) -> pd.DataFrame:
    """Read the wanted columns of a Parquet file, keeping long integers exact and categorical columns categorical."""
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        names = file.schema_arrow.names
        table = file.read([names[i] for i in wanted.places(names)])
        described = (file.schema_arrow.pandas_metadata or {}).get("columns", [])
    whole = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}  # nullable, as floats would round them
    frame: pd.DataFrame = table.to_pandas(
        ignore_metadata=True, date_as_object=False, split_blocks=True, self_destruct=True, types_mapper=whole.get
    )
    for entry in described:
        if entry["pandas_type"] == "categorical" and entry["name"] in frame:
            frame[entry["name"]] = frame[entry["name"]].astype("category")
    return frame
