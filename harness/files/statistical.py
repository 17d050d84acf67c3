"""SPSS, Stata and SAS files. Values stay as codes, user-missing ones become NaN, and labels go in `attrs`."""

import codecs
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat
from pandas.api import types

from estimators.support.errors import InputError
from estimators.support.messages import warn
from harness.files.header import Wanted
from harness.files.text import FALLBACK_ENCODING

#: Gives each byte as one character, for Python to decode. The library knows other names, and stops at one bad byte.
_BYTES = "ISO-8859-1"


class _Decoder:
    """Text in the encoding given; or else in UTF-8, even if cut short, and failing that in Windows-1252."""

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
            if not (text := codecs.getincrementaldecoder("utf-8")().decode(raw)).isascii():
                return text
        except UnicodeDecodeError:
            pass
        self.has_guessed = True
        return raw.decode(FALLBACK_ENCODING, "replace")


def _as_it_is(value: Any) -> Any:
    return value


def _decoding(read: Callable[[dict[str, str], Callable[[Any], Any]], Any], path: Path, encoding: str | None) -> Any:
    """Call `read` with the library's options and a decoder: first as the file says, and then byte by byte."""
    if not encoding:
        try:
            return read({}, _as_it_is)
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


def _decoded(labels: dict[Any, Any], decode: Callable[[Any], Any]) -> dict[Any, Any]:
    return {decode(name): {decode(code): decode(text) for code, text in each.items()} for name, each in labels.items()}


def _catalogue_labels(path: Path, formats_used: dict[str, str], encoding: str | None) -> dict[str, Any]:
    """SAS keeps labels in a catalogue: one with the data's name, or formats.sas7bcat, in the same folder."""
    beside = {file.name.lower(): file for file in path.parent.iterdir()}
    catalogue = beside.get(f"{path.stem.lower()}.sas7bcat") or beside.get("formats.sas7bcat")
    if catalogue is None:
        return {}

    def read(options: dict[str, Any], decode: Callable[[Any], Any]) -> dict[str, Any]:
        return _decoded(pyreadstat.read_sas7bcat(str(catalogue), **options)[1].value_labels, decode)

    try:
        formats = _decoding(read, catalogue, encoding)
    except Exception as error:  # the library has several kinds
        warn(
            f"{catalogue} cannot be read ({error}), so the values have no labels. Coded columns are then numbers: list "
            "them with the option categorical, and their missing codes with the option missing."
        )
        return {}
    return {name: formats[used] for name, used in formats_used.items() if used in formats}


def _impossible_date(path: Path, read: Callable[..., Any], columns: list[str]) -> InputError | None:
    """The first column that fails alone, and its most extreme value."""
    for name in columns:
        try:
            read(usecols=[name])
        except (OverflowError, ValueError):
            values = read(usecols=[name], disable_datetime_conversion=True, dates_as_pandas_datetime=False)[0][
                name
            ].astype(float)
            row = int(values.abs().idxmax())
            return InputError(
                f"{path}, row {row + 1}: {name!r} is a date, and its value {values[row]:.0f} is outside the calendar. "
                "Make it missing, or take away the column's date format."
            )
    return None


def read_statistical(path: Path, kind: str, wanted: Wanted, encoding: str | None) -> pd.DataFrame:
    def read_with(options: dict[str, str], decode: Callable[[Any], Any]) -> pd.DataFrame:
        def read(**more: Any) -> Any:
            return getattr(pyreadstat, f"read_{kind}")(str(path), **{"dates_as_pandas_datetime": True} | options | more)

        names = read(metadataonly=True)[1].column_names
        columns = [names[i] for i in wanted.places([decode(name) for name in names])]
        try:
            table, meta = read(usecols=columns)
        except OverflowError as error:
            raise _impossible_date(path, read, columns) or error from None
        frame: pd.DataFrame = table.rename(columns=decode)
        for name in frame:
            if types.infer_dtype(frame[name]) == "integer" and frame[name].dtype == object:  # Stata's, with gaps
                frame[name] = frame[name].astype(float)
            elif options and types.infer_dtype(frame[name]) == "string":
                frame[name] = frame[name].map({text: decode(text) for text in frame[name].dropna().unique()})
        frame.attrs["value_labels"] = _decoded(meta.variable_value_labels, decode)
        if kind == "sas7bdat":
            used = {decode(name): label for name, label in meta.variable_to_label.items()}
            frame.attrs["value_labels"] |= _catalogue_labels(path, used, encoding)
        return frame

    frame: pd.DataFrame = read_with({}, _as_it_is) if kind == "por" else _decoding(read_with, path, encoding)
    return frame
