"""Draw the data sets of the paper's process, `unmeasured-context`, whose equations the package's docstring gives.

A is the treatment, Y the outcome, X a covariate of rows, W one of clusters, and U the clusters' unmeasured context. The
γs are the coefficients of the log odds of treatment, and the βs those of the outcome. Cluster j has the rows from
`starts[j]` up to `starts[j + 1]`.

The clusters are drawn first, and then the rows. Two kernels fill one array of four columns in place, and NumPy takes
the exponentials between them. The order of the draws must not change, as stored studies resume on it.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from estimators.data.rows import Rows
from estimators.support.arrays import Floats, Ints
from estimators.support.compiled import kernel
from scenarios.unmeasured_context.dataset import UnmeasuredContextDataset, expit, means_over_rows
from scenarios.unmeasured_context.draws import Words, normal, uniform
from scenarios.unmeasured_context.parameters import UnmeasuredContextParameters

_COLUMN_NAMES = ("a", "x", "w")  # as `Rows` takes them, without the outcome
A, X, W, Y = range(4)  # the positions of the columns
_GAMMA0, _BETA0, _W, _U, _SIZE = range(5)  # what each of a cluster's five normal draws is for


def _normal_cdf(z: Floats) -> Floats:
    from scipy.special import ndtr

    return np.asarray(ndtr(z))


def _skewed(z: Floats) -> Floats:
    """Turn a standard normal into a log-normal with log-SD 0.6 (skewness 2.26), moved to mean 0 and variance 1."""
    return np.expm1(0.6 * z - 0.18) / math.sqrt(math.expm1(0.36))


def _two_humps(z: Floats) -> Floats:
    """Turn a standard normal into a symmetric bimodal variable, whose SD is `_two_humps_sd()`."""
    return np.asarray(np.tanh(4 * z) + 0.3 * z)


def _expectation(function: Callable[[Floats], Floats]) -> float:
    """Return the expectation of a function of a standard normal, by numerical integration."""
    from scipy.integrate import quad

    def integrand(z: float) -> float:
        return float(function(np.array(z))) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    return float(quad(integrand, -12, 12, points=np.linspace(-4, 4, 17), limit=500, epsabs=1e-11)[0])


@cache
def _two_humps_sd() -> float:
    return math.sqrt(_expectation(lambda z: _two_humps(z) ** 2))


#: Each turns a standard normal into a variable of that shape, with mean 0 and variance 1.
DISTRIBUTIONS: dict[str, Callable[[Floats], Floats]] = {
    "normal": lambda z: z,
    "skewed": _skewed,
    "bimodal": lambda z: _two_humps(z) / _two_humps_sd(),
    "uniform": lambda z: math.sqrt(12) * (_normal_cdf(z) - 0.5),
}

#: The choices of f, the function of U that modifies the effect.
MODIFICATIONS: dict[str, Callable[[Floats], Floats]] = {
    "square": np.square,
    "absolute": np.abs,
    "linear": lambda u: u,
    "step": lambda u: (np.abs(u) > 1).astype(float),
}


@cache
def _population_mean(modification: str, distribution: str, sd: float) -> float:
    """Return E f(U), where f is this modification and U has this distribution and SD."""
    return _expectation(lambda z: MODIFICATIONS[modification](sd * DISTRIBUTIONS[distribution](z)))


@kernel
def _draw_clusters(seeds: Words, count: int) -> Floats:
    """Draw five standard normals for each of the `count` clusters of each data set, which has a row of `seeds`.

    Each row is then overwritten with its generator's new state.
    """
    clusters = np.empty((5, len(seeds) * count))
    for s in range(len(seeds)):
        state = (seeds[s, 0], seeds[s, 1], seeds[s, 2], seeds[s, 3])
        for draw in range(5):
            for j in range(s * count, (s + 1) * count):
                clusters[draw, j], state = normal(state)
        seeds[s, 0], seeds[s, 1], seeds[s, 2], seeds[s, 3] = state
    return clusters


@kernel
def _draw_rows(seeds: Words, starts: Ints, clusters: Floats, u: Floats, gamma: Floats, covariate_sds: Floats) -> Floats:
    """Draw the rows' random numbers, and return four columns for `_finish_rows` to complete.

    Column A holds a uniform, X the covariate, W minus the logit of treatment, and Y a standard normal for ε. `clusters`
    has the draws of `_draw_clusters`.
    """
    mean, sd, gamma1, gamma2, gamma3, gamma4 = gamma
    x_sd, w_sd = covariate_sds
    count = len(u) // len(seeds)
    columns = np.empty((4, starts[-1]))
    for s in range(len(seeds)):
        state = (seeds[s, 0], seeds[s, 1], seeds[s, 2], seeds[s, 3])
        for j in range(s * count, (s + 1) * count):
            level = mean + sd * clusters[_GAMMA0, j] + gamma2 * w_sd * clusters[_W, j] + gamma3 * u[j]
            for i in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                columns[X, i], state = normal(state)
                columns[A, i], state = uniform(state)
                columns[Y, i], state = normal(state)
            for i in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):  # apart, for vector instructions
                x = columns[X, i] * x_sd
                columns[X, i] = x
                columns[W, i] = -(level + gamma1 * x + gamma4 * (x * x - x_sd * x_sd))
    return columns


@kernel
def _finish_rows(
    columns: Floats, starts: Ints, clusters: Floats, u: Floats, effects: Floats, beta: Floats, covariate_sds: Floats
) -> None:
    """Turn the columns of `_draw_rows` into A, X, W and Y, in place.

    Column W must hold the odds against treatment. A row is treated if its uniform is below 1 / (1 + those odds).
    """
    mean, sd, beta1, beta2, beta3, beta4, error_sd = beta
    x_sd, w_sd = covariate_sds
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


class UnmeasuredContextGenerator:
    """The process at one setting. Call it with some replicates' seeds to draw their data sets."""

    def __init__(self, parameters: UnmeasuredContextParameters) -> None:
        p = self.parameters = parameters
        self._gamma = np.array([p.gamma0_mean, p.gamma0_sd, p.gamma1, p.gamma2, p.gamma3, p.gamma4], float)
        error_sd = 0.0 if p.outcome == "binary" else p.error_sd
        self._beta = np.array([p.beta0_mean, p.beta0_sd, p.beta1, p.beta2, p.beta3, p.beta4, error_sd], float)
        self._covariate_sds = np.array([p.x_sd, p.w_sd], float)

    def _unequal_starts(self, z: Floats) -> Ints:
        """Return the first row of each cluster, and then the number of rows, from a standard normal for each.

        Sizes are log-normal with the given mean and coefficient of variation, rounded, and at least 1.
        """
        variance = math.log1p(self.parameters.size_cv**2)
        sizes = np.rint(self.parameters.cluster_size * np.exp(math.sqrt(variance) * z - variance / 2))
        return np.concatenate(([0], np.cumsum(np.maximum(sizes, 1)))).astype(np.int64)

    def __call__(self, seeds: Words) -> UnmeasuredContextDataset:
        """Generate a data set from each row of four random words, and return them in their order as one."""
        p = self.parameters
        seeds = seeds.copy()
        clusters = _draw_clusters(seeds, p.n_clusters)
        every = np.arange(clusters.shape[1] + 1)  # the clusters, and then their number
        starts = self._unequal_starts(clusters[_SIZE]) if p.size_cv else every * p.cluster_size
        u = p.u_sd * DISTRIBUTIONS[p.u_distribution](clusters[_U])
        modifier = MODIFICATIONS[p.modification](u)
        centre: Floats | float
        if p.centring == "sample":
            centre = means_over_rows(modifier, starts, every, every[:: p.n_clusters].copy()).repeat(p.n_clusters)
        else:
            centre = _population_mean(p.modification, p.u_distribution, p.u_sd)
        effects = p.theta * modifier + (p.tau - p.theta * centre)

        columns = _draw_rows(seeds, starts, clusters, u, self._gamma, self._covariate_sds)
        odds_against = columns[W]
        np.exp(odds_against, out=odds_against)  # NumPy's is several times quicker than a compiled loop's
        if p.errors != "normal":
            columns[Y] = DISTRIBUTIONS[p.errors](columns[Y])
        # A binary outcome has no ε. Its normal draws become the uniforms that decide who has the event.
        uniforms = _normal_cdf(columns[Y]) if p.outcome == "binary" else None
        _finish_rows(columns, starts, clusters, u, effects, self._beta, self._covariate_sds)
        logits = None
        if uniforms is not None:
            logits = columns[Y] - columns[A] * np.repeat(effects, np.diff(starts))
            columns[Y] = uniforms < expit(columns[Y])
        no_modifiers = columns[:0]
        return UnmeasuredContextDataset(Rows(columns, no_modifiers, starts, _COLUMN_NAMES), effects, p.tau, logits)
