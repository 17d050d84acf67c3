"""SPSS, Stata and SAS files. Values stay as codes, user-missing ones become NaN, and labels go in `attrs`."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from harness.files.header import chosen_columns


def _catalogue_labels(path: Path, meta: Any) -> dict[str, Any]:
    """SAS keeps labels in a catalogue: one with the data's name, or formats.sas7bcat, in the same folder."""
    for catalogue in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if catalogue.exists():
            formats = pyreadstat.read_sas7bcat(str(catalogue))[1].value_labels
            return {name: formats[used] for name, used in meta.variable_to_label.items() if used in formats}
    return {}


def read_statistical(path: Path, kind: str, wanted: Collection[str], encoding: str | None) -> pd.DataFrame:
    read = getattr(pyreadstat, f"read_{kind}")
    options = {"encoding": encoding} if encoding and kind != "por" else {}
    names = read(str(path), metadataonly=True, **options)[1].column_names
    usecols = [names[i] for i in chosen_columns(names, wanted)]
    table, meta = read(str(path), usecols=usecols, dates_as_pandas_datetime=True, **options)
    frame: pd.DataFrame = table
    frame.attrs["value_labels"] = dict(meta.variable_value_labels) | (
        _catalogue_labels(path, meta) if kind == "sas7bdat" else {}
    )
    return frame
