"""Make a model's columns from the covariates: indicators, interactions, splines, cluster means and the cluster's size.

A formula, or else the option `adjust`, gives the first columns. The options `interactions`, `splines`, `cluster_means`
and `size_interaction` add to either. A *modifier* is a column whose product with the treatment is in the model.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from estimators.frames.cached_reader import ReadingCache
from estimators.frames.columns import Categories, Variable
from estimators.frames.formula import read_formula
from estimators.frames.splines import natural_curves
from estimators.frames.width import check_width, count_columns
from estimators.spec import Roles
from estimators.support.arrays import Floats, Ints
from estimators.support.errors import OptionError

SPLINE_DF = 4  # the columns of a natural spline, of which the first is the covariate itself
SIZE = "cluster's rows"  # the name of the column for the size of a row's cluster


class ModelColumns(NamedTuple):
    """The columns of a model by name, with a value for each row. The treatment is not among them."""

    covariates: dict[str, Any]
    modifiers: dict[str, Any]


def indicators(variables: Mapping[str, Variable]) -> dict[str, Any]:
    """Return the model's columns by name: numbers as they are, and an indicator for each category but the first."""
    columns: dict[str, Any] = {}
    for name, variable in variables.items():
        if isinstance(variable, Categories):
            columns |= {f"{name}[{level}]": variable.codes == i for i, level in enumerate(variable.levels) if i}
        else:
            columns[name] = variable
    return columns


def curved_terms(values: Floats) -> list[Floats]:
    """Return the columns that, with the values themselves, span a natural cubic spline.

    The knots are the extremes and the quartiles, as in R's `ns(x, df = 4)`. If ties make any of those equal, they are
    taken from the distinct values instead. Fewer than five distinct values give fewer columns, and two give none.
    """
    shares = np.linspace(0, 1, SPLINE_DF + 1)
    knots = np.quantile(values, shares)
    if not np.all(np.diff(knots) > 0):
        distinct = np.unique(values)
        knots = distinct if len(distinct) <= len(shares) else np.quantile(distinct, shares)
    return natural_curves(values, knots)


def _cluster_means(values: Floats, cluster: Ints, weights: Floats) -> Floats:
    """Return the mean of each row's cluster, with the rows' weights if there are any."""
    given = weights if weights.size else np.ones(len(cluster))
    return np.asarray((np.bincount(cluster, given * values) / np.bincount(cluster, given))[cluster])


def model_columns(
    variables: Mapping[str, Variable], roles: Roles, cluster: Ints, weights: Floats, cache: ReadingCache | None
) -> ModelColumns:
    """Return the columns that the roles ask for. Raise an `InputError` if they are too many.

    `variables` has every covariate, with those of a formula first and in its order. `cluster` and `weights` have each
    row's cluster and its weight, in the same order of rows. `weights` is empty if there are none.
    """
    modifying = {name: variables[name] for name in roles.interactions}
    averaged = {name: variables[name] for name in roles.cluster_means}
    plain = {name: variables[name] for name in roles.in_added_terms} if roles.formula else variables
    check_width(sum(map(count_columns, [*plain.values(), *modifying.values(), *averaged.values()])))
    covariates: dict[str, Any] = {}
    modifiers: dict[str, Any] = {}
    if roles.formula:
        formula = read_formula(roles.formula, roles.outcome, roles.treatment)
        covariates, modifiers = formula.expand(list(variables.values())[: len(formula.uses)], len(cluster), cache)
    covariates = covariates | indicators(plain)
    modifiers = modifiers | indicators(modifying)

    for name in dict.fromkeys(roles.splines):
        values = variables[name]
        if isinstance(values, Categories):
            raise OptionError("splines", f"{name!r} is read as categories, so it has no curve. Take it out of splines.")
        curve = {f"{name} (spline {i})": term for i, term in enumerate(curved_terms(values), 2)}
        covariates |= curve
        if name in modifying:  # a straight line in the effect, beside a curve in the outcome, can add to the bias
            modifiers |= curve
    for name, values in indicators(averaged).items():
        covariates[f"cluster's mean of {name}"] = _cluster_means(values, cluster, weights)
    if roles.size_interaction:
        covariates[SIZE] = modifiers[SIZE] = np.bincount(cluster)[cluster]
    check_width(len(covariates) + len(modifiers))
    return ModelColumns(covariates, modifiers)
