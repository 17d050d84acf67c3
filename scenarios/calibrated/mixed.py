"""Fit a mixed model with several independent random effects, such as those of clusters and of PSUs within them.

Calibration uses this for the models of the real treatment and outcome. A linear model is fitted by REML, and any other
by Laplace's approximation. For given SDs of the random effects, the coefficients and the effects come from penalised
least squares, reweighted as the family needs (Bates, Mächler, Bolker and Walker 2015). What is left is a search over
those SDs, by the Nelder-Mead method.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

from estimators.models.families.base import Family
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.errors import EstimationError

_ALIASED = 1e-9  # a column is dropped if earlier ones leave no more than this share of its variance
_RIDGE = 1e-4  # a penalty on standardised coefficients, to keep finite that of a category with only one outcome
_NEGLIGIBLE_SD = 5e-3  # a smaller SD is set to 0; it is relative to the errors' SD, or on the scale of the link


class RandomTerm(NamedTuple):
    """A random term of the model. Each level has a normal effect, which multiplies the values of its rows."""

    levels: Ints  # each row's level, such as its cluster, numbered from 0
    values: Floats  # ones for a random intercept, or the variable that has a random slope


class MixedModelFit(NamedTuple):
    """A fitted mixed model, in the units of the columns and the outcome as they were given."""

    intercept: float  # where every column is 0
    coefficients: Floats  # 0 for a column that is aliased
    covariance: Floats  # of the coefficients
    sds: Floats  # the SD of each term's random effects
    modes: list[Floats]  # for each term, the conditional modes of its effects, divided by its SD
    fitted: Floats  # each row's linear predictor, with the random effects
    error_sd: float  # 1 if the model is not linear

    def row_variance(self, family: Family) -> float:
        """Return one row's sampling variance, on the scale of the link."""
        return float(self.error_sd**2 / np.mean(family.variance(family.mean(self.fitted))))

    def error_sds_by_arm(self, family: Family, treatment: Floats, outcome: Floats) -> tuple[float, float]:
        """Return the SD of the errors among the untreated and the treated, or zeros if the model is not linear."""
        if not family.is_linear:
            return 0.0, 0.0
        squares = (outcome - self.fitted) ** 2
        untreated, treated = (
            self.error_sd * math.sqrt(squares[treatment == a].mean() / squares.mean()) for a in (0, 1)
        )
        return untreated, treated


def _independent_columns(standardised: Floats) -> Bools:
    """Return which of these standardised columns are not linear combinations of those before them."""
    gram = standardised @ standardised.T / standardised.shape[1]
    kept = np.zeros(len(gram), bool)
    for c in range(len(gram)):
        if gram[c, c] > _ALIASED:
            kept[c] = True
            gram = gram - np.outer(gram[c], gram[c]) / gram[c, c]
    return kept


