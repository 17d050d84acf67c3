"""The HTML report of a search: its sentences, its table, and each curve with its band and the points tried."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from estimators.support.messages import in_flag_words
from harness.figures.rendering import pictures
from harness.figures.style import BLUE, GREY, PALE, VERMILION, label_figure, make_panels, styled
from harness.reports.page import render
from harness.solving.answers import Outcome, measure_in_words, subject_in_words
from harness.solving.curve import Curve, Z, usable
from harness.solving.output import answers_table
from harness.solving.problem import Problem
from harness.solving.search import Search
from harness.solving.warnings import all_warnings
from harness.store.location import locate

MOST_FIGURES = 24
_CLOSE_UP = 3  # widths of the root's interval, to each side of it
_WIDE_LIMITS = 30  # the ratio of the limits from which the axis is logarithmic
_POINT: dict[str, Any] = {"color": "black", "marker": "o", "markersize": 3, "linestyle": "none"}
_ROOT: dict[str, Any] = {"color": VERMILION, "marker": "D", "linewidth": 2.2}
_GOAL: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 1}


def _draw(ax: Axes, search: Search, curve: Curve, start: float, end: float) -> None:
    """Draw the part of a curve between two values, with its band, the goal, the root and the points."""
    values = np.append(curve.values[(start < curve.values) & (curve.values < end)], [start, end])
    values.sort()
    lower, upper, mean = (
        curve.measure_at(np.interp(values, curve.values, each)) for each in (*curve.band(), curve.fit.mean)
    )
    if curve.is_proportion:
        # Where every replicate gave 1, or every one 0, the probit's band is far too wide. The exact limit bounds it.
        tried, shares, _, counts = np.array(sorted(usable(search.points))).T
        exact = 0.025 ** (1 / counts)
        lower = np.maximum(lower, np.minimum(np.interp(values, tried, exact * (shares == 1)), mean))
        upper = np.minimum(upper, np.maximum(np.interp(values, tried, 1 - exact * (shares == 0)), mean))
    ax.fill_between(values, lower, upper, color=PALE, alpha=0.6, linewidth=0)
    ax.plot(values, mean, color=BLUE)
    ax.axhline(search.question.goal, **_GOAL)
    root = search.root
    if root:
        ax.plot([root.lower, root.value, root.upper], [search.question.goal] * 3, markevery=[1], zorder=4, **_ROOT)
    for point in usable(search.points):
        if start <= point.value <= end:
            ax.errorbar(point.value, point.measure, Z * point.mcse, elinewidth=0.6, **_POINT)
    if search.question.is_whole:
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def curve_figure(problem: Problem, outcome: Outcome) -> Figure:
    """Plot one search's curve between the limits and, if it has a root, close to that."""
    search = outcome.search
    curve = search.curve
    assert curve is not None
    root = search.root
    low, high = curve.values[[0, -1]]
    with styled():
        figure, axes = make_panels(2 if root else 1, size=(3.9, 2.4), sharex=False, sharey=False)
        _draw(axes[0], search, curve, low, high)
        if 0 < _WIDE_LIMITS * low <= high:
            axes[0].set_xscale("log")
            axes[0].xaxis.set_major_locator(LogLocator(subs=(1, 3) if high < 1000 * low else (1,)))
            axes[0].xaxis.set_major_formatter("{x:,g}")
            axes[0].minorticks_off()
        if curve.is_proportion:
            axes[0].set_ylim(-0.02, 1.02)
        if root:
            reach = max(_CLOSE_UP * (root.upper - root.lower), 1.2 if search.question.is_whole else 1e-4 * (high - low))
            _draw(axes[1], search, curve, max(root.value - reach, low), min(root.value + reach, high))
            axes[0].set_title("Between the limits")
            axes[1].set_title("Near the answer")
        legend = [("points tried", _POINT), ("fitted curve", {"color": BLUE}), ("goal", _GOAL)]
        legend += [("answer", _ROOT)] if root else []
        measure = "type I error" if outcome.is_null else measure_in_words(problem)
        measure = measure[0].upper() + measure[1:]
        title = f"{measure} of {subject_in_words(problem, outcome.subject)}"
        footnote = "The band, the bars and the answer's line are 95% Monte Carlo intervals."
        return label_figure(
            figure, axes, "curve", title, footnote, problem.labels.name(problem.parameter), measure, legend
        )


def render_report(
    problem: Problem, outcomes: Sequence[Outcome], answers: Sequence[Mapping[str, Any]], store: Path
) -> str:
    """Return the report as a self-contained page. `store` is the store of the replicates."""
    drawn = [each for each in outcomes if each.search.curve and not each.is_null]
    design = problem.study.design
    return render(
        "search.html",
        title=f"Solving for {problem.labels.name(problem.parameter)}",
        description="" if design.calibration else design.description,  # which would ask about estimators
        sentences=[each["sentence"] for each in answers if each["sentence"]],
        warnings=list(map(in_flag_words, all_warnings(problem, outcomes, answers))),
        table=answers_table(answers, problem.labels),
        pictures=pictures([partial(curve_figure, problem, each) for each in drawn[:MOST_FIGURES]]),
        not_drawn=max(len(drawn) - MOST_FIGURES, 0),
        parameter=problem.labels.name(problem.parameter),
        question=problem.question,
        seed=design.seed,
        store=store.name,
        scenario=problem.study.text,
        versions=locate(store)[1]["versions"],
    )
