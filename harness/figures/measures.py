"""Figures of performance measures over a study's settings: line, lollipop and nested loop plots, and the heat map.

Each takes a `MeasureView`, which holds the measure's values and knows its *factors* (what varies among the settings)
and its *series* (usually the estimators). Each shows Monte Carlo error, as intervals or in its footnote.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from estimators.support.errors import InputError
from harness.figures.style import GREY, escape_text, label_figure, make_panels
from harness.figures.view import SERIES, MeasureView, axis_name, show_at_most
from harness.summary.catalogue import companion
from harness.tables.cells import decimals_for, format_number

_MOST_PANELS = 20
_MOST_TICKS = 12
_MOST_LOOP_SETTINGS = 2_000
#: The most panels for each of several measures: in a row, if its values are on the y axis, and else in a column.
_MOST_BESIDE_MEASURES = {"y": 6, "x": 12}


class _Panel(NamedTuple):
    """One panel of a figure: its axes, the view of its measure, and its part of the frame."""

    ax: Axes
    view: MeasureView
    part: pd.DataFrame


def legend_of(view: MeasureView, **changes: Any) -> list[tuple[str, dict[str, Any]]]:
    """Return the legend's entries: each series' name and its style, with any changes."""
    return [(name, view.style(name, **changes)) for name in view.series]


def mark_ideal(ax: Axes, view: MeasureView) -> None:
    """Draw a line at the measure's ideal value or, for a measure of size such as RMSE, start the y axis at zero."""
    if view.ideal is not None:
        ax.axhline(view.ideal, color=GREY, linewidth=0.8, zorder=1)
    elif view.measure not in ("mean", "median") and view.frame[view.measure].min() >= 0:
        ax.axhline(0, color="none").sticky_edges.y.append(0)


