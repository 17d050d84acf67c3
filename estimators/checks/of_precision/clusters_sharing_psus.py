"""Check that the clusters are independent, as an analytic interval assumes.

They are not if the survey drew them together, in one primary sampling unit (PSU). Only the bootstrap allows for that.
"""

from estimators.checks.base import Check, Finding
from estimators.checks.examined import ReportedFit
from estimators.spec import ESTIMATE_OPTIONS


class ClustersSharingPsus(Check[ReportedFit]):
    """The check that an analytic interval is not used where there are fewer PSUs than clusters."""

    name = "clusters_sharing_psus"
    assumption = "The clusters were sampled independently"

    def examine(self, fit: ReportedFit) -> Finding | None:
        """Flag it if the interval is analytic, and some PSU holds several clusters."""
        design = fit.data.design
        if fit.method.spec.bootstrap or design.units.present >= len(design.clusters):
            return None
        warning = (
            "PSUs hold several clusters, which an analytic interval takes as independent, so it may be too narrow. "
            "Use the bootstrap."
        )
        return Finding(flagged=True, warning=warning, remedy={"bootstrap": ESTIMATE_OPTIONS["bootstrap"].default})
