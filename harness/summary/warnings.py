"""Warnings about a summary: what its reader might otherwise miss.

They say that the study is unfinished, that the options of the summary set aside the estimators' own intervals or
p-values, or that the rejection rate seems to test another null value than was meant. The summaries here lie over (row,
estimator), where a row is one setting and target.
"""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.errors import listing
from estimators.support.messages import warn
from harness.options import Judging
from harness.store.compatibility import ignoring_dropped_rows, tells_of_dropped_rows, warnings_of_old_results
from harness.store.messages import stored_warnings
from harness.store.selection import ROW, Selection
from harness.store.stored_words import warnings_of_words
from harness.summary.catalogue import COUNTS, OF_DECISIONS
from harness.summary.computing import compute_measures
from harness.summary.findings import warnings_of_findings
from harness.summary.inputs import Findings, MeasureInputs, alpha_of, null_values, reference_of

#: Matches a name such as odds_ratio, rr or cox_hr, unless it also says log.
_NAMED_AS_RATIO = re.compile(r"^(?!.*log)(.*[\W_])?(.*ratio|rr|or|hr|irr)([\W_].*)?$", re.IGNORECASE)
_SAMPLE_SIZE = 200  # the most rows, and the most replicates, that a check reads
_FEWEST_REJECTIONS = 20  # all on one side, for tests to look one-sided
_FEWEST_ON_THE_OTHER_SIDE = 3  # estimates that lie as far out there, and are not rejected
_ROWS_FOR_TRUTHS = 12  # in which to look for two truths, as every summary does


def annotate_and_warn(
    summary: xr.Dataset, rows: Selection, judging: Judging, *, repeat_stored: bool = True, given: Collection[str] = ()
) -> xr.Dataset:
    """Give a summary's warnings, and return it with attributes that say how it was made.

    The attribute `notices` lists the warnings, followed by those that the store keeps about the study and the chosen
    estimators. Without `repeat_stored` the latter are listed but not given, which suits a run that has just given them.
    Nor are those that have been `given` already.
    """
    design = rows.design
    summary = summary.assign_attrs()
    findings: Findings = summary.attrs.pop("findings", {})
    # A stored warning that is about "" is about the whole study.
    subjects = {"", *(entry.name for entry in design.estimators if entry.label in rows.estimators)}
    stored = [each.text for each in stored_warnings(rows.data.attrs) if each.about in subjects]
    warnings = [
        *_check_progress(summary),
        *_check_options(summary, rows, judging),
        *warnings_of_measures(summary, rows, judging, findings, stored),
        *warnings_of_words(design, rows.data.attrs, subjects),
    ]
    for text in warnings + (stored if repeat_stored else []):
        if text not in given:
            warn(text)
    attributes: dict[str, Any] = {"truth": judging.truth, "level": judging.level or design.level}
    attributes |= {"alpha": alpha_of(rows, judging), "reference": reference_of(rows, judging)}
    attributes |= {name: getattr(judging, name) for name in ("null", "given") if getattr(judging, name) is not None}
    attributes |= {"complete_cases": 1} if judging.complete_cases else {}
    # These say what a caption must: by what the tests were decided, and what kind of truth there is.
    attributes["decided_by"] = [each for each in ("decisions", "p-values", "intervals") if findings.get(f"by {each}")]
    attributes["truths"] = ["two"] * _has_two_truths(rows) + ["varying"] * bool(findings.get("varying truth"))
    return summary.assign_attrs(attributes, notices=warnings + stored)


def warnings_of_measures(
    summary: xr.Dataset, rows: Selection, judging: Judging, findings: Findings, stored: list[str]
) -> list[str]:
    """Return the warnings that a measure may not mean what its reader takes it to, given what computing it found."""
    return [
        *warnings_of_findings(findings, summary, rows, judging, stored),
        *_check_null_of_ratios(summary, rows, judging, findings),
        *_check_null_of_p_values(rows, judging, findings),
        *_check_one_sided_tests(summary, rows, judging),
        *_check_truths_of_the_treated(rows, judging),
    ]


