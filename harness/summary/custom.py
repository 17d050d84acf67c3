"""Users' own measures. They are given no missing values, since `(p < 0.05).mean()` would count them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from estimators.support.arrays import Floats
from estimators.support.errors import InputError
from harness.summary.measures import OVER, Measured

_JACKKNIFE_GROUPS = 50


def evaluate(name: str, function: Callable[..., Any], arguments: dict[str, xr.DataArray]) -> Measured:
    """Call the function on all the series that have equally many replicates at once."""
    like = next((values for values in arguments.values() if OVER in values.dims), None)
    if like is None:
        raise InputError(f"the measure {name} uses nothing that varies by replicate. Give it error, for example.")
    like = like.transpose(..., OVER)
    tables = {
        key: values.broadcast_like(like).transpose(*like.dims).values.reshape(-1, like.sizes[OVER])
        for key, values in arguments.items()
    }
    present = ~np.any([np.isnan(table) for table in tables.values()], axis=0)
    counts = present.sum(axis=1)
    results = np.full((2, len(present)), np.nan)
    for count in np.unique(counts[counts > 0]):
        series = counts == count
        full = {key: table[series][present[series]].reshape(-1, count) for key, table in tables.items()}
        value, mcse = _call(name, function, full)
        results[:, series] = value, _jackknife(name, function, full) if mcse is None else mcse
    return Measured(*(xr.DataArray(part.reshape(like.shape[:-1]), dims=like.dims[:-1]) for part in results))


def _call(name: str, function: Callable[..., Any], tables: dict[str, Floats]) -> tuple[Floats, Floats | None]:
    arguments = {key: xr.DataArray(table, dims=("series", OVER)) for key, table in tables.items()}
    if "null" in arguments:
        arguments["null"] = arguments["null"].isel({OVER: 0})
    result = function(**arguments)
    value, mcse = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
    if not isinstance(value, xr.DataArray) or value.dims != ("series",):
        raise InputError(f"the measure {name} must reduce over 'replicate' alone, as error.mean('replicate') does.")
    return value.values.astype(float), None if mcse is None else np.broadcast_to(mcse, value.shape).astype(float)


def _jackknife(name: str, function: Callable[..., Any], tables: dict[str, Floats]) -> Floats:
    """The Monte Carlo error of a measure that gives none, from leaving out each group of replicates in turn."""
    series, count = next(iter(tables.values())).shape
    groups = min(_JACKKNIFE_GROUPS, count)
    if groups < 2:
        return np.full(series, np.nan)
    keeps = (np.arange(count) % groups != group for group in range(groups))
    values = [_call(name, function, {key: table[:, keep] for key, table in tables.items()})[0] for keep in keeps]
    return np.asarray(np.sqrt((groups - 1) * np.var(values, axis=0)))
