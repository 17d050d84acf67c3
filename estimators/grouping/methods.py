"""The ways of grouping prevalences, and the rules for how many groups and how small."""

import warnings

import numpy as np

from estimators.grouping.kmeans import exact, hartigan
from estimators.support.arrays import Floats, Ints

MOST_AUTOMATIC_GROUPS = 10
CLUSTERS_PER_AUTOMATIC_GROUP = 3
VARIANCE_LEFT = 0.01
FEW_ROWS = 5  # treated or untreated, in a group


def group_values(values: Floats, method: str, groups: int, seed: int) -> Ints:
    """Label the values 0, 1, ... by rising group mean. Few distinct values give fewer groups."""
    order = values.argsort(kind="stable")
    labels = np.empty(len(values), np.int64)
    if method == "exact":
        labels[order] = exact(values[order], groups)
    elif method == "hartigan":
        labels[order] = hartigan(values[order], groups, seed)
    elif (groups := min(groups, len(np.unique(values)))) == 1:
        labels[:] = 0
    elif method == "quantile":
        ranks = np.searchsorted(values[order], values, "left") + np.searchsorted(values[order], values, "right")
        labels = _by_rising_mean(values, ranks * groups // (2 * len(values)))  # ties share their mid-rank
    else:
        labels[order] = _by_rising_mean(values[order], _learned(values[order], method, groups, seed))
    return labels


def _learned(values: Floats, method: str, groups: int, seed: int) -> Ints:
    from sklearn.cluster import AgglomerativeClustering
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    if method == "ward":
        model = AgglomerativeClustering(groups, linkage="ward")
    else:
        # One shared variance: free ones collapse on tied prevalences and give groups that are not intervals.
        model = GaussianMixture(groups, covariance_type="tied", random_state=seed % 2**32)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # any partition is a valid grouping
        return np.asarray(model.fit_predict(values[:, None]), np.int64)


def _by_rising_mean(values: Floats, labels: Ints) -> Ints:
    dense = np.unique(labels, return_inverse=True)[1]
    by_mean = group_means(values, dense).argsort()
    rank = by_mean.argsort()
    return rank[dense]


def group_means(values: Floats, labels: Ints) -> Floats:
    return np.asarray(np.bincount(labels, values) / np.bincount(labels), np.float64)


def within_variance(values: Floats, labels: Ints) -> float:
    """The mean squared distance of the values from their group's mean."""
    return float(np.mean((values - group_means(values, labels)[labels]) ** 2))


def automatic_labels(treated: Floats, sizes: Floats, method: str, seed: int) -> Ints:
    """Add groups until they leave 1% of the variance of prevalence, among counts that keep a contrast in each."""
    prevalence = treated / sizes
    best = np.zeros(len(sizes), np.int64)
    for count in range(2, min(MOST_AUTOMATIC_GROUPS, len(sizes) // CLUSTERS_PER_AUTOMATIC_GROUP) + 1):
        if within_variance(prevalence, best) <= VARIANCE_LEFT * prevalence.var():
            break
        labels = group_values(prevalence, method, count, seed)
        if min(np.bincount(labels, rows).min() for rows in (treated, sizes - treated)) >= FEW_ROWS:
            best = labels
    return best


def merge_small(values: Floats, labels: Ints, least: int) -> Ints:
    """Join the smallest group to the neighbour with the nearer mean, until all have `least` members."""
    while len(sizes := np.bincount(labels)) > 1 and sizes.min() < least:
        small = int(sizes.argmin())
        gaps = np.diff(group_means(values, labels), prepend=-np.inf, append=np.inf)
        lower = small - 1 if gaps[small] <= gaps[small + 1] else small
        labels = labels - (labels > lower)
    return labels
