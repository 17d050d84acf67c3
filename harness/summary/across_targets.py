"""The measures across a study's targets: simultaneous coverage, and the error rates of multiple testing.

Each is the mean of one number for each replicate, which follows from counts over its targets. A hypothesis is *true*
where the truth equals the null value. A target that has no decision in a replicate is not rejected there. The functions
name the counts that they need, and give NaN for a replicate that does not count.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from estimators.support.arrays import Bools, Floats
from harness.signatures import parameters_of
from harness.store.format import EXCLUDED, FAILED, OK, OMITTED
from harness.summary.measures import OVER, Measure, measure

if TYPE_CHECKING:  # a scenario's measures are checked without importing xarray
    import xarray as xr

    from harness.summary.inputs import MeasureInputs

#: The measures across targets by name, in the order in which a summary has them.
ACROSS_TARGETS: dict[str, Measure] = {}
_ROUNDING = 1e-12  # a truth that is as near as this to the null value equals it
#: For some counts: the count of the targets that should have added to it but did not, and the finding if there are any.
GAPS = {"intervals": ("lost_intervals", "some without an interval"), "decisions": ("lost_decisions", "some undecided")}


def cells_to_count(name: str, inputs: MeasureInputs) -> xr.DataArray:
    """Return whether each cell adds to the count of this name."""
    if name.startswith("lost_"):  # the estimator did not leave it out by choice, and has it in other replicates
        values = inputs["covered" if name == "lost_intervals" else "rejects_null"]
        is_expected = (inputs.status == EXCLUDED) | inputs.returned & (inputs.status == FAILED)
        return (is_expected | inputs["estimate"].notnull()) & values.isnull() & values.notnull().any(OVER)
    if name in ("omitted", "attempted"):
        return inputs.returned & (inputs.status == OMITTED) if name == "omitted" else inputs.status.isin([OK, FAILED])
    if name in ("intervals", "misses"):
        return inputs["covered"].notnull() if name == "intervals" else inputs["covered"] == 0
    decision = inputs["rejects_null"]
    truth = inputs["truth_of_any_cell"]
    null = inputs["null"]
    is_hypothesis = (truth - null).notnull()
    if name == "decisions":
        inputs.note("without a truth", (inputs.returned & (inputs.status != FAILED) & ~is_hypothesis).any(OVER))
        if inputs.is_unknown is not None:  # here that matters for a target that was left out, too
            inputs.note("unknown condition", inputs.is_unknown.any(OVER))
        return decision.notnull() & is_hypothesis
    if name == "undecided":  # as against a target that the estimator left out, which it thereby did not reject
        return ((inputs.status == FAILED) | inputs["estimate"].notnull()) & decision.isnull()
    is_true = abs(truth - null) <= _ROUNDING * abs(null).clip(min=1)
    return {
        "hypotheses": is_hypothesis,
        "false_hypotheses": is_hypothesis & ~is_true,
        "false_rejections": is_true & (decision == 1),
        "true_rejections": is_hypothesis & ~is_true & (decision == 1),
    }[name]


def is_tested(hypotheses: Floats, decisions: Floats, undecided: Floats, attempted: Floats) -> Bools:
    """Return whether each replicate counts for the error rates.

    One counts if it has any decision. So does one in which the estimator selected no target: it left them all out, or
    it gave only extras, and has decisions in other replicates.
    """
    gave_only_extras = (undecided == 0) & decisions.any(axis=-1, keepdims=True)
    return np.asarray((decisions > 0) | (hypotheses > 0) & ((attempted == 0) | gave_only_extras))


@measure("Simultaneous coverage", ideal="level", among=ACROSS_TARGETS)
def simultaneous_coverage(intervals: Floats, misses: Floats, omitted: Floats, attempted: Floats) -> Floats:
    """Return whether none of a replicate's intervals misses its truth, as none does if every target is left out."""
    selected_none = (omitted > 0) & (attempted == 0) & intervals.any(axis=-1, keepdims=True)
    return np.where((intervals > 0) | selected_none, misses == 0, np.nan)


@measure("FWER", ideal="alpha", among=ACROSS_TARGETS)
def fwer(false_rejections: Floats, tested: Bools) -> Floats:
    """Return whether any true hypothesis is rejected. The mean is the family-wise error rate."""
    return np.where(tested, false_rejections > 0, np.nan)


@measure("FDR", ideal="alpha", among=ACROSS_TARGETS)
def fdr(false_rejections: Floats, true_rejections: Floats, tested: Bools) -> Floats:
    """Return the share of the rejections that are false, or 0 without any. The mean is the false discovery rate."""
    return np.where(tested, false_rejections / np.maximum(false_rejections + true_rejections, 1), np.nan)


@measure("True positive rate", among=ACROSS_TARGETS)
def true_positive_rate(true_rejections: Floats, false_hypotheses: Floats, tested: Bools) -> Floats:
    """Return the share of the false hypotheses that are rejected. A replicate that has none does not count."""
    return np.where(tested, true_rejections / false_hypotheses, np.nan)


def counts_needed(function: Callable[..., Floats]) -> list[str]:
    """Return the names of the counts that a measure needs. Its last argument may be `tested`, which needs four."""
    names = list(parameters_of(function))
    return [*names[:-1], *parameters_of(is_tested)] if names[-1] == "tested" else names


def of_each_replicate(function: Callable[..., Floats], *counts: Floats) -> Floats:
    """Return a measure's number for each replicate, from the counts that `counts_needed` names."""
    names = list(parameters_of(function))
    own = len(names) - 1
    return function(*counts[:own], is_tested(*counts[own:])) if names[-1] == "tested" else function(*counts)
