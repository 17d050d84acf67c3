"""Read SPSS, Stata and SAS files, with the library pyreadstat.

Values stay as their codes, and those that the file declares missing become NaN. Value labels go in the frame's
`attrs["value_labels"]`, as a mapping from code to label for each column. Files often misstate their encoding, so text
that the library cannot decode is read as bytes and decoded here.
"""

import codecs
import functools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat
from pandas.api import types

from estimators.support.errors import InputError
from estimators.support.messages import warn
from harness.files.encoding import FALLBACK_ENCODING
from harness.files.header import WantedColumns

#: An encoding that gives each byte as one character, for Python to decode. The library cannot be left to decode, as it
#: knows encodings by other names, and stops at one bad byte.
_BYTES = "ISO-8859-1"


class _Decoder:
    """A function that decodes text which was read with one character for each byte. Other values pass through.

    It uses the encoding given. With none, it tries UTF-8, even if the text was cut short within a character. Failing
    that, it uses Windows-1252 and sets `has_guessed`.
    """

    def __init__(self, encoding: str | None) -> None:
        self.encoding = encoding
        self.has_guessed = False

    def __call__(self, value: Any) -> Any:
        if not isinstance(value, str) or value.isascii():
            return value
        raw = value.encode(_BYTES)
        if self.encoding:
            return raw.decode(self.encoding, "replace")
        try:
            text = codecs.getincrementaldecoder("utf-8")().decode(raw)  # drops a last character that was cut short
            if not text.isascii():
                return text
        except UnicodeDecodeError:
            pass
        self.has_guessed = True
        return raw.decode(FALLBACK_ENCODING, "replace")


def _unchanged(value: Any) -> Any:
    return value


def _read_with_decoding(
    read: Callable[[dict[str, str], Callable[[Any], Any]], Any], path: Path, encoding: str | None
) -> Any:
    """Return `read(options, decode)`, where `options` are for the library and `decode` is for each text.

    With no `encoding`, the library first decodes as the file says. If that fails, or an encoding is given, the file is
    read as bytes and decoded by a `_Decoder`.
    """
    if not encoding:
        try:
            return read({}, _unchanged)
        except UnicodeDecodeError:
            pass
        except pyreadstat.ReadstatError as error:
            if not any(word in str(error) for word in ("encoding", "character set")):
                raise
    decoder = _Decoder(encoding)
    result = read({"encoding": _BYTES}, decoder)
    if decoder.has_guessed:
        warn(f"{path} has text that was read as Windows-1252. If names look wrong, use the option encoding.")
    return result


def _decode_labels(labels: dict[Any, Any], decode: Callable[[Any], Any]) -> dict[Any, Any]:
    """Decode the names, codes and labels in a mapping from names to value labels."""
    return {decode(name): {decode(code): decode(text) for code, text in each.items()} for name, each in labels.items()}


def _catalogue_labels(path: Path, formats_used: dict[str, str], encoding: str | None) -> dict[str, Any]:
    """Return the value labels of a SAS file's columns, given the name of the format that each uses.

    SAS keeps labels in a catalogue in the same folder, which has the data's name or is formats.sas7bcat. The result is
    empty if there is none, or, with a warning, if it cannot be read.
    """
    siblings = {file.name.lower(): file for file in path.parent.iterdir()}
    catalogue = siblings.get(f"{path.stem.lower()}.sas7bcat") or siblings.get("formats.sas7bcat")
    if catalogue is None:
        return {}

    def read(options: dict[str, Any], decode: Callable[[Any], Any]) -> dict[str, Any]:
        _, meta = pyreadstat.read_sas7bcat(str(catalogue), **options)
        return _decode_labels(meta.value_labels, decode)

    try:
        formats = _read_with_decoding(read, catalogue, encoding)
    except Exception as error:  # the library has several kinds
        warn(
            f"{catalogue} cannot be read ({error}), so the values have no labels. Coded columns are then numbers: list "
            "them with the option categorical, and their missing codes with the option missing."
        )
        return {}
    by_name = {_format_name(name): labels for name, labels in formats.items()}
    used = {column: _format_name(name) for column, name in formats_used.items() if name}
    return {column: by_name[name] for column, name in used.items() if name in by_name}


