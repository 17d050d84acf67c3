"""Checks of what an estimate takes for granted, each of which may give a warning."""

import math

import numpy as np

from estimators.inference.analytic import Linearisation
from estimators.inference.effect import Effect, estimate_effect
from estimators.inference.estimates import Inference, Point
from estimators.inference.formatting import rounded, with_interval
from estimators.methods.base import Method
from estimators.methods.scales import critical_value
from estimators.support.errors import InputError

_FAR_ABOVE = 1.15  # a ratio of SEs at which a 95% interval covers 91%
_BIAS_THAT_MATTERS = 0.5  # standard errors, at which it covers 92%


def is_far_above(se: float, other: float, *, df: float) -> bool:
    """Whether an SE with `df` degrees of freedom exceeds another by enough to matter, and by more than chance."""
    from scipy.special import chdtri

    return bool(se > other * max(_FAR_ABOVE, math.sqrt(chdtri(df, 0.05) / df)))


def is_far_below(se: float, other: float, *, df: float) -> bool:
    """The reverse. It asks more of chance, since it leads to a narrower interval."""
    from scipy.special import chdtri

    return bool(se * _FAR_ABOVE < other * math.sqrt(chdtri(df, 0.99) / df))


def model_based_se(inference: Inference, point: Point) -> list[str]:
    """An interval that rests on the model's own SE is too narrow when the effect varies among clusters."""
    method = inference.method
    sample = point.resampler.sample
    if method.spec.bootstrap or not method.model or math.isnan(point.effect.se):
        return []
    if method.model.is_robust(weighted=sample.weighted):
        return []
    robust = inference.robust()
    try:
        effect = estimate_effect(robust.method, sample, point.seed)
    except InputError:
        return []
    interval = robust.analytic(effect)[method.estimand.scale]
    df = Linearisation(robust.method, effect).degrees_of_freedom()
    if not is_far_above(interval.se, point.effect.se, df=df):
        return []
    return [
        f"The model-based SE, {rounded(point.effect.se, interval.se)}, is well below the robust one, "
        f"{rounded(interval.se, interval.se)}, as happens when the effect varies among clusters. So this interval is "
        f"too narrow: with the robust SE it is {with_interval(interval, inference.level)}. Use the bootstrap, or set "
        "the option se to 'robust'."
    ]


def confounding_between_clusters(method: Method, effect: Effect) -> list[str]:
    """A robust Hausman test: comparisons within clusters alone cannot be confounded by the clusters' context."""
    if not method.model or method.within_clusters_only or not (mixed := Linearisation(method, effect)):
        return []
    try:
        within = Linearisation(method, effect, within_clusters=True)
    except InputError:
        return []
    gap = abs(mixed.value - within.value)
    se = float(np.linalg.norm(mixed.influences))
    noise = float(np.linalg.norm(mixed.influences - within.influences))
    df = max(min(mixed.effective_clusters(), within.effective_clusters()) - 1, 1.0)
    if not gap > max(_BIAS_THAT_MATTERS * se, critical_value(0.99, df) * noise, 1e-9 * abs(mixed.value)):
        return []
    is_regression = method.family.is_linear and method.model.standard_error(weighted=False) is not None
    values = f"{rounded(within.value, se)}, against {rounded(mixed.value, se)}"
    others = ["fe"] if method.family.is_linear else []  # logistic fixed effects are biased in small clusters
    others.append("wg_rem" if len(effect.fits.table) == 1 else "wg_rem with more groups")
    return [
        f"Comparisons within clusters alone give {values if is_regression else f'{values} in a linear model'}, "
        "a gap beyond chance. So the clusters' context seems to confound this estimate, which also compares one "
        f"cluster with another. Prefer {' or '.join(others)}."
    ]
