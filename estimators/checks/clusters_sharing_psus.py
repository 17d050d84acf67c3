"""Check that the clusters are independent, as an analytic interval assumes.

They are not if the survey drew them together, in one primary sampling unit (PSU). Only the bootstrap allows for that.
"""

from estimators.frames.design import Design
from estimators.spec import Spec


def check_clusters_sharing_psus(design: Design, spec: Spec) -> list[str]:
    """Warn if the interval is analytic, and there are fewer PSUs than clusters."""
    if spec.bootstrap or design.units.number >= len(design.clusters):
        return []
    return [
        "PSUs hold several clusters, which an analytic interval takes as independent, so it may be too narrow. "
        "Use the bootstrap."
    ]
