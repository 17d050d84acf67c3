"""Find the columns of a file that an analysis needs, so that no others need be read."""

from typing import NamedTuple

from estimators.expressions.evaluation import Expression
from estimators.frames.formula import read_formula
from estimators.preparation.definitions import parse_definition
from estimators.request import Request
from estimators.spec import IDENTIFIERS
from estimators.support.names import split_names


class NeededColumns(NamedTuple):
    """The names of the file's columns that an analysis uses. A name may be repeated."""

    by_options: list[str]  # an identifier's name may be several, with commas between them
    by_expressions: list[str]


def columns_needed(request: Request) -> NeededColumns:
    """Return the columns that the options and the expressions name, less those that the user defines.

    Raise an `OptionError` for an expression or a formula that cannot be parsed.
    """
    roles = request.roles
    analysis = request.analysis
    defined: set[str] = set()
    by_expressions = []
    for name, expression in map(parse_definition, analysis.define):
        by_expressions += [each for each in expression.names() if each not in defined]
        defined.add(name)
    for text in analysis.subset:
        by_expressions += [each for each in Expression(text, "subset").names() if each not in defined]

    named = []
    for role, name in roles.named_columns():
        parts = split_names(name) if role in IDENTIFIERS else []
        named += parts if defined.intersection(parts) else [name]
    if roles.formula:
        named += [use.name for use in read_formula(roles.formula, roles.outcome, roles.treatment).uses]
    named += [*analysis.plausible_values, *filter(None, [analysis.by])]
    by_options = [name for name in named if name not in defined] + list(filter(None, [analysis.imputation]))
    return NeededColumns(by_options, by_expressions)
