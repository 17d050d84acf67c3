"""Make a store from a long table of replicates, so that a study that was run with other tools can be analysed here.

The table has a row for each replicate of each estimator, setting and target. The user says which column plays which
*role*: estimate, se, lower and so on. This module reads and checks the numbers, decides which rows failed and builds
the study's design. `row_keys.py` finds each row's place in it.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators.frames.columns import ColumnReader
from estimators.frames.text import MISSING
from estimators.frames.values import ColumnValues
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.errors import InputError, OptionError
from estimators.support.options import Level, check, documented
from harness.files.header import WantedColumns
from harness.files.paths import PathLike
from harness.files.read import read_columns
from harness.options import DecimalMark, Importing, Reading, pick
from harness.store.building import LongTable, build_from_table
from harness.store.design import StudyDesign
from harness.store.format import FAILED, MOST_EXTRAS, MOST_TARGETS, OK, VARIABLES
from harness.store.location import check_replaceable, recover
from harness.store.lock import write_lock
from harness.tables.row_keys import KeyColumns, RowKeys, read_row_keys
from harness.version import versions

_LOGICALS = {"true": 1.0, "false": 0.0}


def _as_list(given: str | Sequence[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


def _rejoin_name(names: list[str], table: pd.DataFrame) -> list[str]:
    """Return the names of columns, or the one name that they make if a column's name was split at its commas."""
    if len(names) > 1:
        for joined in (",".join(names), ", ".join(names)):
            if joined in table:
                return [joined]
    return names


def _true_value(truth: float | str | None) -> float | None:
    """Return the truth if it was given as a number, NaN if it was not given, and None if it names a column."""
    try:
        return np.nan if truth is None else float(check("truth", float(truth), float))
    except OptionError:
        raise
    except ValueError:
        return None


def _read_numbers(reader: ColumnReader, columns: dict[str, Any]) -> dict[str, Floats]:
    """Return the numbers in each role's column, or raise at a row whose value is impossible.

    An infinite estimate, standard error or truth becomes NaN. Infinite limits are kept.
    """
    read = {role: reader.values(column).numbers() for role, column in columns.items()}
    faults: dict[str, tuple[Callable[[Floats], Bools], str]] = {
        "se": (lambda se: se < 0, "the standard error {!r} is negative"),
        "df": (lambda df: df <= 0, "the degrees of freedom {!r} are not above 0"),
        "p_value": (lambda p: (p < 0) | (p > 1), "the p-value {!r} is not between 0 and 1"),
    }
    for role, (is_wrong, fault) in faults.items():
        if role not in read:
            continue
        wrong = is_wrong(read[role])
        if wrong.any():
            raise reader.error(int(wrong.argmax()), f"{fault.format(columns[role])}. Correct it, or leave it empty.")
    if "lower" in read:
        crossed = read["lower"] > read["upper"]
        if crossed.any():
            row = int(crossed.argmax())
            raise reader.error(row, "the lower limit is above the upper. Check which column is which.")
    for role in {"estimate", "se", "truth"} & set(read):
        read[role] = np.where(np.isinf(read[role]), np.nan, read[role])
    return read


def _numbers_or_logicals(column: ColumnValues) -> Floats:
    """Return a column as numbers. TRUE and FALSE, as R writes a column such as `converged`, count as 1 and 0."""
    if not column.is_numeric:
        places, texts = column.texts()
        words = texts.str.lower()
        if words.isin([*_LOGICALS, *MISSING]).all():
            return np.asarray(words.map(_LOGICALS), np.float64)[places]
    return column.numbers()


def _status_and_message(numbers: dict[str, Floats], extras: dict[str, Floats], estimators: Ints) -> dict[str, Any]:
    """Return the store's variables `status` and `message`, given the numbers and each row's estimator.

    A row has failed if it has no estimate. For an estimator that never has one, the p-value decides, and for one that
    has neither, any limit or extra will do.
    """
    others = [*(numbers[name] for name in ("lower", "upper") if name in numbers), *extras.values()]
    kinds: dict[str, list[Any]] = {
        "finite estimate": [numbers.get("estimate")],
        "p-value": [numbers.get("p_value")],
        "number": others,
    }
    present = {
        kind: ~np.asarray(np.isnan(columns).all(axis=0))
        for kind, columns in kinds.items()
        if columns and columns[0] is not None
    }
    message = np.full(len(estimators), f"the table has no {next(iter(present))}", object)
    for kind, has in reversed(present.items()):  # so that the first kind which an estimator gives has the last word
        gives = np.bincount(estimators, has)[estimators] > 0  # whether the row's estimator ever gives this kind
        message[gives] = np.where(has[gives], "", f"the table has no {kind}")
    return {"message": message, "status": np.where(message == "", OK, FAILED)}


