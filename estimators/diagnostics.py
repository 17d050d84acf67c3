"""The evidence around an estimate: its groups, overlap, the scale of its weights, and other choices of G."""

import dataclasses
import math
from typing import Any

import numpy as np

from estimators import fits, notes
from estimators.arrays import Floats
from estimators.errors import EstimationError, counted, listing
from estimators.frames.design import Design
from estimators.frames.roles import Roles
from estimators.gcomputation import Effect, g_compute, on_scale
from estimators.grouping.methods import FEW_ROWS, group_means, within_variance
from estimators.grouping.partition import partition
from estimators.sample import Rows, Sample
from estimators.spec import Spec
from estimators.sums import ROWS, TREATED

FEW_UNITS = 20
FEW_CARRIERS = 10
SMALL_CLUSTER = 10
MOST_GROUPS_TRIED = 10
_USUAL_MEAN_WEIGHT = (0.5, 2.0)


def coefficient_probes(rows: Rows) -> Floats:
    """Contrasts that give the coefficients of the columns as they were before shifting and centring."""
    probes = np.eye(1 + len(rows.names))
    probes[0, 1:] = -rows.columns[:-1, 0]
    probes[1, 1 + rows.first_interaction :] = -np.array(rows.centres)
    return probes


def group_records(design: Design, spec: Spec, effect: Effect) -> list[dict[str, Any]]:
    sample, records = design.sample, []
    names = sample.rows.names
    for number, (members, line, kept) in enumerate(
        zip(effect.partition.groups(), effect.table, effect.kept, strict=True), 1
    ):
        rows, treated = sample.sums.totals[members][:, [ROWS, TREATED]].sum(axis=0)
        value, variance = (
            on_scale(line[None], spec.scale)
            if spec.scale != "difference" and line[fits.SHARE]
            else line[[fits.EFFECT, fits.EFFECT_VARIANCE]]
        )
        remarks = notes.phrases(int(line[fits.NOTES]) & ~notes.ALIASED_COLUMNS)
        if (
            not spec.context
            and (aliased := [name for name, used in zip(names, kept, strict=True) if not used])
            and spec.parametric
        ):
            remarks.append(f"dropped as constant or aliased: {listing(aliased)}")
        probes = line[fits.PROBES :].reshape(-1, 2).copy()
        probes[:1, 0] += sample.rows.columns[-1, 0]  # the outcome too was measured from its first value
        given = (
            None
            if sample.given_groups is None or design.groups is None
            else design.groups[sample.given_groups[members[0]]]
        )
        records.append(
            {
                "group": given or str(number),
                "n_clusters": len(members),
                "n": int(rows),
                "n_treated": int(treated),
                "prevalence": float(treated / rows),
                "share": float(line[fits.SHARE] / effect.table[:, fits.SHARE].sum()),
                "effect": float(value),
                "se": float(np.sqrt(np.maximum(variance, 0))),
                "cluster_variance": float(line[fits.CLUSTER_VARIANCE]),
                "residual_variance": float(line[fits.RESIDUAL_VARIANCE]),
                "log_likelihood": float(line[fits.LOG_LIKELIHOOD]),
                "notes": remarks
                if line[fits.SHARE]
                else ["nobody is treated: no part in the effect among the treated"],
                "clusters": [design.clusters[j] for j in members],
                "coefficients": {
                    name: {"estimate": float(estimate), "se": float(np.sqrt(max(spread, 0.0)))}
                    for name, (estimate, spread) in zip(["intercept", *names], probes, strict=False)
                },
            }
        )
    return records


def overlap_warnings(design: Design, spec: Spec, effect: Effect, records: list[dict[str, Any]]) -> list[str]:
    members = effect.partition.members
    prevalence, found = design.sample.prevalence[members], []
    one_sided = (prevalence == 0) | (prevalence == 1)
    if one_sided.all():
        found.append(
            "Overlap: treatment never varies within a cluster. "
            "The effect rests on comparing clusters, so any unmeasured difference between them confounds it."
        )
        if spec.bootstrap and len(design.units.block_unit) > len(design.clusters):
            found.append(
                "Drawing PSUs within clusters misses the variation between clusters, so this interval is too "
                "narrow. Leave out the PSU."
            )
    elif (extreme := (prevalence <= 0.05) | (prevalence >= 0.95)).any():
        names = listing((design.clusters[j] for j in members[extreme]), most=5)
        found.append(
            f"Overlap: {extreme.sum():,} of {len(members):,} clusters have a prevalence of at most 5% or at least "
            f"95% ({names}), "
            f"and {one_sided.sum():,} of them have only one treatment. The option overlap would trim them."
        )
    for record in records:
        if (fewest := min(record["n_treated"], record["n"] - record["n_treated"])) < FEW_ROWS:
            side = "treated" if fewest == record["n_treated"] else "untreated"
            found.append(f"Overlap: group {record['group']} has only {counted(fewest, f'{side} row')}.")
    return found


