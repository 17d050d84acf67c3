"""Figures of the replicates themselves, at a few of a study's settings.

They are the zip plot of intervals, the distributions of estimates and of p-values, scatter plots of one estimator
against another and of SEs against estimates, and a measure's convergence as replicates accumulate. Estimators are
referred to by their places among those that were selected.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from estimators.support.arrays import Floats
from estimators.support.errors import InputError
from harness.figures.measures import legend_of, mark_ideal
from harness.figures.style import BLUE, GREY, PALE, VERMILION, escape_text, label_figure, make_panels, series_style
from harness.figures.view import MeasureView, Z, context_footnote, setting_titles, show_at_most
from harness.options import Judging
from harness.store.format import OK
from harness.store.selection import ROW, Selection
from harness.summary.catalogue import MeasureLike, companion
from harness.summary.computing import compute_measures
from harness.summary.frames import setting_columns
from harness.summary.inputs import MeasureInputs, reference_of
from harness.summary.pooling import PooledRows
from harness.tables.labels import Labels

_MOST_REPLICATES = 100_000  # that are read at a setting
_MOST_DRAWN = 2_000  # intervals or points in a panel
_MISSED = "#8c2d04"  # the colour of an interval that misses the truth
#: What a measure needs, if not just estimates.
_NEEDS = {"coverage": "intervals or standard errors, and a truth", "model_se": "standard errors"}


def _some_of_each_target(rows: Selection, places: list[int], most: int, footnotes: list[str]) -> list[int]:
    """Choose at most `most` of the rows at `places`, shared equally among the targets, and footnote any left out."""
    targets = rows.targets()
    by_target: dict[Any, list[int]] = {}
    for place in places:
        by_target.setdefault(targets[place], []).append(place)
    if len(by_target) < 2:
        return show_at_most(places, most, "settings", footnotes)
    shown = show_at_most(list(by_target.values()), most, "targets", footnotes)
    return sorted(place for own in shown for place in show_at_most(own, most // len(shown), "settings", footnotes))


class _ShownSetting(NamedTuple):
    """One setting and target of a figure: its panels' title, and its row of the store, or all its targets' rows."""

    title: str
    row: Selection


class ShownSettings:
    """The few settings at which a figure shows replicates, and the means to read them.

    They are up to `most` rows of a summary, each one setting and target, in which its first measure has a value.
    `labels` has all the estimators as they are shown, and `estimators` gives the places of those that have that measure
    in any of these rows. `footnotes` grows while the figure is drawn.
    """

    def __init__(self, rows: Selection, summary: xr.Dataset, judging: Judging, most: int) -> None:
        self.summary = summary
        self.judging = replace(judging, over=summary.attrs.get("over"))
        pooled = PooledRows(rows) if self.judging.over else None
        self.name = summary.attrs["name"]
        self.words = Labels(rows.design)
        self.labels = list(map(self.words.estimator, rows.estimators))
        self.reference = rows.estimators.index(reference_of(rows, judging))
        keys = {name: summary[name].values for name in setting_columns(summary)}
        varied = [name for name, values in keys.items() if (values != values[0]).any()]
        constant = {name: values[0] for name, values in keys.items() if name not in varied}
        self.footnotes = [context_footnote(summary, constant)]
        measure = summary.attrs["measures"][0]
        has_values = summary[companion(summary, measure, "n")] > 0
        candidates = np.flatnonzero(has_values.any("estimator").values).tolist()
        chosen = _some_of_each_target(pooled.settings if pooled else rows, candidates, most, self.footnotes)
        if not chosen:
            raise InputError(f"this figure needs {_NEEDS.get(measure, 'estimates')}. Choose another kind.")
        self.estimators: list[int] = np.flatnonzero(has_values.isel({ROW: chosen}).any(ROW).values).tolist()
        settings = [{name: keys[name][row] for name in varied} for row in chosen]
        titles = setting_titles(settings, self.words, self.footnotes, 32)
        self.settings = [
            _ShownSetting(title, pooled.of_settings(row, row + 1) if pooled else rows.rows(slice(row, row + 1)))
            for title, row in zip(titles, chosen, strict=True)
        ]

    def read(self, setting: _ShownSetting, *names: str) -> list[Floats]:
        """Return the named per-replicate quantities at a setting, each over (estimator, replicate).

        If there are very many replicates, only the first are read, and a footnote says so. Where the targets are
        pooled, each of a replicate's counts as one.
        """
        most = max(1, _MOST_REPLICATES // len(setting.row))
        if setting.row.replicates > most:
            self.footnotes.append(f"First {most:,} replicates.")
        inputs = MeasureInputs(setting.row.cut(replicate=slice(most)), self.judging)
        tables = (
            (inputs.extra(name) if name in setting.row.extras else inputs[name])
            .transpose("estimator", "replicate", ROW)
            .values
            for name in names
        )
        return [table.reshape(len(table), -1) for table in tables]

    def footnote(self, key: str) -> str:
        """Return the whole footnote, with no sentence twice, ending with `key`, which explains the figure's marks."""
        return " ".join(filter(None, dict.fromkeys([*self.footnotes, key])))


