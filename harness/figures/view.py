"""Arrange the performance measures of a summary for drawing.

A *factor* is something that varies among the settings shown: a parameter, the case, the target, or a swept option of
the estimators. Its values are its *levels*. One or two factors go along a figure's axes, and each combination of the
others gets a *panel*. A *series* is one line or set of points, which is an estimator's unless the colours stand for a
factor. The estimator is then a factor itself. The *footnote* is the small print under the title,
which says what is held fixed and what was left out.
"""

import copy
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from estimators.support.errors import InputError, suggest
from harness.figures.style import SOME_SHOWN, colour_in_order, escape_text, series_style
from harness.summary.catalogue import NAMED, OF_DECISIONS, PROPORTIONS, companion
from harness.summary.frames import case_columns, setting_columns, to_frame
from harness.tables.captions import denominator_text, fixed_parameters_text, labels_of, null_text, scope_phrases
from harness.tables.labels import Labels, shown_name
from harness.tables.latex_text import symbol

T = TypeVar("T")

SERIES = "__series"  # the column that has the name of each row's series, as it is shown
Z = 1.96  # for 95% Monte Carlo intervals
_MOST_TARGET_PANELS = 6  # up to so many targets are better given a panel each than put along an axis
_MOST_COLOURS = 7  # the number in the palette
_MOST_SERIES = 20  # of a factor that is the colour


def show_at_most(items: Sequence[T], most: int, noun: str, footnotes: list[str]) -> list[T]:
    """Return all the items, or `most` of them evenly spaced. If some are left out, add a footnote that says so."""
    if len(items) <= most:
        return list(items)
    footnotes.append(f"{SOME_SHOWN}{most} of {len(items):,} {noun}.")
    return [items[i] for i in np.linspace(0, len(items) - 1, most).round().astype(int)]


def axis_name(name: str, labels: Labels) -> str:
    """Return a factor's name as a figure shows it."""
    return labels.name(name) if labels.has(name) else symbol(shown_name(name))


def setting_titles(settings: list[dict[str, Any]], labels: Labels, footnotes: list[str], width: int = 40) -> list[str]:
    """Return a panel's title for each setting, wrapped to `width` characters.

    With more than three parameters, each title gives only those that are not at their commonest value, and a footnote
    is added that gives those values.
    """

    def level(name: str, value: Any) -> str:
        text = labels.value(name, value)
        return text if not text or labels.stands_alone(name, value) else f"{axis_name(name, labels)} = {text}"

    texts = [[level(name, value) for name, value in values.items()] for values in settings]
    if len(texts[0]) > 3:
        usual = [Counter(column).most_common(1)[0][0] for column in zip(*texts, strict=True)]
        footnotes.append(f"Unless stated: {', '.join(usual)}.")
        texts = [[text for text in row if text not in usual] or ["as stated above"] for row in texts]
    # A blank that is not a space keeps lines from breaking inside a parameter.
    unbroken = (
        ", ".join(text.replace(" ", "\u2800") if len(text) < width else text for text in row if text) for row in texts
    )
    return [escape_text(title, width).replace("\u2800", " ") for title in unbroken]


