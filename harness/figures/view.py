"""Arrange one performance measure of a summary for drawing.

A *factor* is something that varies among the settings shown: a parameter, the case, the target, or a swept option of
the estimators. Its values are its *levels*. One or two factors go along a figure's axes, and each combination of the
others gets a *panel*. A *series* is one estimator's line or points. The *footnote* is the small print under the title,
which says what is held fixed and what was left out.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from estimators.support.errors import InputError, suggest
from harness.figures.style import escape_text, symbol
from harness.store.dataset import design_of
from harness.summary.catalogue import NAMED, OF_DECISIONS, PROPORTIONS, companion, title_of
from harness.summary.frames import case_columns, setting_columns, to_frame
from harness.tables.cells import format_label, shown_name
from harness.tables.summaries import denominator_text, fixed_parameters_text, null_text, scope_phrases

T = TypeVar("T")

SERIES = "estimator"  # the column that names each row's series
Z = 1.96  # for 95% Monte Carlo intervals
_MOST_TARGET_PANELS = 6  # up to so many targets are better given a panel each than put along an axis
_MOST_COLOURS = 7  # the number in the palette


def show_at_most(items: Sequence[T], most: int, noun: str, footnotes: list[str]) -> list[T]:
    """Return all the items, or `most` of them evenly spaced. If some are left out, add a footnote that says so."""
    if len(items) <= most:
        return list(items)
    footnotes.append(f"Showing {most} of {len(items):,} {noun}.")
    return [items[i] for i in np.linspace(0, len(items) - 1, most).round().astype(int)]


def axis_name(name: str) -> str:
    """Return a factor's name as a figure shows it."""
    return symbol(shown_name(name))


def setting_titles(settings: list[dict[str, Any]], footnotes: list[str], width: int = 40) -> list[str]:
    """Return a panel's title for each setting, wrapped to `width` characters.

    With more than three parameters, each title gives only those that are not at their commonest value, and a footnote
    is added that gives those values.
    """
    texts = [[f"{axis_name(name)} = {format_label(value)}" for name, value in values.items()] for values in settings]
    if len(texts[0]) > 3:
        usual = [Counter(column).most_common(1)[0][0] for column in zip(*texts, strict=True)]
        footnotes.append(f"Unless stated: {', '.join(usual)}.")
        texts = [[text for text in row if text not in usual] or ["as stated above"] for row in texts]
    # A blank that is not a space keeps lines from breaking inside a parameter.
    unbroken = (", ".join(text.replace(" ", "\u2800") for text in row) for row in texts)
    return [escape_text(title, width).replace("\u2800", " ") for title in unbroken]


def context_footnote(summary: xr.Dataset, constant: dict[str, Any]) -> str:
    """Return the footnote on what holds for the whole figure, which may be empty.

    It gives the fixed parameters and those in `constant`. Where they apply, it also gives any pooling, condition and
    null value, and says that the truth is the analysed one or that the study is unfinished.
    """
    parts = [
        fixed_parameters_text(summary),
        *(f"{shown_name(name)} = {format_label(value)}" for name, value in constant.items()),
    ]
    parts += scope_phrases(summary)
    parts.append("analysed truth" if summary.attrs["truth"] == "analysed" and "two" in summary.attrs["truths"] else "")
    parts.append(null_text(summary) if summary.attrs["measures"][0] in OF_DECISIONS else "")
    text = ", ".join(filter(None, parts))
    return (f"{text}." if text else "") + (" Unfinished." if summary["n_pending"].any() else "")


def _repeat_along_option(frame: pd.DataFrame, option: str) -> pd.DataFrame:
    """Repeat the rows of estimators that lack a swept option, once for each value that the others give it."""
    has_option = frame[option].notna() & (frame[option] != "")
    if not has_option.any():
        return frame
    values = frame.loc[has_option, [option]].drop_duplicates()
    repeated = frame[~has_option].drop(columns=option).merge(values, how="cross")
    return pd.concat([frame[has_option], repeated]).sort_index(kind="stable")


