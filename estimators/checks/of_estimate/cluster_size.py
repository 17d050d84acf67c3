"""Check whether a cluster's size modifies the effect.

The estimand counts every row alike, but a random-intercept model that compares clusters counts large and small ones
nearly alike. The two differ if large clusters have another effect than small ones.
"""

from dataclasses import replace

import numpy as np

from estimators.checks.base import Check, Finding
from estimators.checks.examined import ExaminedFit
from estimators.checks.relaxing import Relaxation
from estimators.data.sample import Sample
from estimators.inference.joining import join_all
from estimators.methods.base import make_method
from estimators.methods.context.terms import with_terms
from estimators.methods.scales import critical_value
from estimators.models.fits import CONTRASTS, GroupedSample
from estimators.spec import Spec

_LEVEL_OF_TREND = 0.05


class ClusterSize(Check[ExaminedFit]):
    """The check that refits with the cluster's number of rows as a covariate and a modifier."""

    name = "cluster_size"
    assumption = "A cluster's size does not modify the effect"

    def examine(self, fit: ExaminedFit) -> Finding | None:
        """Relax the assumption, unless the clusters have one size or the method allows for that already."""
        method = fit.method
        sizes = fit.sample.observed_sizes
        if fit.roles.size_interaction or not method.fits_outcome or method.weights_clusters or not np.ptp(sizes):
            return None
        by_size = Relaxation(fit, {"size_interaction": True})
        flagged = by_size.matters and (
            fit.in_most_copies(lambda copy: _has_trend(copy, fit.strictness))
            or by_size.is_beyond_chance(common_slopes=True)
        )
        return by_size.finding(
            flagged=flagged,
            warning="Large and small clusters differ in a way that the model misses. With their size as a covariate "
            f"and a modifier of the effect, the estimate is {by_size.estimates}. Use the option size_interaction.",
        )


def _has_trend(fit: ExaminedFit, strictness: float) -> bool:
    """Return whether the effect has a trend in the logarithm of size, by both its robust and its model-based SE.

    This has more power than the test of the gap, or of a trend in size itself, which a few very large clusters decide.
    """
    logs = np.log(fit.sample.observed_sizes)
    by_row = np.repeat(logs, np.diff(fit.sample.rows.starts))
    sample = Sample(with_terms(fit.sample.rows, {"log size": by_row - by_row.mean()}))
    last_term = np.eye(1 + len(sample.rows.names))[-1:]  # the intercept comes first
    data = GroupedSample(sample, join_all(fit.effect.partition), fit.seed, last_term)
    squares = (logs - logs.mean()) ** 2
    informative = squares.sum() ** 2 / (squares @ squares)  # the number of clusters that decide the trend
    model = Spec(model="random-intercept", family=fit.method.family.name, se="model")
    for spec, df in ((replace(model, se="robust"), informative), (model, len(logs) - 4)):
        value, variance = make_method(spec).estimate_groups(data).table[0, CONTRASTS:]
        if not value**2 > critical_value(1 - _LEVEL_OF_TREND / strictness, max(df, 1)) ** 2 * variance:
            return False
    return True
