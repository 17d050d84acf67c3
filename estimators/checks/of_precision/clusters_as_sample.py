"""Check whether the interval would be much wider if the clusters were taken as a sample of others.

A bootstrap that draws primary sampling units (PSUs) within clusters keeps the clusters fixed, so its interval is for
those clusters alone. If the effect varies among clusters, drawing whole clusters gives a wider one.
"""

from estimators.checks.base import Check, Finding
from estimators.checks.examined import ReportedFit
from estimators.inference.formatting import format_limits


class ClustersAsSample(Check[ReportedFit]):
    """The check that sets the reported interval beside that from drawing whole clusters."""

    name = "clusters_as_sample"
    assumption = "Other clusters would give the same answer"

    def examine(self, fit: ReportedFit) -> Finding | None:
        """Flag it if whole clusters were treated, or if drawing them gives a wider interval.

        In the second case there is no remedy, as only the user knows whether the clusters are a sample.
        """
        resampler = fit.estimate.point.resampler
        if fit.estimate.bootstrap and not resampler.draws_whole_clusters and fit.sample.is_treated_by_cluster:
            warning = (
                "Whole clusters were treated, and drawing PSUs within them misses the variation between clusters, so "
                "this interval is too narrow. Leave out the option psu."
            )
            return Finding(flagged=True, warning=warning, remedy=fit.request.drawing_clusters())
        if fit.clusters_as_sample is None:
            return None
        return Finding(
            flagged=True,
            warning="The estimate depends on which clusters are included, as when the effect varies among them, and "
            f"its interval is for these {resampler.n_clusters:,} clusters only. If they are a sample of others, "
            f"use the wider {format_limits(fit.clusters_as_sample, fit.inference.level)}.",
        )
