"""Choose the rows that an analysis is about: those of the option `subset`, which have one of two treatments.

The other rows are *left out*, which is the user's choice. That differs from being *dropped* for a missing value.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from estimators.expressions.evaluation import Expression
from estimators.frames.binary import Levels
from estimators.frames.columns import ColumnReader
from estimators.preparation.column_operands import evaluate
from estimators.spec import Analysis, Roles
from estimators.support.arrays import Ints
from estimators.support.errors import OptionError, counted, listing


class Subpopulation(NamedTuple):
    """The rows that were chosen, and the number that were left out for each reason, in the order of the reasons."""

    positions: Ints
    left_out: dict[str, int]
    roles: Roles  # in which `treated` is named, if only the control was


def choose_rows(reader: ColumnReader, roles: Roles, analysis: Analysis, *, if_unknown: bool = False) -> Subpopulation:
    """Return the rows that the options `subset` and `control` leave. Any warnings are added to the reader's.

    As in R's `subset`, a row for which a condition is unknown is left out, unless `if_unknown` is set.
    """
    chosen = Subpopulation(np.arange(len(reader.frame)), {}, roles)
    for text in dict.fromkeys(analysis.subset):
        chosen = _in_subset(reader, chosen, Expression(text, "subset"), if_unknown=if_unknown)
    if analysis.control is not None:
        chosen = _with_either_treatment(reader, chosen, analysis.control)
    return chosen._replace(left_out={reason: count for reason, count in chosen.left_out.items() if count})


def _in_subset(
    reader: ColumnReader, chosen: Subpopulation, expression: Expression, *, if_unknown: bool
) -> Subpopulation:
    """Keep those of the chosen rows in which the condition is true."""
    holds = evaluate(expression, reader, as_condition=True).values[chosen.positions]
    holds = np.nan_to_num(holds, nan=1.0) if if_unknown else holds
    text = " ".join(expression.source.text.split())
    unknown = int(np.isnan(holds).sum())
    if not (holds == 1).any():
        raise expression.source.error(0, "that is true in no row. Check its values against the data's.")
    if unknown:
        reader.warn(
            f"A missing value leaves it unknown whether {text} in {counted(unknown, 'row')}, which were left out. To "
            "decide that yourself, use missing() in the condition."
        )
    left_out = {f"outside the subset {text}": int(np.sum(holds == 0)), f"not known to have {text}": unknown}
    return chosen._replace(positions=chosen.positions[holds == 1], left_out=chosen.left_out | left_out)


def _with_either_treatment(reader: ColumnReader, chosen: Subpopulation, control: object) -> Subpopulation:
    """Leave out the rows whose treatment is a third value. Those that have none stay, to be dropped and counted."""
    roles = chosen.roles
    name = reader.find(roles.treatment, "treatment")
    levels = Levels(ColumnReader(reader.frame.iloc[chosen.positions], roles.missing, roles.keep, reader), name)
    is_control = levels.spellings_of(levels.find(control, "control"))
    treated = roles.treated
    if treated is None:
        others = np.flatnonzero(~is_control)
        if not len(others) or not levels.spellings_of(others[0])[others].all():
            raise OptionError(
                "treated",
                f"{name!r} has the values {listing(levels.names)}. Say which of them to compare with {control!r}, "
                "with the option treated.",
            )
        treated = levels.codes[others[0]]
    is_treated = levels.spellings_of(levels.find(treated, "treated"))
    if (is_treated & is_control).any():
        raise OptionError("control", f"{control!r} is both treated and the control. Choose two different values.")
    is_third = ~(is_treated | is_control)
    thirds = listing(np.array(levels.names, object)[is_third], most=12)
    return Subpopulation(
        positions=chosen.positions[levels.by_row(is_third) != 1],
        left_out=chosen.left_out | {f"with another value of {name} ({thirds})": int(levels.counts[is_third].sum())},
        roles=dataclasses.replace(roles, treated=treated),
    )
