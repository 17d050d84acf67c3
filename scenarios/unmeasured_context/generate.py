"""Draw the data of the process."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from estimators.data.rows import Rows
from estimators.support.arrays import Floats, Ints
from estimators.support.compiled import kernel
from scenarios.unmeasured_context.dataset import Clustered, expit, mean_over_rows
from scenarios.unmeasured_context.draws import Words, normal, uniform
from scenarios.unmeasured_context.parameters import Parameters

NAMES = ("a", "x", "w")
A, X, W, Y = range(4)  # the columns
_GAMMA0, _BETA0, _W, _U, _SIZE = range(5)  # the clusters' draws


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
    state = (seed[0], seed[1], seed[2], seed[3])
    clusters = np.empty((5, count))
    for draw in range(5):
        for j in range(count):
            clusters[draw, j], state = normal(state)
    return clusters, np.array(state)


@kernel
def _draw_rows(seed: Words, starts: Ints, clusters: Floats, u: Floats, gamma: Floats, spreads: Floats) -> Floats:
    """Draw the rows. For now the columns hold a uniform, X, minus the logit of treatment, and ε/σ."""
    mean, sd, gamma1, gamma2, gamma3, gamma4 = gamma
    x_sd, w_sd = spreads
    state = (seed[0], seed[1], seed[2], seed[3])
    columns = np.empty((4, starts[-1]))
    for j in range(len(u)):
        level = mean + sd * clusters[_GAMMA0, j] + gamma2 * w_sd * clusters[_W, j] + gamma3 * u[j]
        for i in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            x, state = normal(state)
            columns[A, i], state = uniform(state)
            columns[Y, i], state = normal(state)
            x *= x_sd
            columns[X, i] = x
            columns[W, i] = -(level + gamma1 * x + gamma4 * (x * x - x_sd * x_sd))
    return columns


@kernel
def _finish_rows(
    columns: Floats, starts: Ints, clusters: Floats, u: Floats, effects: Floats, beta: Floats, spreads: Floats
) -> None:
    """Turn the columns into A, X, W and Y. The third must hold the odds against treatment."""
    mean, sd, beta1, beta2, beta3, beta4, error_sd = beta
    x_sd, w_sd = spreads
    for j in range(len(u)):
        w = w_sd * clusters[_W, j]
        effect = effects[j]
        level = mean + sd * clusters[_BETA0, j] + beta2 * w + beta3 * u[j]
        for i in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            x = columns[X, i]
            a = 1.0 if columns[A, i] * (1.0 + columns[W, i]) < 1.0 else 0.0
            columns[A, i] = a
            columns[W, i] = w
            columns[Y, i] = level + beta1 * x + beta4 * (x * x - x_sd * x_sd) + a * effect + error_sd * columns[Y, i]


class Generator:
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
            centre = mean_over_rows(shape, starts, self._all)
        else:
            centre = _population_mean(p.modification, p.u_distribution, p.u_sd)
        effects = p.theta * shape + (p.tau - p.theta * centre)

        columns = _draw_rows(seed, starts, clusters, u, self._gamma, self._spreads)
        against = columns[W]
        np.exp(against, out=against)  # NumPy's is several times quicker than a compiled loop's
        if p.errors != "normal":
            columns[Y] = DISTRIBUTIONS[p.errors](columns[Y])
        uniforms = _normal_cdf(columns[Y]) if p.outcome == "binary" else None
        _finish_rows(columns, starts, clusters, u, effects, self._beta, self._spreads)
        logits = None
        if uniforms is not None:
            logits = columns[Y] - columns[A] * np.repeat(effects, np.diff(starts))
            columns[Y] = uniforms < expit(columns[Y])
        return Clustered(Rows(columns, columns[:0], starts, NAMES), effects, p.tau, logits)
