"""Work out where each row of an imported table of replicates belongs: its setting, target, estimator and replicate.

This is a step of `import_table`. Each key is coded as a factor, whose levels become the coordinates of the store.
Whatever has to be assumed about the table, such as the pairing of rows that have no replicate number, gives a warning.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimators.frames.columns import ColumnReader
from estimators.frames.numbers import parse_numbers
from estimators.frames.text import TEXT
from estimators.support.arrays import Floats, Ints
from estimators.support.errors import InputError, listing
from estimators.support.messages import warn
from harness.files.write import original_text
from harness.store.design import EstimatorRecord
from harness.values import value_label

_FEW_VALUES = 50  # a column with no more distinct values than this may be a parameter


class KeyFactor(NamedTuple):
    """One key of the table, coded as a factor."""

    codes: Ints  # for each row, the place of its value among the levels
    levels: list[Any]


class KeyColumns(NamedTuple):
    """The names of the columns that tell the table's rows apart."""

    by: list[Any]  # those of the parameters that were varied
    target: Any  # None if there is no such column
    methods: list[Any]  # that of the estimator's name, and then any of its options
    replicate: Any  # None if there is no such column

    def named(self) -> list[Any]:
        """Return all the columns that were named."""
        return [name for name in (*self.by, self.target, *self.methods, self.replicate) if name is not None]


class RowKeys(NamedTuple):
    """The factors that together give each row's cell in the store."""

    by: list[KeyFactor]  # one for each parameter
    target: KeyFactor  # it has no levels if the table has no targets
    estimator: KeyFactor  # its levels are `EstimatorRecord`s
    replicate: KeyFactor

    def for_each_of(self, methods: list[str]) -> "RowKeys":
        """Return the keys of a table that has all these rows for the first method, then for the second, and so on."""

        def repeated(factor: KeyFactor) -> KeyFactor:
            return factor._replace(codes=np.tile(factor.codes, len(methods)))

        codes = np.repeat(np.arange(len(methods)), len(self.replicate.codes))
        estimator = KeyFactor(codes, [EstimatorRecord(label=name, name=name) for name in methods])
        return RowKeys(list(map(repeated, self.by)), repeated(self.target), estimator, repeated(self.replicate))


def as_typed(values: Floats) -> Floats:
    """Return numbers that were held in single precision as Stata shows them, such as 0.1 for 0.10000000149011612.

    They are known by fitting single precision, and needing most of its bits. Any others are returned as they are.
    """
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    fractions = distinct[np.isfinite(distinct) & (distinct != np.round(distinct))]
    with np.errstate(over="ignore"):
        singles = fractions.astype(np.float32)
    is_single = np.allclose(singles, fractions, rtol=1e-14, atol=0)  # a text file may have only 15 digits
    if not (is_single and (np.frexp(singles)[0] * 2**16 % 1).any()):
        return values
    shown = np.array([value if value.is_integer() else float(f"{value:.7g}") for value in distinct.tolist()])
    return np.asarray(shown[codes] if len(np.unique(shown)) == len(shown) else values)


def _read_factor(
    reader: ColumnReader, column: Any, *, numbers: bool, merge_case: bool, empty: str | None = None
) -> KeyFactor:
    """Read a column as a factor, with its levels in order of appearance.

    With `numbers`, a column of unlabelled numbers has numeric levels in rising order, and one of true and false has
    booleans. With `merge_case`, texts that differ only in letter case are one level, spelt as it first is. An empty
    cell has the level `empty`, or is an error if that is None.
    """
    codes, texts = reader.values(column).texts()
    if empty is None:
        blank = (texts == "").to_numpy()[codes]
        if blank.any():
            raise reader.error(int(blank.argmax()), f"{column!r} is empty. Fill it in, or remove the row.")
    parsed = parse_numbers(texts, None if reader.values(column).is_numeric else reader.frame.attrs.get("decimal"))
    labels = reader.values(column).labels
    if numbers and not labels and not np.isnan(parsed.values).any():
        values, dense = np.unique(as_typed(reader.numbers(column)), return_inverse=True)
        return KeyFactor(dense, [int(v) if np.array_equal(values, values.round()) else v for v in values.tolist()])
    spellings = [labels.get(code, text) for code, text in zip(reader.values(column).codes, texts, strict=True)]
    names = pd.Series([original_text(spelling) or empty for spelling in spellings], dtype=TEXT)
    dense, _ = pd.factorize(names.str.casefold() if merge_case else names)
    _, first_places = np.unique(dense, return_index=True)
    levels = names.iloc[first_places].tolist()
    if numbers and {name.lower() for name in levels} <= {"true", "false"}:
        levels = [name.lower() == "true" for name in levels]
    return KeyFactor(dense[codes], levels)


