"""The figures of an analysis of real data, for `gcomp estimate`.

One shows the overlap of the two arms. The within-group estimators sort the clusters into G groups of similar
prevalence, which is the share of a cluster's rows that are treated, and three figures show how the groups and the
estimate depend on G. The others show the subgroups, the balance after weighting and the bootstrap draws, if the result
has those.
"""

import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, PercentFormatter

from estimators.checks.of_estimate.balance import MOST_IMBALANCE
from estimators.inference.formatting import rounded
from estimators.methods.scales import SCALES
from estimators.results.display.headline import difference_label, effect_name
from estimators.results.result import Estimate
from harness.figures.style import (
    BLUE,
    GREY,
    PALE,
    VERMILION,
    escape_text,
    label_figure,
    make_panels,
    series_style,
    styled,
)

_MOST_COVARIATES = 40  # in the figure of balance
#: The names of the figures about the number of groups.
OF_GROUP_COUNTS = ("prevalence-by-group", "variance-by-groups", "effect-by-groups")


class CaptionedFigure(NamedTuple):
    """A figure, and the sentence that tells a reader how to judge it."""

    figure: Figure
    caption: str

    @property
    def name(self) -> str:
        """The name of its file, without a suffix."""
        return str(self.figure.get_label())


def _overlap_figure(result: Estimate) -> Figure:
    """Plot the histograms of both arms, for their propensity and for the prevalence in their clusters."""
    figure, axes = make_panels(len(result.overlap), size=(3.7, 2.2), sharex=False, sharey=False)
    labels = {
        "propensity": "Chance of treatment, given the covariates",
        "prevalence": "Share treated in the row's cluster",
    }
    styles: dict[str, dict[str, Any]] = {
        "treated": {"color": VERMILION},
        "untreated": {"color": BLUE, "linestyle": "--"},
    }
    for ax, (name, histogram) in zip(axes, result.overlap.items(), strict=True):
        for arm, style in styles.items():
            ax.stairs(histogram[arm], histogram["edges"], fill=True, color=style["color"], alpha=0.15, linewidth=0)
            ax.stairs(histogram[arm], histogram["edges"], linewidth=1.4, **style)
        ax.set_xlabel(labels[name])
        ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    legend = [(f"{result.treatment} = {result.arms[arm]['name']}", style) for arm, style in styles.items()]
    footnote = "Rows are not weighted." + " This is the first completed data set." * bool(result.imputations)
    title = f"Overlap of the two arms of {result.treatment}"
    return label_figure(figure, axes, "overlap", title, footnote, y="Share of the arm's rows", legend=legend)


def _prevalence_figure(result: Estimate) -> Figure:
    """Plot each group's mean prevalence and number of clusters, with a panel for each number of groups."""
    records = result.by_groups
    figure, axes = make_panels(len(records), min(len(records), 5), size=(2.1, 1.9), sharex=False)
    for ax, record in zip(axes, records, strict=True):
        numbers = range(1, record["groups"] + 1)
        bars = ax.bar(numbers, record["prevalence"], color=PALE, edgecolor=BLUE, linewidth=0.6)
        ax.bar_label(bars, record["n_clusters"], fontsize=7.5, padding=1)
        ax.set(title=f"G = {record['groups']}", xticks=numbers, xlim=(0.3, record["groups"] + 0.7))
        ax.set_ylim(0, 1.15 * max(records[-1]["prevalence"]))
        ax.grid(axis="x", visible=False)
    title = f"Prevalence of {result.treatment} by group"
    footnote = "Above each bar: the group's number of clusters."
    return label_figure(figure, axes, "prevalence-by-group", title, footnote, "Group", "Mean prevalence")


def _variance_figure(result: Estimate) -> Figure:
    """Plot the variance of the clusters' prevalences, between groups and within them, by the number of groups."""
    figure, (ax,) = make_panels(1)
    counts = [record["groups"] for record in result.by_groups]
    legend = list[tuple[str, dict[str, Any]]]()
    for side, style in (("between", series_style(1, marker="o")), ("within", series_style(0, marker="^"))):
        ax.plot(counts, [record[f"{side}_variance"] for record in result.by_groups], clip_on=False, **style)
        legend.append((f"{side} groups", style))
    ax.set(xticks=counts, ylim=(0, None))
    title = f"Variance of the clusters' prevalence of {result.treatment}"
    footnote = "The two add up to the total."
    return label_figure(figure, [ax], "variance-by-groups", title, footnote, "Number of groups, G", "Variance", legend)


