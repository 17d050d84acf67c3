"""The measures to show when none is asked for: the scenario's, or those that suit what the estimators give."""

from collections.abc import Callable, Sequence

import xarray as xr

from estimators.support.errors import suggest
from estimators.support.messages import warn
from harness.store.selection import Selection
from harness.summary.measures import MEASURES

USUAL = ("bias", "sd", "rmse", "coverage")
_MOST_MEANS = 6


def _stated(rows: Selection, known: list[str]) -> list[str]:
    for name in rows.design.measures or ():
        if name not in known:
            remedy = "Set timing: true." if name == "mean_seconds" else suggest(name, known)
            warn(f"The scenario's measure {name} is left out: no estimator gave that number. {remedy}")
    return [name for name in rows.design.measures or () if name in known]


def leading(rows: Selection, measure: Callable[[list[str]], xr.Dataset], usual: Sequence[str] = USUAL) -> xr.Dataset:
    """The summary that `measure` makes of them."""
    design = rows.design
    known = [*MEASURES, *(f"mean_{name}" for name in rows.extras)]
    if stated := _stated(rows, known):
        return measure(stated)
    also = ["rejection"] if rows.further("p_value") or design.null_value is not None else []
    also += [
        name for name in ((design.precision or {}).get("measure"), f"mean_{rows.further('seconds')}") if name in known
    ]
    summary = measure(list(dict.fromkeys([*usual, *also])))
    has_estimates = summary["sd_n"].values > 0
    if has_estimates.any() and not summary["bias_n"].values.any():  # there is no truth
        usual = ["mean", *usual]
    if ((summary["n"].values > 0) & ~has_estimates).any():
        means = [f"mean_{name}" for name in rows.extras if name not in map(rows.further, ("p_value", "df", "seconds"))]
        also = ["rejection", *means[:_MOST_MEANS], *also]
    names = list(dict.fromkeys([*usual, *also] if has_estimates.any() else [*also, "coverage", "width"]))
    return summary if names == summary.attrs["measures"] else measure(names)
