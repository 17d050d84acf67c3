"""A summary of one measure, arranged for drawing: its factors, its series and its panels."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from estimators.support.errors import InputError, suggest
from harness.figures.style import literal, symbol
from harness.store.dataset import design_of
from harness.summary.frames import case_columns, setting_columns, to_frame
from harness.summary.measures import MEASURES, PROPORTIONS, title_of
from harness.tables.display import fewest_text, fixed_text, label, null_text, shown_name

T = TypeVar("T")

SERIES = "estimator"
Z = 1.96
_MOST_TARGET_PANELS = 6
_MOST_COLOURS = 7


def spread_out(items: Sequence[T], most: int, noun: str, notes: list[str]) -> list[T]:
    """All the items, or `most` of them evenly spaced, which the figure's note then says."""
    if len(items) <= most:
        return list(items)
    notes.append(f"Showing {most} of {len(items):,} {noun}.")
    return [items[i] for i in np.linspace(0, len(items) - 1, most).round().astype(int)]


def axis_name(name: str) -> str:
    return symbol(shown_name(name))


def setting_titles(settings: list[dict[str, Any]], notes: list[str], width: int = 40) -> list[str]:
    """A title for each setting. If they are many parameters long, each gives only what is not usual."""
    texts = [[f"{axis_name(name)} = {label(value)}" for name, value in values.items()] for values in settings]
    if len(texts[0]) > 3:
        usual = [Counter(column).most_common(1)[0][0] for column in zip(*texts, strict=True)]
        notes.append(f"Unless stated: {', '.join(usual)}.")
        texts = [[text for text in row if text not in usual] or ["as stated above"] for row in texts]
    # A blank that is not a space keeps lines from breaking inside a parameter.
    unbroken = (", ".join(text.replace(" ", "\u2800") for text in row) for row in texts)
    return [literal(title, width).replace("\u2800", " ") for title in unbroken]


def context_note(summary: xr.Dataset, constant: dict[str, Any]) -> str:
    parts = [fixed_text(summary), *(f"{shown_name(name)} = {label(value)}" for name, value in constant.items())]
    parts.append("analysed truth" if summary.attrs["truth"] == "analysed" else "")
    parts.append(null_text(summary) if summary.attrs["measures"][0] == "rejection" else "")
    text = ", ".join(filter(None, parts))
    return (f"{text}." if text else "") + (" Unfinished." if summary["n_pending"].any() else "")


