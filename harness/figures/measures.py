"""Figures of one performance measure over the settings."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from estimators.support.errors import InputError
from harness.figures.style import GREY, finish, literal, panels, series_style
from harness.figures.view import SERIES, View, axis_name, spread_out
from harness.tables.display import decimals_for, label, number

_MOST_PANELS = 20
_MOST_TICKS = 12
_MOST_LOOP_SETTINGS = 2_000


def legend_of(view: View, **changes: Any) -> list[tuple[str, dict[str, Any]]]:
    return [(name, series_style(view.number_of(name), **changes)) for name in view.series]


def mark_ideal(ax: Axes, view: View) -> None:
    """Show the value to aim for or, for a measure of size, start the axis at zero."""
    if view.ideal is not None:
        ax.axhline(view.ideal, color=GREY, linewidth=0.8, zorder=1)
    elif view.measure not in ("mean", "median") and view.frame[view.measure].min() >= 0:
        ax.axhline(0, color="none").sticky_edges.y.append(0)


def _label_levels(axis: Any, levels: list[Any]) -> None:
    places = range(0, len(levels), 1 + (len(levels) - 1) // (2 * _MOST_TICKS))
    texts = [literal(label(levels[i]), 20) for i in places]
    crowded = axis.axis_name == "x" and len(texts) * max(map(len, texts)) > 40
    axis.set_ticks(places, texts, **({"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}))


def _number_axis(ax: Axes, levels: list[Any]) -> None:
    steps = np.diff(levels)
    if levels[0] > 0 and levels[-1] >= 20 * levels[0] and steps[-1] > 5 * steps[0]:
        ax.set_xscale("log")
        ax.minorticks_off()
    if len(levels) <= _MOST_TICKS and (ax.get_xscale() == "log" or np.allclose(steps, steps[0]) or len(levels) <= 4):
        ax.set_xticks(levels, [f"{level:g}" for level in levels])
    elif ax.get_xscale() != "log":
        whole = all(float(level).is_integer() for level in levels)
        ax.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=whole))


def line(view: View, x: str | None) -> Figure:
    x = view.choose_axis(x)
    if x is None:
        raise InputError("no parameter varies here, so there is no line to draw. Use the kind 'lollipop'.")
    parts, columns = view.split([x], _MOST_PANELS)
    figure, axes = panels(len(parts), columns, sharey=view.shares_scale([x]))
    levels = view.levels(x)
    place_of = {level: place for place, level in enumerate(levels)}
    numeric = view.is_numeric(x)
    for ax, (title, part) in zip(axes, parts, strict=True):
        for place, name in enumerate(view.series):
            rows = part[part[SERIES] == name]
            style = series_style(view.number_of(name))
            if numeric:
                rows = rows.sort_values(x)
                value, margin = view.values(rows)
                ax.fill_between(rows[x], *view.band(value, margin), color=style["color"], alpha=0.18, linewidth=0)
                ax.plot(rows[x], value, markevery=1 + len(rows) // 25, **style)
            else:
                offset = 0.6 * ((place + 0.5) / len(view.series) - 0.5)
                places = [place_of[level] + offset for level in rows[x]]
                small = {"markersize": 2, "elinewidth": 0.3} if len(levels) > 4 * _MOST_TICKS else {}
                ax.errorbar(places, *view.values(rows), **series_style(view.number_of(name), linestyle="none", **small))
        mark_ideal(ax, view)
        ax.set_title(title)
        if numeric:
            _number_axis(ax, levels)
        else:
            _label_levels(ax.xaxis, levels)
            ax.set_xlim(-0.5, len(levels) - 0.5)
    note = view.note(f"{'Bands' if numeric else 'Bars'}: 95% Monte Carlo intervals.")
    legend = legend_of(view) if numeric else legend_of(view, linestyle="none")
    return finish(figure, axes, view.measure, view.heading, note, axis_name(x), view.title, legend)


def lollipop(view: View) -> Figure:
    parts, columns = view.split([], 36 if len(view.series) <= 6 else 6, title_width=32)
    figure, axes = panels(len(parts), columns, size=(2.7, 0.55 + 0.26 * len(view.series)), sharex=view.shares_scale([]))
    start = view.ideal or 0.0
    for ax, (title, part) in zip(axes, parts, strict=True):
        for name, value, margin in zip(part[SERIES], *view.values(part), strict=True):
            place = view.series.index(name)
            style = series_style(view.number_of(name), linestyle="none")
            ax.hlines(place, start, value, color=style["color"], linewidth=1)
            ax.plot(view.band(value, margin), [place, place], "|", color=style["color"], markersize=9)
            ax.plot(value, place, **style)
        ax.axvline(start, color=GREY, linewidth=0.8)
        ax.set(title=title, ylim=(len(view.series) - 0.4, -0.6))
        ax.set_yticks(range(len(view.series)), [literal(name) for name in view.series])
        ax.grid(axis="y", visible=False)
    note = view.note("Ticks: 95% Monte Carlo intervals.")
    return finish(figure, axes, f"{view.measure}-lollipop", view.heading, note, view.title)


def nested_loop(view: View) -> Figure:
    """All the settings along one axis, in the order of nested loops, with the loops drawn beneath."""
    factors = sorted(view.factors, key=lambda name: len(view.levels(name)))
    if not factors:
        raise InputError("no parameter varies here, so there are no loops to draw. Use the kind 'lollipop'.")
    orders = {name: {value: i for i, value in enumerate(view.levels(name))} for name in factors}
    ranks = pd.DataFrame({name: view.frame[name].map(order) for name, order in orders.items()})
    place = ranks.groupby(factors).ngroup().to_numpy()
    settings = ranks.drop_duplicates().sort_values(factors)
    if len(settings) > _MOST_LOOP_SETTINGS:
        raise InputError(
            f"{len(settings):,} settings are over this figure's limit of {_MOST_LOOP_SETTINGS:,}. "
            "Choose some with the option where."
        )
    figure, (top, loops) = panels(
        2, 1, size=(8.0, 2.0 + 0.25 * len(factors)), sharey=False, height_ratios=[3.4, 0.5 * len(factors)]
    )
    edges = np.arange(len(settings) + 1)
    for name in view.series:
        mine = (view.frame[SERIES] == name).to_numpy()
        value, margin = np.full((2, len(settings)), np.nan)
        value[place[mine]], margin[place[mine]] = view.values(view.frame[mine])
        style = series_style(view.number_of(name))
        low, high = view.band(value, margin)
        band = top.stairs(high, edges, baseline=low, fill=True, color=style["color"], alpha=0.15, linewidth=0)
        band.sticky_edges.y.clear()
        top.stairs(value, edges, baseline=None, color=style["color"], linestyle=style["linestyle"], linewidth=1.3)
        markers = series_style(view.number_of(name), linestyle="none", markersize=3)
        top.plot(edges[:-1] + 0.5, value, markevery=1 + len(settings) // 40, **markers)
    mark_ideal(top, view)
    for row, name in enumerate(factors):
        levels = view.levels(name)
        loops.stairs(0.5 * settings[name].to_numpy() / (len(levels) - 1) - row, edges, baseline=None, color=GREY)
        values = ", ".join(map(label, levels)) if len(levels) <= 12 else f"{label(levels[0])} to {label(levels[-1])}"
        loops.text(0, 0.56 - row, literal(f"{axis_name(name)}: {values}", 120), fontsize=8.5, va="bottom")
    loops.set(ylim=(0.9 - len(factors), 0.95), xlim=(0, len(settings)))
    loops.axis("off")
    top.set(ylabel=literal(view.title), xticks=[])
    note = view.note("Bands: 95% Monte Carlo intervals.")
    return finish(figure, [], f"{view.measure}-nested-loop", view.heading, note, legend=legend_of(view))


def heatmap(view: View, x: str | None, y: str | None) -> Figure:
    """Two parameters, with a panel for each estimator; or one, with a row for each."""
    y = view.choose_axis(y) if y else None
    x = view.choose_axis(x, but=y)
    if x is None:
        raise InputError("too few parameters vary here for a heat map. Use the kind 'lollipop'.")
    y = y or view.choose_axis(None, but=x)
    parts, columns = view.split([x, y] if y else [x], 4 if y else _MOST_PANELS)
    if y:
        series = spread_out(view.series, 6, "estimators", view.notes)
        columns = len(series) if len(parts) > 1 else None
        parts = [(f"{literal(e)}\n{title}".strip(), part[part[SERIES] == e]) for title, part in parts for e in series]
    across = view.levels(x)
    down = view.levels(y) if y else view.series[::-1]
    size = (min(max(0.5 * len(across), 2.6), 5.5), min(0.8 + 0.33 * len(down), 4.0))
    figure, axes = panels(len(parts), columns, size=size)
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
                text = number(grid[row, column], places)
                ax.text(column, row, text, ha="center", va="center", fontsize=7.5, color="white" if dark else "black")
        _label_levels(ax.xaxis, across)
        _label_levels(ax.yaxis, down)
        ax.set_title(title)
        ax.grid(visible=False)
    figure.colorbar(image, ax=axes, label=literal(view.title), shrink=0.8, aspect=30)
    note = view.note(f"Largest Monte Carlo SE: {view.frame[f'{view.measure}_mcse'].max():.2g}.")
    return finish(figure, axes, f"{view.measure}-heatmap", view.heading, note, axis_name(x), axis_name(y) if y else "")
