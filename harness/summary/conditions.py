"""Evaluate the option `given`: a condition, such as `converged & se < 10`, that a replicate must meet to be used.

It is judged for each estimator and target on its own numbers. Its names are those of the per-replicate quantities, the
extras and the store's coordinates.
"""

import functools
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import xarray as xr

from estimators.expressions.evaluation import Expression
from harness.store.selection import Selection

_parse = functools.lru_cache(8)(Expression)


def evaluate_condition(
    text: str, rows: Selection, quantities: Collection[str], read: Callable[[str], xr.DataArray]
) -> xr.DataArray:
    """Return 1 where the condition holds, 0 where it does not, and NaN where that is unknown.

    `read` gives any of the `quantities`. A parameter that has the name of one of those is known as param_NAME. The
    result has the dimensions of what it uses.
    """
    expression = _parse(text, "given")
    coordinates = rows.coordinates() | {"replicate": rows.data.variables["replicate"]}
    coordinates |= {f"param_{name}": values for name, values in coordinates.items() if name in quantities}
    names = expression.names(list(dict.fromkeys([*quantities, *coordinates])))

    def coordinate(name: str) -> xr.DataArray:
        values = np.asarray(coordinates[name].values)
        return xr.DataArray(values.astype(object) if values.dtype.kind in "TU" else values, dims=coordinates[name].dims)

    def condition(*arrays: Any) -> Any:
        holds = expression.condition(dict(zip(names, arrays, strict=True)))
        return np.broadcast_to(holds, np.broadcast_shapes(*map(np.shape, arrays)))

    options: dict[str, Any] = {
        "dask": "parallelized",
        "output_dtypes": [float],
        "dask_gufunc_kwargs": {"allow_rechunk": True},
    }
    if not names:
        return xr.DataArray(condition())
    variables = [read(name) if name in quantities else coordinate(name) for name in names]
    if any(each.chunks for each in variables):  # Dask cannot choose chunks for text itself
        variables = [each if each.chunks else each.chunk(-1) for each in variables]
    return xr.DataArray(xr.apply_ufunc(condition, *variables, **options))
