"""The sections with which the HTML report of a calibrated study opens.

A calibrated study simulates data like a user's own. Its report first says which estimator suits them, then shows how
well the simulation fits the real data, and then says what it cannot know. `calibration` is what `calibrate` recorded of
the real data and of the fit, as the store keeps it.
"""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from estimators.inference.formatting import rounded
from harness.calibration.advice import MOST_SETTINGS_IN_WORDS, answer_paragraphs, suggested_command
from harness.calibration.planning import icc_in_words
from harness.calibration.ranking import Ranking
from harness.calibration.tables import (
    estimators_table,
    settings_table,
    standard_errors_table,
    suggested_table,
    table_from_lines,
)
from harness.figures.rendering import pictures
from harness.figures.style import BLUE, PALE, VERMILION, escape_text, label_figure, make_panels, styled
from harness.store.selection import Selection
from harness.tables.cells import Table

_OF_WEIGHTS = (
    "The weights are kept, but say nothing of the simulated outcome beyond the covariates. So it shows what they cost "
    "in precision, and not any bias that they remove."
)


def fit_figure(calibration: dict[str, Any]) -> Figure:
    """Plot the real quantiles of the clusters' prevalences and mean outcomes, over the band of simulated ones."""
    levels = 100 * np.array(calibration["levels"])
    titles = {
        "prevalence": f"Prevalence of {calibration['treatment']}",
        "mean_outcome": f"Mean {calibration['outcome']}",
    }
    if "whole_clusters" in calibration:
        del titles["prevalence"]
    real: dict[str, Any] = {"color": VERMILION, "marker": "o", "linestyle": "none"}
    median: dict[str, Any] = {"color": BLUE}
    with styled():
        figure, axes = make_panels(len(titles), sharey=False)
        for ax, (name, title) in zip(axes, titles.items(), strict=True):
            low, middle, high = calibration["quantiles"][name]["simulated"]
            ax.fill_between(levels, low, high, color=PALE, alpha=0.6, linewidth=0)
            ax.plot(levels, middle, **median)
            ax.plot(levels, calibration["quantiles"][name]["real"], **real)
            ax.set(title=escape_text(title), xlim=(0, 100))
        legend = [("real", real), ("simulated: the median", median), ("95% of them", {"color": PALE, "linewidth": 8})]
        footnote = "Where the model fits, the points lie in the band."
        title = "Clusters in the real and the simulated data"
        return label_figure(figure, axes, "fit", title, footnote, "Percentile of the clusters", legend=legend)


def _features_table(calibration: dict[str, Any]) -> Table:
    """Return the table of each summary of the real data, beside its median and 95% range in simulated data."""
    lines = []
    for feature in calibration["features"]:
        low, middle, high = feature["simulated"]
        precision = 10 * (high - low) or 1.0  # the values are rounded to three digits of this
        span = f"{rounded(low, precision)} to {rounded(high, precision)}"
        verdict = "poor fit" if feature["differs"] else ""
        lines.append((feature["name"], rounded(feature["real"], precision), rounded(middle, precision), span, verdict))
    caption = f"The real data beside {calibration['data_sets']} data sets simulated as fitted, all without weights."
    return table_from_lines(("feature", "real", "simulated", "95% of them", ""), lines, caption, text_columns=(0, 4))


def _limitations(calibration: dict[str, Any]) -> list[str]:
    """Return the paragraphs on what the simulation cannot know, both in general and for this fit."""
    if "whole_clusters" in calibration:
        return [
            "It treats clusters at random, and so knows nothing of confounding, stratification or matching.",
            "It takes the covariates to act as the formula says, and the clusters' intercepts to be normal. The effect "
            "is the same in all clusters, as these data cannot show how it varies.",
            icc_in_words(calibration),
            *[_OF_WEIGHTS] * calibration["weighted"],
        ]
    psus = ", nor of what PSUs do to both treatment and outcome" if calibration["has_psus"] else ""
    limitations = [
        f"It knows nothing of confounders that vary within clusters and are not among the covariates{psus}. Every "
        "estimator would share their bias.",
        "It takes the covariates to act as the formula says, and the clusters' context to be normal and to act through "
        "a quadratic. The estimator context assumes the same, which flatters it.",
        "It is fitted to one data set, which may mislead by chance. A foretold RMSE can be out by a third or more, so "
        "only clear gaps between estimators mean anything.",
        "Coverage is of the effect in each data set's own clusters, unless centring is population. An interval that "
        "allows for other clusters then covers too often where the effect varies.",
    ]
    for name, p_value in calibration["p_values"].items():
        if p_value is None:
            rest = "nothing" if name == "confounding" else "only the chance variation of the effect"
            limitations.append(f"The treatment reveals no context in these data, so {name} multiplies {rest}.")
    return [*limitations, *[_OF_WEIGHTS] * calibration["weighted"]]


def opening_sections(rows: Selection) -> dict[str, Any] | None:
    """Return the values for these sections of the report's template, or None if the study is not calibrated."""
    calibration = rows.design.calibration
    if not calibration:
        return None
    ranking = Ranking(rows)
    return {
        "answer": answer_paragraphs(ranking),
        "ranking": estimators_table(ranking),
        "suggested": suggested_table(ranking) if len(ranking.ranked_settings) > MOST_SETTINGS_IN_WORDS else None,
        "by_setting": settings_table(ranking),
        "command": suggested_command(ranking),
        "pictures": pictures([partial(fit_figure, calibration)]),
        "features": _features_table(calibration),
        "errors": standard_errors_table(ranking),
        "unknowns": _limitations(calibration),
    }
