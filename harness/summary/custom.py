"""Users' own measures. They are given no missing values, since `(p < 0.05).mean()` would count them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from estimators.support.arrays import Bools, Floats
from estimators.support.errors import InputError
from estimators.support.messages import warn
from harness.summary.measures import OVER, Measured

_JACKKNIFE_GROUPS = 50
_RESAMPLES = 300
_SERIES_CHECKED = 20
_MOST_SHIFT = 0.3  # SDs of the smaller draws

Tables = dict[str, Floats]  # each over (series, replicate)
Results = tuple[Floats, Floats | None]  # the value of each series, and its error if the function gives one


def evaluate(name: str, function: Callable[..., Any], arguments: dict[str, xr.DataArray]) -> Measured:
    """Call the function on all the series that have equally many replicates at once, if it keeps them apart."""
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
        call = partial(_call, name, function)
        if _mixes_series(function, full, call(full)):
            call = partial(_call_on_each, function)
        value, mcse = call(full)
        results[:, series] = value, _monte_carlo_error(name, call, full, value) if mcse is None else mcse
    return Measured(*(xr.DataArray(part.reshape(like.shape[:-1]), dims=like.dims[:-1]) for part in results))


def _apply(function: Callable[..., Any], tables: Tables, dims: tuple[str, ...]) -> tuple[Any, Any]:
    arguments = {key: xr.DataArray(table, dims=dims) for key, table in tables.items()}
    if "null" in arguments:
        arguments["null"] = arguments["null"].isel({OVER: 0})
    result = function(**arguments)
    return result if isinstance(result, tuple) and len(result) == 2 else (result, None)


def _call(name: str, function: Callable[..., Any], tables: Tables) -> Results:
    value, mcse = _apply(function, tables, ("series", OVER))
    if not isinstance(value, xr.DataArray) or value.dims != ("series",):
        raise InputError(f"the measure {name} must reduce over 'replicate' alone, as error.mean('replicate') does.")
    return value.values.astype(float), None if mcse is None else np.broadcast_to(mcse, value.shape).astype(float)


def _call_on_each(function: Callable[..., Any], tables: Tables) -> Results:
    series = (dict(zip(tables, rows, strict=True)) for rows in zip(*tables.values(), strict=True))
    values, errors = zip(*(_apply(function, each, (OVER,)) for each in series), strict=True)
    return np.array(list(map(float, values))), None if errors[0] is None else np.array(list(map(float, errors)))


def _mixes_series(function: Callable[..., Any], tables: Tables, together: Results) -> bool:
    """Whether a series alone gives another result, as after `np.median(estimate)` or `len(error)`."""
    some = np.unique(np.linspace(0, len(together[0]) - 1, _SERIES_CHECKED).astype(int))
    try:
        alone = _call_on_each(function, {key: table[some] for key, table in tables.items()})
    except Exception:  # it was written for many series
        return False
    return not all(
        np.allclose(ours, theirs[some], rtol=1e-9, atol=0, equal_nan=True)
        for ours, theirs in zip(alone, together, strict=True)
        if ours is not None and theirs is not None
    )


def _monte_carlo_error(name: str, call: Callable[[Tables], Results], tables: Tables, value: Floats) -> Floats:
    """For a measure that gives none. The jackknife suits a mean but fails for quantiles, so others are resampled."""
    count = next(iter(tables.values())).shape[1]
    if count < 2:
        return np.full(len(value), np.nan)

    def on(replicates: Any) -> Floats:
        return call({key: table[:, replicates] for key, table in tables.items()})[0]

    order = np.arange(count)
    is_mean = np.ones(len(value), bool)  # a mean is the average of its values on the parts of any split
    for part in (order % 3 == 0, order < count // 2):
        both = on(part) * part.mean(), on(~part) * (~part).mean()
        is_mean &= abs(sum(both) - value) <= 1e-10 * (abs(both[0]) + abs(both[1]))
    errors = _jackknife(on, count) if is_mean.any() else np.zeros(len(value))
    return errors if is_mean.all() else np.where(is_mean, errors, _resampled(name, on, count, value))


def _jackknife(on: Callable[[Any], Floats], count: int) -> Floats:
    groups = min(_JACKKNIFE_GROUPS, count)
    values = [on(np.arange(count) % groups != group) for group in range(groups)]
    return np.asarray(np.sqrt((groups - 1) * np.var(values, axis=0)))


def _resampled(name: str, on: Callable[[Any], Floats], count: int, value: Floats) -> Floats:
    """The m-out-of-n bootstrap. With a quarter of the replicates in each draw, a median's error is steadier.

    A count or a far quantile is not the same measure in fewer replicates, so there each draw has them all.
    """
    rng = np.random.default_rng(count)

    def draws(size: int) -> Floats:
        return np.array([on(rng.integers(count, size=size)) for _ in range(_RESAMPLES)])

    size = max(count // 4, min(count, 20))
    of_some = draws(size)
    spread = np.nanstd(of_some, axis=0, ddof=1)
    errors = spread * np.sqrt(size / count)
    is_shifted = abs(np.nanmean(of_some, axis=0) - value) > _MOST_SHIFT * spread
    if not is_shifted.any():
        return np.asarray(errors)
    of_all = draws(count)
    if 2 * np.sum(is_shifted & _is_an_extreme(of_all, value)) > len(value):
        warn(f"{name} rests on the most extreme replicate, so its Monte Carlo error is too small.")
    return np.asarray(np.where(is_shifted, np.nanstd(of_all, axis=0, ddof=1), errors))


def _is_an_extreme(draws: Floats, value: Floats) -> Bools:
    """No draw passes a minimum or a maximum, and those that miss its one replicate, 37% of them, fall short."""
    below = np.mean(draws < value, axis=0)
    above = np.mean(draws > value, axis=0)
    return np.asarray((np.minimum(below, above) == 0) & (np.maximum(below, above) > 0.25))
