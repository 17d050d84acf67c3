"""The point estimate, for every method: trim, group, estimate in each group, and average the groups."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from estimators.data.sample import Sample
from estimators.grouping.partition import Partition, partition
from estimators.inference.joining import join, join_sparse
from estimators.methods.base import Method
from estimators.methods.scales import Scale
from estimators.models import fits
from estimators.models.fits import EFFECT, EFFECT_VARIANCE, NO_CONTRASTS, NOTES, WEIGHT, Grouped, GroupFits
from estimators.support.arrays import Floats
from estimators.support.compiled import kernel
from estimators.support.errors import EstimationError, GroupError


class Effect(NamedTuple):
    """An estimate, with what was fitted on the way."""

    value: float
    se: float
    notes: int
    partition: Partition
    fits: GroupFits


def estimate_effect(
    method: Method, sample: Sample, seed: int, contrasts: Floats = NO_CONTRASTS, *, as_difference: bool = False
) -> Effect:
    """The effect, by default on the scale of the method's estimand. `seed` drives random groupings and models."""
    groups = partition(sample, method.spec, seed)
    if method.spec.sparse_groups == "merge" and len(groups.bounds) > 2:
        groups, fitted = _fit_joining(method, Grouped(sample, groups, seed, contrasts))
    else:
        fitted = method.estimate_groups(Grouped(sample, groups, seed, contrasts))
    value, variance, notes = average_groups(fitted.table)
    if not math.isfinite(value):
        raise EstimationError("the effect is not a finite number: the values are too large. Rescale them.")
    if method.estimand.scale.is_ratio and not as_difference:
        value, variance = on_scale(fitted.table, method.estimand.scale)
        if not 0 < value < math.inf:
            raise EstimationError("a standardised risk is 0 or 1, so the ratio is 0 or infinite. Use the difference.")
    return Effect(value, math.sqrt(variance), groups.notes | fitted.notes | notes, groups, fitted)


def _fit_joining(method: Method, data: Grouped) -> tuple[Partition, GroupFits]:
    """A group that has contrast enough may still fail, as under separation. Then it too joins a neighbour."""
    treated_only = method.estimand.treated_only
    groups = join_sparse(data.sample, data.groups, treated_only=treated_only)
    while True:
        try:
            return groups, method.estimate_groups(data._replace(groups=groups))
        except GroupError as error:
            if (joined := join(data.sample, groups, error.group, treated_only=treated_only)) is None:
                raise
            groups = joined


@kernel
def average_groups(table: Floats) -> tuple[float, float, int]:
    """τ = Σ w_g τ_g and Σ w_g² Var τ_g, with w_g the group's weight, and the notes of all the groups."""
    total = effect = variance = 0.0
    notes = 0
    for g in range(len(table)):
        if table[g, WEIGHT] > 0:  # a group with nobody treated has no part in the effect among the treated
            total += table[g, WEIGHT]
            effect += table[g, WEIGHT] * table[g, EFFECT]
            variance += table[g, WEIGHT] ** 2 * table[g, EFFECT_VARIANCE]
            notes |= int(table[g, NOTES])
    return effect / total, max(variance, 0.0) / total**2, notes


def on_scale(table: Floats, scale: Scale) -> tuple[float, float]:
    """The comparison of the groups' average risks, and its variance by the delta method."""
    table = table[table[:, WEIGHT] > 0]
    weights = table[:, WEIGHT] / table[:, WEIGHT].sum()
    baseline = float(weights @ table[:, fits.BASELINE])
    value, by_treated, by_untreated = scale.compare(baseline + float(weights @ table[:, EFFECT]), baseline)
    by_baseline = by_treated + by_untreated
    variances = by_treated**2 * table[:, EFFECT_VARIANCE] + 2 * by_treated * by_baseline * table[:, fits.COVARIANCE]
    variances += by_baseline**2 * table[:, fits.BASELINE_VARIANCE]
    return value, float(np.maximum(weights**2 @ variances, 0.0))


def on_scales(effect: Effect, headline: Scale, scales: Iterable[Scale]) -> dict[Scale, tuple[float, float]]:
    """The estimate and its analytic SE, on its own scale and on others."""
    moments = {}
    for scale in scales:
        value, variance = on_scale(effect.fits.table, scale)
        moments[scale] = (value, math.sqrt(variance))
    return moments | {headline: (effect.value, effect.se)}
