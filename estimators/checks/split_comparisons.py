"""Check whether drawing primary sampling units (PSUs) makes the bootstrap's interval too wide.

If treatment goes mostly by PSU, a draw can take a cluster's treated PSUs without its untreated ones, and so lose the
comparison within that cluster. Clusters that are fixed cannot truly vary more than a sample of them does. So if draws
of PSUs vary much more than draws of whole clusters, the excess is an artefact.
"""

from estimators.inference.estimates import SPLIT_COMPARISONS, Inference, IntervalEstimate
from estimators.inference.formatting import format_limits
from estimators.inference.se_comparison import PilotErrors, interval_from_drawing_clusters, is_far_below


def check_split_comparisons(inference: Inference, estimate: IntervalEstimate, pilot: PilotErrors | None) -> list[str]:
    """Warn if treatment goes mostly by PSU, and drawing whole clusters gives a narrower interval.

    That second bootstrap is run only if the `pilot` shows draws of clusters to vary much less than those of PSUs.
    """
    if pilot is None or not estimate.point.resampler.splits_comparisons:
        return []
    if not is_far_below(pilot.of_clusters, pilot.of_psus, df=pilot.df):
        return []
    interval = interval_from_drawing_clusters(inference, estimate.point)
    reported = estimate.intervals[inference.method.estimand.scale]
    if interval is None or not interval.width < reported.width:
        return []
    return [
        f"{SPLIT_COMPARISONS} So this interval is too wide. Drawing whole clusters, as without the option psu, "
        f"gives {format_limits(interval, inference.level)}."
    ]
