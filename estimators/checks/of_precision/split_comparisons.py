"""Check whether drawing primary sampling units (PSUs) makes the bootstrap's interval too wide.

If treatment goes mostly by PSU, a draw can take a cluster's treated PSUs without its untreated ones, and so lose the
comparison within that cluster. Clusters that are fixed cannot truly vary more than a sample of them does. So if draws
of PSUs vary much more than draws of whole clusters, the excess is an artefact.
"""

from estimators.checks.base import Check, Finding
from estimators.checks.examined import ReportedFit
from estimators.inference.estimates import SPLIT_COMPARISONS
from estimators.inference.formatting import format_limits
from estimators.inference.se_comparison import is_far_below


class SplitComparisons(Check[ReportedFit]):
    """The check that draws of PSUs keep the comparisons within clusters."""

    name = "split_comparisons"
    assumption = "Draws of PSUs keep both treatments in a cluster"

    def examine(self, fit: ReportedFit) -> Finding | None:
        """Flag it if treatment goes mostly by PSU, and drawing whole clusters gives a narrower interval.

        That second bootstrap is run only if the pilot shows draws of clusters to vary much less than those of PSUs.
        """
        point = fit.estimate.point
        pilot = fit.pilot
        if pilot is None or not point.resampler.splits_comparisons:
            return None
        if not is_far_below(pilot.of_clusters, pilot.of_psus, df=pilot.df):
            return None
        interval = fit.from_drawing_clusters()
        if interval is None or not interval.width < fit.interval.width:
            return None
        warning = (
            f"{SPLIT_COMPARISONS} So this interval is too wide. Drawing whole clusters, as without the option psu, "
            f"gives {format_limits(interval, fit.inference.level)}."
        )
        return Finding(flagged=True, warning=warning, remedy=fit.request.drawing_clusters())
