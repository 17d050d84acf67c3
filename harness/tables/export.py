"""Export a store's replicates as a long table, in CSV or Parquet, for use in other tools.

The store is read and written a block at a time, so it need not fit in memory.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from estimators.frames.text import TEXT
from estimators.support.options import documented
from harness.files.paths import PathLike
from harness.files.write import write_table
from harness.options import Selecting, pick
from harness.store.dataset import StoreLike
from harness.store.design import CHUNK_CELLS, fit_block, regions
from harness.store.format import FAILED, OK, STATUS_NAMES, VARIABLES
from harness.store.selection import ROW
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
    estimator_columns = [
        str(name) for name, values in rows.data.coords.items() if values.dims == ("estimator",) and name != "estimator"
    ]
    keys = [*parameter_columns(rows.data, rows.dims), "estimator", *estimator_columns, "replicate"]
    numbers = [name for name in VARIABLES if name not in ("status", "notes", "message")]
    variables = ["status", *numbers, *rows.extras, "notes", "message"]
    shape = (len(rows), len(rows.estimators), rows.replicates)

    def parts() -> Iterator[pd.DataFrame]:
        """Yield the lines of each block that has any. The first is yielded even if empty, to give the columns."""
        blocks = regions(shape, fit_block(shape, CHUNK_CELLS))
        for number, (some_rows, some_estimators, some_replicates) in enumerate(blocks):
            part = rows.rows(some_rows).cut(estimator=some_estimators, replicate=some_replicates)
            status = part.read("status").transpose(ROW, "estimator", "replicate")  # the order of the lines
            finished = np.isin(status, (OK, FAILED))
            if finished.any() or number == 0:
                coordinates = part.coordinates() | {"replicate": part.data.variables["replicate"]}
                slab = xr.Dataset({name: part.read(name) for name in variables}, coordinates)
                columns = long_columns(slab, [*keys, *variables], status, finished)
                columns["status"] = np.array(STATUS_NAMES, object)[status.values[finished]]
                texts = {name: pd.array(values, TEXT) for name, values in columns.items() if values.dtype == object}
                yield pd.DataFrame(columns | texts)

    return write_table(parts(), Path(out))
