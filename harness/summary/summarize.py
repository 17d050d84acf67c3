"""Compute performance measures for every setting, target and estimator of a store.

`summarize` is the public function. Tables, figures and reports use `summarize_rows`, whose summary lies over (row,
estimator), where a row is one setting and target. `compute_measures` gives the bare numbers, with no checks of the
summary. MCSE stands for Monte Carlo standard error.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from estimators.support.errors import InputError, suggest
from estimators.support.messages import warn
from estimators.support.options import build, check, documented
from harness.options import Judging, Planning, Selecting, Truth, pick
from harness.store.dataset import StoreLike
from harness.store.format import FAILED, FINISHED, PENDING
from harness.store.selection import Selection
from harness.summary.grid import spread_over_grid, summary_over_rows
from harness.summary.inputs import MeasureInputs, keep_where, reduce_slabs
from harness.summary.leading_measures import USUAL_MEASURES, summarize_leading
from harness.summary.measures import MEASURES, OVER, PROPORTIONS, average, unknown_measure_message
from harness.summary.selection import find_estimators, select
from harness.summary.user_measures import evaluate_user_measure
from harness.summary.warnings import annotate_and_warn

MeasureLike: TypeAlias = str | Callable[..., Any]  # a measure's name, or its function


def find_measures(rows: Selection, measures: Sequence[MeasureLike] | MeasureLike | None) -> dict[str, MeasureLike]:
    """Map the name of each measure asked for to its function or, for the mean of an extra, to that extra's name.

    None and "all" stand for all the built-in measures and the means of all the extras.
    """
    known: dict[str, MeasureLike] = {name: entry.function for name, entry in MEASURES.items()}
    known |= {f"mean_{name}": name for name in rows.extras}
    measures = [measures] if isinstance(measures, str) or callable(measures) else measures
    functions: dict[str, MeasureLike] = {}
    for entry in ["all"] if measures is None else measures:
        if entry == "all":
            functions |= known
        elif callable(entry):
            name = str(getattr(entry, "__name__", "measure")).strip("<>")
            if name in known or name in functions or name in ("n", "n_failed", "n_pending", "estimator"):
                raise InputError(f"there is already a measure called {name!r}. Rename your function.")
            functions[name] = entry
        elif entry in known:
            functions[entry] = known[entry]
        else:
            raise InputError(unknown_measure_message(entry, known))
    return functions


def compute_measures(
    rows: Selection, measures: Sequence[MeasureLike] | MeasureLike | None, judging: Judging | None = None
) -> xr.Dataset:
    """Return the measures over (row, estimator), each as NAME, NAME_mcse and its denominator NAME_n.

    There are also the counts n, n_failed and n_pending. The attribute `measures` lists the names.
    """
    functions = find_measures(rows, measures)

    def reduction(inputs: MeasureInputs) -> Iterator[dict[str, xr.DataArray]]:
        yield {
            "n": inputs.ok.sum(OVER),
            "n_failed": (inputs.status == FAILED).sum(OVER),
            "n_pending": (inputs.status == PENDING).sum(OVER),
        }
        for name, function in functions.items():
            if isinstance(function, str):  # the name of an extra
                values = inputs.read_successful(function)
                measured = average(values)
                count = values.count(OVER)
            else:
                arguments, count = inputs.arguments_for(function)
                is_built_in = name in MEASURES
                measured = function(**arguments) if is_built_in else evaluate_user_measure(name, function, arguments)
            has_value = count > 0
            yield {
                name: keep_where(measured.value, has_value),
                f"{name}_mcse": keep_where(measured.mcse, has_value),
                f"{name}_n": count,
            }

    reserved = [f"{name}{end}" for name in [*MEASURES, *functions] for end in ("", "_mcse", "_n", "_needed")]
    summary = summary_over_rows(reduce_slabs(rows, judging or Judging(), reduction), rows, reserved)
    return summary.assign_attrs(measures=list(functions))


def mcse_for_planning(summary: xr.Dataset, name: str) -> xr.DataArray:
    """Return the MCSE from which to judge how many replicates a measure needs.

    A proportion that is still 0, 1 or 100% has an MCSE of 0, which would ask for no more. It gets the MCSE that one
    exception would give: 1 / n, or 100 / n for 100%. Any measure that is not built in may be a proportion.
    """
    mcse = summary[f"{name}_mcse"]
    if name in MEASURES and name not in PROPORTIONS:
        return mcse
    return mcse.where((mcse != 0) | ~summary[name].isin([0, 1, 100]), summary[name].clip(1) / summary[f"{name}_n"])


def _replicates_needed(
    summary: xr.Dataset, rows: Selection, functions: dict[str, MeasureLike], judging: Judging, target: float
) -> dict[str, xr.DataArray]:
    """Return NAME_needed for each measure: the replicates to run for its MCSE to fall to `target`.

    The MCSE is taken to shrink as 1 / √n. The number is scaled from all the finished replicates, so it allows for those
    that fail or are not used. It is NaN, with a warning, for a user's measure whose MCSE grows with n.
    """

    def count(inputs: MeasureInputs) -> Iterator[dict[str, xr.DataArray]]:
        yield {"finished": inputs.status.isin(FINISHED).sum(OVER)}

    finished = reduce_slabs(rows, judging, count)["finished"]
    needed: dict[str, Any] = {}
    for name, function in functions.items():
        needed[f"{name}_needed"] = np.ceil((mcse_for_planning(summary, name) / target) ** 2 * finished)
        if callable(function) and name not in MEASURES:
            quarter = max(int(finished.max()) // 4, 1)
            fewer = compute_measures(rows.cut(replicate=slice(quarter)), [function], judging)
            if fewer[f"{name}_mcse"].mean() < 0.8 * summary[f"{name}_mcse"].mean():
                warn(f"The error of {name} grows with the replicates, as a count's does, so no number of them will do.")
                needed[f"{name}_needed"] *= np.nan
    return needed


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
    measures: Sequence[MeasureLike] | MeasureLike | None,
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
    if measures is None:
        summary = summarize_leading(rows, lambda names: compute_measures(rows, names, judging), usual)
    else:
        summary = compute_measures(rows, measures, judging)
    summary = annotate_and_warn(summary, rows, judging, repeat_stored=repeat_stored)
    if target_mcse:
        functions = find_measures(rows, summary.attrs["measures"] if measures is None else measures)
        summary = summary.assign(_replicates_needed(summary, rows, functions, judging, target_mcse))
    return summary.assign_attrs(reference=judging.reference or rows.estimators[0])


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
        reduces over ``"replicate"``. It returns the value, or the value and its Monte Carlo error.
    {options}

    Returns
    -------
    xarray.Dataset
        ``n``, ``n_failed`` and ``n_pending``, and for each measure its value, ``MEASURE_mcse``, and its
        denominator ``MEASURE_n``. With `target_mcse`, also ``MEASURE_needed``.

    Examples
    --------
    The median of an exponential is log 2, so as an estimate of the mean it is too low by 0.3.

    >>> summary = harness.summarize(store, ["bias", "rmse"], where={"n": 50})
    >>> round(summary["bias"].sel(estimator="median").item(), 1)
    -0.3
    """
    judging = build(
        Judging,
        {"truth": truth, "level": level, "null": null, "reference": reference, "complete_cases": complete_cases},
    )
    rows = select_for_summary(store, Selecting(where=where, estimators=estimators), judging)
    return spread_over_grid(summarize_rows(rows, "all" if measures is None else measures, judging, target_mcse), rows)