def _sample(rows: Selection, most: int = _SAMPLE_SIZE) -> Selection:
    """Return the first replicates of at most `most` rows, which are evenly spaced."""
    return rows.rows(_evenly_spaced(np.arange(len(rows)), most)).cut(replicate=slice(_SAMPLE_SIZE))


def _has_two_truths(rows: Selection) -> bool:
    """Return whether the truth among the analysed rows differs from the population's, in a sample of the replicates."""
    sample = _sample(rows, _ROWS_FOR_TRUTHS)
    population, analysed = (sample.read(name).values for name in ("truth_population", "truth_analysed"))
    return not np.allclose(population, analysed, rtol=1e-9, atol=1e-12, equal_nan=True)


def _check_one_sided_tests(summary: xr.Dataset, rows: Selection, judging: Judging) -> list[str]:
    """Return a warning of error rates for tests that reject on one side only, where some truths lie on the other."""
    if not any(name.removesuffix("_diff") in OF_DECISIONS[1:] for name in summary.attrs["measures"]):
        return []
    inputs = MeasureInputs(_sample(rows), replace(judging, complete_cases=False))
    z = (inputs["estimate"] - inputs["null"]) / inputs["se"].fillna(1)
    by_estimator = (
        each.transpose("estimator", ...).values.reshape(len(rows.estimators), -1)
        for each in (z, inputs["rejects_null"], inputs["truth"] - inputs["null"])
    )
    is_suspect = [
        _rejects_above_only(z, rejects, truths) or _rejects_above_only(-z, rejects, -truths)
        for z, rejects, truths in zip(*by_estimator, strict=True)
    ]
    names = listing(np.array(rows.estimators)[is_suspect])
    text = (
        f"{names}: these tests look one-sided, but a truth on the other side of the null value counts as a false "
        "hypothesis. If it is a true one, have a score return the null value as its truth."
    )
    return [text] if names else []


def _rejects_above_only(z: Floats, rejects: Floats, truths: Floats) -> bool:
    """Return whether tests reject only above the null, although some truths lie below it, and several z as far."""
    rejected = z[(rejects == 1) & ~np.isnan(z)]
    if len(rejected) < _FEWEST_REJECTIONS or rejected.min() < 0 or not (truths < 0).any():
        return False
    return bool(np.sum((rejects == 0) & (z < -np.quantile(rejected, 0.05))) >= _FEWEST_ON_THE_OTHER_SIDE)


def _check_truths_of_the_treated(rows: Selection, judging: Judging) -> list[str]:
    """Return a warning of effects among the treated whose population truth, from release 1.1, lacks dropped rows."""
    suspect = np.isin(rows.estimators, ignoring_dropped_rows(rows.design))
    if judging.truth != "population" or not suspect.any():
        return []
    sample = _sample(rows)
    dropped = tells_of_dropped_rows(sample.read("message").values) & sample.read("truth_analysed").notnull().values
    names = listing(np.array(rows.estimators)[suspect & dropped.any(axis=(0, 2))])
    remedy = "Unless the process states att itself, recompute it with --redo."
    return [f"{names}: its truth was stored without the treated rows that it dropped. {remedy}"] if names else []


def _check_progress(summary: xr.Dataset) -> list[str]:
    """Return a warning if any estimates are still pending."""
    pending = int(summary["n_pending"].values.sum())
    if not pending:
        return []
    counts = [name for name in COUNTS if name in summary.data_vars and name != "n_partly_failed"]
    share = f"{pending:,} of {sum(int(summary[name].values.sum()) for name in counts):,}"
    noun = "replicates" if "over" in summary.attrs else "estimates"
    return [f"{summary.attrs['name']} is unfinished: {share} {noun} are pending. n counts the finished ones."]


