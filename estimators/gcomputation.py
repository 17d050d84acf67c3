"""G-computation, for every model: trim, group, fit and standardise in each group, and average the groups."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.compiled import kernel
from estimators.errors import EstimationError
from estimators.fits import BASELINE, BASELINE_VARIANCE, COVARIANCE, EFFECT, EFFECT_VARIANCE, NOTES, SHARE
from estimators.grouping.partition import Partition, partition
from estimators.linear.fit import FIXED_EFFECTS, LEAST_SQUARES, ML, REML, fit_groups
from estimators.notes import NO_CONTEXT, NOT_ESTIMABLE
from estimators.sample import Sample
from estimators.spec import Spec
from estimators.sums import ROWS, TREATED

NO_PROBES: Floats = np.empty((0, 0))
_NO_RISK = 1e-7  # under separation, fitted risks only approach zero


class Effect(NamedTuple):
    """An estimate, with what was fitted on the way."""

    value: float
    se: float
    notes: int
    partition: Partition
    table: Floats  # see estimators.fits
    kept: Bools  # for each group, the columns that were not aliased


def g_compute(sample: Sample, spec: Spec, seed: int = 0, probes: Floats = NO_PROBES) -> Effect:
    """Estimate the effect. `seed` drives the random groupings and scikit-learn models."""
    groups = partition(sample, spec, seed)
    notes = groups.notes
    if spec.context:
        from estimators.context import with_context

        widened = with_context(sample, spec)
        notes |= NO_CONTEXT if widened is sample else 0
        sample, probes = widened, NO_PROBES
    # The linear fit is cheap, and finds for any model which columns are aliased and what can be estimated.
    totals, means, scatter = sample.sums
    table, kept = fit_groups(
        totals,
        means,
        scatter,
        sample.cluster_weights,
        groups.members,
        groups.bounds,
        _linear_method(spec, sample.weighted),
        spec.robust(sample.weighted),
        spec.estimand == "att",
        probes,
    )
    effect, variance, fit_notes = _average(table)
    if fit_notes & NOT_ESTIMABLE:
        raise EstimationError(_why_not_estimable(sample, spec, groups, table))
    if not spec.from_sums:
        from estimators.models.standardise import refit_groups

        refit_groups(sample.rows, spec, seed, groups, probes, table, kept)
        effect, variance, fit_notes = _average(table)
    if not math.isfinite(effect):
        raise EstimationError("the effect is not a finite number: the values are too large. Rescale them.")
    if spec.scale != "difference":
        effect, variance = on_scale(table, spec.scale)
        if not 0 < effect < math.inf:
            raise EstimationError("a standardised risk is 0 or 1, so the ratio is 0 or infinite. Use the difference.")
    return Effect(effect, math.sqrt(variance), notes | fit_notes, groups, table, kept)


def _linear_method(spec: Spec, weighted: bool) -> int:
    if spec.model == "random-intercept":
        return ML if weighted or spec.method == "ml" else REML
    return FIXED_EFFECTS if spec.model == "fixed-effects" else LEAST_SQUARES


@kernel
def _average(table: Floats) -> tuple[float, float, int]:
    """τ = Σ w_g τ_g and Σ w_g² Var τ_g, with w_g the group's share, and the notes of all the groups."""
    total = effect = variance = 0.0
    notes = 0
    for g in range(len(table)):
        if table[g, SHARE] > 0:  # a group with nobody treated has no part in the effect among the treated
            total += table[g, SHARE]
            effect += table[g, SHARE] * table[g, EFFECT]
            variance += table[g, SHARE] ** 2 * table[g, EFFECT_VARIANCE]
            notes |= int(table[g, NOTES])
    return effect / total, max(variance, 0.0) / total**2, notes if total else NOT_ESTIMABLE


def contrast(treated: float, untreated: float, scale: str) -> tuple[float, float, float]:
    """Two mean outcomes compared on a scale, and the derivatives of that by each of them."""
    if scale == "difference":
        return treated - untreated, 1.0, -1.0
    odds = scale == "odds-ratio"
    rest1, rest0 = (1 - treated, 1 - untreated) if odds else (1.0, 1.0)
    zero, infinite = min(treated, rest0) < _NO_RISK, min(untreated, rest1) < _NO_RISK
    if zero or infinite:
        return math.nan if zero and infinite else 0.0 if zero else math.inf, math.nan, math.nan
    value = treated * rest0 / (untreated * rest1)
    return value, value / (treated * rest1), -value / (untreated * rest0)


def on_scale(table: Floats, scale: str) -> tuple[float, float]:
    """The contrast of the groups' average risks, and its variance by the delta method."""
    table = table[table[:, SHARE] > 0]
    w = table[:, SHARE] / table[:, SHARE].sum()
    baseline = float(w @ table[:, BASELINE])
    value, by_treated, by_untreated = contrast(baseline + float(w @ table[:, EFFECT]), baseline, scale)
    by_baseline = by_treated + by_untreated
    variances = (
        by_treated**2 * table[:, EFFECT_VARIANCE]
        + 2 * by_treated * by_baseline * table[:, COVARIANCE]
        + by_baseline**2 * table[:, BASELINE_VARIANCE]
    )
    return value, float(np.maximum(w**2 @ variances, 0.0))


def wald_interval(value: float, se: float, scale: str, level: float) -> tuple[float, float]:
    """Estimate ± z × SE; for a ratio, on the scale of its logarithm."""
    margin = NormalDist().inv_cdf((1 + level) / 2) * se
    if scale == "difference":
        return value - margin, value + margin
    factor = math.exp(min(margin / value, 700.0)) if 0 < value < math.inf else math.nan
    return value / factor, value * factor


def _why_not_estimable(sample: Sample, spec: Spec, groups: Partition, table: Floats) -> str:
    members: list[Ints] = groups.groups()
    g = int(np.argmax((table[:, NOTES].astype(int) & NOT_ESTIMABLE > 0) & (table[:, SHARE] > 0)))
    totals = sample.sums.totals[members[g]]
    treated, rows = totals[:, TREATED], totals[:, ROWS]
    where = f" in group {g + 1} of {len(members)}" if len(members) > 1 else ""
    whole_clusters = np.all(sample.sums.totals[groups.members, TREATED] % sample.sums.totals[groups.members, ROWS] == 0)
    constant = not treated.any() or np.array_equal(treated, rows)
    if whole_clusters and (spec.model == "fixed-effects" or (constant and where)):
        cause = "treatment never varies within a cluster. Use a pooled estimator, lm or rem"
    elif constant:
        cause = f"{'every' if treated.any() else 'no'} row is treated"
        if where:
            cause += ". Use fewer groups, or trim such clusters with overlap"
    else:
        cause = (
            "the covariates determine the treatment, or a level of an effect modifier has only treated or "
            f"only untreated rows. Drop or coarsen that covariate{', or use fewer groups' if where else ''}"
        )
    return f"the effect is not estimable{where}: {cause}."
