"""What the reader of a summary might otherwise miss."""

import re

import numpy as np
import xarray as xr

from estimators.support.arrays import Ints
from estimators.support.errors import listing
from estimators.support.messages import warn
from harness.options import Judging
from harness.store.compatibility import warnings_of_old_results
from harness.store.messages import stored_warnings
from harness.store.selection import Selection
from harness.summary.inputs import Inputs, null_values

_NAMED_AS_RATIO = re.compile(r"^(?!.*log)(.*[\W_])?(.*ratio|rr|or|hr|irr)([\W_].*)?$", re.IGNORECASE)
_SAMPLE = 200  # rows and replicates, that are looked into


def describe(summary: xr.Dataset, rows: Selection, judging: Judging, *, repeat_stored: bool = True) -> xr.Dataset:
    """Record how a summary was made, and give its warnings. A run has just given its own `remarks`."""
    design = rows.design
    warnings = [*_on_progress(summary), *_on_judging(summary, rows, judging), *_on_ratios(summary, rows, judging)]
    warnings += _on_p_values(summary, rows, judging)
    names = {"", *(entry.name for entry in design.estimators if entry.label in rows.estimators)}
    stored = [each.text for each in stored_warnings(rows.data.attrs) if each.about in names]
    for text in warnings + (stored if repeat_stored else []):
        warn(text)
    attributes = {"truth": judging.truth, "level": judging.level or design.level, "notices": warnings + stored}
    if judging.null is not None:
        attributes["null"] = judging.null
    return summary.assign_attrs(attributes)


def _on_progress(summary: xr.Dataset) -> list[str]:
    pending, succeeded, failed = (int(summary[name].values.sum()) for name in ("n_pending", "n", "n_failed"))
    share = f"{pending:,} of {pending + succeeded + failed:,}"
    return (
        [f"{summary.attrs['name']} is unfinished: {share} estimates are pending. n counts the finished ones."]
        if pending
        else []
    )


def _on_judging(summary: xr.Dataset, rows: Selection, judging: Judging) -> list[str]:
    design = rows.design
    warnings = []
    if judging.level not in (None, design.level):
        warnings.append(
            f"Intervals at the {judging.level:g} level are estimate ± {'t or z' if rows.further('df') else 'z'} × SE. "
            f"Any that the estimators gave themselves are for {design.level:g}, and were not used."
        )
    if judging.null is not None and rows.further("p_value") and "rejection" in summary:
        warnings.append(f"Rejection of {judging.null:g} is read from the intervals. The p-values were not used.")
    if "rejection" in summary and null_values(rows, judging).isnull().any():
        warnings.append(
            "Each target has its own null value, and this Dataset has lost its target. Select it without drop."
        )
    return warnings + warnings_of_old_results(
        design, rows.estimators, uses_population_truth=judging.truth == "population"
    )


def _spread(places: Ints) -> Ints:
    return np.unique(places[np.linspace(0, len(places) - 1, _SAMPLE).astype(int)])


def _on_p_values(summary: xr.Dataset, rows: Selection, judging: Judging) -> list[str]:
    """A p-value tests whatever its estimator chose. Its intervals show whether that is the scenario's null."""
    is_tested = "rejection" in summary or "rejection_diff" in summary
    if not (is_tested and rows.design.null_value is not None and judging.null is None and rows.further("p_value")):
        return []
    inputs = Inputs(rows.rows(_spread(np.arange(len(rows)))).cut(replicate=slice(_SAMPLE)), judging)
    differ = abs(inputs.is_significant() - inputs.excludes_null())
    often_differ = differ.sum("replicate") > 0.25 * differ.count("replicate") + 3
    at_odds = (often_differ & (inputs["null"] != 0)).values.any(axis=0)
    names = listing(np.array(rows.estimators)[at_odds])
    remedy = "To use the intervals, return no p_value, or use the option null."
    return (
        [f"{names}: rejection is from the p-values, which seem not to test the null_value. {remedy}"] if names else []
    )


def _on_ratios(summary: xr.Dataset, rows: Selection, judging: Judging) -> list[str]:
    """A null of 0 that nobody stated is nearly always rejected by a ratio."""
    if "rejection" not in summary or judging.null is not None or isinstance(rows.design.null_value, float):
        return []
    stated = rows.design.null_value or {}
    targets = np.array(rows.targets(), object)
    has_value = summary["rejection_n"].values > 0
    suspect = has_value & (summary["rejection"].values > 0.9) & (null_values(rows, judging).values == 0)
    suspect[[str(target) in stated for target in targets]] = False
    if not len(candidates := np.flatnonzero(suspect.any(axis=1))):
        return []
    sample = _spread(candidates)
    inputs = Inputs(rows.rows(sample).cut(replicate=slice(_SAMPLE)), judging)
    names = []
    for target in dict.fromkeys(targets[sample]):
        for place, label in enumerate(rows.estimators):
            own = targets == target
            name = label if target is None else f"{label} for {target}"
            always_rejects = suspect[own, place].any() and (suspect == has_value)[own, place].all()
            if always_rejects and _look_like_ratios(inputs, (own[sample], place), name):
                names.append(name)
    remedy = "Set null_value: 1 in the scenario, or use the option null. If 0 is meant, set null_value: 0."
    return [f"{listing(names)}: these look like ratios, but rejection tests a null of 0. {remedy}"] if names else []


def _look_like_ratios(inputs: Inputs, cells: tuple[np.ndarray, int], name: str) -> bool:
    """All is positive, and the intervals are even on the log scale, or the truths pass 1, or the name says so."""
    estimate, lower, upper, truth = (inputs[each].values[cells] for each in ("estimate", "lower", "upper", "truth"))
    has_p_values = inputs.rows.further("p_value") and not np.isnan(inputs.is_significant().values[cells]).all()
    if has_p_values or (estimate <= 0).any() or (truth <= 0).any():
        return False
    with np.errstate(all="ignore"):
        uneven = np.nansum(abs(lower + upper - 2 * estimate) / estimate)
        uneven_as_logs = np.nansum(abs(np.log(lower * upper / estimate**2)))
    is_log_interval = uneven > 1e-6 and uneven_as_logs < uneven / 2 and not (lower <= 0).any()
    truths = np.unique(truth[np.isfinite(truth)])
    return bool(is_log_interval or (len(truths) > 1 and 1 in truths) or _NAMED_AS_RATIO.match(name))
