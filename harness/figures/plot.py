"""Draw any kind of figure of a store.

`plot` is the public function: it checks the request and summarises the store. `draw` then picks the function for the
kind of figure, and is also what the HTML report calls.
"""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from estimators.support.errors import InputError, suggest
from estimators.support.options import build, check, documented
from harness.figures import measures, replicates
from harness.figures.histogram import histogram
from harness.figures.style import styled
from harness.figures.view import MeasureView
from harness.options import Drawing, Judging, Kind, Over, Selecting, Truth, pick
from harness.store.dataset import StoreLike, design_of
from harness.store.selection import Selection
from harness.summary.catalogue import MeasureLike, known_measures
from harness.summary.leading_measures import summarize_leading
from harness.summary.selection import stored_name
from harness.summary.summarize import select_for_summary, summarize_rows


class _ReplicateFigure(NamedTuple):
    """A kind of figure that shows the replicates themselves, and not a measure that the user chooses."""

    draw: Callable[[replicates.ShownSettings], Figure]
    most_settings: int
    needs: str  # a measure: the figure can show only the settings and estimators that have it


_REPLICATE_FIGURES = {
    "zip": _ReplicateFigure(replicates.zip_plot, most_settings=3, needs="coverage"),
    "distribution": _ReplicateFigure(replicates.distribution_plot, most_settings=6, needs="mean"),
    "scatter": _ReplicateFigure(replicates.scatter_plot, most_settings=3, needs="mean"),
    "p-values": _ReplicateFigure(replicates.p_value_plot, most_settings=9, needs="mean_p_value"),
}
#: The standard quantities that a histogram can show, each with the measure that says where it has values.
_STANDARD_HISTOGRAMS = {"estimate": "mean", "se": "model_se", "error": "bias"}
_MOST_HISTOGRAM_SETTINGS = 4


def draw(
    kind: Kind | None, rows: Selection, summary: xr.Dataset, judging: Judging, measure: MeasureLike, **axes: str | None
) -> Figure:
    """Draw a figure from a summary of `rows` that is already made, and whose first measure is the one to show.

    If `kind` is None, it is a line plot where that suits the design or `x` is given, and otherwise a lollipop plot.
    `axes` may name the factors for `x` and `y`, and `x` may be another of the summary's measures. `measure`
    is needed only for a convergence plot, which computes it again.
    """
    with styled():
        if kind in _REPLICATE_FIGURES:
            figure = _REPLICATE_FIGURES[kind]
            return figure.draw(replicates.ShownSettings(rows, summary, judging, most=figure.most_settings))
        if kind == "histogram":
            by_measure = {needs: name for name, needs in _STANDARD_HISTOGRAMS.items()}
            name = by_measure.get(str(measure), str(measure).removeprefix("mean_"))
            return histogram(replicates.ShownSettings(rows, summary, judging, most=_MOST_HISTOGRAM_SETTINGS), name)
        view = MeasureView(summary, list(axes.values()), options_as_factors=kind not in ("lollipop", "convergence"))
        if len(summary.attrs["measures"]) > 1:
            return measures.against_measure_plot(view, summary.attrs["measures"][1])
        if kind == "convergence":
            shown = replicates.ShownSettings(rows, summary, judging, most=4)
            return replicates.convergence_plot(shown, view, measure)
        if kind == "heatmap":
            return measures.heatmap(view, axes.get("x"), axes.get("y"))
        if kind == "nested-loop":
            return measures.nested_loop_plot(view)
        as_lines = kind == "line" or (kind is None and (axes.get("x") or view.suits_lines()))
        return measures.line_plot(view, axes.get("x")) if as_lines else measures.lollipop_plot(view)


def needed_measure(kind: str, rows: Selection) -> str:
    """Return the measure that a summary must have for a figure of the replicates of this kind."""
    return f"mean_{rows.extra_variable('p_value')}" if kind == "p-values" else _REPLICATE_FIGURES[kind].needs


def _measure_for_histogram(rows: Selection, asked: MeasureLike | None) -> str:
    """Return the measure that says where a histogram's number has values. The default is a leading extra."""
    known = known_measures(rows)
    needs = _STANDARD_HISTOGRAMS | {name: f"mean_{name}" for name in rows.extras}
    if asked is None:
        leading = [known[name].extra for name in rows.design.measures or () if name in known]
        return needs[next(filter(None, leading), "estimate")]
    text = str(getattr(asked, "__name__", asked))
    for name in (text, rows.extra_variable(text), known[text].extra if text in known else None):
        if name in needs:
            return needs[name]
    raise InputError(f"a histogram shows a number of each replicate, and {text!r} is none. {suggest(text, needs)}")


def _measure_for_axis(rows: Selection, x: str | None) -> str | None:
    """Return the measure that `x` names, or None if it names a parameter or nothing. An extra stands for its mean."""
    with contextlib.suppress(InputError):
        stored_name(rows.data, x or "estimator")
        return None
    return next((name for name in (x, f"mean_{x}") if name in known_measures(rows)), None)


def in_order_for_figures(leading: xr.Dataset) -> list[str]:
    """Return the names of a summary's leading measures that have values, in the order in which to draw them.

    Unless the scenario chose them, RMSE comes first and stands for the SD.
    """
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
    alpha: float | None = None,
    given: str | None = None,
    over: Over | None = None,
) -> Figure:
    """Draw a figure from a store. Where there are more settings than panels, it shows some, and says so.

    Parameters
    ----------
    store
        As in `summarize`.
    measure
        A name or a function, as in `summarize`; by default ``rmse``, or the first that the study leads with.
        The kinds ``zip``, ``distribution``, ``scatter`` and ``p-values`` show the replicates themselves, and take none.
        For a ``histogram`` it is the number to show: an extra, ``estimate``, ``se`` or ``error``.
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
    if measure == "all" or (measure and kind in _REPLICATE_FIGURES):
        raise InputError("name one measure, and only for a line, lollipop, nested-loop, heatmap or convergence plot.")
    options = {"truth": truth, "level": level, "null": null, "reference": reference, "complete_cases": complete_cases}
    judging = build(Judging, options | {"alpha": alpha, "given": given, "over": over})
    rows = select_for_summary(store, Selecting(where=where, estimators=estimators), judging)
    if kind == "p-values" and not rows.extra_variable("p_value"):
        raise InputError("this figure needs p-values, which an estimator returns as p_value. Choose another kind.")
    measure = needed_measure(kind, rows) if kind in _REPLICATE_FIGURES else measure
    measure = _measure_for_histogram(rows, measure) if kind == "histogram" else measure
    across = None if kind == "heatmap" else _measure_for_axis(rows, x)
    if across and measure is None:
        leading = summarize_leading(rows, judging)
        judging = replace(judging, over=leading.attrs.get("over"))
        measure = next((name for name in in_order_for_figures(leading) if name != across), across)
    if across and across == measure:
        raise InputError(f"{across} would be on both axes. Name another with the option measure.")
    summary = summarize_rows(rows, [measure, across] if measure and across else measure, judging)
    if not summary["n"].any():
        cause = "meets the condition" if judging.given else "has succeeded"
        raise InputError(f"no estimate {cause} in this selection, so there is nothing to draw. See 'gcomp status'.")
    if measure is None:
        measure = (in_order_for_figures(summary) or summary.attrs["measures"])[0]
        summary = summary.assign_attrs(measures=[measure])
    return draw(kind, rows, summary, judging, measure, x=x, y=y)
