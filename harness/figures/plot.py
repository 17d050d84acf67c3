"""Draw any kind of figure of a store.

`plot` is the public function: it checks the request and summarises the store. `draw` then picks the function for the
kind of figure, and is also what the HTML report calls.
"""

import contextlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from estimators.support.errors import InputError, suggest
from estimators.support.messages import warn
from estimators.support.names import split_names
from estimators.support.options import build, documented
from harness.figures import measures, replicates
from harness.figures.histogram import histogram
from harness.figures.style import Page, styled
from harness.figures.view import MeasureView
from harness.options import Drawing, Judging, Kind, Over, Selecting, Truth, pick
from harness.store.dataset import StoreLike, design_of
from harness.store.selection import Selection
from harness.summary.catalogue import MeasureLike, Measures, known_measures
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
    "se-scatter": _ReplicateFigure(replicates.se_scatter_plot, most_settings=3, needs="model_se"),
    "p-values": _ReplicateFigure(replicates.p_value_plot, most_settings=9, needs="mean_p_value"),
}
#: The standard quantities that a histogram can show, each with the measure that says where it has values.
_STANDARD_HISTOGRAMS = {"estimate": "mean", "se": "model_se", "error": "bias"}
_MOST_HISTOGRAM_SETTINGS = 4
_MOST_MEASURES = 9  # in one figure
_MOST_INCHES = 30


def draw(
    asked: Drawing,
    rows: Selection,
    summary: xr.Dataset,
    judging: Judging,
    measure: MeasureLike,
    against: str | None = None,
) -> Figure:
    """Draw a figure from a summary of `rows` that is already made, and whose measures are those to show.

    If no kind is asked for, it is a line plot where that suits the design or `x` is given, and otherwise a lollipop
    plot. `measure` is the first as the user gave it, which a convergence plot computes again. `against` is the
    summary's last measure, if that is for the x axis.
    """
    kind = asked.kind
    with styled(Page(asked.size, asked.title)):
        if kind in _REPLICATE_FIGURES:
            figure = _REPLICATE_FIGURES[kind]
            return figure.draw(replicates.ShownSettings(rows, summary, judging, most=figure.most_settings))
        if kind == "histogram":
            by_measure = {needs: name for name, needs in _STANDARD_HISTOGRAMS.items()}
            name = by_measure.get(str(measure), str(measure).removeprefix("mean_"))
            return histogram(replicates.ShownSettings(rows, summary, judging, most=_MOST_HISTOGRAM_SETTINGS), name)
        names = [name for name in summary.attrs["measures"] if name != against]
        options_as_factors = kind not in ("lollipop", "convergence") or asked.colour not in (None, "estimator")
        view = MeasureView(summary, names, [asked.x, asked.y], asked.colour, options_as_factors=options_as_factors)
        if against:
            return measures.against_measure_plot(view, against)
        if kind == "convergence":
            shown = replicates.ShownSettings(rows, summary, judging, most=4)
            return replicates.convergence_plot(shown, view, measure)
        if kind == "heatmap":
            return measures.heatmap(view, asked.x, asked.y)
        if kind == "nested-loop":
            return measures.nested_loop_plot(view)
        as_lines = kind == "line" or (kind is None and (asked.x or view.suits_lines()))
        return measures.line_plot(view, asked.x) if as_lines else measures.lollipop_plot(view)


def _read_size(written: Any) -> tuple[float, float] | None:
    """Return a figure's width and height in inches, from a pair of numbers or from text such as 6.5x4."""
    if written is None:
        return None
    with contextlib.suppress(TypeError, ValueError):
        width, height = map(float, re.split("[xX×,]", written) if isinstance(written, str) else written)
        if 1 <= width <= _MOST_INCHES and 1 <= height <= _MOST_INCHES:
            return width, height
    raise InputError(
        f"size is {written!r}. Give the width and the height in inches, each from 1 to {_MOST_INCHES}, as in 6.5x4."
    )


