"""Clustered data in which an unmeasured cluster variable U confounds, and may modify, the effect.

logit P(A = 1) = γ0j + γ1 X + γ2 W + γ3 U + γ4 (X² - E X²)
Y(a)           = β0j + β1 X + β2 W + β3 U + β4 (X² - E X²) + a (τ + θ (f(U) - E f(U))) + ε

For a binary outcome the second line, without ε, is the logit of the risk. Every option transforms the same
normal and uniform draws, so settings of the same size share all their random numbers.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.compiled import kernel
from estimators.gcomputation import contrast
from estimators.sample import Rows
from scenarios.draws import Words, normal, uniform
from scenarios.parameters import Parameters

if TYPE_CHECKING:
    import pandas as pd

NAMES = ("a", "x", "w")
A, X, W, Y = range(4)  # lines of the columns
_GAMMA0, _BETA0, _W, _U, _SIZE = range(5)  # lines of the clusters' draws


def _normal_cdf(z: Floats) -> Floats:
    from scipy.special import ndtr

    return np.asarray(ndtr(z))


def _skewed(z: Floats) -> Floats:
    """A log-normal with log-SD 0.6 (skewness 2.26), moved to mean 0 and variance 1."""
    return np.expm1(0.6 * z - 0.18) / math.sqrt(math.expm1(0.36))


def _two_humps(z: Floats) -> Floats:
    return np.asarray(np.tanh(4 * z) + 0.3 * z)


def _expectation(function: Callable[[Floats], Floats]) -> float:
    """E g(Z) for a standard normal Z."""
    from scipy.integrate import quad

    def integrand(z: float) -> float:
        return float(function(np.array(z))) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    return float(quad(integrand, -12, 12, points=np.linspace(-4, 4, 17), limit=500, epsabs=1e-11)[0])


@cache
def _two_humps_sd() -> float:
    return math.sqrt(_expectation(lambda z: _two_humps(z) ** 2))


#: From a standard normal to a variable with mean 0 and variance 1.
DISTRIBUTIONS: dict[str, Callable[[Floats], Floats]] = {
    "normal": lambda z: z,
    "skewed": _skewed,
    "bimodal": lambda z: _two_humps(z) / _two_humps_sd(),
    "uniform": lambda z: math.sqrt(12) * (_normal_cdf(z) - 0.5),
}

MODIFICATIONS: dict[str, Callable[[Floats], Floats]] = {
    "square": np.square,
    "absolute": np.abs,
    "linear": lambda u: u,
    "step": lambda u: (np.abs(u) > 1).astype(float),
}


@cache
def _population_mean(modification: str, distribution: str, sd: float) -> float:
    return _expectation(lambda z: MODIFICATIONS[modification](sd * DISTRIBUTIONS[distribution](z)))


@kernel
def _draw_clusters(seed: Words, count: int) -> tuple[Floats, Words]:
    """Five standard normals for each cluster, and the generator's state after them."""
    state, clusters = (seed[0], seed[1], seed[2], seed[3]), np.empty((5, count))
    for line in range(5):
        for j in range(count):
            clusters[line, j], state = normal(state)
    return clusters, np.array(state)


@kernel
def _draw_rows(seed: Words, starts: Ints, clusters: Floats, u: Floats, gamma: Floats, spreads: Floats) -> Floats:
    """Draw the rows. For now the lines hold a uniform, X, minus the logit of treatment, and ε/σ."""
    mean, sd, gamma1, gamma2, gamma3, gamma4 = gamma
    x_sd, w_sd = spreads
    state, columns = (seed[0], seed[1], seed[2], seed[3]), np.empty((4, starts[-1]))
    for j in range(len(u)):
        level = mean + sd * clusters[_GAMMA0, j] + gamma2 * w_sd * clusters[_W, j] + gamma3 * u[j]
        for i in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            x, state = normal(state)
            columns[A, i], state = uniform(state)
            columns[Y, i], state = normal(state)
            x *= x_sd
            columns[X, i], columns[W, i] = x, -(level + gamma1 * x + gamma4 * (x * x - x_sd * x_sd))
    return columns


@kernel
def _finish_rows(
    columns: Floats, starts: Ints, clusters: Floats, u: Floats, effects: Floats, beta: Floats, spreads: Floats
) -> None:
    """Turn the lines into A, X, W and Y. The third must hold the odds against treatment."""
    mean, sd, beta1, beta2, beta3, beta4, error_sd = beta
    x_sd, w_sd = spreads
    for j in range(len(u)):
        w, effect = w_sd * clusters[_W, j], effects[j]
        level = mean + sd * clusters[_BETA0, j] + beta2 * w + beta3 * u[j]
        for i in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            x, a = columns[X, i], 1.0 if columns[A, i] * (1.0 + columns[W, i]) < 1.0 else 0.0
            columns[A, i], columns[W, i] = a, w
            columns[Y, i] = level + beta1 * x + beta4 * (x * x - x_sd * x_sd) + a * effect + error_sd * columns[Y, i]


