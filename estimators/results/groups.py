"""Report on the groups of clusters within which the effect was estimated.

`group_records` describes the fit in each group, for `Estimate.groups`. `try_group_counts` repeats the estimate with
other numbers of groups, for the option `diagnostics` and `Estimate.by_groups`.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from estimators.data.rows import Rows
from estimators.data.sample import Sample
from estimators.data.sums import ROWS, TREATED
from estimators.frames.design import Design
from estimators.grouping.methods import group_means, within_variance
from estimators.grouping.partition import partition
from estimators.inference.analytic import Interval
from estimators.inference.effect import Effect, estimate_effect, on_scale
from estimators.inference.estimates import Inference
from estimators.inference.joining import group_names
from estimators.inference.rubin import pool_intervals
from estimators.methods.base import Method, make_method
from estimators.models import fits
from estimators.spec import Analysis, Spec
from estimators.support import notes
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError, listing

MOST_GROUPS_TRIED = 10


def coefficient_contrasts(rows: Rows) -> Floats:
    """Return the contrasts that give the coefficients of the columns as they were before shifting and centring.

    A fit measures each column from its first value, which changes the intercept, and centres the modifiers, which
    changes the coefficient of treatment. The matrix has a row for the intercept, and then one for each column.
    """
    contrasts = np.eye(1 + len(rows.names))
    contrasts[0, 1:] = -rows.columns[:-1, 0]
    contrasts[1, 1 + rows.first_interaction :] = -np.array(rows.centres)
    return contrasts


def _coefficients(rows: Rows, results: Floats) -> dict[str, dict[str, float]]:
    """Read each coefficient and its SE from a group's row of `results`. There are none if the method gave none."""
    contrasts = results[fits.CONTRASTS :].reshape(-1, 2).copy()
    contrasts[:1, 0] += rows.outcome[0]  # the outcome too was measured from its first value
    return {
        name: {"estimate": float(estimate), "se": float(np.sqrt(max(variance, 0.0)))}
        for name, (estimate, variance) in zip(["intercept", *rows.names], contrasts, strict=False)
    }


def _group_notes(rows: Rows, effect: Effect, g: int) -> list[str]:
    """Put the notes of group `g` into words, and name any columns that its fit dropped."""
    table = effect.fits.table
    kept = effect.fits.kept
    if not table[g, fits.WEIGHT]:
        return ["nobody is treated: no part in the effect among the treated"]
    phrases = notes.phrases(int(table[g, fits.NOTES]) & ~notes.ALIASED_COLUMNS)
    if kept is not None and not kept[g].all():
        phrases.append(f"dropped as constant or aliased: {listing(np.array(rows.names, object)[~kept[g]])}")
    return phrases


def group_records(design: Design, method: Method, effect: Effect) -> Iterator[dict[str, Any]]:
    """Yield a mapping for each group, with its size, its share in the estimate, and the results of its fit.

    Its effect is on the estimand's scale, and its SE is analytic even if there was a bootstrap.
    """
    sample = design.sample
    table = effect.fits.table
    names = group_names(sample, effect.partition, design.groups)
    for g, members in enumerate(effect.partition.groups()):
        results = table[g]
        rows, treated = sample.sums.totals[members][:, [ROWS, TREATED]].sum(axis=0)
        value, variance = results[[fits.EFFECT, fits.EFFECT_VARIANCE]]
        if method.estimand.scale.is_ratio and results[fits.WEIGHT]:
            value, variance = on_scale(table[[g]], method.estimand.scale)
        yield {
            "group": names[g],
            "n_clusters": len(members),
            "n": int(rows),
            "n_treated": int(treated),
            "prevalence": float(treated / rows),
            "share": float(results[fits.WEIGHT] / table[:, fits.WEIGHT].sum()),
            "effect": float(value),
            "se": float(np.sqrt(np.maximum(variance, 0))),
            "cluster_variance": float(results[fits.CLUSTER_VARIANCE]),
            "residual_variance": float(results[fits.RESIDUAL_VARIANCE]),
            "log_likelihood": float(results[fits.LOG_LIKELIHOOD]),
            "notes": _group_notes(sample.rows, effect, g),
            "clusters": [design.clusters[j] for j in members],
            "coefficients": _coefficients(sample.rows, results),
        }


def try_group_counts(designs: Sequence[Design], spec: Spec, analysis: Analysis) -> list[dict[str, Any]]:
    """Repeat the estimate with 1, 2, ... groups, and return a mapping for each number of groups that can be formed.

    It has the groups' prevalences, the variance of the clusters' prevalences within and between groups, and the effect
    with its analytic interval, or else an `error`. Any groups that the user gave are ignored. With several
    completed data sets the effect is pooled, and the groups are those of the first.
    """
    samples = [Sample(design.sample.rows) for design in designs]
    sample = samples[0]
    seed = analysis.seed
    records = []
    for count in range(1, MOST_GROUPS_TRIED + 1):
        trial = dataclasses.replace(spec, groups=count, min_clusters=1)
        groups = partition(sample, trial, seed)
        sizes = np.diff(groups.bounds)
        prevalence = sample.prevalence[groups.members]
        if len(sizes) < count:
            continue
        labels = groups.labels()
        within = within_variance(prevalence, labels)
        record: dict[str, Any] = {
            "groups": count,
            "n_clusters": sizes.tolist(),
            "prevalence": group_means(prevalence, labels).tolist(),
            "within_variance": within,
            "between_variance": max(float(prevalence.var()) - within, 0.0),
        }
        try:
            method = make_method(trial)
            scale = method.estimand.scale
            inference = Inference(method, [scale], analysis.level)
            effects = [estimate_effect(method, each, seed) for each in samples]
            interval = pool_intervals(scale, [inference.analytic(each)[scale] for each in effects], analysis.level)
            record |= {"error": None, "groups_used": len(effects[0].fits.table)}
        except EstimationError as error:
            interval = Interval()
            record |= {"error": str(error), "groups_used": None}
        numbers = interval.as_record()
        records.append(record | {"effect": numbers.pop("estimate")} | numbers)
    return records