def _check_request(asked: Drawing, wanted: list[MeasureLike]) -> None:
    """Refuse axes, colours and measures that this kind of figure cannot show."""
    kind = asked.kind
    if (asked.x and kind not in (None, "line", "heatmap")) or (asked.y and kind != "heatmap"):
        raise InputError(f"a {kind or 'line'} plot chooses that axis itself. Leave out {'y' if asked.y else 'x'}.")
    if wanted and kind in _REPLICATE_FIGURES:
        raise InputError(f"a {kind} plot shows the replicates themselves. Leave out the measure.")
    if "all" in wanted or len(wanted) > _MOST_MEASURES:
        raise InputError(f"a figure shows up to {_MOST_MEASURES} measures. Name them.")
    if kind not in (None, "line", "lollipop", "nested-loop") and (len(wanted) > 1 or asked.colour):
        what = "several measures" if len(wanted) > 1 else "a parameter as the colour"
        raise InputError(f"a {kind} plot cannot have {what}. A line, lollipop or nested-loop plot can.")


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
    measure: Measures | None = None,
    x: str | None = None,
    y: str | None = None,
    colour: str | None = None,
    size: Sequence[float] | str | None = None,
    title: bool = True,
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
        A ``line``, ``lollipop`` or ``nested-loop`` plot takes a list, and gives each its own panels. The kinds ``zip``,
        ``distribution``, ``scatter``, ``se-scatter`` and ``p-values`` show the replicates themselves, and take none.
        For a ``histogram`` it is the number to show: an extra, ``estimate``, ``se`` or ``error``.
    {options}

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> harness.plot(store, "line", measure=["bias", "sd"], size=(6.5, 2.5)).savefig("figure.pdf")
    """
    chosen = {"kind": kind, "x": x, "y": y, "colour": colour, "title": title}
    asked = replace(build(Drawing, chosen), size=_read_size(size))
    kind = asked.kind
    wanted = [measure] if isinstance(measure, str) or callable(measure) else list(measure or ())
    wanted = [each for entry in wanted for each in (split_names(entry) if isinstance(entry, str) else [entry])]
    _check_request(asked, wanted)
    options = {"truth": truth, "level": level, "null": null, "reference": reference, "complete_cases": complete_cases}
    judging = build(Judging, options | {"alpha": alpha, "given": given, "over": over})
    rows = select_for_summary(store, Selecting(where=where, estimators=estimators), judging)
    if kind == "p-values" and not rows.extra_variable("p_value"):
        raise InputError("this figure needs p-values, which an estimator returns as p_value. Choose another kind.")
    if kind in _REPLICATE_FIGURES:
        wanted = [needed_measure(kind, rows)]
    elif kind == "histogram":
        wanted = [_measure_for_histogram(rows, wanted[0] if wanted else None)]
    across = None if kind == "heatmap" else _measure_for_axis(rows, x)
    if across and not wanted:
        leading = summarize_leading(rows, judging)
        judging = replace(judging, over=leading.attrs.get("over"))
        wanted = [next((name for name in in_order_for_figures(leading) if name != across), across)]
    if across in wanted:
        raise InputError(f"{across} would be on both axes. Name another with the option measure.")
    if across and len(wanted) > 1:
        raise InputError(f"only one measure can be drawn against {across}. Name one, or put a parameter on the x axis.")
    summary = summarize_rows(rows, [*wanted, across] if across else wanted or None, judging)
    if not summary["n"].any():
        cause = "meets the condition" if judging.given else "has succeeded"
        raise InputError(f"no estimate {cause} in this selection, so there is nothing to draw. See 'gcomp status'.")
    if not wanted:
        wanted = [(in_order_for_figures(summary) or summary.attrs["measures"])[0]]
        summary = summary.assign_attrs(measures=wanted)
    if kind == "scatter" and rows.design.reference not in (None, *rows.estimators) and not reference:
        warn(f"The scenario's reference, {rows.design.reference}, is not chosen, so the first estimator stands in.")
    return draw(asked, rows, summary, judging, wanted[0], across)