def _read_estimators(reader: ColumnReader, columns: list[Any], *, merge_case: bool) -> KeyFactor:
    """Read the estimators as a factor, with a level for each combination of these columns that occurs.

    The first column names the method, and any others are its options, which may be empty. With no columns there is one
    estimator, called "method".
    """
    if not columns:
        return KeyFactor(np.zeros(len(reader.frame), np.int64), [EstimatorRecord(label="method", name="method")])
    factors = [_read_factor(reader, columns[0], numbers=False, merge_case=merge_case)]
    factors += [_read_factor(reader, name, numbers=False, merge_case=merge_case, empty="NA") for name in columns[1:]]
    codes, _ = pd.factorize(
        pd.MultiIndex.from_arrays([factor.codes for factor in factors]) if columns[1:] else factors[0].codes
    )
    records = []
    _, first_rows = np.unique(codes, return_index=True)
    for row in first_rows:
        name, *values = (factor.levels[factor.codes[row]] for factor in factors)
        swept = {
            str(column): _parse_option(value)
            for column, value in zip(columns[1:], values, strict=True)
            if value != "NA"
        }
        suffix = ",".join(f"{option}={value_label(value)}" for option, value in swept.items())
        label = f"{name}[{suffix}]" if swept else name
        records.append(EstimatorRecord(label=label, name=name, options=swept, swept=swept))
    return KeyFactor(codes.astype(np.int64), records)


def _parse_option(text: str) -> Any:
    """Return an option's value as an integer or a finite number if it is one, and otherwise as its text."""
    number = float(parse_numbers(pd.Series([text], dtype=TEXT), None).values[0])
    if not np.isfinite(number):
        return text
    return int(number) if number.is_integer() else float(as_typed(np.array([number]))[0])


def read_row_keys(reader: ColumnReader, keys: KeyColumns, results: list[Any]) -> RowKeys:
    """Return each row's setting, target, estimator and replicate, or raise if two rows have all of them alike.

    Names that differ only in letter case are taken as one, unless two rows then collide. Without a replicate column no
    collision could show, so they are kept apart. `results` are the columns of results, which cannot be parameters.
    """
    if len(set(keys.named())) < len(keys.named()) or not len(reader.frame):
        raise InputError(
            "the table must have rows, and different columns for the estimator, the replicate and each parameter: "
            f"not {listing(keys.named())}."
        )
    for merge_case in (True, False) if keys.replicate is not None else (False,):
        by = [_read_factor(reader, column, numbers=True, merge_case=merge_case, empty="NA") for column in keys.by]
        target = KeyFactor(np.zeros(len(reader.frame), np.int64), [])
        if keys.target is not None:
            target = _read_factor(reader, keys.target, numbers=True, merge_case=merge_case)
        estimator = _read_estimators(reader, keys.methods, merge_case=merge_case)
        cells = pd.DataFrame(dict(enumerate(factor.codes for factor in (*by, target, estimator))))
        if keys.replicate is None:
            for values in (*(factor.levels for factor in (*by, target)), [entry.label for entry in estimator.levels]):
                if len({str(value).casefold() for value in values}) < len(values):
                    warn(f"Names that differ only in letter case were kept apart, among {listing(values)}.")
            replicate = _number_in_order(reader, cells, [*keys.named(), *results])
            return RowKeys(by=by, target=target, estimator=estimator, replicate=replicate)
        replicate = _read_factor(reader, keys.replicate, numbers=True, merge_case=merge_case)
        cells["replicate"] = replicate.codes
        is_repeat = cells.duplicated().to_numpy()
        if not is_repeat.any():
            replicate = _renumber_within_settings(replicate, by, keys.replicate)
            return RowKeys(by=by, target=target, estimator=estimator, replicate=replicate)
    row = int(is_repeat.argmax())
    first = reader.frame.index[int((cells == cells.iloc[row]).all(axis="columns").to_numpy().argmax())]
    raise reader.error(
        row,
        f"it has the same estimator, replicate and setting as row {first}. If settings differ, name their columns "
        "with the option by; if methods or quantities do, with the option estimator or the option target. If jobs "
        "were joined that each count their replicates from 1, leave out the option replicate.",
    )


def _renumber_within_settings(replicate: KeyFactor, by: list[KeyFactor], column: Any) -> KeyFactor:
    """Count the replicates from 0 within each setting, if their identifiers run on from one setting to the next.

    They are taken to do so if there are at least twice as many as any one setting has. Otherwise they are kept.
    """
    if by:
        by_setting = pd.Series(replicate.codes).groupby([factor.codes for factor in by])
        within = by_setting.rank(method="dense").to_numpy(np.int64) - 1
        if len(replicate.levels) >= 2 * (within.max() + 1):
            warn(f"{column!r} runs on across settings, so replicates were numbered from 0 within each setting.")
            return KeyFactor(within, list(range(within.max() + 1)))
    return replicate


def _number_in_order(reader: ColumnReader, cells: pd.DataFrame, used: list[Any]) -> KeyFactor:
    """Count the replicates in the rows' order, within each setting, target and estimator, whose codes are `cells`.

    With no identifiers, nothing shows whether rows belong together. So warn that estimators are paired by order, and of
    any column outside `used` that looks like a parameter: it has a few values, about equally common, that were pooled.
    """
    groups = cells.groupby(list(cells.columns))
    if cells.iloc[:, -1].nunique() > 1:  # the last column is the estimator's
        warn(
            "No replicate column was named, so comparisons pair the estimators' rows in their order. If the table has "
            "one, name it with the option replicate."
        )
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
    return KeyFactor(np.asarray(numbers), list(range(numbers.max() + 1)))
