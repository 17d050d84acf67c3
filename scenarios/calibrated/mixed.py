"""Fit a model with several independent random effects: by REML if it is linear, and else by Laplace's approximation.

The coefficients and the effects come from penalised least squares, reweighted as the family needs (Bates, Mächler,
Bolker and Walker 2015). What is left is a search over the effects' SDs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

from estimators.models.families.base import Family
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.errors import EstimationError

_ALIASED = 1e-9
_RIDGE = 1e-4  # on standardised coefficients, so that a category with one outcome has a finite one
_NEGLIGIBLE_SD = 5e-3  # against the errors' SD, or on the scale of the link


class Term(NamedTuple):
    """A random effect for each level, which multiplies the rows' values."""

    levels: Ints
    values: Floats


class Fit(NamedTuple):
    intercept: float  # where every column is 0
    coefficients: Floats  # 0 for a column that is aliased
    covariance: Floats
    sds: Floats
    modes: list[Floats]  # of each term's effects, over its SD
    fitted: Floats  # on the scale of the link
    error_sd: float  # or 1


def _independent(standardised: Floats) -> Bools:
    """The columns that those before them do not determine."""
    gram = standardised @ standardised.T / standardised.shape[1]
    kept = np.zeros(len(gram), bool)
    for c in range(len(gram)):
        if gram[c, c] > _ALIASED:
            kept[c] = True
            gram = gram - np.outer(gram[c], gram[c]) / gram[c, c]
    return kept


class _Penalised:
    """It starts each time from its last solution."""

    def __init__(self, family: Family, design: Floats, outcome: Floats, terms: Sequence[Term]) -> None:
        self.family = family
        self.design = design
        self.outcome = outcome
        self.counts = [int(term.levels.max()) + 1 for term in terms]
        rows = np.arange(len(outcome))
        self.random = sparse.vstack([sparse.csr_array((term.values, (term.levels, rows))) for term in terms]).tocsr()
        self.beta = np.zeros(design.shape[1])
        self.modes = np.zeros(sum(self.counts))
        self.ridge = 0.0 if family.is_linear else _RIDGE

    def _deviance(self, scales: Floats, beta: Floats, modes: Floats) -> tuple[float, Floats]:
        eta = self.design @ beta + self.random.T @ (scales * modes)
        penalty = modes @ modes + self.ridge * beta @ beta
        return float(penalty - 2 * self.family.log_likelihood(self.outcome, eta).sum()), eta

    def criterion(self, sds: Floats) -> float:
        scales = np.repeat(sds, self.counts)
        scaled = sparse.diags_array(scales) @ self.random
        self.deviance, self.eta = self._deviance(scales, self.beta, self.modes)
        for _ in range(100):
            mean = self.family.mean(self.eta)
            weights = self.family.variance(mean)
            weighted = scaled @ sparse.diags_array(weights)
            factor = splu((weighted @ scaled.T + sparse.eye_array(len(scales))).tocsc(), permc_spec="MMD_AT_PLUS_A")
            cross = weighted @ self.design
            solved = factor.solve(np.column_stack([cross, scaled @ (self.outcome - mean) - self.modes]))
            self.information = (self.design.T * weights) @ self.design - cross.T @ solved[:, :-1]
            self.information += self.ridge * np.eye(len(self.beta))
            gradient = self.design.T @ (self.outcome - mean) - self.ridge * self.beta - cross.T @ solved[:, -1]
            beta_step = np.linalg.solve(self.information, gradient)
            gain = self._step(scales, beta_step, solved[:, -1] - solved[:, :-1] @ beta_step)
            if self.family.is_linear or gain < 1e-7:
                break
        determinants = np.log(np.abs(factor.U.diagonal())).sum() + np.linalg.slogdet(self.information)[1]
        spare = len(self.outcome) - len(self.beta)
        return float(determinants + (spare * np.log(self.deviance) if self.family.is_linear else self.deviance))

    def _step(self, scales: Floats, beta_step: Floats, mode_step: Floats) -> float:
        """Take as much of it as lowers the deviance, and say by how much."""
        for length in 0.5 ** np.arange(20):
            beta = self.beta + length * beta_step
            modes = self.modes + length * mode_step
            deviance, eta = self._deviance(scales, beta, modes)
            if (gain := self.deviance - deviance) >= 0:
                self.beta = beta
                self.modes = modes
                self.deviance = deviance
                self.eta = eta
                return gain
        return 0.0


def fit_mixed(family: Family, columns: Floats, outcome: Floats, terms: Sequence[Term]) -> Fit:
    """`columns` has one variable in each entry, and no intercept."""
    centres = columns.mean(axis=1)
    spreads = np.where(np.ptp(columns, axis=1) > 0, columns.std(axis=1), np.inf)
    standardised = (columns - centres[:, None]) / spreads[:, None]
    kept = _independent(standardised)
    design = np.column_stack([np.ones(len(outcome)), standardised[kept].T])
    level, unit = (float(outcome.mean()), float(outcome.std())) if family.is_linear else (0.0, 1.0)
    problem = _Penalised(family, design, (outcome - level) / unit, terms)
    start = np.full(len(terms), 0.3)
    options = {"xatol": 1e-3, "fatol": 1e-3, "maxfev": 1500}
    options["initial_simplex"] = np.vstack([start, start + 0.4 * np.eye(len(terms))])  # type: ignore[assignment]
    try:
        with np.errstate(divide="raise", invalid="raise"):
            best = optimize.minimize(problem.criterion, start, method="Nelder-Mead", options=options)
            sds = np.abs(best.x) * (np.abs(best.x) > _NEGLIGIBLE_SD)  # the criterion is even in each
            problem.criterion(sds)
            covariance = np.linalg.inv(problem.information)
    except (ArithmeticError, RuntimeError, np.linalg.LinAlgError):
        raise EstimationError("the model fits the rows exactly, or its terms cannot be told apart") from None
    if not best.success:
        raise EstimationError("the search for its variances did not converge")
    if problem.deviance < 1e-10 * len(outcome) or (not family.is_linear and problem.deviance < 2):
        raise EstimationError("the model predicts every row exactly")
    error_sd = unit * float(np.sqrt(problem.deviance / (len(outcome) - len(design.T)))) if family.is_linear else 1.0
    to_own = np.eye(len(columns))[:, kept] / spreads[:, None]
    coefficients = unit * to_own @ problem.beta[1:]
    return Fit(
        intercept=float(level + unit * problem.beta[0] - coefficients @ centres),
        coefficients=coefficients,
        covariance=error_sd**2 * to_own @ covariance[1:, 1:] @ to_own.T,
        sds=error_sd * sds,
        modes=np.split(problem.modes * unit / error_sd, np.cumsum(problem.counts)[:-1]),
        fitted=level + unit * problem.eta,
        error_sd=error_sd,
    )
