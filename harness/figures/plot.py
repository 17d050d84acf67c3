"""Draw any figure of a store."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from estimators.support.errors import InputError
from estimators.support.options import build, check, documented
from harness.figures import measures, replicates
from harness.figures.style import styled
from harness.figures.view import View
from harness.options import Drawing, Judging, Kind, Selecting, Truth, pick
from harness.store.dataset import StoreLike, design_of
from harness.store.selection import Selection
from harness.summary.summarize import MeasureLike, choose, summarize_rows

#: The kinds that show the replicates themselves: how, at how many settings, and the measure that those must have.
OF_REPLICATES = {
    "zip": (replicates.zip_plot, 3, "coverage"),
    "distribution": (replicates.distribution, 6, "mean"),
    "scatter": (replicates.scatter, 3, "mean"),
    "p-values": (replicates.p_values, 9, "mean_p_value"),
}


def draw(
    kind: Kind | None, rows: Selection, summary: xr.Dataset, judging: Judging, measure: MeasureLike, **axes: str | None
) -> Figure:
    """Draw from a summary that is already made, and whose first measure is the one to show."""
    with styled():
        if kind in OF_REPLICATES:
            figure, most, _ = OF_REPLICATES[kind]
            return figure(replicates.Replicates(rows, summary, judging, most))
        view = View(summary, list(axes.values()), options_as_factors=kind not in ("lollipop", "convergence"))
        if kind == "convergence":
            return replicates.convergence(replicates.Replicates(rows, summary, judging, most=4), view, measure)
        if kind == "heatmap":
            return measures.heatmap(view, axes.get("x"), axes.get("y"))
        if kind == "nested-loop":
            return measures.nested_loop(view)
        as_lines = kind == "line" or (kind is None and (axes.get("x") or view.has_lines()))
        return measures.line(view, axes.get("x")) if as_lines else measures.lollipop(view)


def needed_measure(kind: str, rows: Selection) -> str:
    return f"mean_{rows.further('p_value')}" if kind == "p-values" else OF_REPLICATES[kind][2]


def in_order_for_figures(leading: xr.Dataset) -> list[str]:
    """The leading measures that have values. Unless the scenario chose them, RMSE comes first and stands for the SD."""
    names = [name for name in leading.attrs["measures"] if np.isfinite(leading[name].values).any()]
    if design_of(leading).measures or "rmse" not in names:
        return names
    return ["rmse", *(name for name in names if name not in ("rmse", "sd"))]


@documented([*pick(Drawing), *pick(Selecting), *pick(Judging)])
def plot(
    store: StoreLike,
    kind: Kind | None = None,
    *,
    measure: MeasureLike | None = None,
    x: str | None = None,
    y: str | None = None,
    truth: Truth = Judging.truth,
    level: float | None = None,
    where: Mapping[str, Any] | None = None,
    estimators: Sequence[str] | None = None,
    reference: str | None = None,
    null: float | None = None,
    complete_cases: bool = False,
) -> Figure:
    """Draw a figure from a store. Where there are more settings than panels, it shows some, and says so.

    Parameters
    ----------
    store
        As in `summarize`.
    measure
        A name or a function, as in `summarize`; by default ``rmse``, or the first that the study leads with.
        The kinds ``zip``, ``distribution``, ``scatter`` and ``p-values`` show the replicates themselves, and take none.
    {options}

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> harness.plot(store, "line", measure="bias").savefig("bias.pdf")
    """
    kind = check("kind", kind, Kind | None)
    if (x and kind not in (None, "line", "heatmap")) or (y and kind != "heatmap"):
        raise InputError(f"a {kind or 'line'} plot chooses that axis itself. Leave out {'y' if y else 'x'}.")
    if measure == "all" or (measure and kind in OF_REPLICATES):
        raise InputError("name one measure, and only for a line, lollipop, nested-loop, heatmap or convergence plot.")
    options = {"truth": truth, "level": level, "null": null, "reference": reference, "complete_cases": complete_cases}
    judging = build(Judging, options)
    rows = choose(store, Selecting(where, estimators), judging)
    if kind == "p-values" and not rows.further("p_value"):
        raise InputError("this figure needs p-values, which an estimator returns as p_value. Choose another kind.")
    measure = needed_measure(kind, rows) if kind in OF_REPLICATES else measure
    summary = summarize_rows(rows, measure, judging)
    if not summary["n"].any():
        raise InputError(
            "no estimate has succeeded in this selection, so there is nothing to draw. See 'gcomp status'."
        )
    if measure is None:
        measure = (in_order_for_figures(summary) or summary.attrs["measures"])[0]
        summary = summary.assign_attrs(measures=[measure])
    return draw(kind, rows, summary, judging, measure, x=x, y=y)
