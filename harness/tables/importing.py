"""Make a store from a long table of replicates."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators.frames.columns import Reader
from estimators.frames.text import MISSING
from estimators.frames.values import Values
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.errors import InputError, OptionError
from estimators.support.options import Level, check, documented
from harness.files.header import Wanted
from harness.files.read import read_columns
from harness.files.text import PathLike
from harness.options import DecimalMark, Importing, Reading, pick
from harness.store.building import LongTable, build_from_table
from harness.store.design import StudyDesign
from harness.store.format import FAILED, MOST_EXTRAS, MOST_TARGETS, OK, VARIABLES
from harness.store.location import check_replaceable, recover
from harness.store.lock import writing
from harness.tables.placing import Keys, Places, place_rows
from harness.version import versions

_LOGICALS = {"true": 1.0, "false": 0.0}


def _names(given: str | Sequence[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


def _true_value(truth: float | str | None) -> float | None:
    """The number, if it is no column's name."""
    try:
        return np.nan if truth is None else float(check("truth", float(truth), float))
    except OptionError:
        raise
    except ValueError:
        return None


def _numbers(reader: Reader, columns: dict[str, Any]) -> dict[str, Floats]:
    read = {role: reader.values(column).numbers() for role, column in columns.items()}
    faults: dict[str, tuple[Callable[[Floats], Bools], str]] = {
        "se": (lambda se: se < 0, "the standard error {!r} is negative"),
        "df": (lambda df: df <= 0, "the degrees of freedom {!r} are not above 0"),
        "p_value": (lambda p: (p < 0) | (p > 1), "the p-value {!r} is not between 0 and 1"),
    }
    for role, (is_wrong, fault) in faults.items():
        if role in read and (wrong := is_wrong(read[role])).any():
            raise reader.error(int(wrong.argmax()), f"{fault.format(columns[role])}. Correct it, or leave it empty.")
    if "lower" in read and (crossed := read["lower"] > read["upper"]).any():
        raise reader.error(int(crossed.argmax()), "the lower limit is above the upper. Check which column is which.")
    for role in {"estimate", "se", "truth"} & set(read):
        read[role] = np.where(np.isinf(read[role]), np.nan, read[role])
    return read


def _numbers_or_logicals(column: Values) -> Floats:
    """R writes a column such as `converged` as TRUE and FALSE, which count as 1 and 0."""
    if not column.is_numeric:
        places, texts = column.texts()
        words = texts.str.lower()
        if words.isin([*_LOGICALS, *MISSING]).all():
            return np.asarray(words.map(_LOGICALS), np.float64)[places]
    return column.numbers()


def _outcomes(numbers: dict[str, Floats], extras: dict[str, Floats], estimators: Ints) -> dict[str, Any]:
    """A row stands or falls by its estimate. For an estimator with none, by its p-value, or else by any number."""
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
    for kind, has in reversed(present.items()):
        gives = np.bincount(estimators, has)[estimators] > 0
        message[gives] = np.where(has[gives], "", f"the table has no {kind}")
    return {"message": message, "status": np.where(message == "", OK, FAILED)}


def _layout(
    name: str, by: list[str], places: Places, level: float, null_value: float | None
) -> tuple[StudyDesign, Any]:
    """The design, and each row's setting in it."""
    design = StudyDesign(
        name=name,
        swept={parameter: axis.values for parameter, axis in zip(by, places.by, strict=True)},
        targets=places.target.values or None,
        estimators=places.estimator.values,
        replicates=len(places.replicate.values),
        level=check("level", level, Level),
        null_value=check("null_value", null_value, float | None),
    )
    if design.target_count > MOST_TARGETS:
        raise InputError(
            f"the table has {design.target_count:,} targets, and the limit is {MOST_TARGETS:,}. Import fewer."
        )
    if not (fault := design.size_fault(0)):
        codes = np.array([axis.codes for axis in places.by], np.int64).reshape(-1, len(places.target.codes))
        settings = design.setting_numbers(codes.T)
        if not (fault := design.size_fault(len(np.unique(settings)))):
            return design.holding(settings), settings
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
    by = _names(by)
    methods = _names(estimator)
    extras = _names(extras)
    if (lower is None) != (upper is None):
        raise InputError("an interval needs both lower and upper. Name both columns, or neither.")
    if not (estimate or p_value or lower or extras):
        raise InputError(
            "name the columns of results, with the option estimate, the option p_value or the option extras."
        )
    if len(extras) + 2 > MOST_EXTRAS:
        raise InputError(f"there are {len(extras):,} further columns, and the limit is {MOST_EXTRAS - 2}. Name fewer.")
    if check_replaceable(path) and not overwrite:
        raise InputError(f"{path} exists, and is left alone. Choose another name, or pass the option overwrite.")
    true_value = _true_value(truth)
    roles = {"estimate": estimate, "se": se, "lower": lower, "upper": upper, "df": df, "p_value": p_value}
    roles["truth"] = str(truth) if true_value is None else None
    if not isinstance(table, pd.DataFrame):
        labels = [*methods, *by, *_names(target)]
        # A name that no column has brings in all of them, to show what rows without identifiers would pool.
        named = [*filter(None, roles.values()), *extras, *labels, replicate or ""]
        may_be_one_name = len(methods) > 1  # with a comma in it
        required = [name for name in named if name and not (may_be_one_name and name in methods)]
        table = read_columns(table, Wanted(named, labels, required=required), Reading(encoding, decimal, sheet))
    reader = Reader(table)
    methods = next(
        ([name] for name in (",".join(methods), ", ".join(methods)) if methods[1:] and name in table), methods
    )
    keys = Keys(
        by=[reader.find(name, "by") for name in by],
        target=reader.find(target, "target") if target else None,
        methods=[reader.find(name, "estimator") for name in methods],
        replicate=reader.find(replicate, "replicate") if replicate else None,
    )
    columns = {role: reader.find(name, role) for role, name in roles.items() if name}
    further = {
        name: reader.find(name, "extras") for name in extras if not roles.get(name) or name not in ("df", "p_value")
    }
    numbers = _numbers(reader, columns)
    true = numbers.pop("truth") if true_value is None else np.full(len(table), true_value)
    others = {name: _numbers_or_logicals(reader.values(column)) for name, column in further.items()}
    results = [name for role, name in columns.items() if role != "truth"] + list(further.values())
    places = place_rows(reader, keys, results)
    values = _outcomes(numbers, others, places.estimator.codes) | {"truth_population": true, "truth_analysed": true}
    for role, column in numbers.items():
        (values if role in VARIABLES else others)[role] = column
    design, settings = _layout(path.stem, by, places, level, null_value)
    rows = LongTable(settings, places.target.codes, places.estimator.codes, places.replicate.codes, values, others)
    source = Path(table.attrs.get("source", "a DataFrame")).name
    attributes = {"scenario": f"# Imported from {source}", "versions": versions(), "history": []}
    with writing(path):
        recover(path)
        build_from_table(path, design, attributes, rows, places.replicate.values)
    return path