def zip_plot(shown: ShownSettings) -> Figure:
    """Draw a zip plot for each estimator and setting: the confidence intervals less the truth, one above another.

    They are ranked by |z|, the error as a share of the distance from the estimate to the limit on the truth's side. So
    those that miss the truth are at the top, and with nominal coverage they begin at the dashed line.
    """
    estimators = show_at_most(shown.estimators, 6, "estimators", shown.footnotes)
    figure, axes = make_panels(len(shown.settings) * len(estimators), len(estimators), size=(2.4, 2.2), sharex="row")
    free_axes = iter(axes)
    for setting in shown.settings:
        estimate, lower, upper, truth = shown.read(setting, "estimate", "lower", "upper", "truth")
        for estimator, ax in zip(estimators, free_axes, strict=False):
            ok = ~np.isnan(lower[estimator] + truth[estimator]) & ~np.isnan(upper[estimator])
            centre = np.where(np.isnan(estimate), (lower + upper) / 2, estimate)
            error, low, high = (values[estimator][ok] - truth[estimator][ok] for values in (centre, lower, upper))
            covers = (low <= 0) & (high >= 0)
            with np.errstate(all="ignore"):
                relative_error = np.abs(error / np.where(error > 0, error - low, high - error))
                order = np.lexsort((relative_error, ~covers))  # those that cover come first
            drawn = np.unique(np.linspace(0, len(order) - 1, min(len(order), _MOST_DRAWN)).astype(int))
            rows = order[drawn]
            ends = np.abs(np.concatenate([low, high, error]))
            far = 1.05 * ends[np.isfinite(ends)].max(initial=0)  # where one-sided intervals are cut off
            colours = np.where(covers[rows], PALE, _MISSED).tolist()
            centiles = 100 * (drawn + 0.5) / len(order)
            width = max(0.5, min(2.0, 110 / max(len(rows), 1)))
            ax.hlines(centiles, low[rows].clip(-far), high[rows].clip(max=far), colours, lw=width, rasterized=True)
            ax.axvline(0, color="black", linewidth=0.8)
            ax.axhline(100 * shown.summary.attrs["level"], color="black", linewidth=0.8, linestyle="--")
            coverage = f"{covers.mean():.1%}" if len(covers) else "none"
            heading = f"{escape_text(shown.labels[estimator], 24)}: {coverage}"
            ax.set(title=f"{heading}\n{setting.title}".strip(), ylim=(0, 100))
    legend = [
        ("covers the truth", {"color": PALE, "linewidth": 3}),
        ("misses", {"color": _MISSED, "linewidth": 3}),
        ("nominal level", {"color": "black", "linestyle": "--", "linewidth": 0.8}),
    ]
    title = f"{shown.name}: intervals and their coverage"
    return label_figure(
        figure, axes, "zip", title, shown.footnote(""), x="Interval − truth", y="Centile of |z|", legend=legend
    )


def distribution_plot(shown: ShownSettings) -> Figure:
    """Draw each estimator's estimates as a violin, with their mean and middle 50% and 95%, in a panel for each setting.

    If the truth varies within any of the settings, the errors are drawn in place of the estimates.
    """
    parts = [shown.read(setting, "estimate", "truth") for setting in shown.settings]
    truths = [np.unique(truth[np.isfinite(truth)]) for _, truth in parts]
    as_errors = any(len(values) > 1 for values in truths)
    figure, axes = make_panels(len(parts), size=(3.3, 0.7 + 0.42 * len(shown.labels)), sharex=False)
    for ax, setting, (estimate, truth), true in zip(axes, shown.settings, parts, truths, strict=True):
        for place in range(len(estimate)):
            values = estimate[place] - (truth[place] if as_errors else 0)
            values = values[np.isfinite(values)]
            if not len(values):
                continue
            if np.ptp(values) > 1e-12 * np.abs(values).max():  # constant values have no density to draw
                bodies: Any = ax.violinplot(
                    values[:5000], [place], widths=0.85, orientation="horizontal", showextrema=False
                )["bodies"]
                bodies[0].set(facecolor=series_style(place)["color"], alpha=0.35)
            lows, highs = np.quantile(values, [[0.025, 0.25], [0.975, 0.75]])
            ax.hlines([place, place], lows, highs, color="black", linewidth=[0.8, 3])
            ax.plot(values.mean(), place, "o", color="white", markeredgecolor="black")
        for value in [0.0] if as_errors else true:
            ax.axvline(value, color=GREY, linestyle="--", linewidth=1)
        ax.set(title=setting.title, ylim=(len(shown.labels) - 0.4, -0.6))
        ax.set_yticks(range(len(shown.labels)), [escape_text(name) for name in shown.labels])
    footnote = shown.footnote("Dot: mean. Bars: middle 50% and 95%. Dashed: truth.")
    title = f"{shown.name}: distribution of the estimates"
    return label_figure(
        figure, axes, "distribution", title, footnote, x="Estimate − truth" if as_errors else "Estimate"
    )


