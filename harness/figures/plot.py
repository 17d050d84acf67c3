"""Draw any figure of a store."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from estimators.support.errors import InputError
from estimators.support.options import check, documented
from harness.figures import measures, replicates
from harness.figures.style import styled
from harness.figures.view import View
from harness.options import Drawing, Judging, Kind, Selecting, Truth, pick
from harness.store.read import StoreLike
from harness.summary.selection import select
from harness.summary.summarize import MeasureLike, summarize


def draw(
    kind: Kind | None, data: xr.Dataset, summary: xr.Dataset, judging: Judging, measure: MeasureLike, **axes: str | None
) -> Figure:
    """Draw from a summary that is already made, and whose first measure is the one to show."""
    with styled():
        if kind == "zip":
            return replicates.zip_plot(replicates.Replicates(data, summary, judging, most=3))
        if kind == "distribution":
            return replicates.distribution(replicates.Replicates(data, summary, judging, most=6))
        if kind == "scatter":
            return replicates.scatter(replicates.Replicates(data, summary, judging, most=3))
        view = View(summary, options_as_factors=kind not in ("lollipop", "convergence"))
        if kind == "convergence":
            return replicates.convergence(replicates.Replicates(data, summary, judging, most=4), view, measure)
        if kind == "heatmap":
            return measures.heatmap(view, axes.get("x"), axes.get("y"))
        if kind == "nested-loop":
            return measures.nested_loop(view)
        as_lines = kind == "line" or (kind is None and (axes.get("x") or view.has_lines()))
        return measures.line(view, axes.get("x")) if as_lines else measures.lollipop(view)


@documented([*pick(Drawing), *pick(Selecting), *pick(Judging, "truth", "level", "reference", "complete_cases")])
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
    complete_cases: bool = False,
) -> Figure:
    """Draw a figure from a store. Where there are more settings than panels, it shows some, and says so.

    Parameters
    ----------
    store
        As in `summarize`.
    measure
        A name or a function, as in `summarize`; by default ``rmse``. The kinds ``zip``, ``distribution`` and
        ``scatter`` show the replicates themselves, and take none.
    {options}

    Returns
    -------
    matplotlib.figure.Figure
    """
    kind = check("kind", kind, Kind | None)
    if (x and kind not in (None, "line", "heatmap")) or (y and kind != "heatmap"):
        raise InputError(f"a {kind or 'line'} plot chooses that axis itself. Leave out {'y' if y else 'x'}.")
    if measure == "all" or (measure and kind in ("zip", "distribution", "scatter")):
        raise InputError("name one measure, and only for a line, lollipop, nested-loop, heatmap or convergence plot.")
    measure = measure or ("coverage" if kind == "zip" else "rmse")
    data = select(store, where, estimators)
    summary = summarize(data, [measure], truth=truth, level=level, reference=reference, complete_cases=complete_cases)
    if not summary["n"].any():
        raise InputError(
            "no estimate has succeeded in this selection, so there is nothing to draw. See 'gcomp status'."
        )
    judging = Judging(truth=truth, level=level, reference=reference, complete_cases=complete_cases)
    return draw(kind, data, summary, judging, measure, x=x, y=y)
