"""Where each row of a table of replicates belongs: its setting, target, estimator and replicate."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimators.frames.columns import Reader
from estimators.frames.numbers import parse_numbers
from estimators.support.arrays import Ints
from estimators.support.errors import InputError, listing
from estimators.support.messages import warn
from harness.files.write import original_text
from harness.store.design import EstimatorRecord
from harness.values import value_label

_FEW_VALUES = 50  # in a column that may be a parameter


class Axis(NamedTuple):
    codes: Ints  # of the rows
    values: list[Any]


class Keys(NamedTuple):
    """The columns that tell rows apart."""

    by: list[Any]
    target: Any
    methods: list[Any]
    replicate: Any

    def named(self) -> list[Any]:
        return [name for name in (*self.by, self.target, *self.methods, self.replicate) if name is not None]


class Places(NamedTuple):
    by: list[Axis]
    target: Axis
    estimator: Axis  # of records
    replicate: Axis


def _levels(reader: Reader, column: Any, *, numbers: bool, merge_case: bool, empty: str | None = None) -> Axis:
    """Each row's code, and the values: numbers in rising order, or else text in order of appearance."""
    codes, texts = reader.values(column).texts()
    if empty is None and (blank := (texts == "").to_numpy()[codes]).any():
        raise reader.error(int(blank.argmax()), f"{column!r} is empty. Fill it in, or remove the row.")
    parsed = parse_numbers(texts, None if reader.values(column).is_numeric else reader.frame.attrs.get("decimal"))
    labels = reader.values(column).labels
    if numbers and not labels and not np.isnan(parsed.values).any():
        values, dense = np.unique(reader.numbers(column), return_inverse=True)
        return Axis(dense, [int(v) if np.array_equal(values, values.round()) else v for v in values.tolist()])
    spellings = [labels.get(code, text) for code, text in zip(reader.values(column).codes, texts, strict=True)]
    names = pd.Series([original_text(spelling) or empty for spelling in spellings], dtype="str")
    dense, _ = pd.factorize(names.str.casefold() if merge_case else names)
    read = names.iloc[np.unique(dense, return_index=True)[1]].tolist()
    if numbers and {name.lower() for name in read} <= {"true", "false"}:
        read = [name.lower() == "true" for name in read]
    return Axis(dense[codes], read)


def _estimators(reader: Reader, columns: list[Any], *, merge_case: bool) -> Axis:
    """The first column names the method, and any others are its options, which may be empty."""
    if not columns:
        return Axis(np.zeros(len(reader.frame), np.int64), [EstimatorRecord("method", "method")])
    axes = [_levels(reader, columns[0], numbers=False, merge_case=merge_case)]
    axes += [_levels(reader, name, numbers=False, merge_case=merge_case, empty="NA") for name in columns[1:]]
    codes, _ = pd.factorize(pd.MultiIndex.from_arrays([axis.codes for axis in axes]) if columns[1:] else axes[0].codes)
    records = []
    for row in np.unique(codes, return_index=True)[1]:
        name, *values = (axis.values[axis.codes[row]] for axis in axes)
        swept = {
            str(column): _option(value) for column, value in zip(columns[1:], values, strict=True) if value != "NA"
        }
        suffix = ",".join(f"{option}={value_label(value)}" for option, value in swept.items())
        records.append(EstimatorRecord(f"{name}[{suffix}]" if swept else name, name, swept, swept))
    return Axis(codes.astype(np.int64), records)


def _option(text: str) -> Any:
    number = float(parse_numbers(pd.Series([text], dtype="str"), None).values[0])
    return text if not np.isfinite(number) else int(number) if number.is_integer() else number


def place_rows(reader: Reader, keys: Keys, results: list[Any]) -> Places:
    """Names that differ only in letter case are one, unless they then collide."""
    if len(set(keys.named())) < len(keys.named()) or not len(reader.frame):
        raise InputError(
            "the table must have rows, and different columns for the estimator, the replicate and each parameter: "
            f"not {listing(keys.named())}."
        )
    for merge_case in (True, False) if keys.replicate is not None else (False,):
        by = [_levels(reader, column, numbers=True, merge_case=merge_case, empty="NA") for column in keys.by]
        target = Axis(np.zeros(len(reader.frame), np.int64), [])
        if keys.target is not None:
            target = _levels(reader, keys.target, numbers=True, merge_case=merge_case)
        estimator = _estimators(reader, keys.methods, merge_case=merge_case)
        cells = pd.DataFrame(dict(enumerate(axis.codes for axis in (*by, target, estimator))))
        if keys.replicate is None:
            for values in (*(axis.values for axis in (*by, target)), [entry.label for entry in estimator.values]):
                if len({str(value).casefold() for value in values}) < len(values):
                    warn(f"Names that differ only in letter case were kept apart, among {listing(values)}.")
            return Places(by, target, estimator, _in_order(reader, cells, [*keys.named(), *results]))
        replicate = _levels(reader, keys.replicate, numbers=True, merge_case=merge_case)
        cells["replicate"] = replicate.codes
        if not (again := cells.duplicated().to_numpy()).any():
            return Places(by, target, estimator, _within_settings(replicate, by, keys.replicate))
    row = int(again.argmax())
    first = reader.frame.index[int((cells == cells.iloc[row]).all(axis="columns").to_numpy().argmax())]
    raise reader.error(
        row,
        f"it has the same estimator, replicate and setting as row {first}. If settings differ, name their columns "
        "with the option by; if methods or quantities do, with the option estimator or the option target.",
    )


def _within_settings(replicate: Axis, by: list[Axis], column: Any) -> Axis:
    """Identifiers that run on from one setting to the next are numbered again within each."""
    if by:
        within = (
            pd.Series(replicate.codes).groupby([axis.codes for axis in by]).rank(method="dense").to_numpy(np.int64) - 1
        )
        if len(replicate.values) >= 2 * (within.max() + 1):
            warn(f"{column!r} runs on across settings, so replicates were numbered from 0 within each setting.")
            return Axis(within, list(range(within.max() + 1)))
    return replicate


def _in_order(reader: Reader, cells: pd.DataFrame, used: list[Any]) -> Axis:
    """With no identifiers, nothing shows whether rows belong together. So say what was assumed."""
    groups = cells.groupby(list(cells.columns))
    if cells.iloc[:, -1].nunique() > 1:
        warn("There is no replicate column, so comparisons pair the estimators' rows in their order.")
    for name in reader.frame.columns.difference(used, sort=False):
        column = reader.frame[name].reset_index(drop=True)
        if column.ndim == 1 and 1 < column.nunique() <= min(_FEW_VALUES, len(column) // 10):
            counts = column.value_counts()
            if counts.max() <= 2 * counts.min() and column.groupby(groups.ngroup()).nunique().max() > 1:
                warn(
                    f"Rows with different values of {name!r} were pooled. If it is a parameter, name it with "
                    "the option by."
                )
    numbers = groups.cumcount().to_numpy(np.int64)
    return Axis(np.asarray(numbers), list(range(numbers.max() + 1)))
