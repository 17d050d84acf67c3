"""Replicates as a long table: out of a store, and into one."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from annotated_types import Gt, Lt

from estimators.arrays import Floats, Ints
from estimators.errors import InputError, OptionError, listing
from estimators.frames.columns import Reader
from estimators.frames.text import parse_numbers
from estimators.validation import check
from harness.data.read import read_table
from harness.data.write import write_table
from harness.files import PathLike
from harness.store.disk import Store, building, check_replaceable, recover
from harness.store.layout import (
    CHUNK_CELLS,
    EXCLUDED,
    FAILED,
    MOST_ESTIMATES,
    MOST_SETTINGS,
    OK,
    STATUS_NAMES,
    VARIABLES,
    Estimator,
    Layout,
    fit_block,
    regions,
)
from harness.store.lock import writing
from harness.store.read import StoreLike
from harness.summary.formats import original_text
from harness.summary.frames import long_columns, parameter_columns
from harness.summary.inputs import extras_of
from harness.summary.selection import select
from harness.version import versions

log = logging.getLogger("gcomp")


def export(
    store: StoreLike, out: PathLike, *, where: Mapping[str, Any] | None = None, estimators: Sequence[str] | None = None
) -> Path:
    """Write the finished replicates, failed ones too, one row each.

    Parameters
    ----------
    store, where, estimators
        As in `summarize`.
    out
        A ``.csv`` or ``.parquet`` file.
    """
    data = select(store, where, estimators)
    dims, shape = data["status"].dims, data["status"].shape
    of_estimators = [
        str(name) for name, values in data.coords.items() if values.dims == ("estimator",) and name != "estimator"
    ]
    keys = [*parameter_columns(data, [str(dim) for dim in dims[:-2]]), "estimator", *of_estimators, "replicate"]
    names = [
        *keys,
        "status",
        *(name for name in VARIABLES if name not in ("status", "notes", "message")),
        *extras_of(data),
        "notes",
        "message",
    ]

    def parts() -> Iterator[pd.DataFrame]:
        for number, region in enumerate(regions(shape, fit_block(shape, CHUNK_CELLS))):
            slab = data.isel(dict(zip(dims, region, strict=True)))
            status = slab["status"].values
            if (finished := (status == OK) | (status == FAILED)).any() or not number:
                columns = long_columns(slab, names, slab["status"], finished) | {
                    "status": np.array(STATUS_NAMES, object)[status[finished]]
                }
                yield pd.DataFrame(
                    {
                        name: pd.array(values, "str") if values.dtype == object else values
                        for name, values in columns.items()
                    }
                )

    return write_table(parts(), Path(out))


def _levels(
    reader: Reader, column: Any, numbers: bool, merge_case: bool, empty: str | None = None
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
    names = pd.Series(
        [
            original_text(str(labels.get(number, text))) or empty
            for number, text in zip(parsed.values, texts, strict=True)
        ],
        dtype="str",
    )
    dense, _ = pd.factorize(names.str.casefold() if merge_case else names)
    found = names.iloc[np.unique(dense, return_index=True)[1]].tolist()
    if numbers and {name.lower() for name in found} <= {"true", "false"}:
        found = [name.lower() == "true" for name in found]
    return dense[codes], found


def _index(reader: Reader, by: list[Any], estimator: Any, replicate: Any) -> tuple[list[Ints], list[list[Any]]]:
    """Where each row goes. Names that differ only in letter case are one, unless they then collide."""
    for merge_case in (True, False):
        axes = [_levels(reader, column, True, merge_case, empty="NA") for column in by]
        axes += [_levels(reader, estimator, False, merge_case), _levels(reader, replicate, True, merge_case)]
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
    found = {role: reader.labelled(column, finite=False)[0] for role, column in columns.items()}
    if "se" in found and (negative := found["se"] < 0).any():
        raise reader.error(
            int(negative.argmax()), f"the standard error {columns['se']!r} is negative. Correct it, or leave it empty."
        )
    if "lower" in found and (crossed := found["lower"] > found["upper"]).any():
        raise reader.error(int(crossed.argmax()), "the lower limit is above the upper. Check which column is which.")
    found |= {
        role: np.where(np.isinf(found[role]), np.nan, found[role])
        for role in ("estimate", "se", "truth")
        if role in found
    }
    true = found.pop("truth") if truth is None else np.full(len(reader.frame), truth)
    return found | {"truth_population": true, "truth_analysed": true}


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
    level: float = 0.95,
    overwrite: bool = False,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    sheet: str | None = None,
) -> Path:
    """Make a store from a long table of replicates. Combinations that it lacks are marked as excluded.

    Parameters
    ----------
    table
        A DataFrame, or any file that `read_table` reads, with `encoding`, `decimal` and `sheet`.
    out
        The store to make. An existing one is replaced only with `overwrite`.
    estimate, estimator, replicate, se, lower, upper
        Their columns. A row without a finite estimate is a failed replicate.
    truth
        The true value, or its column.
    by
        The columns of the parameters that were varied.
    level
        The confidence level of `lower` and `upper`, and the default of summaries.
    """
    path, by = Path(out), [by] if isinstance(by, str) else list(by)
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
    roles = {
        "estimate": estimate,
        "se": se,
        "lower": lower,
        "upper": upper,
        "truth": str(truth) if value is None else None,
    }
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
    values: dict[str, Any] = _numbers(
        reader, {role: reader.find(name, role) for role, name in roles.items() if name}, value
    )
    index, axes = _index(reader, keys[:-2], keys[-2], keys[-1])
    if (settings := math.prod(map(len, axes[:-2]))) > MOST_SETTINGS or math.prod(map(len, axes)) > MOST_ESTIMATES:
        raise InputError(
            f"the grid would have {settings:,} settings and {math.prod(map(len, axes)):,} cells; the limits are "
            f"{MOST_SETTINGS:,} and {MOST_ESTIMATES:,}. Name only the parameters that were varied."
        )
    layout = Layout(
        name=path.stem,
        swept=dict(zip(by, axes, strict=False)),
        estimators=[Estimator(label, label) for label in axes[-2]],
        replicates=len(axes[-1]),
        level=check("level", level, Annotated[float, Gt(0), Lt(1)]),
    )
    failed = np.isnan(values["estimate"])
    values |= {
        "message": np.where(failed, "the table has no finite estimate", ""),
        "status": np.where(failed, FAILED, OK),
    }
    source = Path(table.attrs.get("source", "a DataFrame")).name
    with writing(path):
        recover(path)
        with building(path) as folder:
            attributes = {"scenario": f"# Imported from {source}", "versions": versions(), "history": []}
            _fill(Store.create(folder, layout, attributes, EXCLUDED, axes[-1]), index, values)
    return path


def _fill(store: Store, index: list[Ints], values: dict[str, Any]) -> None:
    corners = pd.DataFrame(
        {axis: codes - codes % size for axis, (codes, size) in enumerate(zip(index, store.chunks, strict=True))}
    )
    for corner, rows in corners.groupby(list(corners)).indices.items():
        assert isinstance(corner, tuple)
        region = store.region_at(corner)
        inside = tuple(codes[rows] - first for codes, first in zip(index, corner, strict=True))
        for name, column in values.items():
            chunk = store.read(name, region)
            chunk[inside] = column[rows]
            store.write(name, region, chunk)
    store.publish()
