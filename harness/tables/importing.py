"""Make a store from a long table of replicates."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators.frames.columns import Reader
from estimators.frames.numbers import parse_numbers
from estimators.support.arrays import Floats, Ints
from estimators.support.errors import InputError, OptionError, listing
from estimators.support.options import Level, check, documented
from harness.files.read import read_table
from harness.files.text import PathLike
from harness.files.write import original_text
from harness.options import DecimalMark, Importing, Reading, pick
from harness.store.building import LongTable, build_from_table
from harness.store.disk import check_replaceable, recover
from harness.store.layout import FAILED, MOST_ESTIMATES, MOST_SETTINGS, OK, EstimatorRecord, Layout
from harness.store.lock import writing
from harness.version import versions

log = logging.getLogger("gcomp")


def _levels(
    reader: Reader, column: Any, *, numbers: bool, merge_case: bool, empty: str | None = None
) -> tuple[Ints, list[Any]]:
    """Each row's code, and the values: numbers in rising order, or else text in order of appearance."""
    codes, texts = reader.texts(column)
    if empty is None and (blank := (texts == "").to_numpy()[codes]).any():
        raise reader.error(int(blank.argmax()), f"{column!r} is empty. Fill it in, or remove the row.")
    parsed = parse_numbers(texts, None if reader.is_numeric(column) else reader.frame.attrs.get("decimal"))
    if numbers and not reader.value_labels(column) and not np.isnan(parsed.values).any():
        values, dense = np.unique(reader.numbers(column), return_inverse=True)
        return dense, [int(v) if np.array_equal(values, values.round()) else v for v in values.tolist()]
    labels = reader.value_labels(column)
    spellings = [str(labels.get(number, text)) for number, text in zip(parsed.values, texts, strict=True)]
    names = pd.Series([original_text(spelling) or empty for spelling in spellings], dtype="str")
    dense, _ = pd.factorize(names.str.casefold() if merge_case else names)
    read = names.iloc[np.unique(dense, return_index=True)[1]].tolist()
    if numbers and {name.lower() for name in read} <= {"true", "false"}:
        read = [name.lower() == "true" for name in read]
    return dense[codes], read


def _index(reader: Reader, by: list[Any], estimator: Any, replicate: Any) -> tuple[list[Ints], list[list[Any]]]:
    """Where each row goes. Names that differ only in letter case are one, unless they then collide."""
    for merge_case in (True, False):
        axes = [_levels(reader, column, numbers=True, merge_case=merge_case, empty="NA") for column in by]
        axes.append(_levels(reader, estimator, numbers=False, merge_case=merge_case))
        axes.append(_levels(reader, replicate, numbers=True, merge_case=merge_case))
        keys = pd.DataFrame({i: codes for i, (codes, _) in enumerate(axes)})
        if not (again := keys.duplicated().to_numpy()).any():
            break
    else:
        row = int(again.argmax())
        first = reader.frame.index[int((keys == keys.iloc[row]).all(axis="columns").to_numpy().argmax())]
        raise reader.error(
            row,
            f"it has the same estimator, replicate and setting as row {first}. "
            "If settings differ, name their columns with the option by.",
        )
    if by:  # identifiers that run on from one setting to the next are numbered again within each
        within = keys.groupby(list(range(len(by))))[len(axes) - 1].rank(method="dense").to_numpy(np.int64) - 1
        if len(axes[-1][1]) >= 2 * (within.max() + 1):
            axes[-1] = within, list(range(within.max() + 1))
            log.warning(
                f"{replicate!r} runs on across settings, so replicates were numbered from 0 within each setting."
            )
    return [codes for codes, _ in axes], [values for _, values in axes]