def _tick_categories(axis: Any, levels: list[str]) -> None:
    """Label an axis's places 0, 1, ... with these levels, skipping some if they are many and slanting long ones."""
    places = range(0, len(levels), 1 + (len(levels) - 1) // (2 * _MOST_TICKS))
    texts = [escape_text(levels[i], 20) for i in places]
    crowded = axis.axis_name == "x" and len(texts) * max(map(len, texts)) > 40
    axis.set_ticks(places, texts, **({"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}))


def _tick_numbers(ax: Axes, levels: list[Any]) -> None:
    """Choose the scale and ticks of an x axis with these rising numeric levels.

    The scale is logarithmic if the levels span a factor of 20 or more in widening steps. The ticks are at the levels
    themselves if those are few and will not crowd.
    """
    steps = np.diff(levels)
    if levels[0] > 0 and levels[-1] >= 20 * levels[0] and steps[-1] > 5 * steps[0]:
        ax.set_xscale("log")
        ax.minorticks_off()
    panel, figure = ax.get_subplotspec(), ax.get_figure(root=True)
    assert panel is not None and figure is not None
    points = 72 * figure.get_figwidth() / panel.get_gridspec().ncols - 25  # of the axis, roughly
    room = points / (0.65 * rcParams["font.size"] * (1 + max(len(f"{level:g}") for level in levels)))  # for labels
    if len(levels) <= min(_MOST_TICKS, max(room, 4)) and (
        ax.get_xscale() == "log" or np.allclose(steps, steps[0]) or len(levels) <= 4
    ):
        ax.set_xticks(levels, [f"{level:g}" for level in levels])
    elif ax.get_xscale() != "log":
        whole = all(float(level).is_integer() for level in levels)
        ax.xaxis.set_major_locator(MaxNLocator(int(np.clip(room - 1, 3, 8)), steps=[1, 2, 5, 10], integer=whole))


def _panels_by_measure(
    view: MeasureView,
    on_axes: list[str],
    most: int,
    size: tuple[float, float],
    shared: Literal["x", "y"],
    title_width: int = 40,
) -> tuple[Figure, list[_Panel]]:
    """Return a figure with a panel for each measure and each combination of the factors that are not `on_axes`.

    Several measures each have a row if their values are on the y axis, and otherwise a column. `shared` names that
    axis, "x" or "y". The panels of a measure share its scale, where they can.
    """
    views = view.of_each_measure()
    is_single = len(views) == 1
    parts, columns = view.split_into_panels(on_axes, most if is_single else _MOST_BESIDE_MEASURES[shared], title_width)
    if is_single or len(parts) == 1:
        order = [(each, *part) for each in views for part in parts]
        scales = is_single and view.shares_scale(on_axes)
    elif shared == "y":
        order = [(each, title if each is views[0] else "", part) for each in views for title, part in parts]
        columns, scales = len(parts), False
    else:
        order = [(each, title if each is views[0] else "", part) for title, part in parts for each in views]
        columns, scales = len(views), False
    size = size if is_single or shared == "x" else (0.8 * size[0], 0.75 * size[1])
    figure, axes = make_panels(len(order), columns, size, **{f"share{shared}": scales})
    panels = [_Panel(ax, each, part) for ax, (each, _, part) in zip(axes, order, strict=True)]
    for ax, (_, title, _) in zip(axes, order, strict=True):
        ax.set_title(title, loc="center" if is_single or shared == "y" else "left")
    for each in () if is_single else views:
        own = [panel.ax for panel in panels if panel.view is each]
        if each.shares_scale(on_axes):
            for ax in own[1:]:
                (ax.sharey if shared == "y" else ax.sharex)(own[0])
            for ax in own[1:] if shared == "y" else own[:-1]:
                ax.tick_params(shared, label1On=False)
        if shared == "y":
            own[0].set_ylabel(escape_text(each.title, 18))
        else:
            own[-1].set_xlabel(escape_text(each.title, 28))
    if not is_single:
        figure.align_ylabels()
    return figure, panels


def _label(figure: Figure, axes: list[Axes], view: MeasureView, kind: str, key: str, **labels: Any) -> Figure:
    """Label a figure of the view's measures. `kind` ends its file's name, and `key` explains its marks."""
    name = "-".join(filter(None, [*view.measures, kind]))
    return label_figure(figure, axes, name, view.heading, view.footnote(key), legend_title=view.legend_title, **labels)


def line_plot(view: MeasureView, x: str | None) -> Figure:
    """Draw each measure against one factor, with a panel for each combination of the others.

    A numeric factor gives lines with bands, and any other gives points with error bars. If `x` is None, it is chosen.
    """
    x = view.choose_axis(x)
    if x is None:
        raise InputError("no parameter is left for the x axis, so there is no line to draw. Use the kind 'lollipop'.")
    figure, panels = _panels_by_measure(view, [x], _MOST_PANELS, (3.5, 2.7), "y")
    levels = view.levels(x)
    place_of = {level: place for place, level in enumerate(levels)}
    numeric = view.is_numeric(x)
    for ax, own, part in panels:
        for place, name in enumerate(view.series):
            rows = own.rows_of(part, name)
            style = view.style(name)
            if numeric:
                rows = rows.sort_values(x)
                value, margin = own.values_and_margins(rows)
                ax.fill_between(rows[x], *own.band(value, margin), color=style["color"], alpha=0.18, linewidth=0)
                ax.plot(rows[x], value, markevery=1 + len(rows) // 25, **style)
            else:
                offset = 0.6 * ((place + 0.5) / len(view.series) - 0.5)  # sets the series side by side
                places = [place_of[level] + offset for level in rows[x]]
                small = {"markersize": 2, "elinewidth": 0.3} if len(levels) > 4 * _MOST_TICKS else {}
                ax.errorbar(places, *own.values_and_margins(rows), **view.style(name, linestyle="none", **small))
        mark_ideal(ax, own)
        if numeric:
            _tick_numbers(ax, levels)
            if any(view.labels.stands_alone(x, level) for level in levels) and len(levels) <= _MOST_TICKS:
                ax.set_xticks(levels, [escape_text(view.labels.value(x, level), 12) for level in levels])
        else:
            _tick_categories(ax.xaxis, [view.labels.value(x, level) for level in levels])
            ax.set_xlim(-0.5, len(levels) - 0.5)
    key = f"{'Bands' if numeric else 'Bars'}: 95% Monte Carlo intervals."
    legend = legend_of(view) if numeric else legend_of(view, linestyle="none")
    y = view.title if len(view.measures) == 1 else ""
    return _label(figure, [each.ax for each in panels], view, "", key, x=axis_name(x, view.labels), y=y, legend=legend)


def against_measure_plot(view: MeasureView, x: str) -> Figure:
    """Draw the measure against another, such as power against the mean size of a trial.

    Each series has a point for each setting. The points are joined along one factor, and the others get panels.
    """
    if not np.isfinite(view.frame[x]).any():
        raise InputError(f"{x} has no value where {view.measure} has one. Choose another x axis.")
    along = view.choose_axis(None)
    parts, columns = view.split_into_panels([along] if along else [], _MOST_PANELS)
    figure, axes = make_panels(len(parts), columns, sharey=view.shares_scale([along] if along else []))
    is_joined = bool(along and view.is_numeric(along))
    for ax, (title, part) in zip(axes, parts, strict=True):
        labels = []
        for name in view.series:
            rows = view.rows_of(part, name)
            rows = rows.sort_values(along) if along and is_joined else rows
            across, across_margin = view.values_and_margins(rows, x)
            value, margin = view.values_and_margins(rows)
            style = view.style(name, **({} if is_joined else {"linestyle": "none"}))
            ax.errorbar(across, value, margin, across_margin, elinewidth=0.6, **style)
            if along:
                levels = [view.labels.value(along, level) for level in rows[along]]
                labels += [(*point, style["color"]) for point in zip(across, value, levels, strict=True)]
        mark_ideal(ax, view)
        ax.margins(x=0.08)
        _label_points(ax, labels)
        ax.set_title(title)
    key = f"Points are labelled with {axis_name(along, view.labels)}. " if along else ""
    key += "Bars: 95% Monte Carlo intervals."
    legend = legend_of(view) if is_joined else legend_of(view, linestyle="none")
    return _label(figure, axes, view, f"against-{x}", key, x=view.labels.measure(x), y=view.title, legend=legend)


def _label_points(ax: Axes, labels: list[tuple[float, float, str, Any]]) -> None:
    """Write each level beside its point, in its series' colour, unless it would run into one that is there already."""
    ax.autoscale_view()
    room = np.array([np.ptp(ax.get_xlim()) / 12, np.ptp(ax.get_ylim()) / 20])
    taken = np.empty((0, 2))
    for x, y, level, colour in labels:
        if np.isfinite(x) and not (abs(taken - [x, y]) < room).all(axis=1).any():
            taken = np.vstack([taken, [x, y]])
            text = escape_text(level, 14)
            ax.annotate(text, (x, y), (4, 4), textcoords="offset points", fontsize=7, color=colour)


def lollipop_plot(view: MeasureView) -> Figure:
    """Draw a panel for each setting and measure, with a stem for each series from the ideal value, or 0, to its own."""
    size = (2.7, 0.55 + 0.26 * len(view.series))
    figure, panels = _panels_by_measure(view, [], 36 if len(view.series) <= 6 else 6, size, "x", title_width=32)
    names = [f"{view.legend_title} = {name}" if view.legend_title else name for name in view.series]
    for ax, own, part in panels:
        start = own.ideal or 0.0
        for place, name in enumerate(view.series):
            style = view.style(name, linestyle="none")
            for value, margin in zip(*own.values_and_margins(own.rows_of(part, name)), strict=True):
                ax.hlines(place, start, value, color=style["color"], linewidth=1)
                ax.plot(own.band(value, margin), [place, place], "|", color=style["color"], markersize=9)
                ax.plot(value, place, **style)
        ax.axvline(start, color=GREY, linewidth=0.8)
        ax.set_ylim(len(view.series) - 0.4, -0.6)
        ax.set_yticks(range(len(names)), list(map(escape_text, names)))
        ax.grid(axis="y", visible=False)
    x = view.title if len(view.measures) == 1 else ""
    return _label(figure, [each.ax for each in panels], view, "lollipop", "Ticks: 95% Monte Carlo intervals.", x=x)


def nested_loop_plot(view: MeasureView) -> Figure:
    """Draw all the settings along one axis, in the order of nested loops over the factors. Each measure has a panel.

    Steps beneath the plot show each factor's level. The factor with fewest levels is the outermost loop.
    """
    factors = sorted(view.factors, key=lambda name: len(view.levels(name)))
    if not factors:
        raise InputError("no parameter varies here, so there are no loops to draw. Use the kind 'lollipop'.")
    orders = {name: {value: i for i, value in enumerate(view.levels(name))} for name in factors}
    ranks = pd.DataFrame({name: view.frame[name].map(order) for name, order in orders.items()})
    place = ranks.groupby(factors).ngroup().to_numpy()  # of each row's setting, along the axis
    settings = ranks.drop_duplicates().sort_values(factors)
    if len(settings) > _MOST_LOOP_SETTINGS:
        raise InputError(
            f"{len(settings):,} settings are over this figure's limit of {_MOST_LOOP_SETTINGS:,}. "
            "Choose some with the option where."
        )
    views = view.of_each_measure()
    heights = [*[3.4 if len(views) == 1 else 2.0] * len(views), 0.5 * len(factors)]
    size = (8.0, (sum(heights) + 0.6) / len(heights))
    figure, (*tops, loops) = make_panels(len(heights), 1, size, sharey=False, height_ratios=heights)
    edges = np.arange(len(settings) + 1)
    for top, own in zip(tops, views, strict=True):
        for name in view.series:
            rows = own.rows_of(view.frame, name)
            value, margin = np.full((2, len(settings)), np.nan)
            value[place[rows.index]], margin[place[rows.index]] = own.values_and_margins(rows)
            style = view.style(name)
            low, high = own.band(value, margin)
            band = top.stairs(high, edges, baseline=low, fill=True, color=style["color"], alpha=0.15, linewidth=0)
            band.sticky_edges.y.clear()
            top.stairs(value, edges, baseline=None, color=style["color"], linestyle=style["linestyle"], linewidth=1.3)
            markers = view.style(name, linestyle="none", markersize=3)
            top.plot(edges[:-1] + 0.5, value, markevery=1 + len(settings) // 40, **markers)
        mark_ideal(top, own)
        top.set(ylabel=escape_text(own.title, 40 if len(views) == 1 else 18), xticks=[])
    for row, name in enumerate(factors):
        levels = [view.labels.value(name, level) for level in view.levels(name)]
        loops.stairs(0.5 * settings[name].to_numpy() / (len(levels) - 1) - row, edges, baseline=None, color=GREY)
        values = ", ".join(levels) if len(levels) <= 12 else f"{levels[0]} to {levels[-1]}"
        text = escape_text(f"{axis_name(name, view.labels)}: {values}", 120)
        loops.text(0, 0.56 - row, text, fontsize="small", va="bottom")
    loops.set(ylim=(0.9 - len(factors), 0.95), xlim=(0, len(settings)))
    loops.axis("off")
    return _label(figure, [], view, "nested-loop", "Bands: 95% Monte Carlo intervals.", legend=legend_of(view))


def heatmap(view: MeasureView, x: str | None, y: str | None) -> Figure:
    """Draw the measure as colours over two factors, with a panel for each estimator and setting of the other factors.

    If only one factor varies, each estimator has a row instead. An axis that is None is chosen. A small map also shows
    its values as text.
    """
    y = view.choose_axis(y) if y else None
    x = view.choose_axis(x, but=y)
    if x is None:
        raise InputError("too few parameters vary here for a heat map. Use the kind 'lollipop'.")
    y = y or view.choose_axis(None, but=x)
    parts, columns = view.split_into_panels([x, y] if y else [x], 4 if y else _MOST_PANELS)
    if y:
        series = show_at_most(view.series, 6, "estimators", view.footnotes)
        columns = len(series) if len(parts) > 1 else None
        parts = [
            (f"{escape_text(name)}\n{title}".strip(), part[part[SERIES] == name])
            for title, part in parts
            for name in series
        ]
    across = view.levels(x)
    down = view.levels(y) if y else view.series[::-1]
    size = (min(max(0.5 * len(across), 2.6), 5.5), min(0.8 + 0.33 * len(down), 4.0))
    figure, axes = make_panels(len(parts), columns, size=size)
    low = view.frame[view.measure].min()
    high = view.frame[view.measure].max()
    places = min(decimals_for([low, high]), decimals_for([high - low]))
    for ax, (title, part) in zip(axes, parts, strict=True):
        wide = part.pivot(index=y or SERIES, columns=x, values=view.measure)
        grid = wide.reindex(index=down, columns=across).to_numpy(float)
        image = ax.imshow(grid, "cividis", vmin=low, vmax=high, origin="lower", aspect="auto", interpolation="nearest")
        if len(across) <= 11 and len(down) <= 11:
            for row, column in np.argwhere(np.isfinite(grid)):
                dark = grid[row, column] <= low + 0.6 * (high - low)
                text = format_number(grid[row, column], places)
                ax.text(column, row, text, ha="center", va="center", fontsize=7.5, color="white" if dark else "black")
        _tick_categories(ax.xaxis, [view.labels.value(x, level) for level in across])
        _tick_categories(ax.yaxis, [view.labels.value(y, level) for level in down] if y else down)
        ax.set_title(title)
        ax.grid(visible=False)
    figure.colorbar(image, ax=axes, label=escape_text(view.title), shrink=0.8, aspect=30)
    key = f"Largest Monte Carlo SE: {view.frame[companion(view.frame, view.measure, 'mcse')].max():.2g}."
    y_name = axis_name(y, view.labels) if y else ""
    return _label(figure, axes, view, "heatmap", key, x=axis_name(x, view.labels), y=y_name)