class View:
    """Swept estimator options count as factors. An estimator without the option is repeated along it."""

    def __init__(
        self, summary: xr.Dataset, axes: Sequence[str | None] = (), *, options_as_factors: bool = True
    ) -> None:
        self.measure: str = summary.attrs["measures"][0]
        self.title = title_of(self.measure)
        frame = to_frame(summary)
        options = [name for name in design_of(summary).option_names.values() if options_as_factors and name in frame]
        for name in options:
            has = frame[name].notna() & (frame[name] != "")
            if has.any():
                values = frame.loc[has, [name]].drop_duplicates()
                frame = pd.concat([frame[has], frame[~has].drop(columns=name).merge(values, how="cross")]).sort_index(
                    kind="stable"
                )
        if options:
            order = list(dict.fromkeys(summary["method"].values.tolist()))
            frame[SERIES] = frame["method"]
        else:
            order = summary["estimator"].values.tolist()
        self.frame = frame[np.isfinite(frame[self.measure])].reset_index(drop=True)
        if self.frame.empty:
            raise InputError(
                f"{self.measure} has no value in this selection: it may need standard errors or a truth. "
                "Choose another measure."
            )
        self.series: list[str] = sorted(set(self.frame[SERIES]), key=order.index)
        design = design_of(summary)
        settings = self._settings(summary, axes)
        self._has_cases = bool(design.cases)
        self._has_targets = bool(design.targets)
        varied = [name for name in (*settings, *options) if self.frame[name].nunique() > 1]
        self.factors = varied
        self._options = options
        constant = {name: self.frame[name].iloc[0] for name in settings if name not in varied}
        finished = self.frame["n"] + self.frame["n_failed"]
        self.notes = [context_note(summary, constant), fewest_text(self.frame, self.measure, finished)]
        ideal = MEASURES[self.measure].ideal if self.measure in MEASURES else None
        level = summary.attrs["level"]
        self.ideal: float | None = {"level": level, "alpha": 1 - level}[ideal] if isinstance(ideal, str) else ideal
        self.heading = f"{summary.attrs['name']}: {self.title}"
        self._every = [entry.name if options else entry.label for entry in design.estimators]
        if len(self._every) > _MOST_COLOURS:
            self._every = list(dict.fromkeys(self._every))

    def _settings(self, summary: xr.Dataset, axes: Sequence[str | None]) -> list[str]:
        """A case gives way to its parameters, if one of them is asked for as an axis or is the only one to vary."""
        columns = [name for name in case_columns(summary) if self.frame[name].nunique() > 1]
        asked = any(name in axes or shown_name(name) in axes for name in columns)
        apart = asked or (len(columns) == 1 and "case" not in axes and self.frame[columns[0]].dtype.kind in "iuf")
        return [each for name in setting_columns(summary) for each in (columns if apart and name == "case" else [name])]

    def shares_scale(self, axes: Sequence[str]) -> bool:
        """Panels for different targets may be in different units, unless they show a proportion."""
        by_target = self._has_targets and "target" in self._panel_factors(axes)
        return not by_target or self.measure in PROPORTIONS

    def number_of(self, series: str) -> int:
        """A series keeps its colour in every figure of a store, whichever others are shown."""
        has_own_colour = series in self._every and len(self._every) <= _MOST_COLOURS
        return (self._every if has_own_colour else self.series).index(series)

    def is_numeric(self, name: str) -> bool:
        if name == "case" and self._has_cases:
            return False
        return bool(self.frame[name].dtype.kind in "iuf" and np.isfinite(self.frame[name]).all())

    def levels(self, name: str) -> list[Any]:
        values = self.frame[name].unique().tolist()
        return sorted(values) if self.is_numeric(name) else values

    def choose_axis(self, asked: str | None, but: str | None = None) -> str | None:
        """The factor that was asked for; or else the numeric one with most values, on a tie the last parameter."""
        free = [name for name in self.factors if name != but]

        def merit(name: str) -> tuple[bool, bool, int, bool, bool]:
            count = len(self.levels(name))
            numeric = self.is_numeric(name)
            is_for_panels = name == "target" and self._has_targets and count <= _MOST_TARGET_PANELS
            return not is_for_panels, numeric and count > 2, count, numeric, name not in self._options

        if asked is None:
            return max(reversed(free), key=merit, default=None)
        for name in (asked, f"param_{asked}", f"option_{asked}"):
            if name in free:
                return name
        raise InputError(
            f"{asked!r} does not vary here, so it cannot be an axis. {suggest(asked, map(shown_name, free))}"
        )

    def split(
        self, axes: Sequence[str], most: int, title_width: int = 40
    ) -> tuple[list[tuple[str, pd.DataFrame]], int | None]:
        """A titled frame for each panel, and the number of columns if the panels form a full grid."""
        rest = self._panel_factors(axes)
        if not rest:
            return [("", self.frame)], None
        groups = list(self.frame.groupby(rest, sort=False))
        shown = spread_out(groups, most, "panels", self.notes)
        last = len(self.levels(rest[-1]))
        is_grid = len(rest) > 1 and len(shown) == math.prod(len(self.levels(name)) for name in rest) and last <= 5
        titles = setting_titles([dict(zip(rest, key, strict=True)) for key, _ in shown], self.notes, title_width)
        columns = 4 if last == 2 and len(shown) > 6 else last
        return list(zip(titles, [part for _, part in shown], strict=True)), columns if is_grid else None

    def has_lines(self) -> bool:
        """Whether lines would join anything. In a design that changes one thing at a time, most would not."""
        if (x := self.choose_axis(None)) is None:
            return False
        others = self._panel_factors([x])
        return not others or self.frame.groupby(others)[x].nunique().median() > 1

    def _panel_factors(self, axes: Sequence[str]) -> list[str]:
        """The other factors, less those that vary together with an axis."""
        rest = [name for name in self.factors if name not in axes]
        return [name for name in rest if not axes or self.frame.groupby(list(axes))[name].nunique().max() > 1]

    def values(self, part: pd.DataFrame) -> tuple[Any, Any]:
        """The measure, and the half-width of its 95% Monte Carlo interval."""
        return part[self.measure].to_numpy(float), Z * part[f"{self.measure}_mcse"].to_numpy(float)

    def band(self, value: Any, margin: Any) -> tuple[Any, Any]:
        """The ends of the Monte Carlo interval, which for a proportion stay between 0 and 1."""
        limits = (0, 1) if self.measure in PROPORTIONS else (None, np.inf)
        return np.clip(value - margin, *limits), np.clip(value + margin, *limits)

    def note(self, key: str = "") -> str:
        return " ".join(filter(None, [*self.notes, key]))
