"""Put into words what came to light while a summary's measures were computed, where that could mislead its reader."""

import re

import xarray as xr

from estimators.support.errors import listing
from harness.options import Judging
from harness.store.selection import Selection
from harness.summary.catalogue import NAMED, companion
from harness.summary.inputs import Findings, alpha_of

#: Matches the name of an extra that says whether a fit worked, which a failed replicate would be the one to deny.
_NAMES_A_FLAG = re.compile(r"conv|succe|fail|singular|error|valid|(^|[\W_])ok($|[\W_])", re.IGNORECASE)

#: The warning for each finding that always has one.
_WARNINGS = {
    "unknown condition": (
        "the condition uses a number that some replicates lack, and those are left out. To keep them, use missing()."
    ),
    "without a truth": "targets that have no truth are left out of the error rates and the true positive rate.",
    "some undecided": "where only some of a replicate's targets failed or lack a decision, they count as not rejected.",
    "some without an interval": (
        "where only some of a replicate's targets failed or have no interval, simultaneous coverage is of the others."
    ),
}


def warnings_of_findings(
    findings: Findings, summary: xr.Dataset, rows: Selection, judging: Judging, stored: list[str]
) -> list[str]:
    """Return a warning for each finding that needs one. `stored` has the warnings that the store gives already."""
    level = judging.level or rows.design.level
    alpha = alpha_of(rows, judging)
    texts = dict(_WARNINGS)
    if not any("is no decision" in text for text in stored):
        texts["not decisions"] = "'reject' has values other than 0 and 1, so it is no decision, and is not used there."
    if alpha != round(1 - level, 12):
        texts["by intervals"] = (
            f"there are no p-values, so rejection is read from the {100 * level:g}% intervals, and not at the alpha of "
            f"{alpha:g}. For that, return p_value or reject."
        )
    if alpha != alpha_of(rows, Judging()):
        texts["by decisions"] = f"rejection is its own decision, reject, which an alpha of {alpha:g} cannot change."
    if rows.design.reference not in (None, *rows.estimators) and not judging.reference:
        texts["reference"] = (
            f"this stands in for the scenario's reference, {rows.design.reference}, which is not among the chosen "
            "estimators."
        )
    measures = [name.removesuffix("_diff") for name in summary.attrs["measures"]]
    if "rejection" in measures:
        texts["lacking decisions"] = (
            "the rejection rate leaves out replicates or targets that have no reject or p_value, although they did not "
            "fail. If those are not rejected, return reject as false for them."
        )
    for extra in rows.extras:
        texts[f"uneven {extra}"] = (
            f"{extra} is pooled over the targets that have it, so replicates with more of those count more. If it is "
            "one number for each replicate, return it once, and not in each target's row."
        )
    for name in measures:
        texts[f"incomplete {name}"] = (
            f"{name} leaves out the replicates in which any target lacks one of its arguments. To keep them, return a "
            "value for every target."
        )
    warnings = [
        f"{listing(label for label in rows.estimators if label in findings[finding])}: {text}"
        for finding, text in texts.items()
        if findings.get(finding)
    ]
    if "n_left_out" in summary and summary["n_left_out"].any() and not (summary["n"] + summary["n_failed"]).any():
        warnings.append(f"No replicate meets the condition {judging.given}. Check its values and their spelling.")
    for name in [name for name in summary.attrs["measures"] if name in rows.extras_by_any_name and name in NAMED]:
        if f"mean_{name}" not in measures and summary[name].isnull().all():
            warnings.append(f"The measure {name} has no value here. For the extra of that name, ask for mean_{name}.")
    return warnings + _check_flags(summary, rows, judging)


def _check_flags(summary: xr.Dataset, rows: Selection, judging: Judging) -> list[str]:
    """Return a warning for each mean of a flag, such as `converged`, that some failed replicates have no part in."""
    warnings = []
    for name in (f"mean_{extra}" for extra in rows.extras if _NAMES_A_FLAG.search(extra)):
        if name not in summary.attrs["measures"] or judging.complete_cases:
            continue
        count = summary[companion(summary, name, "n")]
        is_share = (summary[name] >= 0) & (summary[name] <= 1)
        lacks = is_share & (summary["n_failed"] > 0) & (count < summary["n"] + summary["n_failed"])
        labels = summary["estimator"].values[lacks.any([dim for dim in lacks.dims if dim != "estimator"]).values]
        if len(labels):
            warnings.append(
                f"{listing(labels)}: {name} leaves out failed replicates that stored no such number, so read it with "
                "failure_rate. To count them, catch the error and return the flag with an estimate of NaN. If release "
                "1.1 stored them, run with --retry-failed."
            )
    return warnings
