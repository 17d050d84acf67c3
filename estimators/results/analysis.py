"""Analyse one real data set, and assemble the `Estimate` that the user gets.

`run_analysis` takes a `Request`, which is the user's checked options, and a `Design`, which is the data as they were
read. It estimates the effect overall and in any subgroups, gives all those their intervals from one bootstrap, runs
the checks, and adds whatever else was asked for.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from estimators.checks.examined import ExaminedData, ReportedFit
from estimators.checks.running import CheckResults, run_checks
from estimators.data.sample import Sample
from estimators.data.sums import ROWS
from estimators.frames.design import Design
from estimators.inference.analytic import Interval
from estimators.inference.effect import Effect, estimate_effect
from estimators.inference.estimates import Inference, PointEstimate
from estimators.inference.resampling import Resampler
from estimators.methods.base import Method, make_method
from estimators.methods.scales import DIFFERENCE, SCALES
from estimators.models import fits
from estimators.models.fits import NO_CONTRASTS, GroupedSample
from estimators.request import Request
from estimators.results.computing import describe_failed_draws, fit_remarks, fit_warnings, summarise_joining
from estimators.results.groups import coefficient_contrasts, group_records, try_group_counts
from estimators.results.methods_text import describe_methods
from estimators.results.reported_estimate import ReportedEstimate, with_other_average
from estimators.results.result import Estimate
from estimators.results.subgroups import Subgroups
from estimators.results.weighting import weighting_record
from estimators.spec import PRESETS, Analysis, Spec
from estimators.support.errors import EstimationError, InputError
from estimators.support.parallel import cores_to_share

COMPARED_ESTIMATORS = ("lm", "rem", "wg_lm", "wg_rem")  # those that the option `compare` sets side by side
_STRICTER_IN_SUBGROUPS = 4  # all the subgroups together may have a quarter of the false alarms of the overall estimate

ReportProgress: TypeAlias = Callable[[int, int], None]  # it is called with the bootstrap draws done and their total


def run_analysis(design: Design, request: Request, progress: ReportProgress | None = None) -> Estimate:
    """Estimate the effect that was requested, and return it with its evidence. Its warnings are not yet logged."""
    method = request.method
    spec = method.spec
    analysis = request.analysis
    roles = request.roles
    used_design = design
    if request.pooled:  # any groups that the user gave are only for the estimators that are compared with it
        roles = dataclasses.replace(roles, group_column=None)
        used_design = dataclasses.replace(design, groups=None)

    inference = _make_inference(method, analysis)
    try:
        point = _estimate_point(design, method, analysis.seed, pooled=request.pooled)
        other_average = with_other_average(used_design, point.resampler.sample)
        overall = ReportedEstimate(inference, point, used_design, other_average)
        subgroups = Subgroups(used_design, overall, other_average)
        _infer_together(inference, [overall, *subgroups.estimates.values()], analysis.seed, progress)
    except EstimationError as error:
        raise EstimationError(_with_given_names(str(error), used_design)) from None

    effect = point.effect
    headline = overall.interval
    intervals = overall.estimate.intervals
    bootstrap = overall.estimate.bootstrap
    groups = list(group_records(used_design, method, effect))
    rows_used = int(design.sample.sums.totals[effect.partition.members, ROWS].sum())
    risks = _standardised_risks(effect, intervals[DIFFERENCE].estimate) if method.family.is_binary else {}
    weighting = weighting_record(method, effect)
    data = ExaminedData(used_design)
    fit = overall.for_checks(data, request)
    checked = _check(fit, subgroups) if spec.checks else CheckResults(records=[], warnings=[], suggested={})
    warnings = _overall_warnings(design, request, overall) + checked.warnings + subgroups.warnings(analysis.by)
    adaptations = method.describe_adaptations(GroupedSample(fit.sample, effect.partition, point.seed, NO_CONTRASTS))
    return Estimate(
        ate=effect.value,
        se=headline.se,
        lower=headline.lower,
        upper=headline.upper,
        df=headline.df,
        n=rows_used,
        n_clusters=len(effect.partition.members),
        level=analysis.level,
        se_analytic=effect.se,
        estimator=request.name,
        estimand=spec.estimand,
        scale=spec.scale,
        outcome=roles.outcome,
        treatment=roles.treatment,
        groups=groups,
        joined=summarise_joining(point.resampler.sample, effect.partition, used_design.groups),
        dropped=_count_dropped(design, spec, rows_used),
        columns=design.readings,
        methods=describe_methods(used_design, roles, method, effect.partition, analysis, df=headline.df) | adaptations,
        warnings=warnings,
        remarks=fit_remarks(overall.estimate, used_design.groups),
        checks=checked.records,
        suggested=checked.suggested,
        draws=bootstrap.by_scale[method.estimand.scale].draws if bootstrap else np.empty(0),
        failed_draws=bootstrap.failures if bootstrap else {},
        risks=risks,
        contrasts={scale.name: interval.as_record() for scale, interval in intervals.items()} if risks else {},
        weighting=weighting,
        averages=overall.averages,
        clusters_fixed=bool(spec.bootstrap) and used_design.units.lie_within_clusters,
        clusters_as_sample=fit.clusters_as_sample.as_record() if fit.clusters_as_sample else {},
        by=analysis.by,
        subgroups=subgroups.records(),
        subgroup_differences=subgroups.differences(),
        subgroup_draws=subgroups.draws(),
        comparison=_compare_estimators(design, request, progress) if analysis.compare else [],
        by_groups=try_group_counts(design, spec, analysis) if analysis.diagnostics else [],
    )


def _make_inference(method: Method, analysis: Analysis) -> Inference:
    """Set up intervals on every scale of the outcome's family. By default a bootstrap may use all the cores."""
    workers = analysis.workers or (cores_to_share() if method.spec.bootstrap else 1)
    return Inference(method, [SCALES[name] for name in method.family.scales], analysis.level, workers)


