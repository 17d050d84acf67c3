"""Performance measures for every setting and estimator of a store."""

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
from harness.summary.caveats import describe
from harness.summary.custom import evaluate
from harness.summary.grid import in_rows, on_grid
from harness.summary.inputs import Inputs, only, reduce_slabs
from harness.summary.leading import USUAL, leading
from harness.summary.measures import MEASURES, OVER, PROPORTIONS, average, unknown_measure
from harness.summary.selection import find_estimators, select

MeasureLike: TypeAlias = str | Callable[..., Any]


def find_measures(rows: Selection, measures: Sequence[MeasureLike] | MeasureLike | None) -> dict[str, MeasureLike]:
    """Each measure's function or, for the mean of a further number, that number's name."""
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
            raise InputError(unknown_measure(entry, known))
    return functions


def measure_rows(
    rows: Selection, measures: Sequence[MeasureLike] | MeasureLike | None, judging: Judging | None = None
) -> xr.Dataset:
    """The measures over (row, estimator)."""
    functions = find_measures(rows, measures)

    def reduction(inputs: Inputs) -> Iterator[dict[str, xr.DataArray]]:
        unused = {"n_failed": inputs.status == FAILED, "n_pending": inputs.status == PENDING}
        yield {name: cells.sum(OVER) for name, cells in ({"n": inputs.ok} | unused).items()}
        for name, function in functions.items():
            if isinstance(function, str):
                measured = average(further := inputs.as_stored(function))
                count = further.count(OVER)
            else:
                arguments, count = inputs.arguments(function)
                measured = function(**arguments) if name in MEASURES else evaluate(name, function, arguments)
            value, mcse = (only(part, count > 0) for part in measured)
            yield {name: value, f"{name}_mcse": mcse, f"{name}_n": count}

    columns = [f"{name}{end}" for name in [*MEASURES, *functions] for end in ("", "_mcse", "_n", "_needed")]
    summary = in_rows(reduce_slabs(rows, judging or Judging(), reduction), rows, columns)
    return summary.assign_attrs(measures=list(functions))


def error_for_planning(summary: xr.Dataset, name: str) -> xr.DataArray:
    """A measure's Monte Carlo error. A proportion that is still 0, 1 or 100% gets that of one exception."""
    mcse = summary[f"{name}_mcse"]
    if name in MEASURES and name not in PROPORTIONS:
        return mcse
    return mcse.where((mcse != 0) | ~summary[name].isin([0, 1, 100]), summary[name].clip(1) / summary[f"{name}_n"])


def _replicates_needed(
    summary: xr.Dataset, rows: Selection, functions: dict[str, MeasureLike], judging: Judging, target: float
) -> dict[str, xr.DataArray]:
    """To be run, so that those which fail or are not used are allowed for."""

    def count(inputs: Inputs) -> Iterator[dict[str, xr.DataArray]]:
        yield {"finished": inputs.status.isin(FINISHED).sum(OVER)}

    finished = reduce_slabs(rows, judging, count)["finished"]
    needed: dict[str, Any] = {}
    for name, function in functions.items():
        needed[f"{name}_needed"] = np.ceil((error_for_planning(summary, name) / target) ** 2 * finished)
        if callable(function) and name not in MEASURES:
            fewer = measure_rows(rows.cut(replicate=slice(max(int(finished.max()) // 4, 1))), [function], judging)
            if fewer[f"{name}_mcse"].mean() < 0.8 * summary[f"{name}_mcse"].mean():
                warn(f"The error of {name} grows with the replicates, as a count's does, so no number of them will do.")
                needed[f"{name}_needed"] *= np.nan
    return needed


def choose(store: StoreLike, selecting: Selecting, judging: Judging) -> Selection:
    """The chosen part of a store, which must have the reference estimator."""
    rows = select(store, selecting.where, selecting.estimators)
    reference = judging.reference
    if reference is not None and reference not in rows.estimators:
        if selecting.estimators:
            raise InputError(f"the reference {reference!r} is not among the chosen estimators. Add it to them.")
        find_estimators(rows.data, reference)
        raise InputError(f"{reference!r} stands for several estimators. {suggest(reference, rows.estimators)}")
    return rows


def summarize_rows(
    rows: Selection,
    measures: Sequence[MeasureLike] | MeasureLike | None,
    judging: Judging,
    target_mcse: float | None = None,
    *,
    usual: Sequence[str] = USUAL,
    repeat_stored: bool = True,
) -> xr.Dataset:
    """As `summarize`, over (row, estimator). Without `measures` it has the leading ones, which start from `usual`."""
    if target_mcse is not None and not check("target_mcse", target_mcse, float) > 0:
        raise InputError(f"target_mcse is {target_mcse}. Make it a number above 0.")
    if measures is None:
        summary = leading(rows, lambda names: measure_rows(rows, names, judging), usual)
    else:
        summary = measure_rows(rows, measures, judging)
    summary = describe(summary, rows, judging, repeat_stored=repeat_stored)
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
        it needs (``estimate``, ``se``, ``lower``, ``upper``, ``truth``, ``error``, or a further number) and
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
    rows = choose(store, Selecting(where, estimators), judging)
    return on_grid(summarize_rows(rows, "all" if measures is None else measures, judging, target_mcse), rows)