def _build_design(
    name: str, by: list[str], row_keys: RowKeys, level: float, null_value: float | None
) -> tuple[StudyDesign, Any]:
    """Return the study's design and each row's setting in it, or raise if the store would be too large."""
    design = StudyDesign(
        name=name,
        swept={parameter: factor.levels for parameter, factor in zip(by, row_keys.by, strict=True)},
        targets=row_keys.target.levels or None,
        estimators=row_keys.estimator.levels,
        replicates=len(row_keys.replicate.levels),
        level=check("level", level, Level),
        null_value=check("null_value", null_value, float | None),
    )
    if design.target_count > MOST_TARGETS:
        raise InputError(
            f"the table has {design.target_count:,} targets, and the limit is {MOST_TARGETS:,}. Import fewer."
        )
    fault = design.size_fault(0)  # first the size of the grid itself, whose settings are then numbered
    if not fault:
        codes = np.array([factor.codes for factor in row_keys.by], np.int64).reshape(-1, len(row_keys.target.codes))
        settings = design.setting_numbers(codes.T)
        fault = design.size_fault(len(np.unique(settings)))
        if not fault:
            return design.with_results_at(settings), settings
    raise InputError(f"{fault}. Name only the parameters that were varied.")


@documented([*pick(Importing), *pick(Reading)])
def import_table(
    table: PathLike | pd.DataFrame,
    out: PathLike,
    *,
    estimate: str | None = None,
    estimator: str | Sequence[str] | None = None,
    replicate: str | None = None,
    truth: float | str | None = None,
    se: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    df: str | None = None,
    p_value: str | None = None,
    extras: Sequence[str] = (),
    target: str | None = None,
    by: Sequence[str] = (),
    null_value: float | None = None,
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

    Examples
    --------
    >>> table = pd.DataFrame({"method": ["old", "new"] * 2, "b": [0.9, 0.4, 0.7, 0.6]})
    >>> imported = harness.import_table(table, "other.zarr", estimate="b", estimator="method", truth=0.5)
    >>> harness.summarize(imported)["bias"].round(2).to_series().to_dict()
    {'old': 0.3, 'new': 0.0}
    """
    path = Path(out)
    by = _as_list(by)
    methods = _as_list(estimator)
    extras = _as_list(extras)
    if (lower is None) != (upper is None):
        raise InputError("an interval needs both lower and upper. Name both columns, or neither.")
    if not (estimate or p_value or lower or extras):
        raise InputError(
            "name the columns of results, with the option estimate, the option p_value or the option extras."
        )
    if len(extras) + 2 > MOST_EXTRAS:  # df and p_value are stored as extras too
        raise InputError(f"there are {len(extras):,} extras, and the limit is {MOST_EXTRAS - 2}. Name fewer.")
    if check_replaceable(path) and not overwrite:
        raise InputError(f"{path} exists, and is left alone. Choose another name, or pass the option overwrite.")
    true_value = _true_value(truth)
    roles = {"estimate": estimate, "se": se, "lower": lower, "upper": upper, "df": df, "p_value": p_value}
    roles["truth"] = str(truth) if true_value is None else None
    if not isinstance(table, pd.DataFrame):
        labels = [*methods, *by, *_as_list(target)]
        # A name that no column has brings in all of them, to show what rows without identifiers would pool.
        named = [*filter(None, roles.values()), *extras, *labels, replicate or ""]
        may_be_one_name = len(methods) > 1  # with a comma in it
        required = [name for name in named if name and not (may_be_one_name and name in methods)]
        reading = Reading(encoding=encoding, decimal=decimal, sheet=sheet)
        table = read_columns(table, WantedColumns(named, labels, required=required), reading)
    reader = ColumnReader(table)
    methods = _rejoin_name(methods, table)
    keys = KeyColumns(
        by=[reader.find(name, "by") for name in by],
        target=reader.find(target, "target") if target else None,
        methods=[reader.find(name, "estimator") for name in methods],
        replicate=reader.find(replicate, "replicate") if replicate else None,
    )
    columns = {role: reader.find(name, role) for role, name in roles.items() if name}
    # An extra called df or p_value gives way to a column that was named for that role.
    extra_columns = {
        name: reader.find(name, "extras") for name in extras if not roles.get(name) or name not in ("df", "p_value")
    }
    numbers = _read_numbers(reader, columns)
    truths = numbers.pop("truth") if true_value is None else np.full(len(table), true_value)
    extra_values = {name: _numbers_or_logicals(reader.values(column)) for name, column in extra_columns.items()}
    results = [name for role, name in columns.items() if role != "truth"] + list(extra_columns.values())
    row_keys = read_row_keys(reader, keys, results)
    values = _status_and_message(numbers, extra_values, row_keys.estimator.codes)
    values |= {"truth_population": truths, "truth_analysed": truths}
    for role, column in numbers.items():
        if role in VARIABLES:
            values[role] = column
        else:
            extra_values[role] = column
    design, settings = _build_design(path.stem, by, row_keys, level, null_value)
    rows = LongTable(
        settings=settings,
        targets=row_keys.target.codes,
        estimators=row_keys.estimator.codes,
        replicates=row_keys.replicate.codes,
        values=values,
        extras=extra_values,
    )
    source = Path(table.attrs.get("source", "a DataFrame")).name
    attributes = {"scenario": f"# Imported from {source}", "versions": versions(), "history": []}
    with write_lock(path):
        recover(path)
        build_from_table(path, design, attributes, rows, row_keys.replicate.levels)
    return path
