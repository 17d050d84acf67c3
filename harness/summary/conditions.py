"""Evaluate the option `given`: a condition, such as `converged & se < 10`, that a replicate must meet to be used.

It is judged for each estimator and target on its own numbers. Its names are those of the per-replicate quantities, the
extras and the store's coordinates.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr

from estimators.expressions.evaluation import Expression
from estimators.support.errors import OptionError
from harness.store.selection import Selection

Reader = Callable[[], xr.DataArray]

_parse = lru_cache(8)(Expression)


def evaluate_condition(
    text: str, rows: Selection, standard: Mapping[str, Reader], read_extra: Callable[[str], xr.DataArray]
) -> xr.DataArray:
    """Return 1 where the condition holds, 0 where it does not, and NaN where that is unknown.

    `standard` has the reader of each standard quantity, such as `error`. An extra is also known as extra_NAME, and a
    parameter as param_NAME. An extra's bare name is refused if it has another meaning too. The result has the
    dimensions of what it uses.
    """
    expression = _parse(text, "given")
    coordinates = rows.coordinates() | {"replicate": rows.data.variables["replicate"]}
    extras = rows.extras_by_any_name

    def coordinate(name: str) -> xr.DataArray:
        values = np.asarray(coordinates[name].values)
        return xr.DataArray(values.astype(object) if values.dtype.kind in "TU" else values, dims=coordinates[name].dims)

    def condition(*arrays: Any) -> Any:
        holds = expression.condition(dict(zip(names, arrays, strict=True)))
        return np.broadcast_to(holds, np.broadcast_shapes(*map(np.shape, arrays)))

    readers: dict[str, Reader] = {name: partial(coordinate, name) for name in coordinates}
    for name in [name for name in coordinates if name in extras or name in standard]:
        readers[f"param_{name}"] = readers[name]
    readers |= {"reject": standard["rejects_null"], **standard}
    for name, variable in extras.items():
        is_taken = name in coordinates or name in standard
        readers[f"extra_{name}" if is_taken else name] = partial(read_extra, variable)
    names = expression.names(readers)
    for name in names:
        if name in extras and (name in coordinates or name in standard):
            other = f"the parameter, write param_{name}" if name in coordinates else "the other, rename the extra"
            raise OptionError(
                "given", f"given: {name} has two meanings. For the extra, write extra_{name}. For {other}."
            )
    if not names:
        return xr.DataArray(condition())
    variables = [readers[name]() for name in names]
    if any(each.chunks for each in variables):  # Dask cannot choose chunks for text itself
        variables = [each if each.chunks else each.chunk(-1) for each in variables]
    options: dict[str, Any] = {"output_dtypes": [float], "dask_gufunc_kwargs": {"allow_rechunk": True}}
    return xr.DataArray(xr.apply_ufunc(condition, *variables, dask="parallelized", **options))
