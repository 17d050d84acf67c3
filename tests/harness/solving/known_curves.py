"""Curves whose roots are known, and searches of them whose replicates are drawn directly, with no store or workers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from harness.solving.curve import Point, Question
from harness.solving.search import Search


class KnownCurve(NamedTuple):
    mean: Callable
    low: float
    high: float
    goal: float
    draw: Callable | None = None  # of replicates at a value; by default they are 1 with the chance `mean`

    @property
    def question(self):
        return Question(self.low, self.high, isinstance(self.low, int), self.goal, self.draw is None)

    @property
    def root(self):
        return optimize.brentq(lambda value: self.mean(value) - self.goal, self.low, self.high)


def t_power(df, shift):
    critical = special.stdtrit(df, 0.975)
    return 1 - special.nctdtr(df, min(shift, 12), critical) + np.nan_to_num(special.nctdtr(df, shift, -critical))


def two_samples(n, d=0.5):
    return t_power(2 * n - 2, d * np.sqrt(n / 2))


def cluster_trial(clusters, size, icc=0.05, effect=0.25):
    """The power of a trial with equal arms and sizes, from the noncentral t."""
    return t_power(clusters - 2, effect / np.sqrt(4 * (1 + (size - 1) * icc) / (clusters * size)))


def mean_width(n):
    """The expected width of a t interval for a mean."""
    return 2 * special.stdtrit(n - 1, 0.975) * stats.chi.mean(n - 1) / np.sqrt(n * (n - 1))


def widths(rng, n, count):
    return 2 * special.stdtrit(n - 1, 0.975) * np.sqrt(rng.chisquare(n - 1, count) / (n * (n - 1)))


#: The search's constants were chosen on these.
TUNED_ON = {
    "t test, d = 0.5": KnownCurve(two_samples, 10, 200, 0.8),
    "levels off at 0.88": KnownCurve(lambda n: 0.88 * two_samples(n), 10, 500, 0.8),
    "mean width of an interval": KnownCurve(mean_width, 5, 500, 0.4, widths),
    "smallest detectable effect": KnownCurve(lambda d: two_samples(30, d), 0.0, 2.0, 0.9),
    "t test, d = 1.5": KnownCurve(lambda n: two_samples(n, 1.5), 2, 100, 0.8),
    "t test, d = 0.1, wide limits": KnownCurve(lambda n: two_samples(n, 0.1), 10, 100_000, 0.95),
}

#: These were written down after the constants were fixed.
NOT_TUNED_ON = {
    "cluster size, with 40 clusters": KnownCurve(lambda m: cluster_trial(40, m), 2, 500, 0.8),
    "largest ICC that leaves the power": KnownCurve(lambda icc: cluster_trial(40, 30, icc), 0.0, 0.5, 0.8),
    "power of 0.99": KnownCurve(two_samples, 5, 1000, 0.99),
    "power of 0.2": KnownCurve(two_samples, 2, 1000, 0.2),
    "equivalence test": KnownCurve(lambda n: max(2 * special.ndtr(0.3 * np.sqrt(n / 2) - 1.645) - 1, 0), 10, 2000, 0.9),
    "coverage that falls with a bias": KnownCurve(
        lambda n: special.ndtr(1.96 - 0.05 * n**0.5) - special.ndtr(-1.96 - 0.05 * n**0.5), 10, 5000, 0.9
    ),
    "MSE with a floor": KnownCurve(
        lambda n: 0.01 + 1 / n, 5, 5000, 0.015, lambda rng, n, count: rng.normal(0.1, n**-0.5, count) ** 2
    ),
    "mean that changes sign": KnownCurve(
        lambda x: np.tanh(x - 1), -3.0, 4.0, 0.0, lambda rng, x, count: np.tanh(x - 1) + rng.standard_t(4, count)
    ),
    "mean count of events": KnownCurve(
        lambda t: 50 * (1 - np.exp(-t / 3)),
        0.1,
        20.0,
        40,
        lambda rng, t, count: rng.binomial(50, 1 - np.exp(-t / 3), count),
    ),
    "steep logistic": KnownCurve(lambda x: special.expit(25 * (x - 3.3)), 0.0, 10.0, 0.8),
}


def search(curve, seed, budget=12_000):
    """Search a known curve. Return the search, and its number of rounds."""
    rng = np.random.default_rng(seed)
    found = Search(curve.question, budget)
    drawn = {}
    rounds = 0
    while not found.is_over:
        for value, count in found.counts.items():
            more = count - len(drawn.get(value, ()))
            if more:
                new = curve.draw(rng, value, more) if curve.draw else rng.random(more) < curve.mean(value)
                drawn[value] = np.append(drawn.get(value, ()), new)
        ddof = 1 if curve.draw else 0
        found.take([Point(x, y.mean(), y.std(ddof=ddof) / len(y) ** 0.5, len(y)) for x, y in drawn.items()])
        rounds += 1
    return found, rounds
