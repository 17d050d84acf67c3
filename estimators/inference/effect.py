"""Compute the point estimate, for every method: trim, group, estimate in each group, and average the groups.

A method gives a `table` with a row for each group, whose columns `estimators.models.fits` names. The groups hold
different clusters, so their estimates are taken as independent.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from estimators.data.sample import Sample
from estimators.grouping.partition import Partition, partition
from estimators.inference.joining import join_group, join_sparse
from estimators.methods.base import Method
from estimators.methods.scales import Scale
from estimators.models import fits
from estimators.models.fits import EFFECT, EFFECT_VARIANCE, NO_CONTRASTS, NOTES, WEIGHT, GroupedSample, GroupFits
from estimators.support.arrays import Floats
from estimators.support.compiled import kernel
from estimators.support.errors import EstimationError, GroupError


class Effect(NamedTuple):
    """A point estimate of the effect, with what was fitted on the way."""

    value: float
    se: float  # analytic, or NaN if there is none
    notes: int  # the bits of `estimators.support.notes`, from the grouping and from all the fits
    partition: Partition  # the clusters that were used, in their groups after any joining
    fits: GroupFits


def estimate_effect(
    method: Method, sample: Sample, seed: int, contrasts: Floats = NO_CONTRASTS, *, as_difference: bool = False
) -> Effect:
    """Estimate the effect in a sample, or raise an `EstimationError` that says why it cannot be done.

    The effect is on the scale of the method's estimand, unless `as_difference` is set. `seed` drives random groupings
    and models. `contrasts` are any combinations of the model's coefficients that are also wanted from each group.
    """
    groups = partition(sample, method.spec, seed)
    if method.spec.sparse_groups == "merge" and len(groups.bounds) > 2:
        groups, fitted = _fit_joining(method, GroupedSample(sample, groups, seed, contrasts))
    else:
        fitted = method.estimate_groups(GroupedSample(sample, groups, seed, contrasts))
    return combine_groups(method, groups, fitted, as_difference=as_difference)


def combine_groups(method: Method, groups: Partition, fitted: GroupFits, *, as_difference: bool) -> Effect:
    """Average the groups' fits into the effect, or raise an `EstimationError` if that has no finite value."""
    value, variance, notes = average_groups(fitted.table)
    if not math.isfinite(value):
        raise EstimationError("the effect is not a finite number: the values are too large. Rescale them.")
    if method.estimand.scale.is_ratio and not as_difference:
        value, variance = on_scale(fitted.table, method.estimand.scale)
        if not 0 < value < math.inf:
            raise EstimationError("a standardised risk is 0 or 1, so the ratio is 0 or infinite. Use the difference.")
    return Effect(value, math.sqrt(variance), groups.notes | fitted.notes | notes, groups, fitted)


def _fit_joining(method: Method, data: GroupedSample) -> tuple[Partition, GroupFits]:
    """Join the sparse groups to their neighbours, and return the groups that are left, with their fits.

    A group that has contrast enough may still fail, as under separation. Then it too joins a neighbour.
    """
    treated_only = method.estimand.treated_only
    groups = join_sparse(data.sample, data.groups, treated_only=treated_only)
    while True:
        try:
            return groups, method.estimate_groups(data._replace(groups=groups))
        except GroupError as error:
            joined = join_group(data.sample, groups, error.group, treated_only=treated_only)
            if joined is None:
                raise
            groups = joined


@kernel
def average_groups(table: Floats) -> tuple[float, float, int]:
    """Return the average effect Σ w_g τ_g, its variance Σ w_g² Var τ_g, and the notes of all the groups.

    Here τ_g is the effect in group g, and w_g is the group's share of the total weight.
    """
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
    """Compare the two mean outcomes, averaged over the groups. Return that, and its variance by the delta method."""
    table = table[table[:, WEIGHT] > 0]
    weights = table[:, WEIGHT] / table[:, WEIGHT].sum()
    baseline = float(weights @ table[:, fits.BASELINE])
    value, by_treated, by_untreated = scale.compare(baseline + float(weights @ table[:, EFFECT]), baseline)
    by_baseline = by_treated + by_untreated
    variances = by_treated**2 * table[:, EFFECT_VARIANCE] + 2 * by_treated * by_baseline * table[:, fits.COVARIANCE]
    variances += by_baseline**2 * table[:, fits.BASELINE_VARIANCE]
    return value, float(np.maximum(weights**2 @ variances, 0.0))


def on_scales(effect: Effect, headline: Scale, scales: Iterable[Scale]) -> dict[Scale, tuple[float, float]]:
    """Return the estimate and its analytic SE on each of the `scales`, and on its own, which is `headline`."""
    with_se = {}
    for scale in scales:
        value, variance = on_scale(effect.fits.table, scale)
        with_se[scale] = (value, math.sqrt(variance))
    return with_se | {headline: (effect.value, effect.se)}
