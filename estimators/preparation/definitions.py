"""Add to a data set the columns that the option `define` asks for.

Each definition can use those before it, and may replace a column of the file, as in R. It is evaluated in all the rows,
before any subpopulation is chosen.
"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimators.expressions.evaluation import Expression
from estimators.expressions.operands import Operand
from estimators.expressions.parsing import Source, split_definition
from estimators.frames.columns import ColumnReader
from estimators.frames.text import name_key
from estimators.preparation.column_operands import evaluate
from estimators.spec import Roles
from estimators.support.errors import OptionError

MOST_DEFINITIONS = 1000


class DefinedData(NamedTuple):
    """A data set with its defined columns."""

    frame: pd.DataFrame
    roles: Roles  # without the codes that were declared for any column that has since been replaced
    warnings: list[str]


@functools.lru_cache(MOST_DEFINITIONS)
def parse_definition(text: str) -> tuple[str, Expression]:
    """Return the name and the expression of a definition such as `old = age > 64`, or raise an `OptionError`."""
    name, start = split_definition(Source(text, "define"))
    return name, Expression(text, "define", start)


def reader_of(frame: pd.DataFrame, roles: Roles) -> ColumnReader:
    """Return a reader with the codes that the user declared, less those of columns that are still to be defined."""
    present = set(map(name_key, frame.columns))
    missing, keep = (
        {name: codes for name, codes in declared.items() if name_key(name) in present}
        for declared in (roles.missing, roles.keep)
    )
    return ColumnReader(frame, missing, keep)


def add_definitions(frame: pd.DataFrame, definitions: Sequence[str], roles: Roles) -> DefinedData:
    """Return the data with a column for each definition. The frame that is given is not changed."""
    if len(definitions) > MOST_DEFINITIONS:
        raise OptionError("define", f"the limit is {MOST_DEFINITIONS:,} definitions. Make some columns beforehand.")
    warnings = []
    for name, expression in map(parse_definition, definitions):
        reader = reader_of(frame, roles)
        operand = evaluate(expression, reader)
        warnings += reader.warnings
        if not operand.is_text and np.isinf(operand.values).any():
            row = frame.index[int(np.isinf(operand.values).argmax())]
            raise expression.source.error(
                expression.tree.place,
                f"that is infinite in row {row}, as after a division by 0. Use ifelse() to say what it is there.",
            )
        if name in frame.columns:  # the declared codes were those of the old column, and have now been applied
            roles = dataclasses.replace(roles, missing=_without(roles.missing, name), keep=_without(roles.keep, name))
        frame = _with_column(frame, name, operand)
    return DefinedData(frame, roles, warnings)


def _without(declared: Mapping[str, Any], column: str) -> dict[str, Any]:
    return {name: codes for name, codes in declared.items() if name_key(name) != name_key(column)}


def _with_column(frame: pd.DataFrame, name: str, operand: Operand) -> pd.DataFrame:
    """Return the frame with a new or replaced column. Text becomes categories in its order, and labels are kept."""
    changed = frame.copy(deep=False)
    if operand.is_text:
        levels = dict.fromkeys([*operand.levels, *pd.unique(operand.values[~operand.missing])])
        changed[name] = pd.Categorical(operand.values, pd.Index(list(levels), dtype=object))
    else:
        changed[name] = np.array(operand.values)
    changed.attrs = frame.attrs | {"value_labels": frame.attrs.get("value_labels", {}) | {name: dict(operand.labels)}}
    return changed
