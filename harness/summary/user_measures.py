"""Evaluate a performance measure that a user wrote, and find its Monte Carlo standard error (MCSE).

The user's function takes per-replicate inputs by name, such as `error`, and reduces them over `replicate`. It returns
the value, or the value and its MCSE. If it gives no MCSE, one is found by the jackknife or the bootstrap. The function
is given no missing values, since `(p < 0.05).mean()` would count them.

A *series* is the replicates of one estimator at one setting and target.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from estimators.support.arrays import Bools, Floats
from estimators.support.errors import InputError
from estimators.support.messages import warn
from harness.summary.measures import OVER, MeasureValue

_JACKKNIFE_GROUPS = 50
_BOOTSTRAP_DRAWS = 300
_SERIES_CHECKED = 20  # the most that are evaluated alone, to see whether a function mixes series
_MOST_SHIFT = 0.3  # how far the mean of the smaller bootstrap draws may be from the measure's value, in their SDs

Tables = dict[str, Floats]  # a function's arguments by name, each over (series, replicate)
OnReplicates = Callable[[Any], Floats]  # gives each series' value on the replicates that a mask or an index picks


class _SeriesValues(NamedTuple):
    """What a user's function gave for each series."""

    value: Floats
    mcse: Floats | None  # None if the function gives none


def evaluate_user_measure(name: str, function: Callable[..., Any], arguments: dict[str, xr.DataArray]) -> MeasureValue:
    """Return a user's measure and its MCSE for every series. Both are NaN for a series with no complete replicate.

    Replicates that lack any argument are dropped. The function is then called at once on all the series that have
    equally many left, unless it mixes them, in which case it is called on each alone.
    """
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
        complete = {key: table[series][present[series]].reshape(-1, count) for key, table in tables.items()}
        call = partial(_call_on_all, name, function)
        if _mixes_series(function, complete, call(complete)):
            call = partial(_call_on_each, function)
        given = call(complete)
        mcse = _estimate_mcse(name, call, complete, given.value) if given.mcse is None else given.mcse
        results[:, series] = given.value, mcse
    values, errors = (xr.DataArray(part.reshape(like.shape[:-1]), dims=like.dims[:-1]) for part in results)
    return MeasureValue(value=values, mcse=errors)


def _apply(function: Callable[..., Any], tables: Tables, dims: tuple[str, ...]) -> tuple[Any, Any]:
    """Call the function on DataArrays with these dimensions, and return its value and its MCSE or None."""
    arguments = {key: xr.DataArray(table, dims=dims) for key, table in tables.items()}
    if "null" in arguments:  # it is the same in every replicate, so the function gets one for each series
        arguments["null"] = arguments["null"].isel({OVER: 0})
    result = function(**arguments)
    return result if isinstance(result, tuple) and len(result) == 2 else (result, None)


def _call_on_all(name: str, function: Callable[..., Any], tables: Tables) -> _SeriesValues:
    """Call the function once, on all the series together."""
    value, mcse = _apply(function, tables, ("series", OVER))
    if not isinstance(value, xr.DataArray) or value.dims != ("series",):
        raise InputError(f"the measure {name} must reduce over 'replicate' alone, as error.mean('replicate') does.")
    return _SeriesValues(
        value=value.values.astype(float),
        mcse=None if mcse is None else np.broadcast_to(mcse, value.shape).astype(float),
    )


def _call_on_each(function: Callable[..., Any], tables: Tables) -> _SeriesValues:
    """Call the function on each series alone."""
    series = (dict(zip(tables, rows, strict=True)) for rows in zip(*tables.values(), strict=True))
    values, errors = zip(*(_apply(function, each, (OVER,)) for each in series), strict=True)
    return _SeriesValues(
        value=np.array(list(map(float, values))), mcse=None if errors[0] is None else np.array(list(map(float, errors)))
    )


