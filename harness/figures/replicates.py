"""Figures of the replicates themselves, at a few settings."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from estimators.support.arrays import Floats
from estimators.support.errors import InputError
from harness.figures.measures import legend_of, mark_ideal
from harness.figures.style import GREY, PALE, finish, literal, panels, series_style
from harness.figures.view import View, Z, context_note, setting_titles, spread_out
from harness.options import Judging
from harness.store.format import OK
from harness.store.selection import Selection
from harness.summary.frames import setting_columns
from harness.summary.inputs import Inputs
from harness.summary.summarize import MeasureLike, measure_rows

_MOST_REPLICATES = 100_000
_MOST_DRAWN = 2_000
_MISSED = "#8c2d04"
_NEEDS = {"coverage": "intervals or standard errors, and a truth"}


def _some_of_each_target(rows: Selection, places: list[int], most: int, notes: list[str]) -> list[int]:
    targets = rows.targets()
    by_target: dict[Any, list[int]] = {}
    for place in places:
        by_target.setdefault(targets[place], []).append(place)
    if len(by_target) < 2:
        return spread_out(places, most, "settings", notes)
    shown = spread_out(list(by_target.values()), most, "targets", notes)
    return sorted(place for own in shown for place in spread_out(own, most // len(shown), "settings", notes))


class Replicates:
    """Up to `most` rows of a summary that have its first measure, each with its title and its part of the store."""

    def __init__(self, rows: Selection, summary: xr.Dataset, judging: Judging, most: int) -> None:
        self.summary = summary
        self.judging = judging
        self.name = summary.attrs["name"]
        self.labels = rows.estimators
        keys = {name: summary[name].values for name in setting_columns(summary)}
        varied = [name for name, values in keys.items() if (values != values[0]).any()]
        self.notes = [context_note(summary, {name: values[0] for name, values in keys.items() if name not in varied})]
        has_values = summary[f"{summary.attrs['measures'][0]}_n"].values > 0
        chosen = _some_of_each_target(rows, np.flatnonzero(has_values.any(axis=1)).tolist(), most, self.notes)
        self.shown = has_values[chosen].any(axis=0)  # for each estimator
        if not chosen:
            raise InputError(
                f"this figure needs {_NEEDS.get(summary.attrs['measures'][0], 'estimates')}. Choose another kind."
            )
        titles = setting_titles([{name: keys[name][row] for name in varied} for row in chosen], self.notes, 32)
        self.settings = [(title, rows.rows(slice(row, row + 1))) for title, row in zip(titles, chosen, strict=True)]

    def read(self, part: Selection, *names: str) -> list[Floats]:
        """Arrays over (estimator, replicate)."""
        if part.replicates > _MOST_REPLICATES:
            self.notes.append(f"First {_MOST_REPLICATES:,} replicates.")
        inputs = Inputs(part.cut(replicate=slice(_MOST_REPLICATES)), self.judging)
        return [inputs[name].transpose(..., "estimator", "replicate").values[0] for name in names]

    def note(self, key: str) -> str:
        return " ".join(filter(None, dict.fromkeys([*self.notes, key])))


def zip_plot(replicates: Replicates) -> Figure:
    """Intervals, ranked by how far they are from missing the truth."""
    shown = spread_out(np.flatnonzero(replicates.shown).tolist(), 6, "estimators", replicates.notes)
    figure, axes = panels(len(replicates.settings) * len(shown), len(shown), size=(2.4, 2.2), sharex="row")
    cells = iter(axes)
    for title, part in replicates.settings:
        estimate, lower, upper, truth = replicates.read(part, "estimate", "lower", "upper", "truth")
        for e, ax in zip(shown, cells, strict=False):
            ok = ~np.isnan(lower[e] + truth[e]) & ~np.isnan(upper[e])
            centre = np.where(np.isnan(estimate), (lower + upper) / 2, estimate)
            error, low, high = (values[e][ok] - truth[e][ok] for values in (centre, lower, upper))
            covers = (low <= 0) & (high >= 0)
            with np.errstate(all="ignore"):
                order = np.lexsort((np.abs(error / np.where(error > 0, error - low, high - error)), ~covers))
            drawn = np.unique(np.linspace(0, len(order) - 1, min(len(order), _MOST_DRAWN)).astype(int))
            rows = order[drawn]
            ends = np.abs(np.concatenate([low, high, error]))
            far = 1.05 * ends[np.isfinite(ends)].max(initial=0)  # for one-sided intervals
            colours = np.where(covers[rows], PALE, _MISSED).tolist()
            centiles = 100 * (drawn + 0.5) / len(order)
            width = max(0.5, min(2.0, 110 / max(len(rows), 1)))
            ax.hlines(centiles, low[rows].clip(-far), high[rows].clip(max=far), colours, lw=width, rasterized=True)
            ax.axvline(0, color="black", linewidth=0.8)
            ax.axhline(100 * replicates.summary.attrs["level"], color="black", linewidth=0.8, linestyle="--")
            coverage = f"{covers.mean():.1%}" if len(covers) else "none"
            ax.set(title=f"{literal(replicates.labels[e], 24)}: {coverage}\n{title}".strip(), ylim=(0, 100))
    legend = [
        ("covers the truth", {"color": PALE, "linewidth": 3}),
        ("misses", {"color": _MISSED, "linewidth": 3}),
        ("nominal level", {"color": "black", "linestyle": "--", "linewidth": 0.8}),
    ]
    title = f"{replicates.name}: intervals and their coverage"
    return finish(figure, axes, "zip", title, replicates.note(""), "Interval − truth", "Centile of |z|", legend)


def distribution(replicates: Replicates) -> Figure:
    parts = [replicates.read(part, "estimate", "truth") for _, part in replicates.settings]
    truths = [np.unique(truth[np.isfinite(truth)]) for _, truth in parts]
    as_errors = any(len(values) > 1 for values in truths)
    figure, axes = panels(len(parts), size=(3.3, 0.7 + 0.42 * len(replicates.labels)), sharex=False)
    for ax, (title, _), (estimate, truth), true in zip(axes, replicates.settings, parts, truths, strict=True):
        for place in range(len(estimate)):
            values = estimate[place] - (truth[place] if as_errors else 0)
            if not len(values := values[np.isfinite(values)]):
                continue
            if np.ptp(values) > 1e-12 * np.abs(values).max():
                bodies: Any = ax.violinplot(
                    values[:5000], [place], widths=0.85, orientation="horizontal", showextrema=False
                )["bodies"]
                bodies[0].set(facecolor=series_style(place)["color"], alpha=0.35)
            lows, highs = np.quantile(values, [[0.025, 0.25], [0.975, 0.75]])
            ax.hlines([place, place], lows, highs, color="black", linewidth=[0.8, 3])
            ax.plot(values.mean(), place, "o", color="white", markeredgecolor="black")
        for value in [0.0] if as_errors else true:
            ax.axvline(value, color=GREY, linestyle="--", linewidth=1)
        ax.set(title=title, ylim=(len(replicates.labels) - 0.4, -0.6))
        ax.set_yticks(range(len(replicates.labels)), [literal(name) for name in replicates.labels])
    note = replicates.note("Dot: mean. Bars: middle 50% and 95%. Dashed: truth.")
    title = f"{replicates.name}: distribution of the estimates"
    return finish(figure, axes, "distribution", title, note, "Estimate − truth" if as_errors else "Estimate")


def p_values(replicates: Replicates) -> Figure:
    """The share of p-values at or below each level. A test of the right size follows the diagonal under its null."""
    has_any = np.flatnonzero(replicates.shown).tolist()
    shown = spread_out(has_any, 7, "estimators", replicates.notes)
    styles = [series_style(e if len(replicates.labels) <= 7 else shown.index(e)) for e in shown]
    figure, axes = panels(len(replicates.settings), size=(2.9, 2.5))
    levels = np.linspace(0, 1, 401)
    for ax, (title, part) in zip(axes, replicates.settings, strict=True):
        (p,) = replicates.read(part, part.further("p_value") or "p_value")
        for e, style in zip(shown, styles, strict=True):
            if len(ordered := np.sort(p[e][~np.isnan(p[e])])):
                shares = np.searchsorted(ordered, levels, side="right") / len(ordered)
                ax.plot(levels, shares, drawstyle="steps-post", markevery=(20, 60), **style)
        ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, zorder=1)
        ax.axvline(1 - replicates.summary.attrs["level"], color=GREY, linewidth=0.8, linestyle="--")
        ax.set(title=title, xlim=(0, 1), ylim=(0, 1.02))
    note = replicates.note("Diagonal: uniform, as under the null. Dashed: the level of the test.")
    legend = [(replicates.labels[e], style) for e, style in zip(shown, styles, strict=True)]
    title = f"{replicates.name}: distribution of the p-values"
    return finish(figure, axes, "p-values", title, note, "p-value", "Share at or below", legend)


def scatter(replicates: Replicates) -> Figure:
    """Each estimator against the reference, on the same replicates."""
    estimating = np.flatnonzero(replicates.shown).tolist()
    reference = replicates.labels.index(replicates.judging.reference or replicates.labels[estimating[0]])
    others = spread_out([e for e in estimating if e != reference], 5, "estimators", replicates.notes)
    if not others:
        raise InputError("this figure needs two estimators. Choose another kind.")
    columns = len(others) if len(others) > 1 else None
    figure, axes = panels(len(replicates.settings) * len(others), columns, size=(2.8, 2.7), sharex=False, sharey=False)
    cells = iter(axes)
    for title, part in replicates.settings:
        (estimate,) = replicates.read(part, "estimate")
        for e, ax in zip(others, cells, strict=False):
            pairs = estimate[[reference, e]]
            pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
            if not pairs.size:
                ax.set(title=f"{title}\nno pairs", xticks=[], yticks=[])
                continue
            if pairs.shape[1] > _MOST_DRAWN:
                replicates.notes.append(f"First {_MOST_DRAWN:,} pairs.")
            colour = series_style(e)["color"]
            x, y = pairs[:, :_MOST_DRAWN]
            ax.scatter(x, y, s=7, alpha=0.35, color=colour, linewidths=0, rasterized=True)
            limits = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
            ax.plot(limits, limits, color=GREY, linewidth=0.8)
            ax.set(title=title, xlim=limits, ylim=limits)
            ax.set(xlabel=literal(replicates.labels[reference], 28), ylabel=literal(replicates.labels[e], 28))
    return finish(
        figure, [], "scatter", f"{replicates.name}: estimates from the same data", replicates.note("Line: equality.")
    )


def convergence(replicates: Replicates, view: View, measure: MeasureLike) -> Figure:
    """The measure as the replicates accumulate."""
    figure, axes = panels(len(replicates.settings))
    for ax, (title, part) in zip(axes, replicates.settings, strict=True):
        last = np.flatnonzero((part.read("status").values == OK).any(axis=(0, 1)))[-1] + 1
        counts = np.unique(np.geomspace(min(max(10, last // 1000), last), last, 16).round().astype(int))
        steps = [measure_rows(part.cut(replicate=slice(count)), [measure], replicates.judging) for count in counts]
        value = np.array([step[view.measure].values[0] for step in steps])
        error = np.array([step[f"{view.measure}_mcse"].values[0] for step in steps])
        for name in view.series:
            e = replicates.labels.index(name)
            style = series_style(view.number_of(name))
            band = view.band(value[:, e], Z * error[:, e])
            ax.fill_between(counts, *band, color=style["color"], alpha=0.18, linewidth=0)
            ax.plot(counts, value[:, e], markevery=3, **style)
        mark_ideal(ax, view)
        ax.set(title=title, xscale="log")
        if last < 300:
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.tick_params(which="minor", labelbottom=False)
    note = replicates.note("Bands: 95% Monte Carlo intervals.")
    title = f"{view.heading} as replicates accumulate"
    return finish(figure, axes, f"{view.measure}-convergence", title, note, "Replicates", view.title, legend_of(view))
