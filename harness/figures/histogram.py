"""Draw the histogram of a per-replicate number, such as a trial's size or the rank of the truth in a posterior."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from estimators.support.arrays import Floats
from harness.figures.replicates import ShownSettings
from harness.figures.style import escape_text, label_figure, make_panels, series_style
from harness.figures.view import show_at_most

_MOST_ESTIMATORS = 4
_MOST_BARS = 30
_MOST_TICKED_BARS = 6  # up to so many bars have a tick each
_FAR = 10  # values that lie so many times the middle 90% beyond it are left out, as they would leave a single bar


def _shown_range(values: Floats) -> tuple[float, float]:
    """Return the least and the greatest of the values that are not far outliers."""
    low, high = np.quantile(values, [0.05, 0.95])
    near = (
        values[(values >= low - _FAR * (high - low)) & (values <= high + _FAR * (high - low))] if high > low else values
    )
    return float(near.min()), float(near.max())


def _edges(values: Floats) -> Floats:
    """Return the edges of the bars.

    If the values lie on a lattice, as counts and ranks do, every bar holds equally many of its points. Otherwise a
    uniform distribution would look ragged.
    """
    low, high = _shown_range(values)
    distinct = np.unique(values[(values >= low) & (values <= high)])
    step = np.diff(distinct).min() if len(distinct) > 1 else max(abs(low), 1.0) / 10
    if (distinct % 1 == 0).all() and len(distinct) > 1:
        step = np.gcd.reduce(np.diff(distinct).clip(max=2**53).astype(np.int64))
    places = (distinct - low) / step
    if places[-1] > 1e5 or not np.allclose(places, places.round(), rtol=0, atol=1e-6):
        return np.linspace(low, high, min(_MOST_BARS, max(8, round(2 * len(values) ** (1 / 3)))) + 1)
    points = round(places[-1]) + 1
    fewest = math.ceil(points / _MOST_BARS)
    each = min(range(fewest, 3 * fewest), key=lambda count: -points % count / count)  # so that the last bar is full too
    return np.asarray(low + step * (each * np.arange(math.ceil(points / each) + 1) - 0.5))


def histogram(shown: ShownSettings, name: str) -> Figure:
    """Draw the histogram of a number for each estimator and setting. A setting's estimators have the same bars."""
    tables = [shown.read(setting, name)[0] for setting in shown.settings]
    present = [np.flatnonzero(np.isfinite(table).any(axis=1)).tolist() for table in tables]
    chosen = [show_at_most(own, _MOST_ESTIMATORS, "estimators", shown.footnotes) for own in present]
    width = max(1, *map(len, chosen))
    shared = "row" if width > 1 else False
    figure, axes = make_panels(len(tables) * width, width if shared else None, (2.6, 1.9), sharex=shared, sharey=shared)
    for row, (setting, table, estimators) in enumerate(zip(shown.settings, tables, chosen, strict=True)):
        own_axes = axes[row * width : (row + 1) * width]
        for ax in own_axes[len(estimators) :]:
            ax.set_visible(False)
        series = [values[np.isfinite(values)] for values in table[estimators]]
        edges = _edges(np.concatenate(series)) if any(map(len, series)) else np.arange(2.0)
        for estimator, values, ax in zip(estimators, series, own_axes, strict=False):
            counts, _ = np.histogram(values, edges)
            if counts.sum() < len(values):
                shown.footnotes.append("Far outliers are not drawn.")
            colour = series_style(estimator)["color"]
            shares = counts / max(len(values), 1)
            ax.bar(edges[:-1], shares, np.diff(edges), align="edge", color=colour, edgecolor="white", linewidth=0.4)
            ax.xaxis.set_major_locator(MaxNLocator(5, integer=bool((values % 1 == 0).all())))
            if len(edges) <= _MOST_TICKED_BARS + 1:
                ax.set_xticks((edges[:-1] + edges[1:]) / 2)
            ax.set_title(f"{escape_text(shown.labels[estimator], 28)}\n{setting.title}".strip())
            ax.grid(axis="x", visible=False)
    label = shown.words.given.get(name, name)
    title = f"{shown.name}: distribution of {label}"
    return label_figure(figure, axes, f"{name}-histogram", title, shown.footnote(""), x=label, y="Share")