def p_value_plot(shown: ShownSettings) -> Figure:
    """Draw the empirical distribution function of each estimator's p-values, in a panel for each setting.

    It is the share of p-values at or below each level. A test of the right size follows the diagonal under its null.
    """
    estimators = show_at_most(shown.estimators, 7, "estimators", shown.footnotes)
    styles = [
        series_style(estimator if len(shown.labels) <= 7 else estimators.index(estimator)) for estimator in estimators
    ]
    figure, axes = make_panels(len(shown.settings), size=(2.9, 2.5))
    levels = np.linspace(0, 1, 401)
    for ax, setting in zip(axes, shown.settings, strict=True):
        (p,) = shown.read(setting, setting.row.extra_variable("p_value") or "p_value")
        for estimator, style in zip(estimators, styles, strict=True):
            ordered = np.sort(p[estimator][~np.isnan(p[estimator])])
            if len(ordered):
                shares = np.searchsorted(ordered, levels, side="right") / len(ordered)
                ax.plot(levels, shares, drawstyle="steps-post", markevery=(20, 60), **style)
        ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, zorder=1)
        ax.axvline(shown.summary.attrs["alpha"], color=GREY, linewidth=0.8, linestyle="--")
        ax.set(title=setting.title, xlim=(0, 1), ylim=(0, 1.02))
    footnote = shown.footnote("Diagonal: uniform, as under the null. Dashed: the level of the test.")
    legend = [(shown.labels[estimator], style) for estimator, style in zip(estimators, styles, strict=True)]
    title = f"{shown.name}: distribution of the p-values"
    return label_figure(figure, axes, "p-values", title, footnote, x="p-value", y="Share at or below", legend=legend)


def scatter_plot(shown: ShownSettings) -> Figure:
    """Draw each estimator's estimates against the reference estimator's from the same replicates, at each setting."""
    is_named = shown.judging.reference or shown.words.design.reference
    reference = shown.reference if is_named else shown.estimators[0]
    others = [estimator for estimator in shown.estimators if estimator != reference]
    others = show_at_most(others, 5, "estimators", shown.footnotes)
    if not others:
        raise InputError("this figure needs two estimators. Choose another kind.")
    columns = len(others) if len(others) > 1 else None
    figure, axes = make_panels(len(shown.settings) * len(others), columns, size=(2.8, 2.7), sharex=False, sharey=False)
    free_axes = iter(axes)
    for setting in shown.settings:
        (estimate,) = shown.read(setting, "estimate")
        for estimator, ax in zip(others, free_axes, strict=False):
            pairs = estimate[[reference, estimator]]
            pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
            if not pairs.size:
                ax.set(title=f"{setting.title}\nno pairs", xticks=[], yticks=[])
                continue
            if pairs.shape[1] > _MOST_DRAWN:
                shown.footnotes.append(f"First {_MOST_DRAWN:,} pairs.")
            colour = series_style(estimator)["color"]
            x, y = pairs[:, :_MOST_DRAWN]
            ax.scatter(x, y, s=7, alpha=0.35, color=colour, linewidths=0, rasterized=True)
            limits = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
            ax.plot(limits, limits, color=GREY, linewidth=0.8)
            ax.set(title=setting.title, xlim=limits, ylim=limits)
            ax.set(xlabel=escape_text(shown.labels[reference], 28), ylabel=escape_text(shown.labels[estimator], 28))
    return label_figure(
        figure, [], "scatter", f"{shown.name}: estimates from the same data", shown.footnote("Line: equality.")
    )