def _mixes_series(function: Callable[..., Any], tables: Tables, together: _SeriesValues) -> bool:
    """Return whether a series alone gives another result, as it does after `np.median(estimate)` or `len(error)`."""
    some = np.unique(np.linspace(0, len(together.value) - 1, _SERIES_CHECKED).astype(int))
    try:
        alone = _call_on_each(function, {key: table[some] for key, table in tables.items()})
    except Exception:  # it was written for many series
        return False
    return not all(
        np.allclose(separate, joint[some], rtol=1e-9, atol=0, equal_nan=True)
        for separate, joint in ((alone.value, together.value), (alone.mcse, together.mcse))
        if separate is not None and joint is not None
    )


def _estimate_mcse(name: str, call: Callable[[Tables], _SeriesValues], tables: Tables, value: Floats) -> Floats:
    """Return the MCSE of each series for a measure that gives none, or NaN if there is only one replicate.

    The jackknife suits a mean but fails for quantiles, so any measure that is not a mean is bootstrapped.
    """
    count = next(iter(tables.values())).shape[1]
    if count < 2:
        return np.full(len(value), np.nan)

    def value_on(replicates: Any) -> Floats:
        return call({key: table[:, replicates] for key, table in tables.items()}).value

    order = np.arange(count)
    is_mean = np.ones(len(value), bool)  # a mean is the weighted average of its values on the parts of any split
    for part in (order % 3 == 0, order < count // 2):
        inside = value_on(part) * part.mean()
        outside = value_on(~part) * (~part).mean()
        is_mean &= abs(inside + outside - value) <= 1e-10 * (abs(inside) + abs(outside))
    errors = _jackknife_mcse(value_on, count) if is_mean.any() else np.zeros(len(value))
    return errors if is_mean.all() else np.where(is_mean, errors, _bootstrap_mcse(name, value_on, count, value))


def _jackknife_mcse(value_on: OnReplicates, count: int) -> Floats:
    """Return each series' MCSE by the grouped jackknife, which leaves out one group of replicates at a time."""
    groups = min(_JACKKNIFE_GROUPS, count)
    values = [value_on(np.arange(count) % groups != group) for group in range(groups)]
    return np.asarray(np.sqrt((groups - 1) * np.var(values, axis=0)))


def _bootstrap_mcse(name: str, value_on: OnReplicates, count: int, value: Floats) -> Floats:
    """Return each series' MCSE by the m-out-of-n bootstrap: the SD of draws of m replicates, times √(m / n).

    With a quarter of the replicates in each draw, a median's MCSE is steadier. But a count or a far quantile is not the
    same measure in fewer replicates, which shows as a shift of the draws from `value`. For such series each draw has
    all the replicates.
    """
    rng = np.random.default_rng(count)

    def draws(size: int) -> Floats:
        return np.array([value_on(rng.integers(count, size=size)) for _ in range(_BOOTSTRAP_DRAWS)])

    size = max(count // 4, min(count, 20))
    small_draws = draws(size)
    spread = np.nanstd(small_draws, axis=0, ddof=1)
    errors = spread * np.sqrt(size / count)
    is_shifted = abs(np.nanmean(small_draws, axis=0) - value) > _MOST_SHIFT * spread
    if not is_shifted.any():
        return np.asarray(errors)
    full_draws = draws(count)
    if 2 * np.sum(is_shifted & _is_an_extreme(full_draws, value)) > len(value):
        warn(f"{name} rests on the most extreme replicate, so its Monte Carlo error is too small.")
    return np.asarray(np.where(is_shifted, np.nanstd(full_draws, axis=0, ddof=1), errors))


def _is_an_extreme(draws: Floats, value: Floats) -> Bools:
    """Return, for each series, whether its bootstrap draws behave like those of a minimum or a maximum.

    No draw passes such a value, and those that miss its one replicate, 37% of them, fall short of it.
    """
    below = np.mean(draws < value, axis=0)
    above = np.mean(draws > value, axis=0)
    return np.asarray((np.minimum(below, above) == 0) & (np.maximum(below, above) > 0.25))
