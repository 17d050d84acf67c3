"""Weight the clusters of a random-intercept fit so that it describes the population, where whole clusters are treated.

The effect then comes from comparing clusters. A random-intercept fit counts a cluster by v m / (1 + λm), where v is its
weight, m the total of its rows' weights, and λ the ratio of the cluster variance to the residual variance. That hardly
grows with m, so the fit all but ignores how many people a cluster stands for.
"""

import numpy as np

from estimators.data.sample import Sample
from estimators.data.sums import ROWS, TARGET, WEIGHT
from estimators.models.fits import CLUSTER_VARIANCE, NO_CONTRASTS, RESIDUAL_VARIANCE
from estimators.models.least_squares.fit import ML, fit_groups


def weighted_for_population(sample: Sample) -> Sample:
    """Return the sample reweighted so that each cluster counts by T, the total of its weights in the average.

    The rows' weights are scaled to add up to the cluster's number of rows, n, and v becomes T (1 + λn) / n. Here λ is
    from a first, linear fit. With clusters of one size, v is simply proportional to the mean of their rows' weights.
    """
    totals = sample.sums.totals
    sizes = totals[:, ROWS]
    factors = sizes / totals[:, WEIGHT]
    mean_weights = totals[:, TARGET] / sizes
    first = sample.reweighted(factors, mean_weights / mean_weights.mean())
    one_group = (first.cluster_weights, np.arange(len(sizes)), np.array([0, len(sizes)]))
    robust = treated_only = False
    (fit,), *_ = fit_groups(*first.sums, *one_group, ML, robust, treated_only, NO_CONTRASTS)
    has_ratio = fit[CLUSTER_VARIANCE] > 0 and fit[RESIDUAL_VARIANCE] > 0
    ratio = fit[CLUSTER_VARIANCE] / fit[RESIDUAL_VARIANCE] if has_ratio else 0.0
    weights = mean_weights * (1 + ratio * sizes)
    return sample.reweighted(factors, weights / weights.mean())
