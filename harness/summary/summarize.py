"""Summarise a store: its performance measures for every setting, target and estimator, with their warnings.

The public function `summarize`, and all tables, figures and reports, use `summarize_rows`. Its summary lies over (row,
estimator), where a row is one setting and target.
"""

import xarray as xr

from estimators.support.errors import InputError, suggest
from estimators.support.options import check
from harness.options import Judging, Selecting
from harness.store.dataset import StoreLike
from harness.store.selection import Selection
from harness.summary.catalogue import Measures
from harness.summary.computing import compute_measures
from harness.summary.leading_measures import summarize_leading
from harness.summary.planning import replicates_needed
from harness.summary.selection import find_estimators, select
from harness.summary.warnings import annotate_and_warn


def select_for_summary(store: StoreLike, selecting: Selecting, judging: Judging) -> Selection:
    """Return the chosen part of a store, after checking that it has any reference estimator that was named."""
    rows = select(store, selecting.where, selecting.estimators)
    reference = judging.reference
    if reference is not None and reference not in rows.estimators:
        if selecting.estimators:
            raise InputError(f"the reference {reference!r} is not among the chosen estimators. Add it to them.")
        find_estimators(rows.data, reference)  # this raises if the store has no such name at all
        raise InputError(f"{reference!r} stands for several estimators. {suggest(reference, rows.estimators)}")
    return rows


def summarize_rows(
    rows: Selection,
    measures: Measures | None,
    judging: Judging,
    target_mcse: float | None = None,
    *,
    repeat_stored: bool = True,
) -> xr.Dataset:
    """Return what `summarize` does, but over (row, estimator), and give the summary's warnings.

    If `measures` is None it has the study's leading measures. With `repeat_stored` the warnings that the store keeps
    are given too.
    """
    if target_mcse is not None and not check("target_mcse", target_mcse, float) > 0:
        raise InputError(f"target_mcse is {target_mcse}. Make it a number above 0.")
    leads = measures is None
    summary = summarize_leading(rows, judging) if leads else compute_measures(rows, measures or [], judging)
    summary = annotate_and_warn(summary, rows, judging, repeat_stored=repeat_stored)
    if target_mcse:
        asked = measures or summary.attrs["measures"]
        summary = summary.assign(replicates_needed(summary, rows, asked, judging, target_mcse))
    return summary
