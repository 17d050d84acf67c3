"""Make a store from a table of replicates, so that a study that was run with other tools can be analysed here.

The user says which column plays which *role*: estimate, se, lower and so on. `result_columns.py` reads those numbers,
and `row_keys.py` finds the place of each. This module decides which results failed, and builds the store.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators.frames.columns import ColumnReader
from estimators.spec import Columns
from estimators.support.arrays import Floats, Ints
from estimators.support.errors import InputError
from estimators.support.messages import warn
from estimators.support.names import join_names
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
from harness.store.messages import Message, as_attributes
from harness.tables.import_warnings import table_warnings
from harness.tables.result_columns import MethodColumns, find_method_columns, read_numbers
from harness.tables.row_keys import KeyColumns, RowKeys, as_typed, read_row_keys
from harness.tables.truths import Truth, read_truth, truth_of_rows
from harness.version import versions


def _as_list(given: str | Sequence[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


def _rejoin_name(names: list[str], table: pd.DataFrame) -> list[str]:
    """Return the names of columns, or the one name that they make if a column's name was split at its commas."""
    if len(names) > 1:
        for joined in (",".join(names), ", ".join(names)):
            if joined in table:
                return [joined]
    return names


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


def _keys_of_results(reader: ColumnReader, keys: KeyColumns, columns: list[MethodColumns]) -> RowKeys:
    """Return the place of each result in the store. A row of a wide table has a result for each method."""
    is_wide = len(columns) > 1
    if is_wide and keys.methods:
        raise InputError(
            "the methods have a column each, so the option estimator cannot name them too. Leave it out, or reshape "
            "the table to one row for each estimate."
        )
    named = [column for each in columns for role, column in each.roles.items() if role != "truth"]
    row_keys = read_row_keys(reader, keys, named + [column for each in columns for column in each.extras.values()])
    return row_keys.for_each_of([each.name for each in columns]) if is_wide else row_keys


def _values_of_results(
    reader: ColumnReader, columns: list[MethodColumns], row_keys: RowKeys, truth: Truth
) -> tuple[dict[str, Any], dict[str, Floats]]:
    """Return the store's standard variables and its extras, with an entry for each result."""
    numbers, extras = read_numbers(reader, columns)
    if isinstance(truth, str):
        truths = as_typed(numbers.pop("truth"))
    elif isinstance(truth, dict):
        truths = truth_of_rows(truth, row_keys.target)
    else:
        truths = np.full(len(row_keys.target.codes), truth)
    values = _status_and_message(numbers, extras, row_keys.estimator.codes)
    values |= {"truth_population": truths, "truth_analysed": truths}
    values |= {role: column for role, column in numbers.items() if role in VARIABLES}
    return values, extras | {role: column for role, column in numbers.items() if role not in VARIABLES}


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
    estimate: str | Columns | None = None,
    estimator: str | Sequence[str] | None = None,
    replicate: str | None = None,
    truth: float | str | Mapping[Any, float | None] | None = None,
    se: str | Columns | None = None,
    lower: str | Columns | None = None,
    upper: str | Columns | None = None,
    df: str | Columns | None = None,
    p_value: str | Columns | None = None,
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
    """Make a store from a table of replicates. Combinations that it lacks are marked as excluded.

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
    given = {"estimate": estimate, "se": se, "lower": lower, "upper": upper, "df": df, "p_value": p_value}
    roles = {role: names if isinstance(names, str) else join_names(names) for role, names in given.items() if names}
    true = read_truth(truth)
    if isinstance(true, str):
        roles["truth"] = true
    if not isinstance(table, pd.DataFrame):
        labels = [*methods, *by, *_as_list(target)]
        # A name that no column has brings in all of them, to show what rows without identifiers would pool.
        named = [*roles.values(), *extras, *labels, replicate or ""]
        may_be_one_name = len(methods) > 1  # with a comma in it
        required = [name for name in named if name and not (may_be_one_name and name in methods)]
        reading = Reading(encoding=encoding, decimal=decimal, sheet=sheet)
        table = read_columns(table, WantedColumns(named, labels, required=required), reading)
    reader = ColumnReader(table)
    keys = KeyColumns(
        by=[reader.find(name, "by") for name in by],
        target=reader.find(target, "target") if target else None,
        methods=[reader.find(name, "estimator") for name in _rejoin_name(methods, table)],
        replicate=reader.find(replicate, "replicate") if replicate else None,
    )
    columns = find_method_columns(reader, roles, extras)
    row_keys = _keys_of_results(reader, keys, columns)
    values, extra_values = _values_of_results(reader, columns, row_keys, true)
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
    warnings = table_warnings(keys, row_keys, rows, has_one_truth=isinstance(true, float))
    if warnings:
        attributes |= as_attributes(Message(text, "code") for text in warnings)
    with write_lock(path):
        recover(path)
        build_from_table(path, design, attributes, rows, row_keys.replicate.levels)
    for text in warnings:
        warn(text)
    return path
