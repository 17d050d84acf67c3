"""Figures of an analysis of real data."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from estimators.methods.scales import SCALES
from estimators.results.result import Estimate, effect_name
from harness.figures.style import BLUE, GREY, PALE, finish, panels, series_style, styled


def _prevalence(result: Estimate) -> Figure:
    records = result.by_groups
    figure, axes = panels(len(records), min(len(records), 5), size=(2.1, 1.9), sharex=False)
    for ax, record in zip(axes, records, strict=True):
        numbers = range(1, record["groups"] + 1)
        bars = ax.bar(numbers, record["prevalence"], color=PALE, edgecolor=BLUE, linewidth=0.6)
        ax.bar_label(bars, record["n_clusters"], fontsize=7.5, padding=1)
        ax.set(title=f"G = {record['groups']}", xticks=numbers, xlim=(0.3, record["groups"] + 0.7))
        ax.set_ylim(0, 1.15 * max(records[-1]["prevalence"]))
        ax.grid(axis="x", visible=False)
    title = f"Prevalence of {result.treatment} by group"
    note = "Above each bar: the group's number of clusters."
    return finish(figure, axes, "prevalence-by-group", title, note, "Group", "Mean prevalence")


def _variance(result: Estimate) -> Figure:
    figure, (ax,) = panels(1)
    counts = [record["groups"] for record in result.by_groups]
    legend = list[tuple[str, dict[str, Any]]]()
    for side, style in (("between", series_style(1, marker="o")), ("within", series_style(0, marker="^"))):
        ax.plot(counts, [record[f"{side}_variance"] for record in result.by_groups], clip_on=False, **style)
        legend.append((f"{side} groups", style))
    ax.set(xticks=counts, ylim=(0, None))
    title = f"Variance of the clusters' prevalence of {result.treatment}"
    note = "The two add up to the total."
    return finish(figure, [ax], "variance-by-groups", title, note, "Number of groups, G", "Variance", legend)


def _effect(result: Estimate) -> Figure:
    figure, (ax,) = panels(1)
    counts, effects = (np.array([record[key] for record in result.by_groups]) for key in ("groups", "effect"))
    scale = SCALES[result.scale]
    limits = np.array([scale.wald_interval(r["effect"], r["se"], result.level) for r in result.by_groups])
    ax.errorbar(counts, effects, np.abs(limits.T - effects), fmt="o", color=BLUE, capsize=3)
    ax.axhline(scale.null, color=GREY, linewidth=0.8)
    ax.axhline(result.ate, color="black", linewidth=1, linestyle="--")
    ax.set_xticks(counts)
    note = f"Bars: {100 * result.level:g}% analytic intervals. Dashed: the reported estimate."
    if failed := [str(record["groups"]) for record in result.by_groups if record["error"]]:
        note += f" Not estimable for G = {', '.join(failed)}."
    title = f"Effect of {result.treatment} on {result.outcome}, by number of groups"
    y = effect_name(result).capitalize()
    return finish(figure, [ax], "effect-by-groups", title, note, "Number of groups, G", y)


def _bootstrap(result: Estimate) -> Figure:
    figure, (ax,) = panels(1)
    draws = result.draws[np.isfinite(result.draws)]
    bins = min(40, int(len(draws) ** 0.5)) if np.ptp(draws) > 1e-10 * np.abs(draws).max() else 1
    ax.hist(draws, bins=bins, color=PALE, edgecolor="white", linewidth=0.5)
    solid = {"color": "black"}
    dashed = {"color": "black", "linestyle": "--", "linewidth": 1}
    for value, style in ((result.ate, solid), (result.lower, dashed), (result.upper, dashed)):
        ax.axvline(value, **style)
    legend: list[tuple[str, dict[str, Any]]] = [("estimate", solid), (f"{100 * result.level:g}% interval", dashed)]
    title = f"Bootstrap of the effect of {result.treatment} on {result.outcome}"
    note = f"{len(draws):,} of {len(result.draws):,} draws succeeded."
    return finish(figure, [ax], "bootstrap", title, note, effect_name(result).capitalize(), "Draws", legend)


def application_figures(result: Estimate) -> list[tuple[Figure, str]]:
    """The figures of a result made with `diagnostics`, each with a caption."""
    with styled():
        figures = [
            (_prevalence(result), "Groups should differ in prevalence, and each should keep several clusters."),
            (_variance(result), "Beyond the bend, more groups do little to make their clusters alike."),
            (_effect(result), "The conclusion should not hang on the number of groups. G = 1 is the pooled estimate."),
        ]
        if len(result.draws):
            figures.append((_bootstrap(result), "Every draw repeats the whole analysis."))
    return figures
