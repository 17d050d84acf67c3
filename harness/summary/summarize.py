"""Summarise a store: its performance measures for every setting, target and estimator, with their warnings.

`summarize` is the public function. Tables, figures and reports use `summarize_rows`, whose summary lies over (row,
estimator), where a row is one setting and target. MCSE stands for Monte Carlo standard error.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from estimators.support.errors import InputError, suggest
from estimators.support.options import build, check, documented
from harness.options import Judging, Over, Planning, Selecting, Truth, pick
from harness.store.dataset import StoreLike
from harness.store.selection import Selection
from harness.summary.catalogue import MeasureLike, Measures
from harness.summary.computing import compute_measures
from harness.summary.grid import spread_over_grid
from harness.summary.leading_measures import USUAL_MEASURES, summarize_leading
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
    usual: Sequence[str] = USUAL_MEASURES,
    repeat_stored: bool = True,
) -> xr.Dataset:
    """Return what `summarize` does, but over (row, estimator), and give the summary's warnings.

    If `measures` is None it has the study's leading measures, the choice of which starts from `usual`. With
    `repeat_stored` the warnings that the store keeps are given too.
    """
    if target_mcse is not None and not check("target_mcse", target_mcse, float) > 0:
        raise InputError(f"target_mcse is {target_mcse}. Make it a number above 0.")
    leads = measures is None
    summary = summarize_leading(rows, judging, usual) if leads else compute_measures(rows, measures or [], judging)
    summary = annotate_and_warn(summary, rows, judging, repeat_stored=repeat_stored)
    if target_mcse:
        asked = measures or summary.attrs["measures"]
        summary = summary.assign(replicates_needed(summary, rows, asked, judging, target_mcse))
    return summary


@documented([*pick(Selecting), *pick(Judging), *pick(Planning)])
def summarize(
    store: StoreLike,
    measures: Sequence[MeasureLike] | MeasureLike | None = None,
    *,
    truth: Truth = Judging.truth,
    level: float | None = None,
    where: Mapping[str, Any] | None = None,
    estimators: Sequence[str] | None = None,
    reference: str | None = None,
    null: float | None = None,
    complete_cases: bool = False,
    alpha: float | None = None,
    given: str | None = None,
    over: Over | None = None,
    target_mcse: float | None = None,
) -> xr.Dataset:
    """Measure the performance of each estimator at each setting, for each target.

    Parameters
    ----------
    store
        A store's path, or a Dataset from `open_store`, whole or in part.
    measures
        Names of measures and functions of your own; by default, all the built-in ones. A function names what
        it needs (``estimate``, ``se``, ``lower``, ``upper``, ``truth``, ``error``, or an extra) and
        reduces over ``"replicate"``. It returns the value, or the value and its Monte Carlo error. A
        measure across targets, such as ``fdr`` or a function that reduces over ``"target"``, implies `over`.
    {options}

    Returns
    -------
    xarray.Dataset
        ``n``, ``n_failed`` and ``n_pending``, and for each measure its value, ``MEASURE_mcse``, and its
        denominator ``MEASURE_n``. With `target_mcse`, also ``MEASURE_needed``, and with `given`, ``n_left_out``.

    Examples
    --------
    The median of an exponential is log 2, so as an estimate of the mean it is too low by 0.3.

    >>> summary = harness.summarize(store, ["bias", "rmse"], where={"n": 50})
    >>> round(summary["bias"].sel(estimator="median").item(), 1)
    -0.3
    """
    options = {"truth": truth, "level": level, "null": null, "reference": reference, "complete_cases": complete_cases}
    judging = build(Judging, options | {"alpha": alpha, "given": given, "over": over})
    rows = select_for_summary(store, Selecting(where=where, estimators=estimators), judging)
    return spread_over_grid(summarize_rows(rows, "all" if measures is None else measures, judging, target_mcse), rows)
