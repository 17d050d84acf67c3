"""The evidence around an estimate: its groups, overlap, the scale of its weights, and other choices of G."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from estimators.data.rows import Rows
from estimators.data.sample import Sample
from estimators.data.sums import ROWS, TREATED
from estimators.frames.design import Design
from estimators.grouping.methods import FEW_ROWS, group_means, within_variance
from estimators.grouping.partition import partition
from estimators.inference.analytic import Interval
from estimators.inference.effect import Effect, estimate_effect, on_scale
from estimators.inference.estimates import Inference
from estimators.methods.base import Method, make_method
from estimators.models import fits
from estimators.results.joined import group_names
from estimators.spec import Analysis, Roles, Spec
from estimators.support import notes
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError, counted, listing

FEW_UNITS = 20
TOO_FEW_UNITS = 10  # even for an interval that allows for them
FEW_INFORMATIVE_CLUSTERS = 10
TOO_FEW_DF = 3
MOST_GROUPS_TRIED = 10
_USUAL_MEAN_WEIGHT = (0.5, 2.0)
_GROUPING_NOTES = notes.FEWER_GROUPS | notes.MERGED_GROUPS
_NOTES_TO_WARN_OF = _GROUPING_NOTES | notes.SEPARATION | notes.NO_CONTEXT | notes.EXACT_FIT | notes.CONSTANT_OUTCOME
_NOTES_TO_WARN_OF |= notes.NO_COUNTERPART | notes.SIMPLER_CURVE


def coefficient_contrasts(rows: Rows) -> Floats:
    """Contrasts that give the coefficients of the columns as they were before shifting and centring."""
    contrasts = np.eye(1 + len(rows.names))
    contrasts[0, 1:] = -rows.columns[:-1, 0]
    contrasts[1, 1 + rows.first_interaction :] = -np.array(rows.centres)
    return contrasts


def _coefficients(rows: Rows, results: Floats) -> dict[str, dict[str, float]]:
    contrasts = results[fits.CONTRASTS :].reshape(-1, 2).copy()
    contrasts[:1, 0] += rows.outcome[0]  # the outcome too was measured from its first value
    return {
        name: {"estimate": float(estimate), "se": float(np.sqrt(max(variance, 0.0)))}
        for name, (estimate, variance) in zip(["intercept", *rows.names], contrasts, strict=False)
    }


def _group_notes(rows: Rows, effect: Effect, g: int) -> list[str]:
    table = effect.fits.table
    kept = effect.fits.kept
    if not table[g, fits.WEIGHT]:
        return ["nobody is treated: no part in the effect among the treated"]
    phrases = notes.phrases(int(table[g, fits.NOTES]) & ~notes.ALIASED_COLUMNS)
    if kept is not None and not kept[g].all():
        phrases.append(f"dropped as constant or aliased: {listing(np.array(rows.names, object)[~kept[g]])}")
    return phrases


def group_records(design: Design, method: Method, effect: Effect) -> Iterator[dict[str, Any]]:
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


def overlap_warnings(design: Design, spec: Spec, effect: Effect, records: list[dict[str, Any]]) -> list[str]:
    members = effect.partition.members
    prevalence = design.sample.prevalence[members]
    warnings = []
    one_sided = (prevalence == 0) | (prevalence == 1)
    if one_sided.all():
        if not effect.partition.joining:  # which says the same
            warnings.append(
                "Overlap: treatment never varies within a cluster. "
                "The effect rests on comparing clusters, so any unmeasured difference between them confounds it."
            )
        if spec.bootstrap and design.units.lie_within_clusters:
            warnings.append(
                "Drawing PSUs within clusters misses the variation between clusters, so this interval is too "
                "narrow. Leave out the PSU."
            )
    elif (extreme := (prevalence <= 0.05) | (prevalence >= 0.95)).any():
        names = listing((design.clusters[j] for j in members[extreme]), most=5)
        warnings.append(
            f"Overlap: {extreme.sum():,} of {len(members):,} clusters have a prevalence of at most 5% or at least "
            f"95% ({names}), and {one_sided.sum():,} of them have only one treatment. "
            "The option overlap would trim them."
        )
    for record in records:
        if (fewest := min(record["n_treated"], record["n"] - record["n_treated"])) < FEW_ROWS:
            side = "treated" if fewest == record["n_treated"] else "untreated"
            warnings.append(f"Overlap: group {record['group']} has only {counted(fewest, f'{side} row')}.")
    return warnings


def _informative_clusters(design: Design, method: Method, effect: Effect) -> int:
    prevalence = design.sample.prevalence[effect.partition.members]
    has_treated = prevalence > 0
    has_untreated = prevalence < 1
    if method.within_clusters_only:
        return int((has_treated & has_untreated).sum())
    return int(min(has_treated.sum(), has_untreated.sum()))


def inference_warnings(design: Design, method: Method, effect: Effect, *, df: float) -> list[str]:
    analytic = not method.spec.bootstrap
    warnings = [f"{phrase[0].upper()}{phrase[1:]}." for phrase in notes.phrases(effect.notes & _NOTES_TO_WARN_OF)]
    units = len(effect.partition.members) if analytic else design.units.number
    allows = method.spec.uses_t if analytic else method.spec.interval == "auto"
    only = f"With only {counted(units, 'cluster' if analytic else 'sampling unit')}"
    clusters = _informative_clusters(design, method, effect)
    rests = f"The contrast rests on {counted(clusters, 'cluster')}"
    if allows:
        if units < TOO_FEW_UNITS:
            warnings.append(f"{only}, the interval is rough, although it allows for that.")
        elif clusters < TOO_FEW_UNITS / 2 or df < TOO_FEW_DF:
            cause = rests if clusters < TOO_FEW_UNITS / 2 else "A few clusters hold most of the information"
            warnings.append(f"{cause}, so the interval is rough, although it allows for that.")
    elif units < FEW_UNITS:
        warnings.append(f"{only}, the interval is likely to be too narrow. Set the option interval to 'auto'.")
    elif clusters < FEW_INFORMATIVE_CLUSTERS:
        warnings.append(f"{rests}, so a robust or bootstrap interval is too narrow.")
    if analytic and design.units.number < len(design.clusters):
        warnings.append(
            "PSUs hold several clusters, which an analytic interval takes as independent, so it may be too narrow. "
            "Use the bootstrap."
        )
    warnings += method.warnings(design.sample.rows, analytic_se=analytic and not math.isnan(effect.se))
    if analytic and math.isnan(effect.se):
        warnings.append("There is no analytic standard error for this model and these data. Use the bootstrap.")
    return warnings


def weight_warnings(design: Design, roles: Roles, method: Method, seed: int, value: float) -> list[str]:
    """Unscaled row weights act as counts in a random-intercept fit, so their scale is part of the model."""
    rows = design.sample.rows
    if not method.weights_are_counts or roles.weight_scaling != "none" or not rows.weights.size:
        return []
    mean = float(rows.weights.mean())
    if _USUAL_MEAN_WEIGHT[0] <= mean <= _USUAL_MEAN_WEIGHT[1]:
        return []
    sample = Sample(rows._replace(weights=rows.weights / mean), design.sample.given_groups)
    try:
        rescaled = estimate_effect(method, sample, seed).value
    except EstimationError:
        rescaled = math.nan
    return [
        f"The weights average {mean:,.6g} and are not scaled. A random-intercept fit counts each row that many times, "
        f"so their scale drives the result: {value:.4g} as given, {rescaled:.4g} when they average 1. "
        f"{'Divide DHS weights by 1,000,000' if mean > 1e5 else 'Divide them by their mean'}, or use the option "
        "weight_scaling with cluster weights."
    ]


def by_group_count(design: Design, spec: Spec, analysis: Analysis) -> list[dict[str, Any]]:
    """For G from 1 up: the groups' prevalences, how well they part the clusters, and the effect."""
    sample = Sample(design.sample.rows)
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
        }
        record |= {"within_variance": within, "between_variance": max(float(prevalence.var()) - within, 0.0)}
        try:
            method = make_method(trial)
            effect = estimate_effect(method, sample, seed)
            (interval,) = Inference(method, [method.estimand.scale], analysis.level).analytic(effect).values()
            record |= {"error": None, "groups_used": len(effect.fits.table)}
        except EstimationError as error:
            interval = Interval()
            record |= {"error": str(error), "groups_used": None}
        numbers = interval.as_record()
        records.append(record | {"effect": numbers.pop("estimate")} | numbers)
    return records