def context_footnote(summary: xr.Dataset, constant: dict[str, Any]) -> str:
    """Return the footnote on what holds for the whole figure, which may be empty.

    It gives the fixed parameters and those in `constant`. Where they apply, it also gives any pooling, condition and
    null value, and says that the truth is the analysed one or that the study is unfinished.
    """
    labels = labels_of(summary)
    measures = summary.attrs["measures"]
    parts = [fixed_parameters_text(summary), *(labels.equation(name, value) for name, value in constant.items())]
    parts += scope_phrases(summary)
    parts.append("analysed truth" if summary.attrs["truth"] == "analysed" and "two" in summary.attrs["truths"] else "")
    parts.append(null_text(summary) if set(measures) & set(OF_DECISIONS) else "")
    if "relative_precision" in measures:
        parts.append(f"precision relative to {labels.estimator(summary.attrs['reference'])}")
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
    """Some measures of a summary, with what a figure needs to lay them out. `measure` is the first of them.

    `frame` has a row for each setting and estimator at which any of them is finite. `series` and `factors` name what
    varies in it. `footnotes` grows while the figure is drawn.

    `axes` are the factors that the user asked to have on the axes, and `colour` that for the series. With
    `options_as_factors`, the estimators' swept options count as factors, and an estimator without an option is repeated
    along it. Otherwise each variant of an estimator is a series.
    """

    def __init__(
        self,
        summary: xr.Dataset,
        measures: Sequence[str],
        axes: Sequence[str | None] = (),
        colour: str | None = None,
        *,
        options_as_factors: bool = True,
    ) -> None:
        self.measures = list(measures)
        self.measure = measures[0]
        self.attributes = summary.attrs
        self.labels = labels = labels_of(summary)
        design = labels.design
        axes = [*axes, colour]
        frame = to_frame(summary)
        options = [name for name in design.option_names.values() if options_as_factors and name in frame]
        by_method = bool(options)
        # An option that has one value at each setting, as when it is paired with a parameter, is no factor of its own.
        keys = [*setting_columns(summary), "method"]
        options = [name for name in options if name in axes or frame.groupby(keys)[name].nunique().max() > 1]
        #: For each option, the estimators that lack it.
        self._lacking = {name: set(frame["method"][frame[name].isna() | (frame[name] == "")]) for name in options}
        for name in options:
            frame = _repeat_along_option(frame, name)
        frame["estimator"] = frame["method" if by_method else "estimator"]
        order = list(dict.fromkeys(summary["method" if by_method else "estimator"].values.tolist()))
        for name in measures:
            if not np.isfinite(frame[name]).any():
                raise InputError(
                    f"{name} has no value in this selection: it may need standard errors or a truth. "
                    "Choose another measure."
                )
        self.frame: pd.DataFrame = frame.loc[np.isfinite(frame[self.measures].to_numpy(float)).any(axis=1)].reset_index(
            drop=True
        )
        settings = self._setting_factors(summary, axes)
        self._has_cases = bool(design.cases)
        self._has_targets = bool(design.targets)
        self._options = options
        self.factors = [name for name in (*settings, *options) if self.frame[name].nunique() > 1]
        constant = {name: self.frame[name].iloc[0] for name in settings if name not in self.factors}
        estimators = sorted(set(self.frame["estimator"]), key=order.index)
        self.colour = "estimator"
        self._styles: dict[Any, tuple[int, dict[str, Any]]]
        if colour in (None, "estimator", "method") and colour not in self.factors:
            of_study = [entry.stem if by_method else entry.label for entry in design.estimators]
            of_study = list(dict.fromkeys(of_study)) if len(of_study) > _MOST_COLOURS else of_study
            # If the palette has enough colours for the whole study, a series keeps its own whichever are shown.
            has_own_colours = set(estimators) <= set(of_study) and len(of_study) <= _MOST_COLOURS
            self._styles = {
                name: ((of_study if has_own_colours else estimators).index(name), {}) for name in estimators
            }
        else:
            self.colour = self._find(colour, "the colour")
            self._styles = self._styles_of_levels()
            self.factors = [name for name in self.factors if name != self.colour] + ["estimator"] * (
                len(estimators) > 1
            )
            constant |= {"estimator": estimators[0]} if len(estimators) == 1 else {}
        shown = {level: labels.value(self.colour, level) for level in self._styles}
        self.frame[SERIES] = self.frame[self.colour].map(shown)
        self._styles = {shown[level]: style for level, style in self._styles.items()}
        self.series: list[str] = list(self._styles)
        finished = self.frame["n"] + self.frame["n_failed"]
        self.footnotes = [context_footnote(summary, constant)]
        self.footnotes += [denominator_text(self.frame, name, finished, labels) for name in measures]
        for name in sorted(self._lacking.get(self.colour, ())):
            self.footnotes.append(f"{labels.estimator(name)} has no {labels.name(self.colour)}, and is drawn for each.")
        self.heading = f"{summary.attrs['name']}: {', '.join(map(labels.measure, measures))}"

    def _styles_of_levels(self) -> dict[Any, tuple[int, dict[str, Any]]]:
        """Return, for each level of the colour's factor, the number of its style and any change to that."""
        levels = self.levels(self.colour)
        if len(levels) > _MOST_SERIES:
            raise InputError(
                f"{shown_name(self.colour)} has {len(levels):,} values, and colours can tell {_MOST_SERIES} apart. "
                "Choose some with the option where."
            )
        is_ordered = self.is_numeric(self.colour)
        return {
            level: (place, {"color": colour_in_order(place, len(levels))} if is_ordered else {})
            for place, level in enumerate(levels)
        }

    def of_each_measure(self) -> list["MeasureView"]:
        """Return a view for each of the measures. They share their frame, series and footnotes with this one."""
        views = [copy.copy(self) for _ in self.measures]
        for view, name in zip(views, self.measures, strict=True):
            view.measure = name
        return views

    @property
    def title(self) -> str:
        """The measure's title."""
        return self.labels.measure(self.measure)

    @property
    def ideal(self) -> float | None:
        """The measure's value to aim for, if it has one."""
        ideal = NAMED[self.measure].ideal if self.measure in NAMED else None
        return float(self.attributes[ideal]) if isinstance(ideal, str) else ideal

    @property
    def legend_title(self) -> str:
        """What the series stand for, unless they are the estimators."""
        return "" if self.colour == "estimator" else axis_name(self.colour, self.labels)

    def rows_of(self, part: pd.DataFrame, series: str) -> pd.DataFrame:
        """Return those of a series' rows in a part of the frame at which the measure is finite."""
        return part.loc[(part[SERIES] == series) & (part[self.measure].abs() < np.inf)]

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

    def style(self, series: str, **changes: Any) -> dict[str, Any]:
        """Return a series' colour, marker and dashes as Matplotlib keywords, with any changes."""
        number, own = self._styles[series]
        return series_style(number, **own | changes)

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
            return max((name for name in reversed(free) if name != "estimator"), key=preference, default=None)
        return self._find(asked, "an axis", but)

    def _find(self, asked: Any, purpose: str, but: str | None = None) -> str:
        """Return the factor that the user named for a purpose, or raise an `InputError`."""
        free = [name for name in self.factors if name != but]
        for name in (asked, f"param_{asked}", f"option_{asked}"):
            if name in free:
                return str(name)
        fault = "is the colour" if asked == shown_name(self.colour) else "does not vary here"
        raise InputError(f"{asked!r} {fault}, so it cannot be {purpose}. {suggest(asked, map(shown_name, free))}")

    def split_into_panels(
        self, axes: Sequence[str], most: int, title_width: int = 40
    ) -> tuple[list[tuple[str, pd.DataFrame]], int | None]:
        """Return each panel's title and rows, with these factors on the axes, and the number of columns of panels.

        There are at most `most` panels. The number of columns is None unless they form a full grid of several factors.
        """
        rest = self._panel_factors(axes)
        if not rest:
            return [("", self.frame)], None
        places = {name: {level: i for i, level in enumerate(self.frame[name].unique())} for name in rest}
        in_order = sorted(
            self.frame.groupby(rest, sort=False), key=lambda group: list(map(dict.get, places.values(), group[0]))
        )
        distinct = {self._without_lacking(rest, key): part for key, part in in_order}
        groups = list(distinct.items())
        shown = show_at_most(groups, most, "panels", self.footnotes)
        last_count = len(self.levels(rest[-1]))
        combinations = math.prod(len(self.levels(name)) for name in rest)
        is_grid = len(rest) > 1 and len(shown) == combinations and last_count <= 5
        settings = [dict(zip(rest, key, strict=True)) for key, _ in shown]
        titles = setting_titles(settings, self.labels, self.footnotes, title_width)
        columns = 4 if last_count == 2 and len(shown) > 6 else last_count
        return list(zip(titles, [part for _, part in shown], strict=True)), columns if is_grid else None

    def _without_lacking(self, factors: list[str], levels: tuple[Any, ...]) -> tuple[Any, ...]:
        """Return a panel's levels. If it is of one estimator, an option which that lacks has the level ""."""
        estimator = dict(zip(factors, levels, strict=True)).get("estimator")
        pairs = zip(factors, levels, strict=True)
        return tuple("" if estimator in self._lacking.get(name, ()) else level for name, level in pairs)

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
        fixing = [*axes, *([] if self.colour == "estimator" else [self.colour])]
        varied = [name for name in rest if not fixing or self.frame.groupby(fixing)[name].nunique().max() > 1]
        return [name for name in rest if name in varied or name == "estimator"]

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
