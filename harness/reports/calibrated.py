"""What the report of a calibrated study opens with."""

from functools import partial
from typing import Any

import xarray as xr

from estimators.results.numbers import rounded
from harness.figures.calibration import fit_figure
from harness.reports.page import pictures
from harness.store.selection import Selection
from harness.tables.advice import Advice
from harness.tables.display import Column, Table

_BY_CHANCE = 0.05


def _features(calibration: dict[str, Any]) -> Table:
    lines = []
    for feature in calibration["features"]:
        low, middle, high = feature["simulated"]
        like = 10 * (high - low) or 1.0
        span = f"{rounded(low, like)} to {rounded(high, like)}"
        remark = "poor fit" if feature["differs"] else ""
        lines.append((feature["name"], rounded(feature["real"], like), rounded(middle, like), span, remark))
    titles = ("feature", "real", "simulated", "95% of them", "")
    columns = [
        Column(title, list(cells), numeric=title not in ("feature", ""))
        for title, cells in zip(titles, zip(*lines, strict=True), strict=True)
    ]
    caption = f"The real data beside {calibration['data_sets']} data sets simulated as fitted, all without weights."
    return Table(columns, 1, caption)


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


def opening(rows: Selection, summary: xr.Dataset) -> dict[str, Any] | None:
    """The values of the template, or None for a study of another kind."""
    if not (calibration := rows.layout.calibration):
        return None
    advice = Advice(rows, summary)
    return {
        "answer": advice.answer(),
        "ranking": advice.ranking(),
        "by_setting": advice.by_setting(),
        "command": advice.command(),
        "pictures": pictures([partial(fit_figure, calibration)]),
        "features": _features(calibration),
        "errors": advice.real_beside_simulated(),
        "unknowns": _unknowns(calibration),
    }