def _check_options(summary: xr.Dataset, rows: Selection, judging: Judging) -> list[str]:
    """Return warnings about how the replicates were judged.

    They cover a level or null value that sets aside what the estimators gave, a null value that cannot be known, and
    results of an earlier release that need a warning.
    """
    design = rows.design
    warnings = []
    if judging.level not in (None, design.level):
        warnings.append(
            f"Intervals at the {judging.level:g} level are made from the SEs, by t where there are df and else z. "
            f"Any that the estimators gave themselves are for {design.level:g}, and were not used."
        )
    is_tested = any(name.removesuffix("_diff") in OF_DECISIONS for name in summary.attrs["measures"])
    unused = [words for name, words in (("p_value", "p-values"), ("reject", "decisions")) if rows.extra_variable(name)]
    if judging.null is not None and unused and is_tested:
        warnings.append(
            f"Rejection of {judging.null:g} is read from the intervals. The {' and '.join(unused)} were not used."
        )
    if is_tested and null_values(rows, judging).isnull().any():
        warnings.append(
            "Each target has its own null value, and this Dataset has lost its target. Select it without drop."
        )
    return warnings + warnings_of_old_results(
        design, rows.estimators, uses_population_truth=judging.truth == "population"
    )


def _evenly_spaced(places: Ints, most: int = _SAMPLE_SIZE) -> Ints:
    """Return at most `most` of the places, evenly spaced from the first to the last."""
    return np.unique(places[np.linspace(0, len(places) - 1, most).astype(int)])


def _check_null_of_p_values(rows: Selection, judging: Judging, findings: Findings) -> list[str]:
    """Return a warning that names the estimators whose p-values seem not to test the scenario's null value.

    A p-value tests whatever its estimator chose. If that is the scenario's null, then a significant p-value and an
    interval that excludes the null mostly go together. This looks for rows, with a null other than 0, where they differ
    in well over a quarter of the replicates.
    """
    if not findings.get("by p-values") or rows.design.null_value is None:
        return []
    level = judging.level or rows.design.level
    inputs = MeasureInputs(_sample(rows), replace(judging, alpha=round(1 - level, 12)))  # the level of the intervals
    differ = abs(inputs.is_significant() - inputs.excludes_null())
    often_differ = differ.sum("replicate") > 0.25 * differ.count("replicate") + 3
    is_suspect = (often_differ & (inputs["null"] != 0)).any(ROW)
    names = listing(np.array(rows.estimators)[is_suspect.values & np.isin(rows.estimators, [*findings["by p-values"]])])
    if not names:
        return []
    remedy = "To use the intervals, return no p_value, or use the option null."
    return [f"{names}: rejection is from the p-values, which seem not to test the null_value. {remedy}"]


def _check_null_of_ratios(summary: xr.Dataset, rows: Selection, judging: Judging, findings: Findings) -> list[str]:
    """Return a warning that names the estimators which seem to estimate a ratio, but are tested against 0.

    A ratio nearly always rejects a null of 0. So the replicates are read only where nobody stated that null, and an
    estimator rejects it over 90% of the time at every setting of a target.
    """
    stated_nulls = {} if rows.design.null_value is None else rows.design.null_value
    if not findings.get("by intervals") or not isinstance(stated_nulls, dict):
        return []
    if "over" in summary.attrs:  # each target's own rate is needed
        rows = _sample(rows)
        summary = compute_measures(rows, ["rejection"], replace(judging, over=None))
    if "rejection" not in summary:
        return []
    targets = np.array(rows.targets(), object)
    counts, rates, nulls = (
        values.transpose(ROW, "estimator").values
        for values in (summary["rejection_n"], summary["rejection"], null_values(rows, judging))
    )
    has_value = counts > 0
    suspect = has_value & (rates > 0.9) & (nulls == 0)
    suspect[:, ~np.isin(rows.estimators, [*findings["by intervals"]])] = False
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
