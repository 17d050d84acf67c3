"""Standardise the risks of fitted logistic models of the outcome, for all the groups in one compiled call.

With m(a, x) the risk under treatment a, and t a row's weight in the target population, the standardised risk under a is
Σ t m(a, x) / Σ t. `fit.py` says what a group's parameters are.
"""

from typing import NamedTuple

import numpy as np

from estimators.data.rows import Rows
from estimators.models.logistic.fit import CONSTANT, ENDING, LogisticFits, gauss_hermite
from estimators.models.logistic.likelihood import linear_predictor
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.compiled import filling

_POINTS_FOR_MARGINAL = 61  # nodes of quadrature for a risk that is integrated over the random intercept


class Risks(NamedTuple):
    """The risks in some groups. Those of a group whose fit failed mean nothing."""

    standardised: Floats  # for each group, without treatment and then with it
    jacobians: Floats  # the derivatives of those two by the group's parameters
    of_rows: Floats  # each row's risk under its own treatment, in the order of the groups' members


def standardise(
    rows: Rows, members: Ints, bounds: Ints, fitted: LogisticFits, *, treated_only: bool, is_marginal: Bools
) -> Risks:
    """Return the risks of the groups that were `fitted`, standardised to all their rows or to the `treated_only`.

    A risk is at the cluster's mode û, whose movement with the parameters is allowed for. In a group that `is_marginal`,
    it is integrated over u instead.
    """
    count, width = fitted.parameters.shape
    total = int(np.sum(rows.starts[members + 1] - rows.starts[members]))
    risks = Risks(np.zeros((count, 2)), np.zeros((count, 2, width)), np.empty(total))
    source = (rows.columns, rows.modifiers, rows.starts, rows.average_weights)
    groups = (members, bounds, fitted.summary[:, ENDING] == CONSTANT, is_marginal)
    fits = (fitted.parameters, fitted.scaling, fitted.modes, fitted.mode_slopes)
    rule = gauss_hermite(_POINTS_FOR_MARGINAL if is_marginal.any() else 1)
    _standardise(source, groups, fits, rule, treated_only, np.zeros((1, width)), risks[:])
    return risks


@filling
def _standardise(
    source: tuple[Floats, Floats, Ints, Floats],
    groups: tuple[Ints, Ints, Bools, Bools],
    fits: tuple[Floats, Floats, Floats, Floats],
    rule: Floats,
    treated_only: bool,
    design: Floats,
    risks: tuple[Floats, ...],
) -> None:
    """Fill in the fields of `Risks`. The `design` has room for one row's standardised predictors."""
    columns, modifiers, starts, average_weights = source
    members, bounds, is_constant, is_marginal = groups
    parameters, scaling, modes, mode_slopes = fits
    standardised, jacobians, of_rows = risks
    k = len(columns)  # the place of σ
    interactions = k - 1 - len(modifiers)  # the first of them, among the predictors
    design[0, 0] = 1.0
    row = 0
    for g in range(len(bounds) - 1):
        own = parameters[g : g + 1]
        sigma = own[0, k]
        target = 0.0
        for place in range(bounds[g], bounds[g + 1]):
            for i in range(starts[members[place]], starts[members[place] + 1]):
                row += 1
                if is_constant[g]:  # in the limit every model then predicts just that value
                    standardised[g, 0] = standardised[g, 1] = of_rows[row - 1] = columns[k - 1, i]
                    target = 1.0
                    continue
                t = average_weights[i] if average_weights.size else 1.0
                t *= columns[0, i] if treated_only else 1.0
                target += t
                for c in range(1, interactions):
                    design[0, 1 + c] = (columns[c, i] - scaling[g, 0, c]) / scaling[g, 1, c]
                for a in range(2):
                    design[0, 1] = (a - scaling[g, 0, 0]) / scaling[g, 1, 0]
                    for c in range(interactions, k - 1):
                        design[0, 1 + c] = (a * modifiers[c - interactions, i] - scaling[g, 0, c]) / scaling[g, 1, c]
                    eta = linear_predictor(design, 0, own)
                    risk = by_eta = by_sigma = 0.0
                    for n in range(rule.shape[1] if is_marginal[g] else 1):
                        u, mass = (rule[0, n], rule[1, n]) if is_marginal[g] else (modes[place], 1.0)
                        at_node = 1.0 / (1.0 + np.exp(-max(eta + sigma * u, -700.0)))
                        risk += mass * at_node
                        by_eta += t * mass * at_node * (1.0 - at_node)
                        by_sigma += t * mass * at_node * (1.0 - at_node) * u
                    standardised[g, a] += t * risk
                    jacobians[g, a, k] += by_sigma
                    moved = 0.0 if is_marginal[g] else sigma
                    for c in range(k + 1):
                        jacobians[g, a, c] += by_eta * (design[0, c] + moved * mode_slopes[place, c])
                    if a == columns[0, i]:
                        of_rows[row - 1] = risk
        for a in range(2):
            standardised[g, a] /= target
            for c in range(k + 1):
                jacobians[g, a, c] /= target
