"""Warnings about a summary: what its reader might otherwise miss.

They say that the study is unfinished, that the options of the summary set aside the estimators' own intervals or
p-values, or that the rejection rate seems to test another null value than was meant. The summaries here lie over (row,
estimator), where a row is one setting and target.
"""

import re

import numpy as np
import xarray as xr

from estimators.support.arrays import Bools, Ints
from estimators.support.errors import listing
from estimators.support.messages import warn
from harness.options import Judging
from harness.store.compatibility import warnings_of_old_results
from harness.store.messages import stored_warnings
from harness.store.selection import ROW, Selection
from harness.store.stored_words import warnings_of_words
from harness.summary.inputs import MeasureInputs, null_values

#: Matches a name such as odds_ratio, rr or cox_hr, unless it also says log.
_NAMED_AS_RATIO = re.compile(r"^(?!.*log)(.*[\W_])?(.*ratio|rr|or|hr|irr)([\W_].*)?$", re.IGNORECASE)
_SAMPLE_SIZE = 200  # the most rows, and the most replicates, that a check reads


def annotate_and_warn(
    summary: xr.Dataset, rows: Selection, judging: Judging, *, repeat_stored: bool = True
) -> xr.Dataset:
    """Give a summary's warnings, and return it with attributes that say how it was made.

    The attribute `notices` lists the warnings, followed by those that the store keeps about the study and the chosen
    estimators. Without `repeat_stored` the latter are listed but not given, which suits a run that has just given them.
    """
    design = rows.design
    warnings = [
        *_check_progress(summary),
        *_check_options(summary, rows, judging),
        *_check_null_of_ratios(summary, rows, judging),
    ]
    warnings += _check_null_of_p_values(summary, rows, judging)
    # A stored warning that is about "" is about the whole study.
    subjects = {"", *(entry.name for entry in design.estimators if entry.label in rows.estimators)}
    warnings += warnings_of_words(design, rows.data.attrs, subjects)
    stored = [each.text for each in stored_warnings(rows.data.attrs) if each.about in subjects]
    for text in warnings + (stored if repeat_stored else []):
        warn(text)
    attributes = {"truth": judging.truth, "level": judging.level or design.level, "notices": warnings + stored}
    if judging.null is not None:
        attributes["null"] = judging.null
    return summary.assign_attrs(attributes)


def _check_progress(summary: xr.Dataset) -> list[str]:
    """Return a warning if any estimates are still pending."""
    pending, succeeded, failed = (int(summary[name].values.sum()) for name in ("n_pending", "n", "n_failed"))
    if not pending:
        return []
    share = f"{pending:,} of {pending + succeeded + failed:,}"
    return [f"{summary.attrs['name']} is unfinished: {share} estimates are pending. n counts the finished ones."]


def _check_options(summary: xr.Dataset, rows: Selection, judging: Judging) -> list[str]:
    """Return warnings about how the replicates were judged.

    They cover a level or null value that sets aside what the estimators gave, a null value that cannot be known, and
    results of an earlier release that need a warning.
    """
    design = rows.design
    warnings = []
    if judging.level not in (None, design.level):
        quantile = "t or z" if rows.extra_variable("df") else "z"
        warnings.append(
            f"Intervals at the {judging.level:g} level are estimate ± {quantile} × SE. "
            f"Any that the estimators gave themselves are for {design.level:g}, and were not used."
        )
    if judging.null is not None and rows.extra_variable("p_value") and "rejection" in summary:
        warnings.append(f"Rejection of {judging.null:g} is read from the intervals. The p-values were not used.")
    if "rejection" in summary and null_values(rows, judging).isnull().any():
        warnings.append(
            "Each target has its own null value, and this Dataset has lost its target. Select it without drop."
        )
    return warnings + warnings_of_old_results(
        design, rows.estimators, uses_population_truth=judging.truth == "population"
    )


def _evenly_spaced(places: Ints) -> Ints:
    """Return at most `_SAMPLE_SIZE` of the places, evenly spaced from the first to the last."""
    return np.unique(places[np.linspace(0, len(places) - 1, _SAMPLE_SIZE).astype(int)])


