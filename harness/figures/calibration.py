"""The clusters of the real data beside those of data simulated from the calibrated model."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from harness.figures.style import BLUE, PALE, VERMILION, finish, literal, panels, styled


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
