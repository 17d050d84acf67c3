"""Evaluate a performance measure that a user wrote, and find its Monte Carlo standard error (MCSE).

The user's function takes per-replicate inputs by name, such as `error`, and reduces them over `replicate`. It returns
the value, or the value and its MCSE. If it gives no MCSE, one is found by the jackknife or the bootstrap. The function
is given no missing values, since `(p < 0.05).mean()` would count them.

A *series* is the replicates of one estimator at one setting and target. Where the targets are pooled, it is those of
all the targets, and the function's arguments have the dimension `target` too.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from estimators.support.arrays import Bools, Floats
from estimators.support.errors import InputError
from estimators.support.messages import warn
from harness.summary.measures import OVER, MeasureValue, average

_JACKKNIFE_GROUPS = 50
_BOOTSTRAP_DRAWS = 300
_SERIES_CHECKED = 20  # the most that are evaluated alone, to see whether a function mixes series
_MOST_SHIFT = 0.3  # how far the mean of the smaller bootstrap draws may be from the measure's value, in their SDs

Tables = dict[str, Floats]  # a function's arguments by name, each over (series, replicate) or (target, replicate)
OnReplicates = Callable[[Any], Floats]  # gives each series' value on the replicates that a mask or an index picks


class _SeriesValues(NamedTuple):
    """What a user's function gave for each series."""

    value: Floats
    mcse: Floats | None  # None if the function gives none


class NeedsTargets(InputError):
    """The error for a user's measure that works across the targets, and was given them one at a time."""


class PooledValue(NamedTuple):
    """A user's measure of one estimator at one setting, over all its targets."""

    value: float
    mcse: float
    replicates: int
    has_gaps: bool  # whether any replicate was dropped although some of its targets had the arguments


@contextmanager
def _blaming(name: str, *, has_targets: bool) -> Iterator[None]:
    """Turn whatever a user's measure raises into an `InputError` that names it."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if not has_targets and isinstance(error, KeyError | ValueError) and "'target'" in str(error):
            raise NeedsTargets(f"the measure {name} works across targets, and there are none here.") from error
        cause = " ".join(str(error).split())[:300].rstrip(".")
        raise InputError(f"the measure {name} failed with {type(error).__name__}: {cause}. Correct it.") from error


def evaluate_over_targets(
    name: str, function: Callable[..., Any], targets: list[Any], tables: Tables, *, skips_missing: bool
) -> PooledValue:
    """Return a user's measure of one series, from its arguments over (target, replicate).

    Targets that never have all the arguments are dropped, and then the replicates that lack any, or only those that
    lack all if the function `skips_missing` values. The measure is the mean of what the function returns, over
    whichever of the two dimensions it leaves.
    """
    present = ~np.any([np.isnan(table) for table in tables.values()], axis=0)
    has_target = present.any(axis=1)
    is_complete = present.any(axis=0) if skips_missing else present[has_target].all(axis=0)
    has_gaps = bool((present.any(axis=0) & ~is_complete).any())
    if not (has_target.any() and is_complete.any()):
        return PooledValue(np.nan, np.nan, 0, has_gaps)
    if not present.all():
        tables = {key: table[np.ix_(has_target, is_complete)] for key, table in tables.items()}
    coordinates = {"target": list(itertools.compress(targets, has_target))}

    def call(tables: Tables) -> _SeriesValues:
        value, mcse = _apply(function, tables, ("target", OVER), xr.Coordinates(coordinates))
        value = xr.DataArray(value)
        if "target" in value.dims:
            value = value.mean("target", skipna=False)
            mcse = None  # the targets' own errors do not add up, as they are not independent
        if OVER in value.dims:
            value, mcse = average(value.astype(float))
        return _SeriesValues(np.array([float(value)]), None if mcse is None else np.array([float(mcse)]))

    with _blaming(name, has_targets=True):
        given = call(tables)
        mcse = _estimate_mcse(name, call, tables, given.value) if given.mcse is None else given.mcse
    return PooledValue(float(given.value[0]), float(mcse[0]), int(is_complete.sum()), has_gaps)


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
        with _blaming(name, has_targets=False):
            if _gives_one_number(function, complete) or _mixes_series(function, complete, call(complete)):
                call = partial(_call_on_each, function)
            given = call(complete)
            mcse = _estimate_mcse(name, call, complete, given.value) if given.mcse is None else given.mcse
        results[:, series] = given.value, mcse
    values, errors = (xr.DataArray(part.reshape(like.shape[:-1]), dims=like.dims[:-1]) for part in results)
    return MeasureValue(value=values, mcse=errors)


def _apply(
    function: Callable[..., Any], tables: Tables, dims: tuple[str, ...], coordinates: Any = None
) -> tuple[Any, Any]:
    """Call the function on DataArrays with these dimensions, and return its value and its MCSE or None."""
    arguments = {key: xr.DataArray(table, coordinates, dims) for key, table in tables.items()}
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


def _gives_one_number(function: Callable[..., Any], tables: Tables) -> bool:
    """Return whether the function reduces all that it is given to a single number, as `np.median(error)` does."""
    value, _ = _apply(function, {key: table[:2] for key, table in tables.items()}, ("series", OVER))
    return value is not None and np.ndim(value) == 0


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
    """Return each series' MCSE by the grouped jackknife, which leaves out one group of replicates at a time.

    The measure is a mean, so its value without a group follows from its values on the groups, which are quick to get.
    """
    groups = min(_JACKKNIFE_GROUPS, count)
    members = [np.arange(group, count, groups) for group in range(groups)]
    sizes = np.array([[len(each)] for each in members])
    totals = sizes * np.array([value_on(each) for each in members])
    return np.asarray(np.sqrt((groups - 1) * np.var((totals.sum(axis=0) - totals) / (count - sizes), axis=0)))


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
