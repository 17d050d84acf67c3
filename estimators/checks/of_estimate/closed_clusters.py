"""Check positivity among clusters: that none is closed to one treatment, as a clinic that never offers it would be.

Clusters that lack a treatment are usual where the context is strong or that treatment rare. But chance then also leaves
many with one or two rows of it. So the check looks for a gap: the clusters with one or two such rows must be under a
third as many as those with more, and significantly under a third as many as those with none.
"""

import numpy as np

from estimators.checks.base import Check, Finding
from estimators.checks.examined import ExaminedFit
from estimators.checks.of_estimate.positivity import MOST_SHARE
from estimators.checks.relaxing import LEVEL
from estimators.inference.formatting import format_percent

_FEWEST_ROWS = 10  # of a cluster that can show it
_RATIO = 3


class ClosedClusters(Check[ExaminedFit]):
    """The check that looks for more clusters with one treatment than chance would leave."""

    name = "closed_clusters"
    assumption = "No cluster is closed to a treatment"
    pools_imputations = False

    def examine(self, fit: ExaminedFit) -> Finding | None:
        """Flag it if such clusters are too many, unless treatment was given to whole clusters."""
        from scipy.special import bdtrc

        if fit.sample.is_treated_by_cluster:
            return None
        used = fit.effect.partition.members
        sizes = fit.sample.observed_sizes[used]
        treated = np.rint(fit.sample.prevalence[used] * sizes)
        wanted = treated if fit.method.estimand.treated_only else sizes  # the rows that the effect describes
        is_large = sizes >= _FEWEST_ROWS
        if not is_large.any():
            return Finding.not_checked(f"no cluster has {_FEWEST_ROWS} rows.")
        for who, others in (("nobody", treated), ("everybody", sizes - treated)):
            is_closed = is_large & (others == 0)
            closed = int(is_closed.sum())
            nearly = int(np.sum(is_large & (others > 0) & (others <= 2)))
            share = wanted[is_closed].sum() / wanted.sum()
            has_gap = _RATIO * nearly < np.sum(is_large & (others > 2))
            if share > MOST_SHARE and has_gap and bdtrc(closed - 1, closed + nearly, _RATIO / (1 + _RATIO)) < LEVEL:
                return Finding(
                    flagged=True,
                    warning=f"Overlap: {who} is treated in {closed:,} clusters, which have {format_percent(share)} of "
                    "the rows and are too many for chance. Their effect is taken from other clusters, which the data "
                    "cannot check. Report this limit, or for the effect in the clusters that have both treatments, set "
                    "the option overlap to 0,1.",
                )
        return Finding()
