"""A store's replicates as a long table."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from estimators.support.options import documented
from harness.files.text import PathLike
from harness.files.write import write_table
from harness.options import Selecting, pick
from harness.store.dataset import StoreLike
from harness.store.design import CHUNK_CELLS, fit_block, regions
from harness.store.format import FAILED, OK, STATUS_NAMES, VARIABLES
from harness.summary.frames import long_columns, parameter_columns
from harness.summary.selection import select


@documented(pick(Selecting))
def export(
    store: StoreLike, out: PathLike, *, where: Mapping[str, Any] | None = None, estimators: Sequence[str] | None = None
) -> Path:
    """Write the finished replicates, failed ones too, one row for each estimator and target.

    Parameters
    ----------
    store
        As in `summarize`.
    out
        A ``.csv`` or ``.parquet`` file.
    {options}

    Examples
    --------
    >>> _ = harness.export(store, "replicates.csv", estimators=["mean"])
    >>> len(pd.read_csv("replicates.csv"))
    400
    """
    rows = select(store, where, estimators)
    of_estimators = [
        str(name) for name, values in rows.data.coords.items() if values.dims == ("estimator",) and name != "estimator"
    ]
    keys = [*parameter_columns(rows.data, rows.dims), "estimator", *of_estimators, "replicate"]
    numbers = [name for name in VARIABLES if name not in ("status", "notes", "message")]
    variables = ["status", *numbers, *rows.extras, "notes", "message"]
    shape = (len(rows), len(rows.estimators), rows.replicates)

    def parts() -> Iterator[pd.DataFrame]:
        for number, (some, estimator, replicate) in enumerate(regions(shape, fit_block(shape, CHUNK_CELLS))):
            part = rows.rows(some).cut(estimator=estimator, replicate=replicate)
            status = part.read("status")
            if (finished := np.isin(status, (OK, FAILED))).any() or not number:
                coordinates = part.coordinates() | {"replicate": part.data.variables["replicate"]}
                slab = xr.Dataset({name: part.read(name) for name in variables}, coordinates)
                columns = long_columns(slab, [*keys, *variables], status, finished)
                columns["status"] = np.array(STATUS_NAMES, object)[status.values[finished]]
                texts = {name: pd.array(values, "str") for name, values in columns.items() if values.dtype == object}
                yield pd.DataFrame(columns | texts)

    return write_table(parts(), Path(out))
