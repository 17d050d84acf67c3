"""A store's replicates as a long table."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators.support.options import documented
from harness.files.text import PathLike
from harness.files.write import write_table
from harness.options import Selecting, pick
from harness.store.layout import CHUNK_CELLS, FAILED, OK, STATUS_NAMES, VARIABLES
from harness.store.read import StoreLike, setting_dims, slabs
from harness.summary.frames import long_columns, parameter_columns
from harness.summary.inputs import extras_of
from harness.summary.selection import select


@documented(pick(Selecting))
def export(
    store: StoreLike, out: PathLike, *, where: Mapping[str, Any] | None = None, estimators: Sequence[str] | None = None
) -> Path:
    """Write the finished replicates, failed ones too, one row each.

    Parameters
    ----------
    store
        As in `summarize`.
    out
        A ``.csv`` or ``.parquet`` file.
    {options}
    """
    data = select(store, where, estimators)
    of_estimators = [
        str(name) for name, values in data.coords.items() if values.dims == ("estimator",) and name != "estimator"
    ]
    keys = [*parameter_columns(data, setting_dims(data["status"])), "estimator", *of_estimators, "replicate"]
    numbers = [name for name in VARIABLES if name not in ("status", "notes", "message")]
    names = [*keys, "status", *numbers, *extras_of(data), "notes", "message"]

    def parts() -> Iterator[pd.DataFrame]:
        for number, part in enumerate(slabs(data, [str(dim) for dim in data["status"].dims], CHUNK_CELLS)):
            slab = data.isel(part)
            status = slab["status"].values
            if (finished := (status == OK) | (status == FAILED)).any() or not number:
                columns = long_columns(slab, names, slab["status"], finished)
                columns["status"] = np.array(STATUS_NAMES, object)[status[finished]]
                texts = {name: pd.array(values, "str") for name, values in columns.items() if values.dtype == object}
                yield pd.DataFrame(columns | texts)

    return write_table(parts(), Path(out))
