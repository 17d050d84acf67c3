"""Analyse real data, and assemble the `Estimate` that the user gets.

`run_analysis` takes a `Request`, which is the user's checked options, and the data as they were prepared. It estimates
the effect overall and in any subgroups, pools any imputations, runs the checks, describes the rows that were analysed,
and adds whatever else was asked for.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from estimators.checks.examined import ExaminedData, ReportedFit
from estimators.checks.running import CheckResults, run_checks
from estimators.frames.design import Design
from estimators.inference.rubin import pool_parts
from estimators.methods.scales import DIFFERENCE, SCALES
from estimators.models.fits import NO_CONTRASTS, WEIGHT, GroupedSample
from estimators.preparation.designs import PreparedData, merge_warnings
from estimators.request import Request
from estimators.results.commands import command_to_repeat
from estimators.results.comparison import compare_estimators
from estimators.results.computing import fit_remarks, fit_warnings, pooling_warnings, summarise_joining
from estimators.results.data_sets import ReportProgress, analyse_data_sets
from estimators.results.descriptive import e_value
from estimators.results.descriptive.analysed_rows import AnalysedRows
from estimators.results.descriptive.crude import crude_estimate
from estimators.results.descriptive.flow import count_dropped, flow_of_rows, mean_counts, missing_values
from estimators.results.descriptive.overlap import overlap_record
from estimators.results.descriptive.table_one import table_one, weighted_mean_and_sd
from estimators.results.formula_text import describe_formulas
from estimators.results.groups import group_records, try_group_counts
from estimators.results.methods_text import describe_methods, interval_sentences
from estimators.results.paragraph import write_paragraph
from estimators.results.reported_estimate import DataSetEstimate, ReportedEstimate
from estimators.results.result import Estimate
from estimators.results.subgroups import Subgroups
from estimators.results.weighting import mean_of_records, weighting_record
from estimators.support.version import versions_of

_STRICTER_IN_SUBGROUPS = 4  # all the subgroups together may have a quarter of the false alarms of the overall estimate


def run_analysis(data: PreparedData, request: Request, progress: ReportProgress | None = None) -> Estimate:
    """Estimate the effect that was requested, and return it with its evidence. Its warnings are not yet logged."""
    method = request.method
    spec = method.spec
    analysis = request.analysis
    # Any groups that the user gave to a pooled estimator are only for those that are compared with it.
    roles = dataclasses.replace(request.roles, group_column=None) if request.pooled else request.roles
    data_sets = analyse_data_sets(data, method, analysis, progress, pooled=request.pooled)
    overall = ReportedEstimate([each.overall for each in data_sets])
    subgroups = Subgroups(data_sets, overall)
    examined = [ExaminedData(each.design) for each in data_sets]
    fit = overall.for_checks(examined, request)
    checked = _check(fit, subgroups, examined) if spec.checks else CheckResults(records=[], warnings=[], suggested={})

    design = data_sets[0].design
    effect = overall.first.point.effect
    grouped = _grouped_sample(overall.first)
    headline = overall.interval
    values = analysis.plausible_values
    outcome = f"{values[0]} to {values[-1]}" if values else roles.outcome
    rows = [AnalysedRows.of(each.design, each.overall.point.effect) for each in data_sets]
    dropped = count_dropped(rows, spec)
    flow = flow_of_rows(rows, dropped)
    means = _standardised_means(overall)
    is_binary = method.family.is_binary
    result = Estimate(
        ate=headline.estimate,
        se=headline.se,
        lower=headline.lower,
        upper=headline.upper,
        df=headline.df,
        p_value=headline.p_value,
        n=flow[-1]["rows"],
        n_clusters=round(np.mean([len(each.point.effect.partition.members) for each in overall.copies])),
        level=analysis.level,
        se_analytic=effect.se,
        estimator=request.name,
        estimand=spec.estimand,
        scale=spec.scale,
        outcome=outcome,
        treatment=roles.treatment,
        groups=list(group_records(design, method, effect)),
        joined=summarise_joining(grouped.sample, effect.partition, design.groups),
        dropped=dropped,
        columns={name: text for each in data.designs[::-1] for name, text in each.readings.items()}
        if values
        else design.readings,
        methods=describe_formulas(design, roles, method, grouped, effect.fits, "plausible_value" if values else outcome)
        | describe_methods(design, roles, overall, analysis)
        | method.describe_adaptations(grouped),
        warnings=_overall_warnings(data.designs, request, overall) + checked.warnings + subgroups.warnings(analysis.by),
        remarks=fit_remarks(overall, design.groups),
        checks=checked.records,
        suggested=checked.suggested,
        draws=overall.draws,
        failed_draws=dict(overall.failures.most_common()),
        means=means,
        risks=dict(means) if is_binary else {},
        contrasts={scale.name: each._asdict() for scale, each in overall.intervals.items()} if is_binary else {},
        crude=overall.pool([crude_estimate(each, overall.scale, analysis.level) for each in rows])._asdict(),
        e_value=_e_values(overall, rows, means),
        arms=_arms(rows),
        table_one=table_one(rows, outcome),
        flow=flow,
        missing=missing_values(rows, data.incomplete),
        imputations=_imputations(overall, data.names),
        weighting=mean_of_records([weighting_record(method, each.point.effect) for each in overall.copies]),
        averages=overall.averages,
        clusters_fixed=bool(spec.bootstrap) and design.units.lie_within_clusters,
        clusters_as_sample=fit.clusters_as_sample.as_record() if fit.clusters_as_sample else {},
        by=analysis.by,
        subgroups=subgroups.records(),
        subgroup_differences=subgroups.differences(),
        subgroup_draws=subgroups.draws(),
        comparison=compare_estimators(data, request, progress) if analysis.compare else [],
        by_groups=try_group_counts(data.designs, spec, analysis) if analysis.diagnostics else [],
        overlap=overlap_record(fit) if analysis.diagnostics else {},
        versions=_versions(request),
        command=command_to_repeat(None, request.options),
    )
    paragraph = write_paragraph(
        result, request, design.codings, interval_sentences(design, roles, overall, analysis.seed)
    )
    return dataclasses.replace(result, paragraph=paragraph.text, references=paragraph.references)


def _grouped_sample(estimate: DataSetEstimate) -> GroupedSample:
    """Return the sample that gave an estimate, in the groups that it had."""
    point = estimate.point
    return GroupedSample(point.resampler.sample, point.effect.partition, point.seed, NO_CONTRASTS)


def _check(fit: ReportedFit, subgroups: Subgroups, examined: Sequence[ExaminedData]) -> CheckResults:
    """Run the checks on the overall estimate, and on each subgroup that has an interval."""
    sound = {level: each for level, each in subgroups.estimates.items() if level not in subgroups.errors}
    strictness = _STRICTER_IN_SUBGROUPS * len(sound)
    return run_checks(
        fit, {level: each.for_checks(examined, fit.request, strictness=strictness) for level, each in sound.items()}
    )


def _overall_warnings(designs: Sequence[Design], request: Request, overall: ReportedEstimate) -> list[str]:
    """Return the warnings about the data, the options and the fit, which are given with or without the checks."""
    method = request.method
    uses_analytic_se = not method.spec.bootstrap and not math.isnan(overall.first.point.effect.se)
    return [
        *merge_warnings(design.rows_lost_in_words() for design in designs),
        *request.warnings,
        *merge_warnings(design.warnings for design in designs),
        *method.warnings(designs[0].sample.rows, analytic_se=uses_analytic_se),
        *fit_warnings(method.spec, overall),
        *pooling_warnings(overall),
    ]


def _standardised_means(overall: ReportedEstimate) -> dict[str, float]:
    """Return the mean outcome if all are treated and if none is."""
    untreated = []
    for each in overall.copies:
        fitted = each.point.effect.fits
        means = overall.inference.method.untreated_means(_grouped_sample(each), fitted)
        weights = fitted.table[:, WEIGHT]
        untreated.append(np.average(means[weights > 0], weights=weights[weights > 0]))
    mean = float(np.mean(untreated))
    return {"treated": mean + overall.intervals[DIFFERENCE].estimate, "untreated": mean}


def _e_values(overall: ReportedEstimate, rows: Sequence[AnalysedRows], means: dict[str, float]) -> dict[str, Any]:
    """Return the E-values, from whichever risk ratio suits the outcome."""
    if overall.inference.method.family.is_binary:
        return e_value.of_risk_ratio(overall.intervals[SCALES["ratio"]])
    if all(np.all((each.outcome == 0) | (each.outcome == 1)) for each in rows):
        return e_value.of_proportions(overall.interval, means)
    sd = np.mean([weighted_mean_and_sd(each.outcome, each.weights)[1] for each in rows])
    return e_value.of_difference(overall.interval, float(sd))


def _arms(rows: Sequence[AnalysedRows]) -> dict[str, dict[str, Any]]:
    """Return the name and the number of rows of both arms."""
    coding = rows[0].design.codings["treatment"]
    counts = mean_counts([{"yes": int(each.treated.sum()), "no": int((~each.treated).sum())} for each in rows])
    return {"treated": {"name": coding.yes, "n": counts["yes"]}, "untreated": {"name": coding.no, "n": counts["no"]}}


def _imputations(overall: ReportedEstimate, names: Sequence[str]) -> dict[str, Any]:
    """Return the parts of Rubin's rules, and the result in each completed data set. It is empty for one data set."""
    if not names:
        return {}
    intervals = [each.interval for each in overall.copies]
    pooled = pool_parts(overall.scale, intervals, overall.inference.level)
    return {
        "count": len(names),
        "missing_information": pooled.missing_information,
        "within": pooled.within,
        "between": pooled.between,
        "each": [{"data_set": name} | each._asdict() for name, each in zip(names, intervals, strict=True)],
    }


def _versions(request: Request) -> dict[str, str]:
    """Return the versions of the software that this analysis used."""
    spec = request.method.spec
    model = spec.model if isinstance(spec.model, str) else type(spec.model).__module__
    optional = {
        "formulaic": request.roles.formula,
        "statsmodels": spec.engine == "statsmodels",
        "scikit-learn": model.startswith("sklearn") or spec.grouping == "gaussian-mixture",
    }
    always = ("gcomp-harness", "numpy", "scipy", "pandas", "numba")
    return dict(versions_of(*always, *(name for name, used in optional.items() if used)))