class _PenalisedLeastSquares:
    """The fit of the coefficients and the random effects, for given SDs of those effects.

    Each call of `criterion` starts from the last solution, and leaves its own in `beta`, `modes`, `eta`, `deviance` and
    `information`. The modes are on the standard normal scale, so their penalty is their sum of squares.
    """

    def __init__(self, family: Family, design: Floats, outcome: Floats, terms: Sequence[RandomTerm]) -> None:
        self.family = family
        self.design = design
        self.outcome = outcome
        self.counts = [int(term.levels.max()) + 1 for term in terms]  # the number of effects in each term
        rows = np.arange(len(outcome))
        # The transposed design matrix of the random effects, Z'.
        self.random = sparse.vstack([sparse.csr_array((term.values, (term.levels, rows))) for term in terms]).tocsr()
        self.beta = np.zeros(design.shape[1])
        self.modes = np.zeros(sum(self.counts))
        self.ridge = 0.0 if family.is_linear else _RIDGE

    def _deviance(self, scales: Floats, beta: Floats, modes: Floats) -> tuple[float, Floats]:
        """Return the penalised deviance and the linear predictor. `scales` has the SD of each random effect."""
        eta = self.design @ beta + self.random.T @ (scales * modes)
        penalty = modes @ modes + self.ridge * beta @ beta
        return float(penalty - 2 * self.family.log_likelihood(self.outcome, eta).sum()), eta

    def criterion(self, sds: Floats) -> float:
        """Fit for these SDs, and return -2 × the restricted log-likelihood, up to a constant.

        For a linear model the SDs are relative to that of the errors, which is profiled out, and one step is exact. For
        any other, the value is Laplace's approximation.
        """
        scales = np.repeat(sds, self.counts)
        scaled = sparse.diags_array(scales) @ self.random
        self.deviance, self.eta = self._deviance(scales, self.beta, self.modes)
        for _ in range(100):
            mean = self.family.mean(self.eta)
            weights = self.family.variance(mean)
            # Take a Newton step. The modes are eliminated first, which leaves a small dense system for beta.
            weighted = scaled @ sparse.diags_array(weights)
            factor = splu((weighted @ scaled.T + sparse.eye_array(len(scales))).tocsc(), permc_spec="MMD_AT_PLUS_A")
            cross = weighted @ self.design
            solved = factor.solve(np.column_stack([cross, scaled @ (self.outcome - mean) - self.modes]))
            self.information = (self.design.T * weights) @ self.design - cross.T @ solved[:, :-1]
            self.information += self.ridge * np.eye(len(self.beta))
            gradient = self.design.T @ (self.outcome - mean) - self.ridge * self.beta - cross.T @ solved[:, -1]
            beta_step = np.linalg.solve(self.information, gradient)
            gain = self._take_step(scales, beta_step, solved[:, -1] - solved[:, :-1] @ beta_step)
            if self.family.is_linear or gain < 1e-7:
                break
        log_determinants = np.log(np.abs(factor.U.diagonal())).sum() + np.linalg.slogdet(self.information).logabsdet
        residual_df = len(self.outcome) - len(self.beta)
        return float(
            log_determinants + (residual_df * np.log(self.deviance) if self.family.is_linear else self.deviance)
        )

    def _take_step(self, scales: Floats, beta_step: Floats, mode_step: Floats) -> float:
        """Halve a step until it does not raise the deviance, and take it. Return the fall, or 0 if none is taken."""
        for length in 0.5 ** np.arange(20):
            beta = self.beta + length * beta_step
            modes = self.modes + length * mode_step
            deviance, eta = self._deviance(scales, beta, modes)
            gain = self.deviance - deviance
            if gain >= 0:
                self.beta = beta
                self.modes = modes
                self.deviance = deviance
                self.eta = eta
                return gain
        return 0.0


def fit_mixed(family: Family, columns: Floats, outcome: Floats, terms: Sequence[RandomTerm]) -> MixedModelFit:
    """Fit the outcome to an intercept, these columns and these random terms.

    `columns` has one variable in each entry, and no intercept. Raise an `EstimationError` if the model fits the rows
    exactly, if its terms cannot be told apart, or if the search does not converge.
    """
    centres = columns.mean(axis=1)
    spreads = np.where(np.ptp(columns, axis=1) > 0, columns.std(axis=1), np.inf)
    standardised = (columns - centres[:, None]) / spreads[:, None]
    kept = _independent_columns(standardised)
    design = np.column_stack([np.ones(len(outcome)), standardised[kept].T])
    # Only a linear model's outcome is standardised.
    outcome_mean, outcome_sd = (float(outcome.mean()), float(outcome.std())) if family.is_linear else (0.0, 1.0)
    problem = _PenalisedLeastSquares(family, design, (outcome - outcome_mean) / outcome_sd, terms)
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
    error_sd = (
        outcome_sd * float(np.sqrt(problem.deviance / (len(outcome) - len(design.T)))) if family.is_linear else 1.0
    )
    unstandardise = np.eye(len(columns))[:, kept] / spreads[:, None]
    coefficients = outcome_sd * unstandardise @ problem.beta[1:]
    return MixedModelFit(
        intercept=float(outcome_mean + outcome_sd * problem.beta[0] - coefficients @ centres),
        coefficients=coefficients,
        covariance=error_sd**2 * unstandardise @ covariance[1:, 1:] @ unstandardise.T,
        sds=error_sd * sds,
        modes=np.split(problem.modes * outcome_sd / error_sd, np.cumsum(problem.counts)[:-1]),
        fitted=outcome_mean + outcome_sd * problem.eta,
        error_sd=error_sd,
    )
