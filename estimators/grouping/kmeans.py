"""k-means in one dimension, compiled, for grouping clusters by their treatment prevalence.

There are two algorithms: an exact one by dynamic programming, and Hartigan's local search. Both take the values in
rising order, and return a label 0, 1, ... for each, with the groups numbered by rising mean. They form fewer groups
than were asked for if there are fewer distinct values. Python calls them on the runs of many samples at once.
"""

import numpy as np

from estimators.support.arrays import Floats, Ints
from estimators.support.compiled import allocating, expanded, helper, kernel


@allocating
def _run_edges(values: Floats) -> Ints:
    """Return the index at which each run of equal values begins, followed by the end of the last run."""
    edges = np.empty(len(values) + 1, np.int64)
    count = 0
    for i in range(len(values)):
        edges[count] = i
        count += i == 0 or values[i] != values[i - 1]
    edges[count] = len(values)
    return edges[: count + 1]


@expanded
def _exact(values: Floats, groups: int) -> Ints:
    """Return the labels of the partition with the least within-group sum of squares, by dynamic programming.

    That partition has the greatest Σ_g (Σ values)² / size. Its groups are intervals, and equal values stay together.
    `gain[g, end]` is the greatest such sum for the first `end` distinct values in g groups, and `cut[g, end]` is where
    the last of those groups begins. The best last cut never moves left as the range grows, so ranges are solved by
    repeated halving, each between the cuts of its solved neighbours.
    """
    edges = _run_edges(values)
    n = len(edges) - 1
    groups = min(groups, n)
    cumulative = np.zeros(n + 1)  # sums of the values, measured from the middle one to keep their digits
    for i in range(n):
        cumulative[i + 1] = cumulative[i] + (edges[i + 1] - edges[i]) * (values[edges[i]] - values[len(values) // 2])
    gain = np.empty((groups + 1, n + 1))
    cut = np.zeros((groups + 1, n + 1), np.int64)
    for end in range(n + 1):
        gain[1, end] = cumulative[end] * cumulative[end] / edges[end] if end else -np.inf
    widest = 1
    while 2 * widest <= n:
        widest *= 2
    for g in range(2, groups + 1):
        gain[g, 0] = -np.inf
        step = widest
        while step:
            # Each end is an odd multiple of the step. With all the groups, only the range that ends at n is wanted,
            # and that rests only on the ends that are n rounded down to a multiple of some step.
            for end in range(step if g < groups else (n // step | 1) * step, n + 1, 2 * step):
                latest = cut[g, end + step] if end + step <= n else n
                greatest, best = -np.inf, np.int64(0)
                for start in range(np.uint64(cut[g, end - step]), np.uint64(min(latest + 1, end))):
                    total = cumulative[end] - cumulative[start]
                    value = gain[g - 1, start] + total * total / (edges[end] - edges[start])
                    if value > greatest:
                        greatest, best = value, np.int64(start)
                gain[g, end], cut[g, end] = greatest, best
            step //= 2
    # Follow the cuts back from the last group.
    labels = np.empty(len(values), np.int64)
    end = n
    for g in range(groups, 0, -1):
        for i in range(edges[cut[g, end]], edges[end]):
            labels[i] = g - 1
        end = cut[g, end]
    return labels


@helper
def _uniform(seed: int, number: int) -> float:
    """Return the given number of a SplitMix64 stream, in [0, 1). A NumPy generator would cost more than the search."""
    bits = np.uint64(seed) + np.uint64(number + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53)


@allocating
def _random_start(values: Floats, groups: int, seed: int) -> tuple[Floats, Ints]:
    """Return the first centres and the order in which to visit the values.

    The centres are a simple random sample of the distinct values, in rising order, by selection sampling. The order is
    a random permutation, by the Fisher-Yates shuffle.
    """
    edges = _run_edges(values)
    n = len(edges) - 1
    centres = np.empty(min(groups, n))
    chosen = 0
    for i in range(n):
        if _uniform(seed, i) * (n - i) < len(centres) - chosen:
            centres[chosen] = values[edges[i]]
            chosen += 1
    visits = np.zeros(len(values), np.int64)
    for i in range(len(values)):
        j = int(_uniform(seed, n + i) * (i + 1))
        visits[i] = visits[j]
        visits[j] = i
    return centres, visits


@expanded
def _hartigan(values: Floats, groups: int, seed: int) -> Ints:
    """Return the labels of a local optimum, by Hartigan's algorithm from one random start.

    Each value joins the nearest centre. Then, with n a group's size and c its mean, a value x moves from its group a to
    the best other group b for as long as

        n_b/(n_b + 1) (x - c_b)² < n_a/(n_a - 1) (x - c_a)²

    which lowers the sum of squares. The result does not depend on how the clusters are numbered.
    """
    centres, visits = _random_start(values, groups, seed)
    groups = len(centres)
    labels = np.empty(len(values), np.int64)
    sizes = np.zeros(groups)
    sums = np.zeros(groups)
    g = 0
    for i in range(len(values)):
        while g + 1 < groups and centres[g + 1] - values[i] < values[i] - centres[g]:
            g += 1
        labels[i] = g
        sizes[g] += 1
        sums[g] += values[i]
    joining_factor = np.empty(groups)  # n_b/(n_b + 1)
    for g in range(groups):
        centres[g] = sums[g] / sizes[g]
        joining_factor[g] = sizes[g] / (sizes[g] + 1)
    moved = True
    while moved:
        moved = False
        for i in visits:
            home = best = labels[i]
            if sizes[home] == 1:
                continue
            # The margin keeps rounding error from moving a value back and forth for ever.
            lowest = sizes[home] / (sizes[home] - 1) * (values[i] - centres[home]) ** 2 - 1e-14
            for g in range(groups):
                cost = joining_factor[g] * (values[i] - centres[g]) ** 2
                if cost < lowest and g != home:
                    best = g
                    lowest = cost
            if best != home:
                labels[i] = best
                moved = True
                for g, sign in ((home, -1.0), (best, 1.0)):
                    sizes[g] += sign
                    sums[g] += sign * values[i]
                    centres[g] = sums[g] / sizes[g]
                    joining_factor[g] = sizes[g] / (sizes[g] + 1)
    # Number the groups by rising mean.
    for i in range(len(values)):
        rank = 0
        for g in range(groups):
            rank += centres[g] < centres[labels[i]] or (centres[g] == centres[labels[i]] and g < labels[i])
        labels[i] = rank
    return labels


@kernel
def exact_kmeans(values: Floats, edges: Ints, groups: int, seeds: Ints) -> Ints:
    """Return the labels of `_exact` in each run `values[edges[s] : edges[s + 1]]`. It needs no `seeds`."""
    labels = np.empty(len(values), np.int64)
    for s in range(len(seeds)):
        if edges[s] < edges[s + 1]:
            own = _exact(values[edges[s] : edges[s + 1]], groups)
            for i in range(len(own)):
                labels[edges[s] + i] = own[i]
    return labels


@kernel
def hartigan_kmeans(values: Floats, edges: Ints, groups: int, seeds: Ints) -> Ints:
    """Return the labels of `_hartigan` in each run `values[edges[s] : edges[s + 1]]`, with its own seed."""
    labels = np.empty(len(values), np.int64)
    for s in range(len(seeds)):
        if edges[s] < edges[s + 1]:
            own = _hartigan(values[edges[s] : edges[s + 1]], groups, seeds[s])
            for i in range(len(own)):
                labels[edges[s] + i] = own[i]
    return labels
