"""Apply a method to a design, and gather the result with its evidence."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from estimators.data.sample import Sample
from estimators.data.sums import ROWS
from estimators.frames.design import Design
from estimators.inference.analytic import Interval
from estimators.inference.effect import Effect, estimate_effect
from estimators.inference.estimates import Inference, Inferred, Point
from estimators.inference.resampling import Resampler
from estimators.methods.base import Method, make_method
from estimators.methods.scales import DIFFERENCE, SCALES
from estimators.models import fits
from estimators.results import diagnostics, joined
from estimators.results.balance import weighting_record, weighting_warnings
from estimators.results.methods_text import describe_methods
from estimators.results.request import Request
from estimators.results.result import Estimate
from estimators.results.sensitivity import Examined, with_other_average
from estimators.results.subgroups import Subgroups
from estimators.spec import PRESETS, Spec
from estimators.support.errors import EstimationError, InputError
from estimators.support.parallel import cores_to_share

FOUR_ESTIMATORS = ("lm", "rem", "wg_lm", "wg_rem")


@dataclasses.dataclass(frozen=True)
class Analyst:
    design: Design
    request: Request
    progress: Callable[[int, int], None] | None

    def _inference(self, method: Method) -> Inference:
        analysis = self.request.analysis
        workers = analysis.workers or (cores_to_share() if method.spec.bootstrap else 1)
        return Inference(method, [SCALES[name] for name in method.family.scales], analysis.level, workers)

    def _point(self, method: Method, *, pooled: bool) -> Point:
        sample = self.design.sample
        if pooled and sample.given_groups is not None:
            sample = Sample(sample.rows)
        contrasts = diagnostics.coefficient_contrasts(sample.rows)
        effect = estimate_effect(method, sample, self.request.analysis.seed, contrasts)
        return Point(effect, Resampler(sample, self.design.units), self.request.analysis.seed)

    def _infer(self, inference: Inference, points: list[Point]) -> list[Inferred]:
        return inference.infer(points, np.random.default_rng(self.request.analysis.seed), self.progress)

    def _side_by_side(self) -> list[dict[str, Any]]:
        rows = []
        spec = self.request.method.spec
        for name in FOUR_ESTIMATORS:
            pooled = PRESETS[name]["groups"] == 1
            changes: dict[str, Any] = {"approach": Spec.approach, "context": None, "model_options": {}} | PRESETS[name]
            changes |= {} if pooled else self.request.groups
            if spec.se == "cr2" and changes["model"] == "random-intercept":
                changes["se"] = "robust"
            try:
                method = make_method(dataclasses.replace(spec, **changes))
                (inferred,) = self._infer(self._inference(method), [self._point(method, pooled=pooled)])
                interval = inferred.intervals[method.estimand.scale]
                note = " ".join(inferred.failures_in_words())
            except InputError as error:
                interval = Interval()
                note = str(error)
            record = interval.as_record()
            rows.append({"estimator": name, "ate": record.pop("estimate"), **record, "note": note})
        return rows

    def _warnings(self, whole: Examined, records: list[dict[str, Any]]) -> list[str]:
        design = self.design
        method, roles, analysis, *_ = self.request
        effect, resampler, *_ = whole.points[0]
        partition = (resampler.sample, effect.partition, design.groups)
        warnings = [*design.rows_lost_in_words(), *self.request.warnings, *dict.fromkeys(design.warnings)]
        warnings += diagnostics.weight_warnings(design, roles, method, analysis.seed, effect.value)
        warnings += diagnostics.overlap_warnings(design, method.spec, effect, records)
        warnings += joined.joined_in_words(*partition)
        if method.spec.sparse_groups == "keep":
            warnings += joined.carried_by_few_rows(*partition, treated_only=method.estimand.treated_only)
        warnings += diagnostics.inference_warnings(design, method, effect, df=whole.interval.df)
        return warnings + whole.warnings

    def result(self) -> Estimate:
        method, roles, analysis, name, pooled, *_ = self.request
        spec = method.spec
        design = self.design
        if pooled:
            roles = dataclasses.replace(roles, group_column=None)
            design = dataclasses.replace(design, groups=None)
        inference = self._inference(method)
        try:
            point = self._point(method, pooled=pooled)
            other_average = with_other_average(design, point.resampler.sample)
            whole = Examined(inference, point, design, other_average)
            subgroups = Subgroups(design, whole, other_average)
            examined = [whole, *subgroups.examined.values()]
            results = iter(self._infer(inference, [point for each in examined for point in each.points]))
        except EstimationError as error:
            raise EstimationError(_with_given_names(str(error), design)) from None
        for each in examined:
            each.take(results)
        inferred = whole.inferred
        effect = point.effect
        headline = whole.interval
        records = list(diagnostics.group_records(design, method, effect))
        used = int(design.sample.sums.totals[effect.partition.members, ROWS].sum())
        dropped = dict(design.dropped)
        if spec.overlap and (trimmed := len(design.order) - used):
            dropped[f"cluster's prevalence not strictly between {spec.overlap[0]:g} and {spec.overlap[1]:g}"] = trimmed
        risks = _risks(effect, inferred.intervals[DIFFERENCE].estimate) if method.family.is_binary else {}
        weighting = weighting_record(method, effect)
        return Estimate(
            ate=effect.value,
            se=headline.se,
            lower=headline.lower,
            upper=headline.upper,
            df=headline.df,
            n=used,
            n_clusters=len(effect.partition.members),
            level=analysis.level,
            se_analytic=effect.se,
            estimator=name,
            estimand=spec.estimand,
            scale=spec.scale,
            outcome=roles.outcome,
            treatment=roles.treatment,
            groups=records,
            joined=joined.joined_record(point.resampler.sample, effect.partition, design.groups),
            dropped=dropped,
            columns=design.readings,
            methods=describe_methods(design, roles, method, effect.partition, analysis, df=headline.df),
            warnings=self._warnings(whole, records) + weighting_warnings(weighting) + subgroups.warnings(analysis.by),
            draws=inferred.drawn.by_scale[method.estimand.scale].draws if inferred.drawn else np.empty(0),
            failed_draws=inferred.drawn.failures if inferred.drawn else {},
            risks=risks,
            contrasts={scale.name: each.as_record() for scale, each in inferred.intervals.items()} if risks else {},
            weighting=weighting,
            averages=whole.averages,
            clusters_fixed=bool(spec.bootstrap) and design.units.lie_within_clusters,
            clusters_as_sample=whole.clusters_as_sample.as_record() if whole.clusters_as_sample else {},
            by=analysis.by,
            subgroups=subgroups.records(),
            subgroup_differences=subgroups.differences(),
            subgroup_draws=subgroups.draws(),
            comparison=self._side_by_side() if analysis.compare else [],
            by_groups=diagnostics.by_group_count(design, spec, analysis) if analysis.diagnostics else [],
        )


def _risks(effect: Effect, difference: float) -> dict[str, float]:
    table = effect.fits.table[effect.fits.table[:, fits.WEIGHT] > 0]
    untreated = float(np.average(table[:, fits.BASELINE], weights=table[:, fits.WEIGHT]))
    return {"treated": untreated + difference, "untreated": untreated}


def _with_given_names(message: str, design: Design) -> str:
    """Errors count groups from 1. If the user named them, say which names those numbers stand for."""
    if design.groups and " group " in message:
        return f"{message} (In order, the groups are: {', '.join(design.groups)}.)"
    return message