def _clusters_with_contrast(design: Design, spec: Spec, effect: Effect) -> int:
    prevalence = design.sample.prevalence[effect.partition.members]
    treated, untreated = prevalence > 0, prevalence < 1
    return int((treated & untreated).sum() if spec.model == "fixed-effects" else min(treated.sum(), untreated.sum()))


def inference_warnings(design: Design, spec: Spec, effect: Effect) -> list[str]:
    bits = (
        notes.FEWER_GROUPS
        | notes.MERGED_GROUPS
        | notes.SEPARATION
        | notes.NO_CONTEXT
        | notes.EXACT_FIT
        | notes.CONSTANT_OUTCOME
    )
    found = [f"{phrase[0].upper()}{phrase[1:]}." for phrase in notes.phrases(effect.notes & bits)]
    units = design.units.number if spec.bootstrap else len(effect.partition.members)
    if units < FEW_UNITS:
        found.append(
            f"With only {counted(units, 'sampling unit' if spec.bootstrap else 'cluster')}, the interval is likely "
            "to be too narrow."
        )
    elif (carriers := _clusters_with_contrast(design, spec, effect)) < FEW_CARRIERS:
        found.append(
            f"The contrast rests on {counted(carriers, 'cluster')}, so a robust or bootstrap interval is too narrow."
        )
    conditional = spec.family == "binomial" and spec.model == "random-intercept" and spec.prediction == "conditional"
    if conditional and np.median(design.sample.sums.totals[:, ROWS]) < SMALL_CLUSTER:
        found.append(
            "Clusters are small, so their estimated effects are shrunk, and conditional risks lie too near 0 or 1. "
            "Set the option prediction to 'marginal'."
        )
    if not spec.bootstrap and math.isnan(effect.se):
        found.append("There is no analytic standard error for this model and these data. Use the bootstrap.")
    elif not spec.bootstrap and spec.context:
        found.append(
            "This SE takes the latent context as known, and is too small when the effect varies. Use the bootstrap."
        )
    if spec.context and design.sample.rows.weights.size:
        found.append("The context is estimated with the survey weights, so their scale affects it.")
    return found


def weight_warnings(design: Design, roles: Roles, spec: Spec, seed: int, value: float) -> list[str]:
    """Unscaled row weights act as counts in a random-intercept fit, so their scale is part of the model."""
    rows = design.sample.rows
    if spec.model != "random-intercept" or roles.weight_scaling != "none" or not rows.weights.size:
        return []
    mean = float(rows.weights.mean())
    if _USUAL_MEAN_WEIGHT[0] <= mean <= _USUAL_MEAN_WEIGHT[1]:
        return []
    try:
        rescaled = g_compute(
            Sample(rows._replace(weights=rows.weights / mean), design.sample.given_groups), spec, seed
        ).value
    except EstimationError:
        rescaled = math.nan
    return [
        f"The weights average {mean:,.6g} and are not scaled. A random-intercept fit counts each row that many times, "
        f"so their scale drives the result: {value:.4g} as given, {rescaled:.4g} when they average 1. "
        f"{'Divide DHS weights by 1,000,000' if mean > 1e5 else 'Divide them by their mean'}, or use the option "
        "weight_scaling with cluster weights."
    ]


def by_group_count(design: Design, spec: Spec, seed: int) -> list[dict[str, Any]]:
    """For G from 1 up: the groups' prevalences, how well they part the clusters, and the effect."""
    sample, records = Sample(design.sample.rows), []
    for count in range(1, MOST_GROUPS_TRIED + 1):
        trial = dataclasses.replace(spec, groups=count, min_clusters=1)
        groups = partition(sample, trial, seed)
        sizes, prevalence = np.diff(groups.bounds), sample.prevalence[groups.members]
        if len(sizes) < count:
            continue
        labels = np.repeat(np.arange(count), sizes)
        within = within_variance(prevalence, labels)
        record = {"groups": count, "n_clusters": sizes.tolist(), "prevalence": group_means(prevalence, labels).tolist()}
        record |= {"within_variance": within, "between_variance": max(float(prevalence.var()) - within, 0.0)}
        try:
            effect = g_compute(sample, trial, seed)
            records.append(record | {"effect": effect.value, "se": effect.se, "error": None})
        except EstimationError as error:
            records.append(record | {"effect": math.nan, "se": math.nan, "error": str(error)})
    return records
