"""Describe how each column of an analysis was read, and warn of what looks like a slip in the data or the options.

A *reading* is a short description for the user to check, such as "number, 18 to 49" or "categories: rural, urban".
`design.build_design` calls these functions on the rows that it keeps, and skips them for the frames of a simulation.
"""

import re
from collections.abc import Mapping

import numpy as np

from estimators.frames.columns import Categories, Variable
from estimators.frames.role_columns import RoleColumns
from estimators.frames.text import name_key
from estimators.spec import IDENTIFIERS
from estimators.support.arrays import Floats, Ints
from estimators.support.errors import listing


def describe_covariates(
    variables: Mapping[str, Variable], treated: Floats, readings: dict[str, str], warnings: list[str]
) -> None:
    """Add each covariate's reading to `readings`, and add to `warnings` if it is constant.

    The reading names any category in which all rows have the same treatment. Whether that matters is left to the check
    of positivity.
    """
    for name, variable in variables.items():
        if isinstance(variable, Categories):
            readings[name] = f"categories: {listing(variable.levels, most=12)}"
            constant = len(variable.levels) == 1
            prevalence = np.bincount(variable.codes, treated) / np.bincount(variable.codes)
            lopsided = [level for level, p in zip(variable.levels, prevalence, strict=True) if p in (0, 1)]
            if lopsided:
                readings[name] += f"; all rows have the same treatment in {listing(lopsided)}"
        else:
            low = variable.min()
            high = variable.max()
            readings[name] = f"number, {low:.6g} to {high:.6g}"
            constant = low == high
        if constant:
            warnings.append(f"{name} is constant, so it adjusts for nothing.")


def describe_products(
    products: list[str],
    one_armed: dict[str, str],
    variables: Mapping[str, Variable],
    readings: dict[str, str],
    warnings: list[str],
) -> None:
    """Add to `readings` the `products` that became interactions, and warn of numbers that are constant in one arm.

    `one_armed` says of each such column what its value is, and in which arm.
    """
    for name in products:
        readings[name] = "the treatment times other covariates, so it was taken as their interaction"
    warnings += [
        f"{fact}, so it seems to be made from the treatment, as a product or a dose is. It was held fixed while the "
        "treatment was changed, which does not give the average effect. Take it out of the covariates. If it is a "
        "product, name its other factor in the option interactions."
        for name, fact in one_armed.items()
        if name in variables
    ]


def describe_outcome(columns: RoleColumns, outcome: Floats) -> None:
    """Put the reading of a numeric outcome first among the readings.

    Warn if it has just two values other than 0 and 1, which may be the codes of a binary outcome.
    """
    name = str(columns.names["outcome"])
    low = outcome.min()
    high = outcome.max()
    columns.readings = {name: f"outcome: number, {low:.6g} to {high:.6g}"} | columns.readings
    if low < high and (low, high) != (0, 1) and np.all((outcome == low) | (outcome == high)):
        columns.reader.warn(
            f"{name} has only the values {low:g} and {high:g}, which were used as numbers. "
            "If they are codes, set family to 'binomial'."
        )


def lone_row_warnings(clusters: list[str], sizes: Ints) -> list[str]:
    """Return a warning of clusters with one row whose names are words among numbers, such as 1O1, or an empty list.

    Other clusters of one row are ordinary. A name that is nearly another's is warned of as its column is read.
    """
    worded = [j for j, name in enumerate(clusters) if not re.fullmatch(r"[-\d. /]+", name)]
    if worded and 2 * len(worded) < len(clusters) and (sizes[worded] == 1).all():
        lone = listing(clusters[j] for j in worded)
        return [f"Unlike the others, these clusters are no numbers and have one row, so check their spelling: {lone}."]
    return []


def identifier_warnings(columns: RoleColumns, variables: Mapping[str, Variable]) -> list[str]:
    """Return a warning for each identifier of clusters, PSUs or strata that is also a numeric covariate.

    One with only two values is let through, as it is then the same as an indicator.
    """
    roles = {name_key(name): role for role in reversed(IDENTIFIERS) for name in columns.parts.get(role, ())}
    return [
        f"{name} is the {roles[name_key(name)]}, and its codes were also used as a number. Take it out of the "
        "covariates, or list it with the option categorical."
        for name, variable in variables.items()
        if name_key(name) in roles and not isinstance(variable, Categories) and len(np.unique(variable)) > 2
    ]
