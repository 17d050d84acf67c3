"""Performance measures for every setting and estimator of a store."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from estimators.support.errors import InputError, suggest
from estimators.support.options import build, check, documented
from harness.options import Judging, Planning, Selecting, Truth, pick
from harness.store.layout import FAILED, PENDING, free_name
from harness.store.read import StoreLike, layout_of
from harness.summary.custom import evaluate
from harness.summary.inputs import Inputs, extras_of, only, reduce_slabs
from harness.summary.measures import MEASURES, OVER, average
from harness.summary.selection import find_estimators, select

MeasureLike: TypeAlias = str | Callable[..., Any]

log = logging.getLogger("gcomp")


def _functions(data: xr.Dataset, measures: Sequence[MeasureLike] | None) -> dict[str, Callable[..., Any] | str]:
    """Each measure's function or, for the mean of a further number, that number's name."""
    known: dict[str, Callable[..., Any] | str] = {name: entry.function for name, entry in MEASURES.items()}
    known |= {f"mean_{name}": name for name in extras_of(data)}
    functions: dict[str, Callable[..., Any] | str] = {}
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
            raise InputError(f"unknown measure {entry!r}. {suggest(entry, known)}")
    return functions


def measure_store(
    data: xr.Dataset, measures: Sequence[MeasureLike] | None, judging: Judging | None = None
) -> xr.Dataset:
    """The measures of an opened and selected store."""
    functions = _functions(data, measures)

    def reduction(inputs: Inputs) -> Iterator[dict[str, xr.DataArray]]:
        unused = {"n_failed": inputs.status == FAILED, "n_pending": inputs.status == PENDING}
        yield {name: cells.sum(OVER) for name, cells in ({"n": inputs.ok} | unused).items()}
        for name, function in functions.items():
            if isinstance(function, str):
                measured = average(inputs[function])
                count = inputs[function].count(OVER)
            else:
                arguments, count = inputs.arguments(function)
                measured = function(**arguments) if name in MEASURES else evaluate(name, function, arguments)
            value, mcse = (only(part, count > 0) for part in measured)
            yield {name: value, f"{name}_mcse": mcse, f"{name}_n": count}

    columns = [f"{name}{end}" for name in [*MEASURES, *functions] for end in ("", "_mcse", "_n", "_needed")]
    summary = reduce_slabs(without_clashes(data, columns), judging or Judging(), reduction)
    return summary.assign_attrs(measures=list(functions))


def without_clashes(data: xr.Dataset, columns: Sequence[str]) -> xr.Dataset:
    """Prefix the parameters that have the name of a column of results, as a sample size `n` does."""
    results = {"n", "n_failed", "n_pending", *columns}
    taken = results | {str(name) for name in data.variables}
    return data.rename({name: free_name(str(name), taken, "param_") for name in data.coords if name in results})


def describe(summary: xr.Dataset, data: xr.Dataset, judging: Judging) -> xr.Dataset:
    """Record how a summary was made, and tell the user what they might otherwise miss."""
    layout = layout_of(data)
    notices = []
    if pending := int(summary["n_pending"].values.sum()):
        total = pending + int(summary["n"].sum() + summary["n_failed"].sum())
        notices.append(
            f"{layout.name} is unfinished: {pending:,} of {total:,} estimates are pending. n counts the finished ones."
        )
    if judging.level not in (None, layout.level):
        notices.append(
            f"Intervals at the {judging.level:g} level are estimate ± z × SE. "
            f"Any that the estimators gave themselves are for {layout.level:g}, and were not used."
        )
    for notice in notices:
        log.warning(notice)
    level = judging.level or layout.level
    return summary.assign_attrs(
        name=layout.name, design=data.attrs["design"], truth=judging.truth, level=level, notices=notices
    )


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
    """Measure the performance of each estimator at each setting.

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
    """
    judging = build(
        Judging,
        {"truth": truth, "level": level, "null": null, "reference": reference, "complete_cases": complete_cases},
    )
    if check("target_mcse", target_mcse, float | None) is not None and not target_mcse > 0:  # type: ignore[operator]
        raise InputError(f"target_mcse is {target_mcse}. Make it a number above 0.")
    data = select(store, where, estimators)
    if estimators and reference and reference not in data["estimator"].values:
        raise InputError(f"the reference {reference!r} is not among the chosen estimators. Add it to them.")
    labels = data["estimator"].values.tolist()
    if reference is not None and reference not in labels:
        find_estimators(data, reference)
        raise InputError(f"{reference!r} stands for several estimators. {suggest(reference, labels)}")
    listed = [measures] if isinstance(measures, str) or callable(measures) else measures
    summary = describe(measure_store(data, listed, judging), data, judging)
    if target_mcse:
        finished = summary["n"] + summary["n_failed"]  # so that failures are allowed for
        for name in summary.attrs["measures"]:
            summary[f"{name}_needed"] = np.ceil(finished * (summary[f"{name}_mcse"] / target_mcse) ** 2)
    return summary.assign_attrs(reference=reference or labels[0])