class MeasureView:
    """The first measure of a summary, with what a figure needs to lay it out.

    `frame` has a row for each finite value of the measure. `series` and `factors` name what varies in it, and `ideal`
    is the value to aim for, if there is one. `footnotes` grows while the figure is drawn.

    `axes` are the factors that the user asked to have on the axes. With `options_as_factors`, the estimators' swept
    options count as factors, and an estimator without an option is repeated along it. Otherwise each variant of an
    estimator is a series.
    """

    def __init__(
        self, summary: xr.Dataset, axes: Sequence[str | None] = (), *, options_as_factors: bool = True
    ) -> None:
        self.measure: str = summary.attrs["measures"][0]
        self.title = title_of(self.measure)
        frame = to_frame(summary)
        options = [name for name in design_of(summary).option_names.values() if options_as_factors and name in frame]
        by_method = bool(options)
        # An option that has one value at each setting, as when it is paired with a parameter, is no factor of its own.
        keys = [*setting_columns(summary), "method"]
        options = [name for name in options if name in axes or frame.groupby(keys)[name].nunique().max() > 1]
        for name in options:
            frame = _repeat_along_option(frame, name)
        if by_method:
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
        settings = self._setting_factors(summary, axes)
        self._has_cases = bool(design.cases)
        self._has_targets = bool(design.targets)
        varied = [name for name in (*settings, *options) if self.frame[name].nunique() > 1]
        self.factors = varied
        self._options = options
        constant = {name: self.frame[name].iloc[0] for name in settings if name not in varied}
        finished = self.frame["n"] + self.frame["n_failed"]
        self.footnotes = [context_footnote(summary, constant), denominator_text(self.frame, self.measure, finished)]
        ideal = NAMED[self.measure].ideal if self.measure in NAMED else None
        self.ideal: float | None = summary.attrs[ideal] if isinstance(ideal, str) else ideal
        self.heading = f"{summary.attrs['name']}: {self.title}"
        self._series_of_study = [entry.stem if by_method else entry.label for entry in design.estimators]
        if len(self._series_of_study) > _MOST_COLOURS:
            self._series_of_study = list(dict.fromkeys(self._series_of_study))

    def _setting_factors(self, summary: xr.Dataset, axes: Sequence[str | None]) -> list[str]:
        """Return the columns that tell the settings apart.

        A case gives way to its parameters if one of them is asked for as an axis, or if only one varies, it is numeric,
        and the case itself is not asked for.
        """
        columns = [name for name in case_columns(summary) if self.frame[name].nunique() > 1]
        asked = any(name in axes or shown_name(name) in axes for name in columns)
        apart = asked or (len(columns) == 1 and "case" not in axes and self.frame[columns[0]].dtype.kind in "iuf")
        return [each for name in setting_columns(summary) for each in (columns if apart and name == "case" else [name])]

    def shares_scale(self, axes: Sequence[str]) -> bool:
        """Return whether the panels can share the measure's scale, with these factors on the axes.

        Panels for different targets may be in different units, unless they show a proportion.
        """
        by_target = self._has_targets and "target" in self._panel_factors(axes)
        return not by_target or self.measure in PROPORTIONS

    def style_number(self, series: str) -> int:
        """Return the number from which a series takes its colour, marker and dashes.

        If the palette has enough colours for the whole study, a series keeps its own whichever others are shown.
        """
        has_own_colour = series in self._series_of_study and len(self._series_of_study) <= _MOST_COLOURS
        return (self._series_of_study if has_own_colour else self.series).index(series)

    def is_numeric(self, name: str) -> bool:
        """Return whether a factor's levels are finite numbers. Cases are categories, even if they are numbered."""
        if name == "case" and self._has_cases:
            return False
        return bool(self.frame[name].dtype.kind in "iuf" and np.isfinite(self.frame[name]).all())

    def levels(self, name: str) -> list[Any]:
        """Return a factor's levels: in rising order if it is numeric, and otherwise in order of appearance."""
        values = self.frame[name].unique().tolist()
        return sorted(values) if self.is_numeric(name) else values

    def choose_axis(self, asked: str | None, but: str | None = None) -> str | None:
        """Return the factor for an axis: the one that was asked for, or else the best, or None if there is no factor.

        The best is usually the numeric one with most levels, and on a tie the last parameter. `but` is a factor that is
        already on another axis.
        """
        free = [name for name in self.factors if name != but]

        def preference(name: str) -> tuple[bool, bool, int, bool, bool]:
            count = len(self.levels(name))
            numeric = self.is_numeric(name)
            is_for_panels = name == "target" and self._has_targets and count <= _MOST_TARGET_PANELS
            return not is_for_panels, numeric and count > 2, count, numeric, name not in self._options

        if asked is None:
            return max(reversed(free), key=preference, default=None)
        for name in (asked, f"param_{asked}", f"option_{asked}"):
            if name in free:
                return name
        raise InputError(
            f"{asked!r} does not vary here, so it cannot be an axis. {suggest(asked, map(shown_name, free))}"
        )

    def split_into_panels(
        self, axes: Sequence[str], most: int, title_width: int = 40
    ) -> tuple[list[tuple[str, pd.DataFrame]], int | None]:
        """Return each panel's title and rows, with these factors on the axes, and the number of columns of panels.

        There are at most `most` panels. The number of columns is None unless they form a full grid of several factors.
        """
        rest = self._panel_factors(axes)
        if not rest:
            return [("", self.frame)], None
        groups = list(self.frame.groupby(rest, sort=False))
        shown = show_at_most(groups, most, "panels", self.footnotes)
        last_count = len(self.levels(rest[-1]))
        combinations = math.prod(len(self.levels(name)) for name in rest)
        is_grid = len(rest) > 1 and len(shown) == combinations and last_count <= 5
        titles = setting_titles([dict(zip(rest, key, strict=True)) for key, _ in shown], self.footnotes, title_width)
        columns = 4 if last_count == 2 and len(shown) > 6 else last_count
        return list(zip(titles, [part for _, part in shown], strict=True)), columns if is_grid else None

    def suits_lines(self) -> bool:
        """Return whether lines along the default axis would join anything in most panels.

        In a design that changes one thing at a time, most would not.
        """
        x = self.choose_axis(None)
        if x is None:
            return False
        others = self._panel_factors([x])
        return not others or self.frame.groupby(others)[x].nunique().median() > 1

    def _panel_factors(self, axes: Sequence[str]) -> list[str]:
        """Return the factors that define the panels: those neither on the axes nor determined by those that are."""
        rest = [name for name in self.factors if name not in axes]
        return [name for name in rest if not axes or self.frame.groupby(list(axes))[name].nunique().max() > 1]

    def values_and_margins(self, part: pd.DataFrame, other: str | None = None) -> tuple[Any, Any]:
        """Return the measure, or an `other`, in some rows, and the half-widths of its 95% Monte Carlo intervals."""
        name = other or self.measure
        return part[name].to_numpy(float), Z * part[companion(part, name, "mcse")].to_numpy(float)

    def band(self, value: Any, margin: Any) -> tuple[Any, Any]:
        """Return the lower and upper ends of Monte Carlo intervals, which for a proportion stay between 0 and 1."""
        limits = (0, 1) if self.measure in PROPORTIONS else (None, np.inf)
        return np.clip(value - margin, *limits), np.clip(value + margin, *limits)

    def footnote(self, key: str = "") -> str:
        """Return the whole footnote, ending with `key`, which explains the figure's marks."""
        return " ".join(filter(None, [*self.footnotes, key]))
