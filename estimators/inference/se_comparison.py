"""Compare two standard errors of one estimate, for the checks that ask whether its interval has the right width.

An SE with df degrees of freedom varies by chance as √(χ²/df) does. So a difference counts only if it is both beyond
that and large enough to matter. The pilot here gives two such SEs cheaply: one from a bootstrap that draws primary
sampling units (PSUs) within clusters, and one from drawing whole clusters.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from estimators.inference.analytic import Interval
from estimators.inference.bootstrap import bootstrap
from estimators.inference.estimates import MOST_UNREQUESTED_DRAWS, Inference, IntervalEstimate, PointEstimate
from estimators.inference.resampling import Resampler
from estimators.methods.base import make_method
from estimators.methods.scales import DIFFERENCE
from estimators.models.regression import Regression
from estimators.spec import Spec
from estimators.support.errors import EstimationError

_RATIO_THAT_MATTERS = 1.15  # with an SE that is too small by this factor, a 95% interval covers 91%
_OPTIONS_KEPT_IN_PILOT = ("overlap", "groups", "min_clusters", "sparse_groups", "estimand")


def is_far_above(se: float, other: float, *, df: float, level: float = 0.05) -> bool:
    """Return whether an SE with `df` degrees of freedom exceeds another by enough to matter, and beyond chance."""
    from scipy.special import chdtri

    return bool(se > other * max(_RATIO_THAT_MATTERS, math.sqrt(chdtri(df, level) / df)))


def is_far_below(se: float, other: float, *, df: float) -> bool:
    """Return whether an SE with `df` degrees of freedom is below another by enough to matter, and beyond chance.

    This asks for stronger evidence than `is_far_above` does, since it leads to a narrower interval.
    """
    from scipy.special import chdtri

    return bool(se * _RATIO_THAT_MATTERS < other * math.sqrt(chdtri(df, 0.99) / df))


class PilotErrors(NamedTuple):
    """The SEs from two short bootstraps, of which one draws whole clusters and the other draws PSUs."""

    of_clusters: float
    of_psus: float
    df: float  # the degrees of freedom of their ratio


def run_pilot(spec: Spec, estimate: IntervalEstimate) -> PilotErrors | None:
    """Bootstrap a linear model, trimmed and grouped as `spec` says, by clusters and by PSUs. That costs little.

    Return None unless the estimate's own bootstrap drew PSUs within two or more clusters, or if too many draws fail.
    """
    point = estimate.point
    by_psus = point.resampler
    if estimate.bootstrap is None or by_psus.draws_whole_clusters or by_psus.n_clusters < 2:
        return None
    kept = {name: getattr(spec, name) for name in _OPTIONS_KEPT_IN_PILOT}
    model = spec.model if spec.model in Regression.names else "linear"
    linear = make_method(Spec(model=model, **kept))
    errors = []
    for resampler in (Resampler(by_psus.sample), by_psus):
        rng = np.random.default_rng(point.seed)
        (result,) = bootstrap(linear, [(resampler, MOST_UNREQUESTED_DRAWS)], [DIFFERENCE], rng=rng)
        if result.error:
            return None
        errors.append(float(np.nanstd(result.by_scale[DIFFERENCE].draws)))
    of_clusters, of_psus = errors
    clusters = by_psus.n_clusters
    return PilotErrors(
        of_clusters=of_clusters * math.sqrt(clusters / (clusters - 1)),
        of_psus=of_psus,
        df=1 / (1 / (clusters - 1) + 2 / MOST_UNREQUESTED_DRAWS),  # for the number of clusters, and both sets of draws
    )


def interval_from_drawing_clusters(inference: Inference, point: PointEstimate) -> Interval | None:
    """Repeat the full bootstrap with whole clusters as its units. Return the interval, or None if that fails."""
    scale = inference.method.estimand.scale
    on_one_scale = dataclasses.replace(inference, scales=[scale])
    try:
        by_clusters = point._replace(resampler=Resampler(point.resampler.sample))
        (estimate,) = on_one_scale.infer([by_clusters], np.random.default_rng(point.seed))
    except EstimationError:
        return None
    return estimate.intervals[scale]
