"""Check whether the interval would be much wider if the clusters were taken as a sample of others.

A bootstrap that draws primary sampling units (PSUs) within clusters keeps the clusters fixed, so its interval is for
those clusters alone. If the effect varies among clusters, drawing whole clusters gives a wider one. The result keeps
that interval, so finding it and warning of it are two functions.
"""

from estimators.inference.analytic import Interval
from estimators.inference.estimates import Inference, IntervalEstimate, PointEstimate
from estimators.inference.formatting import format_limits
from estimators.inference.se_comparison import PilotErrors, interval_from_drawing_clusters, is_far_above


def find_wider_interval(inference: Inference, estimate: IntervalEstimate, pilot: PilotErrors | None) -> Interval | None:
    """Return the interval from drawing whole clusters, or None unless it is wider than the estimate's own.

    That second bootstrap is run only if the `pilot` shows draws of clusters to vary much more than those of PSUs.
    """
    if pilot is None or not is_far_above(pilot.of_clusters, pilot.of_psus, df=pilot.df):
        return None
    interval = interval_from_drawing_clusters(inference, estimate.point)
    reported = estimate.intervals[inference.method.estimand.scale]
    return interval if interval is not None and interval.width > reported.width else None


def check_clusters_as_sample(point: PointEstimate, wider: Interval | None, *, level: float) -> list[str]:
    """Warn that the interval is for these clusters only, if `find_wider_interval` found a `wider` one."""
    if wider is None:
        return []
    return [
        "The estimate depends on which clusters are included, as when the effect varies among them, and its "
        f"interval is for these {point.resampler.n_clusters:,} clusters only. If they are a sample of others, "
        f"use the wider {format_limits(wider, level)}."
    ]
