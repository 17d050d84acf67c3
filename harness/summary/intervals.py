"""Make confidence limits from standard errors, where an estimator gave none of its own or another level is wanted.

A user's estimator gets estimate ± t × SE if it gives `df`, and estimate ± z × SE otherwise. A built-in estimator gets
the interval that it would have given at that level: on the log scale for a ratio, and with any allowance for few
clusters. The exceptions are its percentile and BCa intervals, for which the draws would be needed.
"""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from estimators.methods.scales import SCALES
from estimators.support.arrays import Floats
from harness.store.design import EstimatorRecord
from harness.store.format import IMPORTED
from harness.store.selection import ROW, Selection


def _t_quantile(df: Floats, probability: float) -> Floats:
    """Return the quantile of Student's t for each of `df`, computing it once for each distinct value."""
    from scipy.special import stdtrit

    distinct, places = np.unique(df, return_inverse=True)
    return np.asarray(stdtrit(distinct, probability)[places].reshape(df.shape))


def _df_of_quantile(quantile: Floats, probability: float) -> Floats:
    """Return the degrees of freedom at which Student's t has this quantile, or NaN if it is no larger than z."""
    from scipy.special import stdtridf

    df = np.full(quantile.shape, np.nan)
    is_t = quantile > NormalDist().inv_cdf(probability) * (1 + 1e-9)
    df[is_t] = stdtridf(probability, quantile[is_t])
    return df


def _apply(function: Callable[[Floats, float], Floats], values: xr.DataArray, level: float) -> xr.DataArray:
    """Apply one of the functions above, for a two-sided interval at this level."""
    options: dict[str, Any] = {"dask": "parallelized", "output_dtypes": [float]}
    return xr.DataArray(xr.apply_ufunc(function, values, kwargs={"probability": (1 + level) / 2}, **options))


def _for_built_in(rows: Selection, holds: Callable[[EstimatorRecord, Any], Any]) -> xr.DataArray:
    """Return, over (row, estimator), whether the estimator is built in and something holds of it and the target."""
    records = {entry.label: entry for entry in rows.design.estimators}
    built_in = [records.get(label) for label in rows.estimators]
    built_in = [
        None if not each or each.function or each.score or each.digest == IMPORTED else each for each in built_in
    ]
    targets = rows.targets()
    by_target = {target: [bool(each and holds(each, target)) for each in built_in] for target in set(targets)}
    return xr.DataArray(np.array([by_target[target] for target in targets]), dims=(ROW, "estimator"))


def _is_ratio(record: EstimatorRecord, target: Any) -> bool:
    scale = record.built_in_option("scale") or target
    return scale in SCALES and SCALES[scale].is_ratio


def limits_from_se(rows: Selection, level: float, read: Callable[[str], xr.DataArray]) -> tuple[xr.DataArray, ...]:
    """Return the lower and upper limits at a confidence level. `read` gives a variable on the successful replicates."""
    estimate = read("estimate")
    se = read("se")
    z = NormalDist().inv_cdf((1 + level) / 2)
    df_variable = rows.extra_variable("df")
    df = read(df_variable) if df_variable else None
    margin = z * se
    if df is not None:
        margin = _apply(_t_quantile, df, level).where(df.notnull().any("replicate").compute(), z) * se
    is_built_in = _for_built_in(rows, lambda *_: True)
    if level == rows.design.level or not is_built_in.any():
        return estimate - margin, estimate + margin

    # A built-in estimator's margin is its stored one, times the ratio of the two levels' quantiles.
    is_ratio = _for_built_in(rows, _is_ratio)
    lower = read("lower")
    upper = read("upper")
    stored = xr.where(is_ratio, estimate * np.log(upper / lower), upper - lower) / 2
    # Releases 1.0 and 1.1 kept no df, but an analytic interval shows them.
    is_analytic = _for_built_in(rows, lambda record, _: not record.built_in_option("bootstrap"))
    lacks_df = is_analytic if df is None else is_analytic & df.isnull()
    shown = _apply(_df_of_quantile, (stored / se).where(lacks_df), rows.design.level)
    df = shown if df is None else df.fillna(shown)
    by_t = stored * _apply(_t_quantile, df, level) / _apply(_t_quantile, df, rows.design.level)
    margin = margin.where(~is_built_in, by_t.where(np.isfinite(by_t), z * se))
    factor = np.exp(margin / estimate)
    return (estimate - margin).where(~is_ratio, estimate / factor), (estimate + margin).where(
        ~is_ratio, estimate * factor
    )
