"""The short table that ends a run which has too many settings to print them all.

It shows how each estimator's measures change with the parameter that matters most, as medians over the other
parameters. As a median can hide a bad setting, the worst is given too, with where it is.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from estimators.support.errors import counted
from harness.summary.catalogue import companion
from harness.summary.frames import setting_columns, to_frame
from harness.tables.captions import labels_of, scope_phrases
from harness.tables.cells import ABSENT, Column, Table, decimals_for, format_number
from harness.tables.formats import to_terminal
from harness.tables.labels import shown_name
from harness.tables.summaries import key_columns, measures_with_values

_MOST_TARGETS_APART = 8  # if there are more, they count as settings
_MOST_CHARACTERS = 20  # of a label
_MOST_LEVELS = 8  # of the parameter, which are evenly spaced if it has more
_WORST_IF_LOW = ("coverage", "be_coverage", "simultaneous_coverage")
#: These are worst where they are largest, in either direction.
_WORST_IF_LARGE = ("bias", "relative_bias", "sd", "rmse", "mse", "mae", "model_se_error", "fwer", "fdr", "failure_rate")


def _short(text: str) -> str:
    """Return a label, without its middle if it is long."""
    return text if len(text) <= _MOST_CHARACTERS else f"{text[: _MOST_CHARACTERS - 7]}…{text[-6:]}"


class Overview:
    """The overview of a summary. A *series* is one estimator's results, for one target if the targets are few."""

    def __init__(self, summary: xr.Dataset) -> None:
        self.summary = summary
        self.labels = labels = labels_of(summary)
        self.frame = frame = to_frame(summary)
        self.settings = [name for name in setting_columns(summary) if frame[name].nunique() > 1]
        self.series = ["estimator"]
        has_targets = "target" in self.settings and labels.design.targets
        if has_targets and frame["target"].nunique() <= _MOST_TARGETS_APART and len(self.settings) > 1:
            self.settings.remove("target")
            self.series.insert(0, "target")
        self.measures = measures_with_values(summary, frame)
        if not labels.design.measures and {"sd", "rmse"} <= set(self.measures):
            self.measures.remove("sd")
        if frame["n_failed"].any() and "failure_rate" not in self.measures:
            finished = frame["n"] + frame["n_failed"]
            frame["failure_rate"] = rate = frame["n_failed"] / finished
            frame["failure_rate_mcse"] = (rate * (1 - rate) / finished) ** 0.5
            self.measures.append("failure_rate")
        candidates = [name for name in key_columns(summary) if name not in self.series and frame[name].nunique() > 1]
        self.along = max(candidates or self.settings, key=self._importance)

    def _importance(self, name: str) -> float:
        """Return how much of the measures' variation a parameter explains, allowing for its number of levels.

        That is the adjusted R² within the series, summed over the measures. Variation that is mere Monte Carlo error
        counts for little.
        """
        frame = self.frame
        series = frame.groupby(self.series, sort=False)
        levels = frame.groupby([*self.series, name], sort=False)
        importance = 0.0
        for measure in self.measures:
            total = ((frame[measure] - series[measure].transform("mean")) ** 2).sum()
            within = ((frame[measure] - levels[measure].transform("mean")) ** 2).sum()
            noise = (frame[companion(frame, measure, "mcse")] ** 2).sum()
            if 0 < total < math.inf and len(frame) > levels.ngroups:
                explained = total - within * (len(frame) - series.ngroups) / (len(frame) - levels.ngroups)
                importance += explained / (total + 10 * noise)
        return importance

    def _worst(self, measure: str, part: pd.DataFrame, places: int) -> list[str]:
        """Return a series' worst value with its Monte Carlo SE, and its setting. Most measures have no worst."""
        if measure not in (*_WORST_IF_LOW, *_WORST_IF_LARGE) or not part[measure].any():
            return ["", ""]
        row: Any = (-part[measure] if measure in _WORST_IF_LOW else part[measure].abs()).idxmax()
        value, error = (part[name][row] for name in (measure, companion(part, measure, "mcse")))
        where = ", ".join(_short(self.labels.value(name, part[name][row])) for name in self.settings)
        return [f"{format_number(value, places)} ({format_number(error, places)})", where]

    def _table(self, measures: list[str], most_levels: int) -> Table:
        """Return the table of these measures, at up to so many levels of the parameter."""
        frame = self.frame
        labels = self.labels
        levels = frame[self.along].drop_duplicates()
        levels = levels.sort_values() if levels.dtype.kind in "iuf" else levels
        shown = levels.iloc[np.unique(np.linspace(0, len(levels) - 1, most_levels).round().astype(int))].tolist()
        lines = []
        for measure in measures:
            places = decimals_for(frame[measure], frame[companion(frame, measure, "mcse")])
            for key, part in frame.dropna(subset=measure).groupby(self.series, sort=False):
                medians = part.groupby(self.along)[measure].median().reindex(shown)
                names = [_short(labels.value(name, value)) for name, value in zip(self.series, key, strict=True)]
                numbers = [format_number(median, places) for median in medians]
                lines.append([_short(labels.measure(measure)), *names, *numbers, *self._worst(measure, part, places)])
        columns = [Column(_short(labels.name(name)), [], numeric=False) for name in ("measure", *self.series)]
        columns += [
            Column(_short(labels.value(self.along, level)), [], above=(labels.name(self.along),)) for level in shown
        ]
        columns += [Column("worst", []), Column(f"at {', '.join(map(shown_name, self.settings))}", [], numeric=False)]
        columns = [
            each._replace(cells=[line[place] for line in lines] or [ABSENT]) for place, each in enumerate(columns)
        ]
        settings = frame.groupby(self.settings).ngroups
        some = f"{len(shown)} of the {len(levels):,} values of" if len(shown) < len(levels) else "each"
        contents = f"{'medians' if settings > len(levels) else 'shown'} at {some} {labels.name(self.along)}"
        others = [labels.measure(name) for name in self.measures if name not in measures]
        phrases = [counted(settings, "setting"), *scope_phrases(self.summary), contents]
        caption = f"{self.summary.attrs['name']}: {', '.join(phrases)}"
        caption += f"; not shown: {', '.join(others)}" if others else ""
        return Table([each for each in columns if any(each.cells)], keys=1 + len(self.series), caption=caption)

    def text(self, width: int, height: int) -> str:
        """Return the table for a terminal, with as many measures and levels as fit, but at least one and three."""
        count = max(1, (height - 4) // self.frame.groupby(self.series).ngroups)
        texts = []
        for most in range(_MOST_LEVELS, 2, -1):
            table = self._table(self.measures[:count], most)
            texts.append(to_terminal(table, width))
            if "\n\n" not in texts[-1]:  # it is in one part
                return texts[-1]
        # If the narrowest does not fit either, it goes without the worst setting's place.
        columns = table.columns if table.columns[-1].numeric else table.columns[:-1]
        texts.append(to_terminal(table._replace(columns=columns), width))
        return min(texts, key=lambda text: text.count("\n\n"))