def _numbers(reader: Reader, columns: dict[str, Any], truth: float | None) -> dict[str, Floats]:
    read = {role: reader.labelled(column, finite=False)[0] for role, column in columns.items()}
    if "se" in read and (negative := read["se"] < 0).any():
        raise reader.error(
            int(negative.argmax()), f"the standard error {columns['se']!r} is negative. Correct it, or leave it empty."
        )
    if "lower" in read and (crossed := read["lower"] > read["upper"]).any():
        raise reader.error(int(crossed.argmax()), "the lower limit is above the upper. Check which column is which.")
    for role in {"estimate", "se", "truth"} & set(read):
        read[role] = np.where(np.isinf(read[role]), np.nan, read[role])
    true = read.pop("truth") if truth is None else np.full(len(reader.frame), truth)
    return read | {"truth_population": true, "truth_analysed": true}


@documented([*pick(Importing), *pick(Reading)])
def import_table(
    table: PathLike | pd.DataFrame,
    out: PathLike,
    *,
    estimate: str,
    estimator: str,
    replicate: str,
    truth: float | str,
    se: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    by: Sequence[str] = (),
    level: float = Importing.level,
    overwrite: bool = False,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    sheet: str | None = None,
) -> Path:
    """Make a store from a long table of replicates. Combinations that it lacks are marked as excluded.

    Parameters
    ----------
    table
        A DataFrame, or any file that `read_table` reads.
    out
        The store to make.
    {options}
    """
    path = Path(out)
    by = [by] if isinstance(by, str) else list(by)
    if (lower is None) != (upper is None):
        raise InputError("an interval needs both lower and upper. Name both columns, or neither.")
    if check_replaceable(path) and not overwrite:
        raise InputError(f"{path} exists, and is left alone. Choose another name, or pass the option overwrite.")
    try:
        value = check("truth", float(truth), float)
    except OptionError:
        raise
    except ValueError:
        value = None
    truth_column = str(truth) if value is None else None
    roles = {"estimate": estimate, "se": se, "lower": lower, "upper": upper, "truth": truth_column}
    named = [name for name in [*roles.values(), estimator, replicate, *by] if name]
    if not isinstance(table, pd.DataFrame):
        table = read_table(table, named, text=[estimator, *by], encoding=encoding, decimal=decimal, sheet=sheet)
    reader = Reader(table)
    keys = [reader.find(name, "by") for name in (*by, estimator, replicate)]
    if len(set(keys)) < len(keys) or not len(table):
        raise InputError(
            "the table must have rows, and different columns for the estimator, the replicate and each parameter: "
            f"not {listing(keys)}."
        )
    columns = {role: reader.find(name, role) for role, name in roles.items() if name}
    values: dict[str, Any] = _numbers(reader, columns, value)
    index, axes = _index(reader, keys[:-2], keys[-2], keys[-1])
    if (settings := math.prod(map(len, axes[:-2]))) > MOST_SETTINGS or math.prod(map(len, axes)) > MOST_ESTIMATES:
        raise InputError(
            f"the grid would have {settings:,} settings and {math.prod(map(len, axes)):,} cells; the limits are "
            f"{MOST_SETTINGS:,} and {MOST_ESTIMATES:,}. Name only the parameters that were varied."
        )
    records = [EstimatorRecord(label, label) for label in axes[-2]]
    level = check("level", level, Level)
    layout = Layout(path.stem, dict(zip(by, axes, strict=False)), records, replicates=len(axes[-1]), level=level)
    failed = np.isnan(values["estimate"])
    values["message"] = np.where(failed, "the table has no finite estimate", "")
    values["status"] = np.where(failed, FAILED, OK)
    source = Path(table.attrs.get("source", "a DataFrame")).name
    attributes = {"scenario": f"# Imported from {source}", "versions": versions(), "history": []}
    *places, estimators, replicates = index
    numbers = layout.setting_numbers(np.array(places, np.int64).reshape(-1, len(table)).T)
    with writing(path):
        recover(path)
        build_from_table(path, layout, attributes, LongTable(numbers, estimators, replicates, values), axes[-1])
    return path
