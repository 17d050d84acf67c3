"""The ways of grouping clusters by treatment prevalence, and the rules for how many groups and how small.

These are the options `grouping`, `groups: auto` and `min_clusters`. Throughout, `values` holds each cluster's
prevalence, and `labels` its group, numbered 0, 1, ... by rising mean.
"""

import warnings

import numpy as np

from estimators.grouping.kmeans import exact_kmeans, hartigan_kmeans
from estimators.support.arrays import Floats, Ints

# The limits of `groups: auto`.
MOST_AUTOMATIC_GROUPS = 10
CLUSTERS_PER_AUTOMATIC_GROUP = 3  # there is at most one group for this many clusters
VARIANCE_LEFT = 0.01  # the share of the variance of prevalence that may remain within groups
FEW_ROWS = 5  # a group needs this many treated rows, and this many untreated

_KMEANS = {"exact": exact_kmeans, "hartigan": hartigan_kmeans}
_MOST_FOR_ALL_PAIRS = 5_000  # clusters, for Ward's method; their table of distances takes 100 MB


def group_values(values: Floats, method: str, groups: int, seed: int) -> Ints:
    """Return each value's group under the named method. There can be fewer than `groups`, as when many values tie."""
    order = values.argsort(kind="stable")
    labels = np.empty(len(values), np.int64)
    if method in _KMEANS:
        labels[order] = _KMEANS[method](values[order], np.array([0, len(values)]), groups, np.array([seed]))
    else:
        groups = min(groups, len(np.unique(values)))
        if groups == 1:
            labels[:] = 0
        elif method == "quantile":
            # These are twice the mid-ranks, so that tied values fall in the same group.
            ranks = np.searchsorted(values[order], values, "left") + np.searchsorted(values[order], values, "right")
            labels = _by_rising_mean(values, ranks * groups // (2 * len(values)))
        else:
            labels[order] = _by_rising_mean(values[order], _sklearn_labels(values[order], method, groups, seed))
    return labels


def group_each(values: Floats, edges: Ints, method: str, groups: int, seeds: Ints) -> Ints:
    """Return what `group_values` gives in each run `values[edges[s] : edges[s + 1]]`, with its own seed."""
    labels = np.empty(len(values), np.int64)
    sizes = np.diff(edges)
    if method not in _KMEANS:
        for s in np.flatnonzero(sizes):
            run = slice(edges[s], edges[s + 1])
            labels[run] = group_values(values[run], method, groups, int(seeds[s]))
        return labels
    is_filled = np.arange(sizes.max()) < sizes[:, None]  # the runs are sorted as the rows of one matrix
    matrix = np.full(is_filled.shape, np.inf)
    matrix[is_filled] = values
    # A stable sort is slower. The exact method needs none, as it gives equal values the same label.
    order = (matrix.argsort(axis=1, stable=method != "exact") + edges[:-1, None])[is_filled]
    labels[order] = _KMEANS[method](values[order], edges, groups, seeds)
    return labels


def _sklearn_labels(values: Floats, method: str, groups: int, seed: int) -> Ints:
    """Return the labels, in no set order, of scikit-learn's Ward clustering or of its Gaussian mixture.

    The values are sorted.
    """
    from scipy.sparse import eye
    from sklearn.cluster import AgglomerativeClustering
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    if method == "ward":
        # On a line, Ward's method only ever joins neighbours. Saying so saves a table of all pairs, but may break ties
        # in another way, so it is done only where that table would be large.
        count = len(values)
        neighbours = eye(count, k=1, format="csr") if count > _MOST_FOR_ALL_PAIRS else None
        model = AgglomerativeClustering(groups, linkage="ward", connectivity=neighbours)
    else:
        # One shared variance: free ones collapse on tied prevalences and give groups that are not intervals.
        model = GaussianMixture(groups, covariance_type="tied", random_state=seed % 2**32)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # any partition is a valid grouping
        return np.asarray(model.fit_predict(values[:, None]), np.int64)


def _by_rising_mean(values: Floats, labels: Ints) -> Ints:
    """Renumber the groups 0, 1, ... by rising mean, leaving no gaps."""
    dense = np.unique(labels, return_inverse=True)[1]
    by_mean = group_means(values, dense).argsort()
    rank = by_mean.argsort()
    return rank[dense]


def group_means(values: Floats, labels: Ints) -> Floats:
    """Return the mean of the values in each group."""
    return np.asarray(np.bincount(labels, values) / np.bincount(labels), np.float64)


def within_variance(values: Floats, labels: Ints) -> float:
    """Return the mean squared distance of the values from their group's mean."""
    return float(np.mean((values - group_means(values, labels)[labels]) ** 2))


def automatic_labels(treated: Floats, sizes: Floats, method: str, seed: int) -> Ints:
    """Group the clusters, choosing the number of groups, given each cluster's number of treated rows and of all rows.

    Groups are added until at most 1% of the variance of prevalence is left within them, or no more are allowed. A
    number of groups is passed over if it leaves any group with too few treated or untreated rows.
    """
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
    """Return new labels, after joining the smallest group to the neighbour of nearer mean until none is small.

    A group is small if it has fewer than `least` members. The last group left stays, whatever its size.
    """
    while len(sizes := np.bincount(labels)) > 1 and sizes.min() < least:
        small = int(sizes.argmin())
        gaps = np.diff(group_means(values, labels), prepend=-np.inf, append=np.inf)
        lower = small - 1 if gaps[small] <= gaps[small + 1] else small  # the lower of the two groups that are joined
        labels = labels - (labels > lower)
    return labels