def _effect_figure(result: Estimate) -> Figure:
    """Plot the estimate and its analytic interval by the number of groups, beside the reported estimate."""
    figure, (ax,) = make_panels(1)
    counts, effects = (np.array([record[key] for record in result.by_groups]) for key in ("groups", "effect"))
    scale = SCALES[result.scale]
    limits = np.array([(record["lower"], record["upper"]) for record in result.by_groups])
    ax.errorbar(counts, effects, np.abs(limits.T - effects), fmt="o", color=BLUE, capsize=3)
    ax.axhline(scale.null, color=GREY, linewidth=0.8)
    ax.axhline(result.ate, color="black", linewidth=1, linestyle="--")
    ax.set_xticks(counts)
    footnote = f"Bars: {100 * result.level:g}% analytic intervals. Dashed: the reported estimate."
    failed = [str(record["groups"]) for record in result.by_groups if record["error"]]
    if failed:
        footnote += f" Not estimable for G = {', '.join(failed)}."
    joined = [str(r["groups"]) for r in result.by_groups if (r["groups_used"] or r["groups"]) < r["groups"]]
    if joined:
        footnote += f" Sparse groups were joined for G = {', '.join(joined)}."
    title = f"Effect of {result.treatment} on {result.outcome}, by number of groups"
    y = effect_name(result).capitalize()
    return label_figure(figure, [ax], "effect-by-groups", title, footnote, "Number of groups, G", y)


def _bootstrap_figure(result: Estimate) -> Figure:
    """Plot a histogram of the bootstrap draws that succeeded, with the estimate and its limits."""
    figure, (ax,) = make_panels(1)
    draws = result.draws[np.isfinite(result.draws)]
    bins = min(40, int(len(draws) ** 0.5)) if np.ptp(draws) > 1e-10 * np.abs(draws).max() else 1
    ax.hist(draws, bins=bins, color=PALE, edgecolor="white", linewidth=0.5)
    solid = {"color": "black"}
    dashed = {"color": "black", "linestyle": "--", "linewidth": 1}
    for value, style in ((result.ate, solid), (result.lower, dashed), (result.upper, dashed)):
        ax.axvline(value, **style)
    legend: list[tuple[str, dict[str, Any]]] = [("estimate", solid), (f"{100 * result.level:g}% interval", dashed)]
    title = f"Bootstrap of the effect of {result.treatment} on {result.outcome}"
    footnote = f"{len(draws):,} of {len(result.draws):,} draws succeeded."
    footnote += f" They are from all {result.imputations['count']} completed data sets." if result.imputations else ""
    return label_figure(figure, [ax], "bootstrap", title, footnote, effect_name(result).capitalize(), "Draws", legend)


def _balance_figure(result: Estimate) -> Figure:
    """Plot the standardised differences before and after weighting, for the covariates least balanced before."""
    worst_first = sorted(result.weighting["balance"], key=lambda each: -np.nan_to_num(abs(each["before"])))
    records = worst_first[:_MOST_COVARIATES]
    figure, (ax,) = make_panels(1)
    figure.set_size_inches(6.4, 0.26 * len(records) + 1.9)
    legend = list[tuple[str, dict[str, Any]]]()
    for number, when in enumerate(("after", "before")):
        style = series_style(number, linestyle="none")
        ax.plot([each[when] for each in records], range(len(records)), **style)
        legend.insert(0, (f"{when} weighting", style))
    ax.axvspan(-MOST_IMBALANCE, MOST_IMBALANCE, color=PALE, alpha=0.3, linewidth=0)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_yticks(range(len(records)), [escape_text(textwrap.shorten(each["covariate"], 40)) for each in records])
    ax.set_ylim(len(records) - 0.4, -0.6)
    title = f"Balance of the covariates between the levels of {result.treatment}"
    footnote = f"Shaded: within {MOST_IMBALANCE} SD."
    return label_figure(figure, [ax], "balance", title, footnote, "Treated less untreated, in SDs", legend=legend)


