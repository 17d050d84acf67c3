"""Choose the *leading* measures of a study: those that tables, figures and reports show when none is asked for.

They are the measures that the scenario lists, if it lists any. Otherwise they suit what the estimators gave: bias, SD,
RMSE and coverage for estimates, the rejection rate for tests, and the means of extras. Where the targets are pooled,
the measures across them are added.
"""

from dataclasses import replace

import xarray as xr

from estimators.support.errors import suggest
from estimators.support.messages import warn
from harness.options import Judging
from harness.store.selection import Selection
from harness.summary.across_targets import ACROSS_TARGETS
from harness.summary.catalogue import OF_DECISIONS, Requested, known_measures
from harness.summary.computing import compute_measures
from harness.summary.saved_measures import holds_for, how_to_compute

_USUAL_MEASURES = ("bias", "sd", "rmse", "coverage")
_MOST_MEANS = 6  # of extras


def _stated_measures(rows: Selection, known: dict[str, Requested], judging: Judging) -> list[str]:
    """Return the scenario's measures that these rows can give, and warn of each that they cannot."""
    stated = []
    for name in rows.design.measures or ():
        if name not in known:
            remedy = "Set timing: true." if name == "mean_seconds" else suggest(name, known)
            warn(f"The scenario's measure {name} is left out: no estimator gave that number. {remedy}")
        elif known[name].kind == "saved" and not holds_for(rows, name, judging):
            warn(f"The scenario's measure {name} is left out. {how_to_compute(rows, name)}")
        elif known[name].kind != "across targets" or "target" in rows.dims:
            stated.append(name)
    return stated


def summarize_leading(rows: Selection, judging: Judging, computed: xr.Dataset | None = None) -> xr.Dataset:
    """Return the summary of the leading measures. It is taken from one that is already `computed`, if that has them.

    Unless the scenario lists them, the choice starts from the usual four. A first summary
    shows whether there are estimates and a truth, and a second is made if that changes the choice.
    """
    design = rows.design
    if design.over and "target" in rows.dims:
        judging = replace(judging, over="target")

    def make_summary(names: list[str]) -> xr.Dataset:
        if computed is not None and not judging.over and set(names) <= set(computed.attrs["measures"]):
            return computed.assign_attrs(measures=names)
        return compute_measures(rows, names, judging)

    known = known_measures(rows)
    stated = _stated_measures(rows, known, judging)
    if stated:
        return make_summary(stated)
    usual = list(_USUAL_MEASURES)
    has_tests = any(map(rows.extra_variable, ("p_value", "reject"))) or design.null_value is not None
    of_tests = list(OF_DECISIONS if judging.over else ["rejection"])
    added = ["simultaneous_coverage"] * bool(judging.over) + of_tests * has_tests
    others = [(design.precision or {}).get("measure"), f"mean_{rows.extra_variable('seconds')}"]
    added += [name for name in others if name in known and known[name].kind != "saved"]
    added = [name for name in added if name not in ACROSS_TARGETS or "target" in rows.dims]
    summary = make_summary(list(dict.fromkeys([*usual, *added])))
    has_estimates = summary["sd_n"].values > 0
    if has_estimates.any() and not summary["bias_n"].values.any():  # there is no truth
        usual = ["mean", *usual]
    if ((summary["n"].values > 0) & ~has_estimates).any():  # some estimator succeeds without giving an estimate
        with_a_meaning = list(map(rows.extra_variable, ("p_value", "reject", "df", "seconds")))
        means = [f"mean_{name}" for name in rows.extras if name not in with_a_meaning]
        added = [*of_tests, *means[:_MOST_MEANS], *added]
    names = list(dict.fromkeys([*usual, *added] if has_estimates.any() else [*added, "coverage", "width"]))
    return summary if names == summary.attrs["measures"] else make_summary(names)