@kernel
def _mean_over_rows(values: Floats, starts: Ints, clusters: Ints) -> float:
    """The mean of a cluster-level variable over the rows of some clusters."""
    total = rows = 0.0
    for j in clusters:
        total += (starts[j + 1] - starts[j]) * values[j]
        rows += starts[j + 1] - starts[j]
    return total / rows


class Clustered:
    """One generated data set, and the truths about it."""

    __slots__ = ("_effects", "_logits", "_tau", "rows")

    def __init__(self, rows: Rows, effects: Floats, tau: float, logits: Floats | None) -> None:
        self.rows, self._effects, self._tau = rows, effects, tau
        self._logits = logits  # of each row's risk without treatment, for a binary outcome

    def frame(self) -> "pd.DataFrame":
        """What an analyst would have: no U, and no potential outcomes."""
        import pandas as pd

        a, x, w, y = self.rows.columns
        cluster = np.repeat(np.arange(len(self._effects)), np.diff(self.rows.starts))
        return pd.DataFrame({"cluster": cluster, "x": x, "w": w, "a": a.astype(np.int64), "y": y})

    def truth(self, shares: Floats | None, estimand: str, scale: str) -> float:
        """The effect among the rows, each counted by its share; or, for None, in the population."""
        if shares is None and estimand == "ate" and self._logits is None:
            return self._tau
        effects = np.repeat(self._effects, np.diff(self.rows.starts))
        shares = np.ones(len(effects)) if shares is None else shares
        if estimand == "att":
            shares = shares * self.rows.columns[A]
        if self._logits is None:
            return float(np.average(effects, weights=shares))
        risks = [np.average(_expit(self._logits + a * effects), weights=shares) for a in (1, 0)]
        return contrast(float(risks[0]), float(risks[1]), scale)[0]

    def truth_in(self, clusters: Ints, estimand: str, scale: str) -> float:
        """The effect among the rows of some clusters."""
        if estimand == "ate" and self._logits is None:
            return _mean_over_rows(self._effects, self.rows.starts, clusters)
        used = np.bincount(clusters, minlength=len(self._effects)).astype(float)
        return self.truth(np.repeat(used, np.diff(self.rows.starts)), estimand, scale)


def _expit(eta: Floats) -> Floats:
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * eta))


class Process:
    """The process at one setting."""

    def __init__(self, parameters: Parameters) -> None:
        p = self.parameters = parameters
        self._gamma = np.array([p.gamma0_mean, p.gamma0_sd, p.gamma1, p.gamma2, p.gamma3, p.gamma4], float)
        error_sd = 0.0 if p.outcome == "binary" else p.error_sd
        self._beta = np.array([p.beta0_mean, p.beta0_sd, p.beta1, p.beta2, p.beta3, p.beta4, error_sd], float)
        self._spreads = np.array([p.x_sd, p.w_sd], float)
        self._all = np.arange(p.n_clusters)
        self._equal_starts = np.arange(p.n_clusters + 1) * p.cluster_size

    def _starts(self, z: Floats) -> Ints:
        """Sizes are log-normal with the given mean and coefficient of variation, rounded, and at least 1."""
        variance = math.log1p(self.parameters.size_cv**2)
        sizes = np.rint(self.parameters.cluster_size * np.exp(math.sqrt(variance) * z - variance / 2))
        return np.concatenate(([0], np.cumsum(np.maximum(sizes, 1)))).astype(np.int64)

    def __call__(self, seed: Words) -> Clustered:
        """Generate a data set from four random words."""
        p = self.parameters
        clusters, seed = _draw_clusters(seed, p.n_clusters)
        starts = self._starts(clusters[_SIZE]) if p.size_cv else self._equal_starts
        u = p.u_sd * DISTRIBUTIONS[p.u_distribution](clusters[_U])
        shape = MODIFICATIONS[p.modification](u)
        if p.centring == "sample":
            centre = _mean_over_rows(shape, starts, self._all)
        else:
            centre = _population_mean(p.modification, p.u_distribution, p.u_sd)
        effects = p.theta * shape + (p.tau - p.theta * centre)

        columns = _draw_rows(seed, starts, clusters, u, self._gamma, self._spreads)
        against = columns[W]
        np.exp(against, out=against)  # NumPy's is several times quicker than a compiled loop's
        if p.errors != "normal":
            columns[Y] = DISTRIBUTIONS[p.errors](columns[Y])
        chance = _normal_cdf(columns[Y]) if p.outcome == "binary" else None
        _finish_rows(columns, starts, clusters, u, effects, self._beta, self._spreads)
        logits = None
        if chance is not None:
            logits = columns[Y] - columns[A] * np.repeat(effects, np.diff(starts))
            columns[Y] = chance < _expit(columns[Y])
        return Clustered(Rows(columns, columns[:0], starts, NAMES), effects, p.tau, logits)