def _check_null_of_p_values(summary: xr.Dataset, rows: Selection, judging: Judging) -> list[str]:
    """Return a warning that names the estimators whose p-values seem not to test the scenario's null value.

    A p-value tests whatever its estimator chose. If that is the scenario's null, then a significant p-value and an
    interval that excludes the null mostly go together. This looks for rows, with a null other than 0, where they differ
    in well over a quarter of the replicates.
    """
    is_tested = "rejection" in summary or "rejection_diff" in summary
    if not (
        is_tested and rows.design.null_value is not None and judging.null is None and rows.extra_variable("p_value")
    ):
        return []
    sample = rows.rows(_evenly_spaced(np.arange(len(rows))))
    inputs = MeasureInputs(sample.cut(replicate=slice(_SAMPLE_SIZE)), judging)
    differ = abs(inputs.is_significant() - inputs.excludes_null())
    often_differ = differ.sum("replicate") > 0.25 * differ.count("replicate") + 3
    is_suspect = (often_differ & (inputs["null"] != 0)).any(ROW)
    names = listing(np.array(rows.estimators)[is_suspect.values])
    if not names:
        return []
    remedy = "To use the intervals, return no p_value, or use the option null."
    return [f"{names}: rejection is from the p-values, which seem not to test the null_value. {remedy}"]


def _check_null_of_ratios(summary: xr.Dataset, rows: Selection, judging: Judging) -> list[str]:
    """Return a warning that names the estimators which seem to estimate a ratio, but are tested against 0.

    A ratio nearly always rejects a null of 0. So the replicates are read only where nobody stated that null, and an
    estimator rejects it over 90% of the time at every setting of a target.
    """
    if "rejection" not in summary or judging.null is not None or isinstance(rows.design.null_value, float):
        return []
    stated_nulls = rows.design.null_value or {}
    targets = np.array(rows.targets(), object)
    counts, rates, nulls = (
        values.transpose(ROW, "estimator").values
        for values in (summary["rejection_n"], summary["rejection"], null_values(rows, judging))
    )
    has_value = counts > 0
    suspect = has_value & (rates > 0.9) & (nulls == 0)
    suspect[[str(target) in stated_nulls for target in targets]] = False
    suspect_rows = np.flatnonzero(suspect.any(axis=1))
    if not len(suspect_rows):
        return []
    sample = _evenly_spaced(suspect_rows)
    inputs = MeasureInputs(rows.rows(sample).cut(replicate=slice(_SAMPLE_SIZE)), judging)
    names = []
    for target in dict.fromkeys(targets[sample]):
        for estimator, label in enumerate(rows.estimators):
            of_target = targets == target
            name = label if target is None else f"{label} for {target}"
            always_rejects = suspect[of_target, estimator].any() and (suspect == has_value)[of_target, estimator].all()
            if always_rejects and _look_like_ratios(inputs, of_target[sample], estimator, name):
                names.append(name)
    remedy = "Set null_value: 1 in the scenario, or use the option null. If 0 is meant, set null_value: 0."
    return [f"{listing(names)}: these look like ratios, but rejection tests a null of 0. {remedy}"] if names else []


def _look_like_ratios(inputs: MeasureInputs, chosen_rows: Bools, estimator: int, name: str) -> bool:
    """Return whether an estimator's estimates in the chosen rows look like ratios that are tested by their intervals.

    It must give no p-values, and all the estimates and truths must be positive. Then any one sign will do: the
    intervals are much nearer to symmetric on the log scale, the truth takes several values of which 1 is one, or the
    name says so.
    """

    def chosen(values: xr.DataArray) -> np.ndarray:
        return np.asarray(values.transpose(ROW, "estimator", "replicate").values[chosen_rows, estimator])

    estimate, lower, upper, truth = (chosen(inputs[each]) for each in ("estimate", "lower", "upper", "truth"))
    has_p_values = inputs.rows.extra_variable("p_value") and not np.isnan(chosen(inputs.is_significant())).all()
    if has_p_values or (estimate <= 0).any() or (truth <= 0).any():
        return False
    with np.errstate(all="ignore"):
        asymmetry = np.nansum(abs(lower + upper - 2 * estimate) / estimate)
        asymmetry_of_logs = np.nansum(abs(np.log(lower * upper / estimate**2)))
    is_log_interval = asymmetry > 1e-6 and asymmetry_of_logs < asymmetry / 2 and not (lower <= 0).any()
    truths = np.unique(truth[np.isfinite(truth)])
    return bool(is_log_interval or (len(truths) > 1 and 1 in truths) or _NAMED_AS_RATIO.match(name))