def _forest_plot(result: Estimate) -> Figure:
    """Plot the effects in the subgroups and in all rows above, and the differences between subgroups below."""
    scale = SCALES[result.scale]
    overall = {"estimate": result.ate, "se": result.se, "lower": result.lower, "upper": result.upper}
    effects = [(f"{each['subgroup']} (n = {each['n']:,})", each) for each in result.subgroups]
    blocks = [(effect_name(result).capitalize(), [*effects, (f"All (n = {result.n:,})", overall)])]
    differences = [(difference_label(result, each), each) for each in result.subgroup_differences]
    if differences:
        blocks.append(("Ratio between subgroups" if scale.is_ratio else "Difference between subgroups", differences))
    heights = [len(rows) + 0.5 for _, rows in blocks]
    figure, axes = make_panels(len(blocks), 1, sharex=False, sharey=False, height_ratios=heights)
    figure.set_size_inches(7.6, 0.32 * sum(heights) + 0.6 * len(blocks) + 0.7)
    for ax, (label, rows) in zip(axes, blocks, strict=True):
        for position, (_, row) in enumerate(rows):
            colour = "black" if row is overall else BLUE
            ends = [row[key] for key in ("lower", "estimate", "upper") if _is_on_axis(row[key], scale.is_ratio)]
            ax.plot(ends, [position] * len(ends), color=colour)
            ax.plot(row["estimate"], position, "D" if row is overall else "s", color=colour, markersize=6)
        ax.axvline(scale.null, color=GREY, linewidth=0.8)
        ax.set_yticks(range(len(rows)), [escape_text(textwrap.shorten(name, 60), 32) for name, _ in rows])
        ax.set(ylim=(len(rows) - 0.4, -0.6), xlabel=label)
        if scale.is_ratio:
            ax.set_xscale("log")
            ax.xaxis.set_major_locator(_RatioTicks())
            ax.xaxis.set_major_formatter("{x:g}")
            ax.minorticks_off()
        _draw_open_ends(ax, [row for _, row in rows], scale.is_ratio)
        ax.grid(axis="y", visible=False)
        ax.tick_params(axis="y", length=0)
        numbers = ax.secondary_yaxis("right")
        numbers.set_ticks(range(len(rows)), [_estimate_as_text(row) for _, row in rows])
        numbers.tick_params(length=0, pad=8)
        numbers.spines["right"].set_visible(False)
    title = f"Effect of {result.treatment} on {result.outcome}, by {result.by}"
    return label_figure(figure, axes, "subgroups", title, f"Bars: {100 * result.level:g}% intervals.")


def _is_on_axis(value: float, is_log: bool) -> bool:
    """Return whether a value can be plotted: it must be finite, and on a logarithmic axis also positive."""
    return bool(np.isfinite(value) and (value > 0 or not is_log))


def _draw_open_ends(ax: Axes, rows: list[dict[str, Any]], is_log: bool) -> None:
    """Draw an arrow to the edge of the axes for each limit that cannot be plotted, such as a ratio of 0."""
    edges = ax.set_xlim(ax.get_xlim())
    for position, row in enumerate(rows):
        for key, edge, marker in zip(("lower", "upper"), edges, "<>", strict=True):
            if not (np.isnan(row[key]) or _is_on_axis(row[key], is_log)):
                start = np.clip(row["estimate"], *edges)
                ax.plot([start, edge], [position, position], color=BLUE, marker=marker, markevery=[1], clip_on=False)


class _RatioTicks(LogLocator):
    """A locator of ticks for a logarithmic axis. It gives round numbers even in a range too short for powers of ten."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        """Return even steps for a short range, 1, 2 and 5 in each decade for a longer one, and else powers of ten."""
        if vmax < 5 * vmin:
            return MaxNLocator(6).tick_values(vmin, vmax)
        return LogLocator(subs=(1, 2, 5) if vmax < 300 * vmin else (1,)).tick_values(vmin, vmax)


def _estimate_as_text(row: dict[str, Any]) -> str:
    """Return an estimate, with its interval if it has one, as it is printed beside the forest plot."""
    if np.isnan(row["estimate"]):
        return "not estimable"
    estimate, lower, upper = (rounded(row[key], 10 * row["se"]) for key in ("estimate", "lower", "upper"))
    return estimate if np.isnan(row["lower"]) else f"{estimate} ({lower} to {upper})"


def draw_figures(result: Estimate) -> list[CaptionedFigure]:
    """Draw the figures of a result that was made with `diagnostics`, and return each with its caption."""
    captions = {
        _overlap_figure: "Where only one arm has rows, the estimate rests on the model or on other clusters.",
        _prevalence_figure: "Groups should differ in prevalence, and each should keep several clusters.",
        _variance_figure: "Beyond the bend, more groups do little to make their clusters alike.",
        _effect_figure: "The conclusion should not hang on the number of groups. G = 1 is the pooled estimate.",
    }
    if result.weighting:
        captions[_balance_figure] = "Weighting removes a covariate's confounding only if it balances it."
    if result.subgroups:
        captions[_forest_plot] = (
            "Judge whether subgroups differ by their difference, not by the overlap of their intervals."
        )
    if len(result.draws):
        captions[_bootstrap_figure] = "Every draw repeats the whole analysis."
    with styled():
        return [CaptionedFigure(draw(result), caption) for draw, caption in captions.items()]
