"""Choose the *leading* measures of a study: those that tables, figures and reports show when none is asked for.

They are the measures that the scenario lists, if it lists any. Otherwise they suit what the estimators gave: bias, SD,
RMSE and coverage for estimates, the rejection rate for tests, and the means of extras.
"""

from collections.abc import Callable, Sequence

import xarray as xr

from estimators.support.errors import suggest
from estimators.support.messages import warn
from harness.store.selection import Selection
from harness.summary.measures import MEASURES

USUAL_MEASURES = ("bias", "sd", "rmse", "coverage")
_MOST_MEANS = 6  # of extras


def _stated_measures(rows: Selection, known: list[str]) -> list[str]:
    """Return the scenario's measures that the store can give, and warn of each that it cannot."""
    for name in rows.design.measures or ():
        if name not in known:
            remedy = "Set timing: true." if name == "mean_seconds" else suggest(name, known)
            warn(f"The scenario's measure {name} is left out: no estimator gave that number. {remedy}")
    return [name for name in rows.design.measures or () if name in known]


def summarize_leading(
    rows: Selection, make_summary: Callable[[list[str]], xr.Dataset], usual: Sequence[str] = USUAL_MEASURES
) -> xr.Dataset:
    """Return the summary that `make_summary` makes from the names of the leading measures.

    Unless the scenario lists them, the choice starts from `usual`, which must include bias and sd. A first summary
    shows whether there are estimates and a truth, and a second is made if that changes the choice.
    """
    design = rows.design
    known = [*MEASURES, *(f"mean_{name}" for name in rows.extras)]
    stated = _stated_measures(rows, known)
    if stated:
        return make_summary(stated)
    added = ["rejection"] if rows.extra_variable("p_value") or design.null_value is not None else []
    precision_measure = (design.precision or {}).get("measure")
    added += [name for name in (precision_measure, f"mean_{rows.extra_variable('seconds')}") if name in known]
    summary = make_summary(list(dict.fromkeys([*usual, *added])))
    has_estimates = summary["sd_n"].values > 0
    if has_estimates.any() and not summary["bias_n"].values.any():  # there is no truth
        usual = ["mean", *usual]
    if ((summary["n"].values > 0) & ~has_estimates).any():  # some estimator succeeds without giving an estimate
        means = [
            f"mean_{name}" for name in rows.extras if name not in map(rows.extra_variable, ("p_value", "df", "seconds"))
        ]
        added = ["rejection", *means[:_MOST_MEANS], *added]
    names = list(dict.fromkeys([*usual, *added] if has_estimates.any() else [*added, "coverage", "width"]))
    return summary if names == summary.attrs["measures"] else make_summary(names)