def _estimate_point(design: Design, method: Method, seed: int, *, pooled: bool) -> PointEstimate:
    """Estimate the effect in all the rows, and the model's coefficients. If `pooled`, ignore any given groups."""
    sample = design.sample
    if pooled and sample.given_groups is not None:
        sample = Sample(sample.rows)
    effect = estimate_effect(method, sample, seed, coefficient_contrasts(sample.rows))
    return PointEstimate(effect, Resampler(sample, design.units), seed)


def _infer_together(
    inference: Inference, estimates: list[ReportedEstimate], seed: int, progress: ReportProgress | None
) -> None:
    """Give all the estimates their intervals, from the same draws if there is a bootstrap."""
    points = [point for estimate in estimates for point in estimate.points]
    results = iter(inference.infer(points, np.random.default_rng(seed), progress))
    for estimate in estimates:
        estimate.attach_intervals(results)


def _check(fit: ReportedFit, subgroups: Subgroups) -> CheckResults:
    """Run the checks on the overall estimate, and on each subgroup that has an interval."""
    sound = {level: each for level, each in subgroups.estimates.items() if not each.estimate.error}
    strictness = _STRICTER_IN_SUBGROUPS * len(sound)
    return run_checks(
        fit, {level: each.for_checks(fit.data, fit.request, strictness=strictness) for level, each in sound.items()}
    )


def _overall_warnings(design: Design, request: Request, overall: ReportedEstimate) -> list[str]:
    """Return the warnings about the data, the options and the fit, which are given with or without the checks."""
    method = request.method
    uses_analytic_se = not method.spec.bootstrap and not math.isnan(overall.point.effect.se)
    return [
        *design.rows_lost_in_words(),
        *request.warnings,
        *dict.fromkeys(design.warnings),
        *method.warnings(design.sample.rows, analytic_se=uses_analytic_se),
        *fit_warnings(method.spec, overall.estimate),
    ]


def _compare_estimators(design: Design, request: Request, progress: ReportProgress | None) -> list[dict[str, Any]]:
    """Apply each of `COMPARED_ESTIMATORS` with the user's other options, and return a mapping for each.

    One that fails has NaN for its numbers, and the reason under the key `note`.
    """
    rows = []
    spec = request.method.spec
    seed = request.analysis.seed
    for name in COMPARED_ESTIMATORS:
        pooled = PRESETS[name]["groups"] == 1
        changes: dict[str, Any] = {"approach": Spec.approach, "context": None, "model_options": {}} | PRESETS[name]
        if not pooled:
            changes |= request.groups
        if spec.se == "cr2" and changes["model"] == "random-intercept":  # which has no CR2
            changes["se"] = "robust"
        try:
            method = make_method(dataclasses.replace(spec, **changes))
            inference = _make_inference(method, request.analysis)
            point = _estimate_point(design, method, seed, pooled=pooled)
            (estimate,) = inference.infer([point], np.random.default_rng(seed), progress)
            interval = estimate.intervals[method.estimand.scale]
            message = " ".join(describe_failed_draws(estimate))
        except InputError as error:
            interval = Interval()
            message = str(error)
        record = interval.as_record()
        rows.append({"estimator": name, "ate": record.pop("estimate"), **record, "note": message})
    return rows


def _count_dropped(design: Design, spec: Spec, rows_used: int) -> dict[str, int]:
    """Return the number of rows that were dropped for each reason, those of trimmed clusters included."""
    dropped = dict(design.dropped)
    trimmed = len(design.order) - rows_used
    if spec.overlap and trimmed:
        lower, upper = spec.overlap
        dropped[f"cluster's prevalence not strictly between {lower:g} and {upper:g}"] = trimmed
    return dropped


def _standardised_risks(effect: Effect, difference: float) -> dict[str, float]:
    """Return the risk of a binary outcome if all are treated and if none is, given the risk `difference`."""
    table = effect.fits.table[effect.fits.table[:, fits.WEIGHT] > 0]
    untreated = float(np.average(table[:, fits.BASELINE], weights=table[:, fits.WEIGHT]))
    return {"treated": untreated + difference, "untreated": untreated}


def _with_given_names(message: str, design: Design) -> str:
    """Add the user's names for the groups, if there are any, to an error that counts the groups from 1."""
    if design.groups and " group " in message:
        return f"{message} (In order, the groups are: {', '.join(design.groups)}.)"
    return message