def _format_name(written: str) -> str:
    """Return the name of a SAS format, such as REGIONF for regionf8.2. Only a width can end in a digit."""
    return written.rstrip("0123456789.").upper()


def _impossible_date_error(path: Path, read: Callable[..., Any], columns: list[str]) -> InputError | None:
    """Return an error that points to a date outside the calendar, or None if none is found.

    It names the first column that fails when it is read alone, and that column's most extreme value.
    """
    for name in columns:
        try:
            read(usecols=[name])
        except (OverflowError, ValueError):
            table, _ = read(usecols=[name], disable_datetime_conversion=True, dates_as_pandas_datetime=False)
            values = table[name].astype(float)
            row = int(values.abs().idxmax())
            return InputError(
                f"{path}, row {row + 1}: {name!r} is a date, and its value {values[row]:.0f} is outside the calendar. "
                "Make it missing, or take away the column's date format."
            )
    return None


def read_statistical(path: Path, kind: str, wanted: WantedColumns, encoding: str | None) -> pd.DataFrame:
    """Read the wanted columns of an SPSS, Stata or SAS file, with their value labels.

    `kind` is the library's name for the format: "sav", "por", "dta", "sas7bdat" or "xport". The `encoding` is ignored
    for "por".
    """

    def read_with(options: dict[str, str], decode: Callable[[Any], Any]) -> pd.DataFrame:
        def read(**more: Any) -> Any:
            reader = functools.partial(getattr(pyreadstat, f"read_{kind}"), str(path), **options)
            with warnings.catch_warnings(action="ignore", category=FutureWarning):  # of pandas 2, about the library
                try:
                    return reader(**{"dates_as_pandas_datetime": True} | more)
                except pd.errors.OutOfBoundsDatetime:  # pandas 2 converts no date beyond the year 2262
                    return reader(**more)

        _, header = read(metadataonly=True)
        names = header.column_names
        columns = [names[i] for i in wanted.places([decode(name) for name in names])]
        try:
            table, meta = read(usecols=columns)
        except OverflowError as error:
            raise _impossible_date_error(path, read, columns) or error from None
        timed = [name for name in table if types.infer_dtype(table[name]) == "time"]
        if timed:  # the library made them times of day, which drops whole days and the sign
            amounts, _ = read(usecols=timed, disable_datetime_conversion=True, dates_as_pandas_datetime=False)
            for name in timed:
                table[name] = pd.to_timedelta(amounts[name].astype(float), unit="ms" if kind == "dta" else "s")
        frame: pd.DataFrame = table.rename(columns=decode)
        for name in frame:
            if types.infer_dtype(frame[name]) == "integer" and frame[name].dtype == object:  # Stata's, with gaps
                frame[name] = frame[name].astype(float)
            elif options and types.infer_dtype(frame[name]) == "string":
                frame[name] = frame[name].map({text: decode(text) for text in frame[name].dropna().unique()})
        frame.attrs["value_labels"] = _decode_labels(meta.variable_value_labels, decode)
        stored_as = meta.readstat_variable_types
        frame.attrs["single_precision"] = [decode(name) for name in table if stored_as.get(name) == "float"]
        if kind in ("sas7bdat", "xport"):
            formats = meta.original_variable_types | meta.variable_to_label
            used = {decode(name): decode(written) for name, written in formats.items()}
            frame.attrs["value_labels"] |= _catalogue_labels(path, used, encoding)
        return frame

    frame: pd.DataFrame = read_with({}, _unchanged) if kind == "por" else _read_with_decoding(read_with, path, encoding)
    return frame