def se_scatter_plot(shown: ShownSettings) -> Figure:
    """Draw each replicate's standard error against its estimate, for each estimator and setting.

    It shows outliers, and SEs that go with the error. Replicates whose interval misses the truth are marked. If the
    truth varies within any of the settings, the errors are drawn in place of the estimates.
    """
    estimators = show_at_most(shown.estimators, 6, "estimators", shown.footnotes)
    parts = [shown.read(setting, "estimate", "se", "lower", "upper", "truth") for setting in shown.settings]
    as_errors = any(len(np.unique(own[np.isfinite(own)])) > 1 for *_, truth in parts for own in truth)
    columns = len(estimators) if len(estimators) > 1 else None
    largest = np.array([np.fmax.reduce(se[estimators], axis=1) for _, se, *_ in parts])
    are_alike = not (np.fmax.reduce(largest, axis=1) > 4 * np.fmin.reduce(largest, axis=1)).any()
    shared = "row" if columns and are_alike else False  # one estimator's outliers would flatten the others' panels
    figure, axes = make_panels(len(parts) * len(estimators), columns, size=(2.5, 2.2), sharex=shared, sharey=shared)
    hit: dict[str, Any] = {"color": BLUE, "marker": "o", "markeredgewidth": 0, "linestyle": "none"}
    miss: dict[str, Any] = {"color": VERMILION, "marker": "x", "markeredgewidth": 0.7, "linestyle": "none"}
    free_axes = iter(axes)
    has_misses = False
    for setting, tables in zip(shown.settings, parts, strict=True):
        for estimator, ax in zip(estimators, free_axes, strict=False):
            estimate, se, lower, upper, truth = (table[estimator] for table in tables)
            x = estimate - truth if as_errors else estimate
            usable = np.flatnonzero(np.isfinite(x) & np.isfinite(se))
            if len(usable) > _MOST_DRAWN:
                shown.footnotes.append(f"First {_MOST_DRAWN:,} replicates.")
            drawn = usable[:_MOST_DRAWN]
            misses = ((truth < lower) | (truth > upper))[drawn]
            has_misses |= bool(misses.any())
            for points, style, alpha in ((drawn[~misses], hit, 0.35), (drawn[misses], miss, 0.8)):
                ax.plot(x[points], se[points], markersize=3, alpha=alpha, rasterized=True, **style)
            for value in [0.0] if as_errors else np.unique(truth[np.isfinite(truth)]):
                ax.axvline(value, color="black", linestyle="--", linewidth=0.8)
            if len(usable) > 1:
                ax.axhline(x[np.isfinite(x)].std(ddof=1), color="black", linewidth=0.8)
            ax.set_title(f"{escape_text(shown.labels[estimator], 28)}\n{setting.title}".strip())
    footnote = shown.footnote("Dashed: truth. Solid: the empirical SE.")
    title = f"{shown.name}: standard errors against estimates"
    x_name = "Estimate − truth" if as_errors else "Estimate"
    legend = [("its interval misses the truth", miss), ("other replicates", hit)] * has_misses
    return label_figure(figure, axes, "se-scatter", title, footnote, x=x_name, y="Standard error", legend=legend)


def convergence_plot(shown: ShownSettings, view: MeasureView, measure: MeasureLike) -> Figure:
    """Draw a measure and its Monte Carlo interval as the replicates accumulate, in a panel for each setting.

    The measure is computed from the first n replicates, for up to 16 values of n that are evenly spaced on a log scale.
    """
    figure, axes = make_panels(len(shown.settings))
    for ax, setting in zip(axes, shown.settings, strict=True):
        any_succeeded = (setting.row.read("status") == OK).any([ROW, "estimator"])
        last = np.flatnonzero(any_succeeded.values)[-1] + 1
        counts = np.unique(np.geomspace(min(max(10, last // 1000), last), last, 16).round().astype(int))
        steps = [
            compute_measures(setting.row.cut(replicate=slice(count)), [measure], shown.judging) for count in counts
        ]
        value, mcse = (  # each over (step, estimator)
            np.array([step[name].transpose(ROW, "estimator").values[0] for step in steps])
            for name in (view.measure, companion(steps[0], view.measure, "mcse"))
        )
        for name in view.series:
            estimator = shown.labels.index(name)
            style = view.style(name)
            band = view.band(value[:, estimator], Z * mcse[:, estimator])
            ax.fill_between(counts, *band, color=style["color"], alpha=0.18, linewidth=0)
            ax.plot(counts, value[:, estimator], markevery=3, **style)
        mark_ideal(ax, view)
        ax.set(title=setting.title, xscale="log")
        if last < 300:
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.tick_params(which="minor", labelbottom=False)
    footnote = shown.footnote("Bands: 95% Monte Carlo intervals.")
    title = f"{view.heading} as replicates accumulate"
    file_name = f"{view.measure}-convergence"
    return label_figure(figure, axes, file_name, title, footnote, x="Replicates", y=view.title, legend=legend_of(view))
