"""What the report of a calibrated study opens with."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from estimators.inference.formatting import rounded
from harness.calibration.advice import MOST_IN_WORDS, answer, command
from harness.calibration.ranking import Ranking
from harness.calibration.tables import errors_table, estimators_table, from_lines, settings_table, suggested_table
from harness.figures.rendering import pictures
from harness.figures.style import BLUE, PALE, VERMILION, finish, literal, panels, styled
from harness.store.selection import Selection
from harness.tables.display import Table


def fit_figure(calibration: dict[str, Any]) -> Figure:
    levels = 100 * np.array(calibration["levels"])
    titles = {
        "prevalence": f"Prevalence of {calibration['treatment']}",
        "mean_outcome": f"Mean {calibration['outcome']}",
    }
    real: dict[str, Any] = {"color": VERMILION, "marker": "o", "linestyle": "none"}
    median: dict[str, Any] = {"color": BLUE}
    with styled():
        figure, axes = panels(2, sharey=False)
        for ax, (name, title) in zip(axes, titles.items(), strict=True):
            low, middle, high = calibration["quantiles"][name]["simulated"]
            ax.fill_between(levels, low, high, color=PALE, alpha=0.6, linewidth=0)
            ax.plot(levels, middle, **median)
            ax.plot(levels, calibration["quantiles"][name]["real"], **real)
            ax.set(title=literal(title), xlim=(0, 100))
        legend = [("real", real), ("simulated: the median", median), ("95% of them", {"color": PALE, "linewidth": 8})]
        note = "Where the model fits, the points lie in the band."
        title = "Clusters in the real and the simulated data"
        return finish(figure, axes, "fit", title, note, "Percentile of the clusters", legend=legend)


_BY_CHANCE = 0.05


def _features(calibration: dict[str, Any]) -> Table:
    lines = []
    for feature in calibration["features"]:
        low, middle, high = feature["simulated"]
        like = 10 * (high - low) or 1.0
        span = f"{rounded(low, like)} to {rounded(high, like)}"
        remark = "poor fit" if feature["differs"] else ""
        lines.append((feature["name"], rounded(feature["real"], like), rounded(middle, like), span, remark))
    caption = f"The real data beside {calibration['data_sets']} data sets simulated as fitted, all without weights."
    return from_lines(("feature", "real", "simulated", "95% of them", ""), lines, caption, words=(0, 4))


def _unknowns(calibration: dict[str, Any]) -> list[str]:
    psus = ", nor of what PSUs do to both treatment and outcome" if calibration["has_psus"] else ""
    unknowns = [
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
            unknowns.append(f"The treatment reveals no context in these data, so {name} multiplies {rest}.")
        elif p_value > _BY_CHANCE:
            unknowns.append(f"The {name} by the context that was fitted may be mere chance (p = {p_value:.2f}).")
    if calibration["weighted"]:
        unknowns.append(
            "The weights are kept, but say nothing of the simulated outcome beyond the covariates. So it shows what "
            "they cost in precision, and not any bias that they remove."
        )
    return unknowns


def opening(rows: Selection) -> dict[str, Any] | None:
    """The values of the template, or None for a study of another kind."""
    if not (calibration := rows.design.calibration):
        return None
    ranking = Ranking(rows)
    return {
        "answer": answer(ranking),
        "ranking": estimators_table(ranking),
        "suggested": suggested_table(ranking) if len(ranking.standings) > MOST_IN_WORDS else None,
        "by_setting": settings_table(ranking),
        "command": command(ranking),
        "pictures": pictures([partial(fit_figure, calibration)]),
        "features": _features(calibration),
        "errors": errors_table(ranking),
        "unknowns": _unknowns(calibration),
    }
