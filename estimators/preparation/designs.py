"""Make the designs of an analysis of real data: one, or one for each imputation or plausible value."""

import contextlib
import dataclasses
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pandas as pd

from estimators.frames.columns import ColumnReader
from estimators.frames.design import Design, build_design
from estimators.frames.formula import right_side
from estimators.frames.role_columns import RoleColumns
from estimators.frames.sampling import WholeSurvey
from estimators.preparation.definitions import add_definitions, reader_of
from estimators.preparation.imputations import part_copies
from estimators.preparation.needed import columns_needed
from estimators.preparation.stacking import lone_value_warnings, stacking_warnings
from estimators.preparation.subpopulation import choose_rows
from estimators.request import Request
from estimators.spec import Roles
from estimators.support.errors import InputError, OptionError

_NUMBER = re.compile(r"(?<![^\s(])-?\d[\d,.]*")


class IncompleteCopy(NamedTuple):
    """The data before imputation, less any rows that are known to be outside the subpopulation."""

    rows: int
    missing: dict[str, int]  # the number of missing values in each column


class PreparedData(NamedTuple):
    """The data sets of an analysis. There are several only with imputations or plausible values."""

    designs: list[Design]
    names: Sequence[str] = ()  # of each of several, for a message such as "in imputation 3"
    incomplete: IncompleteCopy | None = None


class _ChosenRows(NamedTuple):
    """The rows of one data set that are to be read, after the definitions and the choice of a subpopulation."""

    frame: pd.DataFrame
    roles: Roles
    whole: WholeSurvey
    left_out: dict[str, int]
    warnings: list[str]


def prepare(frame: pd.DataFrame, request: Request) -> PreparedData:
    """Return the designs that a request asks for, or raise an `InputError` that says why there are none."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"the data are a {type(frame).__name__}. Pass a pandas DataFrame.")
    if not len(frame):
        raise InputError("the data have no rows. Check the file, or the filter that made them.")
    analysis = request.analysis
    values = analysis.plausible_values
    if not analysis.imputation:
        chosen = _choose(frame, request)
        designs = [_design(chosen, request, outcome) for outcome in values or [None]]
        designs[0].warnings[:0] = stacking_warnings(chosen.frame, designs[0].sample.rows)
        designs[0].warnings.extend([] if values else lone_value_warnings(request.roles.outcome))
        return PreparedData(designs, [f"the plausible value {name}" for name in values])

    reader = reader_of(frame, request.roles)
    needed = columns_needed(request)
    copies = part_copies(reader, analysis.imputation, [*needed.by_options, *needed.by_expressions])
    if values and len(values) != len(copies.completed):
        raise OptionError(
            "plausible_values",
            f"each plausible value is paired with one imputation, but there are {len(values)} and "
            f"{len(copies.completed)}. Give as many of each.",
        )
    designs = []
    for number, (name, positions) in enumerate(copies.completed.items()):
        try:
            chosen = _choose(frame.iloc[positions], request)
            design = _design(chosen, request, values[number] if values else None)
        except InputError as error:
            if not number:  # the fault is then likely to be in all of them
                raise
            raise InputError(f"in imputation {name}, {error}") from None
        needless = chosen.whole.reader.of_absent_codes - reader.of_absent_codes  # of codes that another copy has
        design.warnings[:] = [text for text in design.warnings if text not in needless]
        designs.append(design)
    designs[0].warnings.extend(copies.warnings)
    before = None
    if copies.incomplete is not None:
        with contextlib.suppress(InputError):  # as when a column had no values at all
            chosen = _choose(frame.iloc[copies.incomplete], request, if_unknown=True)
            columns = RoleColumns(chosen.frame, chosen.roles, request.method.family, None, chosen.whole.reader)
            before = IncompleteCopy(len(chosen.frame), columns.count_missing())
    return PreparedData(designs, [f"imputation {name}" for name in copies.completed], before)


def _choose(frame: pd.DataFrame, request: Request, *, if_unknown: bool = False) -> _ChosenRows:
    """Add the defined columns to one data set, and choose its subpopulation, as `choose_rows` does."""
    defined = add_definitions(frame, request.analysis.define, request.roles)
    reader = ColumnReader(defined.frame, defined.roles.missing, defined.roles.keep)
    chosen = choose_rows(reader, defined.roles, request.analysis, if_unknown=if_unknown)
    return _ChosenRows(
        frame=defined.frame.iloc[chosen.positions] if chosen.left_out else defined.frame,
        roles=chosen.roles,
        whole=WholeSurvey(reader, chosen.positions),
        left_out=chosen.left_out,
        warnings=merge_warnings([defined.warnings, reader.warnings]),
    )


def _design(chosen: _ChosenRows, request: Request, outcome: str | None) -> Design:
    """Read the chosen rows into a design. An `outcome` is a plausible value, which takes the place of the first."""
    roles = chosen.roles
    if outcome:
        roles = dataclasses.replace(roles, outcome=outcome, formula=roles.formula and right_side(roles.formula))
    # Without strata, a unit that is lost to missing values changes the variance too little to be worth drawing.
    whole = chosen.whole if chosen.left_out or roles.strata else None
    design = build_design(chosen.frame, roles, request.method.family, by=request.analysis.by, whole=whole)
    design.warnings[:] = merge_warnings([chosen.warnings, design.warnings])
    return dataclasses.replace(design, left_out=chosen.left_out)


def merge_warnings(lists: Iterable[Iterable[str]]) -> list[str]:
    """Join lists of warnings, leaving out any that differs from one of an earlier list in its numbers alone."""
    merged: list[str] = []
    for warnings in lists:
        said = {_NUMBER.sub("", text) for text in merged}
        merged += [text for text in dict.fromkeys(warnings) if _NUMBER.sub("", text) not in said]
    return merged
