"""Lay out a summary as a paper's table, with anything down its rows and anything across its columns.

A *dimension* is a parameter, the case, the target, the estimator or the measure. The estimator can give way to its
`method` and its swept options, and the case to its parameters. A *quantity* is one level of the dimension of measures:
a measure with its Monte Carlo SE, or a count such as that of the failures.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from estimators.support.errors import OptionError, counted, suggest
from harness.summary.catalogue import COUNTS
from harness.summary.frames import case_columns, parameter_columns, setting_columns, to_frame
from harness.tables.captions import caption_of, denominator_text, in_a_sentence, labels_of
from harness.tables.cells import ABSENT, Column, Table, plain_column
from harness.tables.labels import format_label, shown_name
from harness.tables.summaries import (
    key_column,
    key_columns,
    measure_column,
    measures_with_values,
    needed_column,
    other_count_columns,
)

MEASURE = "__measure"  # the dimension of the measures; no parameter can have this name in a store
MOST_COLUMNS = 1_000
_MOST_NAMED = 4  # measures, in a caption or a label


class _Dimension(NamedTuple):
    """One dimension of a table: its levels in order, and the level of each line of the summary's frame."""

    levels: Column  # its title, and each level as a key of a row
    headings: list[str]  # each level as a heading of columns
    codes: list[int]


class Layout:
    """The cells of a summary, from which `table` and `for_a_paper` make tables. `digits` fixes the decimal places."""

    def __init__(self, summary: xr.Dataset, digits: int | None = None) -> None:
        self.summary = summary
        self.frame = frame = to_frame(summary)
        self.labels = labels = labels_of(summary)
        self.measures = measures_with_values(summary, frame)
        self.options = [name for name in labels.design.option_names.values() if name in frame]
        # Every replicate is in one of these counts, but for those in which only some targets failed.
        self.totals = frame[[name for name in COUNTS if name in frame and name != "n_partly_failed"]].sum(axis=1)
        self.quantities: list[Column] = []
        for name in self.measures:
            self.quantities.append(measure_column(frame, name, labels, digits))
            title = f"Replicates needed for {labels.measure(name)}"
            self.quantities += needed_column(frame, name, summary.attrs["measures"], title)
        counts = [plain_column("replicates", self.totals)] * (self.totals.nunique() > 1)
        if summary.attrs.get("complete_cases"):  # the counts then leave out the replicates that only others failed on
            self.totals = self.totals[:0]
            counts = [plain_column("complete cases", frame["n"])]
        counts += other_count_columns(frame)
        self.quantities += [count._replace(title=count.title.capitalize()) for count in counts]

    def for_a_paper(self) -> Iterator[Table]:
        """Yield the layouts that set the estimators side by side: under each measure, and with the measures as rows."""
        has_one_estimator = self.frame["estimator"].nunique() < 2
        yield self._arranged(
            [], [MEASURE] if has_one_estimator else [MEASURE, "estimator"], rest_across=False, named=[]
        )
        yield self._arranged([MEASURE], ["estimator"], rest_across=False, named=["estimator"])

    def table(self, rows: Sequence[str] | None, columns: Sequence[str] | None) -> Table:
        """Return the table with these dimensions. The rest go down it, unless only the rows are named."""
        down = [self._find("rows", name) for name in rows or ()]
        across = [self._find("columns", name) for name in columns or ()]
        named = [*down, *across]
        for name in named:
            if named.count(name) > 1:
                raise OptionError("columns", f"{self._typed(name)} is placed twice. Name it once, in rows or columns.")
        return self._arranged(down, across, rest_across=not across, named=named)

    def _typed(self, name: str) -> str:
        """Return a dimension's name as a user types it."""
        return "measure" if name == MEASURE else "param_measure" if name == "measure" else shown_name(name)

    def _find(self, option: str, typed: str) -> str:
        """Return the dimension that the user means by a name, or raise an `OptionError`."""
        design = self.labels.design
        known = [*parameter_columns(self.summary, setting_columns(self.summary)), *self.options, "estimator", MEASURE]
        known += ["method"] * bool(self.options)
        stored = (design.option_names | design.parameter_names).get(typed, typed)
        synonyms = {"measures": MEASURE, "estimators": "estimator", "method": "estimator", "targets": "target"}
        meant = [MEASURE] if typed == "measure" else [typed, stored, f"param_{stored}", shown_name(typed)]
        for name in (*meant, synonyms.get(typed, "")):
            if name in known:
                return name
        raise OptionError(option, f"the table has no {typed!r} to place. {suggest(typed, map(self._typed, known))}")

    def _dimensions(self, named: list[str]) -> list[str]:
        """Return the dimensions that together tell all the cells apart, given those that the user has named."""
        of_cases = [name for name in case_columns(self.summary) if self.frame[name].nunique() > 1]
        settings = key_columns(self.summary)
        if not of_cases and "case" in settings:  # one case was chosen, and the caption gives its parameters
            return [*settings, *case_columns(self.summary), *self._of_estimators(named), MEASURE]
        if "case" in settings and self.labels.design.cases and "case" not in named:
            is_numbered = self.frame["case"].dtype.kind in "iu" and set(of_cases) <= set(settings)
            if is_numbered or not set(of_cases).isdisjoint(named):
                settings = [
                    each for name in setting_columns(self.summary) for each in (of_cases if name == "case" else [name])
                ]
        elif "case" in named:
            settings = setting_columns(self.summary)
        return [*settings, *self._of_estimators(named), MEASURE]

    def _of_estimators(self, named: list[str]) -> list[str]:
        """Return the dimensions that tell the estimators apart."""
        is_split = "estimator" not in named and not {"method", *self.options}.isdisjoint(named)
        return ["method", *self.options] if is_split else ["estimator"]

    def _dimension(self, name: str) -> _Dimension:
        """Return a dimension's levels, in the summary's order. Numbers rise, if the design does not cross them."""
        if name == MEASURE:
            titles = [quantity.title for quantity in self.quantities]
            return _Dimension(Column(self.labels.given.get("measure", "measure"), titles, numeric=False), titles, [])
        values = self.frame[name]
        is_of_estimators = self.summary[name].dims == ("estimator",)
        levels = pd.Series(self.summary[name].values.tolist() if is_of_estimators else values).drop_duplicates()
        if levels.dtype.kind in "iuf" and (name in self.options or values.value_counts().nunique() > 1):
            levels = levels.sort_values(na_position="first")
        keys = key_column(pd.DataFrame({name: levels}), name, self.labels)
        headings = [self._heading(name, value, text) for value, text in zip(levels, keys.cells, strict=True)]
        return _Dimension(keys, headings, pd.Index(levels).get_indexer(pd.Index(values)).tolist())

    def _heading(self, name: str, value: Any, text: str) -> str:
        """Return a level as a heading. A parameter's value comes with its name, unless it has a label of its own."""
        is_name = name in ("target", "case") and isinstance(value, str)
        return (
            text if is_name or not text or self.labels.stands_alone(name, value) else self.labels.equation(name, value)
        )

    def _arranged(self, down: list[str], across: list[str], *, rest_across: bool, named: list[str]) -> Table:
        """Return a table with these dimensions, and then the rest. One with a single level goes to the caption."""
        rest = [name for name in self._dimensions(named) if name not in (*down, *across)]
        down, across = (down, [*across, *rest]) if rest_across else ([*down, *rest], across)
        dimensions = {name: self._dimension(name) for name in (*down, *across)}
        constant = [
            name
            for name, each in dimensions.items()
            if name not in named and len(each.headings if name == MEASURE else set(each.codes)) == 1
        ]
        if set(across) <= set(constant) and MEASURE in constant:  # the only column needs a title
            down, across = [name for name in down if name != MEASURE], [MEASURE]
            constant.remove(MEASURE)
        down, across = ([name for name in each if name not in constant] for each in (down, across))
        cells = self._cells(down, across, dimensions)
        row_keys, column_keys = (sorted({key[side] for key in cells}) for side in (0, 1))
        if named and len(column_keys) > MOST_COLUMNS:
            raise OptionError(
                "columns", f"that makes {len(column_keys):,} columns, and the limit is {MOST_COLUMNS:,}. Use more rows."
            )
        columns = []
        for place, name in enumerate(down):
            levels = dimensions[name].levels
            columns.append(levels._replace(cells=[levels.cells[key[place]] for key in row_keys]))
        for key in column_keys:
            *above, title = [dimensions[name].headings[code] for name, code in zip(across, key, strict=True)] or [""]
            if across and dimensions[across[-1]].headings != dimensions[across[-1]].levels.cells:
                innermost = dimensions[across[-1]].levels  # its name is given once, over its values
                title = innermost.cells[key[-1]]
                above.append(innermost.title if title else "")
            columns.append(Column(title, [cells.get((row, key), ABSENT) for row in row_keys], above=tuple(above)))
        fixed = [dimensions[name].headings[dimensions[name].codes[0]] for name in constant if name != MEASURE]
        chosen = [f"{name} {format_label(self.frame[name].iloc[0])}" for name in constant if name != MEASURE][:3]
        placed = ["by", *map(self._typed, across)] if named and across != ["estimator"] else []
        name = " ".join([self.summary.attrs["name"], *self.measures[:_MOST_NAMED], *chosen, *placed])
        return Table(columns or [Column("", [])], keys=len(down), caption=self._caption(fixed), name=name)

    def _cells(
        self, down: list[str], across: list[str], dimensions: dict[str, _Dimension]
    ) -> dict[tuple[tuple[int, ...], tuple[int, ...]], str]:
        """Return each cell by the levels of its row and column. Absent ones are left out, unless all are."""

        def keys(names: list[str], quantity: int) -> list[tuple[int, ...]]:
            codes = [[quantity] * len(self.frame) if name == MEASURE else dimensions[name].codes for name in names]
            return list(zip(*codes, strict=True)) if names else [()] * len(self.frame)

        cells: dict[tuple[tuple[int, ...], tuple[int, ...]], str] = {}
        for number, quantity in enumerate(self.quantities):
            places = zip(keys(down, number), keys(across, number), strict=True)
            cells.update(zip(places, quantity.cells, strict=True))
        assert len(cells) == len(self.frame) * len(self.quantities), "two results would share a cell"
        has_values = self.frame[self.measures].notna().any(axis=None)
        return {place: text for place, text in cells.items() if text != ABSENT or not has_values}

    def _caption(self, fixed: list[str]) -> str:
        """Return the caption: what holds for the whole table, how it was judged, and the replicates and failures."""
        frame = self.frame
        what = in_a_sentence(self.measures, self.labels) if len(self.measures) <= _MOST_NAMED else "performance"
        where = f" for {', '.join(filter(None, fixed))}" if any(fixed) else ""
        opening = what[0].upper() + what[1:] if re.match(r"[a-z]{2}", what) else what
        sentences = [f"{opening}{where} in {caption_of(self.summary, is_for_a_paper=True)}."]
        if self.totals.nunique() == 1:
            sentences.append(f"Each setting has {counted(int(self.totals.iloc[0]), 'replicate')}.")
        failed = int(frame["n_failed"].sum())
        if failed:
            sentences.append(f"{counted(failed, 'failed estimate')} {'are' if failed > 1 else 'is'} left out.")
        elif "n_left_out" not in frame and not np.any(frame.get("n_partly_failed", 0)):
            sentences.append("None failed.")
        sentences += [denominator_text(frame, name, frame["n"], self.labels) for name in self.measures]
        return " ".join(filter(None, sentences))
