"""Apply a method to a design, and gather the result with its evidence."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from estimators.data.sample import Sample
from estimators.data.sums import ROWS
from estimators.frames.design import Design
from estimators.inference.bootstrap import Bootstrap, bootstrap
from estimators.inference.effect import Effect, estimate_effect, on_scale
from estimators.methods.base import Method, make_method
from estimators.methods.scales import DIFFERENCE, SCALES, Scale
from estimators.models import fits
from estimators.results import diagnostics
from estimators.results.methods_text import describe_methods
from estimators.results.result import Estimate
from estimators.spec import PRESETS, Analysis, Roles, Spec
from estimators.support.errors import EstimationError, InputError

FOUR_ESTIMATORS = ("lm", "rem", "wg_lm", "wg_rem")


class Request(NamedTuple):
    """The checked options of one analysis."""

    method: Method
    roles: Roles
    analysis: Analysis
    name: str  # of the estimator, as the result gives it
    pooled: bool
    groups: dict[str, Any]  # the option `groups`, if it was given, which a pooled estimator leaves to those beside it
    remarks: list[str]


class _Interval(NamedTuple):
    estimate: float = math.nan
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan


class _Inference(NamedTuple):
    effect: Effect
    intervals: dict[Scale, _Interval]  # on each scale that the family has
    bootstrap: Bootstrap | None  # on the scale asked for

    def failure_warnings(self) -> list[str]:
        if self.bootstrap is None or not (failures := self.bootstrap.failures):
            return []
        reasons = " ".join(f"In {count:,}, {reason}" for reason, count in failures.items())
        return [
            f"{sum(failures.values()):,} of {len(self.bootstrap.draws):,} bootstrap draws failed, and the interval "
            f"rests on the rest. {reasons}"
        ]


@dataclasses.dataclass(frozen=True)
class Analyst:
    design: Design
    request: Request
    progress: Callable[[int, int], None] | None

    def _infer(self, method: Method, *, pooled: bool) -> _Inference:
        sample = self.design.sample
        seed = self.request.analysis.seed
        level = self.request.analysis.level
        if pooled and sample.given_groups is not None:
            sample = Sample(sample.rows)
        effect = estimate_effect(method, sample, seed, diagnostics.coefficient_contrasts(sample.rows))
        headline = method.estimand.scale
        moments = {
            scale: (effect.value, effect.se**2) if scale is headline else on_scale(effect.fits.table, scale)
            for scale in map(SCALES.__getitem__, method.family.scales)
        }
        intervals = {}
        if not method.spec.bootstrap:
            for scale, (value, variance) in moments.items():
                se = math.sqrt(variance)
                intervals[scale] = _Interval(value, se, *scale.wald_interval(value, se, level))
            return _Inference(effect, intervals, None)
        values = {scale: value for scale, (value, _) in moments.items()}
        rng = np.random.default_rng(seed)
        drawn = bootstrap(method, sample, self.design.units, values, rng=rng, level=level, progress=self.progress)
        for scale, value in values.items():
            draws = drawn.get(scale)
            intervals[scale] = _Interval(value, draws.se, draws.lower, draws.upper) if draws else _Interval(value)
        return _Inference(effect, intervals, drawn.get(headline))

    def _side_by_side(self) -> list[dict[str, Any]]:
        rows = []
        for name in FOUR_ESTIMATORS:
            pooled = PRESETS[name]["groups"] == 1
            changes: dict[str, Any] = {"approach": Spec.approach, "context": None, "model_options": {}} | PRESETS[name]
            changes |= {} if pooled else self.request.groups
            try:
                method = make_method(dataclasses.replace(self.request.method.spec, **changes))
                inference = self._infer(method, pooled=pooled)
                ate, se, lower, upper = inference.intervals[method.estimand.scale]
                note = " ".join(inference.failure_warnings())
            except InputError as error:
                ate, se, lower, upper = _Interval()
                note = str(error)
            rows.append({"estimator": name, "ate": ate, "se": se, "lower": lower, "upper": upper, "note": note})
        return rows

    def _warnings(self, inference: _Inference, records: list[dict[str, Any]]) -> list[str]:
        design = self.design
        request = self.request
        effect = inference.effect
        lost = f"{sum(design.dropped.values()):,} of {design.frame_rows:,} rows"
        return [
            *([f"{lost} were dropped ({'; '.join(design.dropped)})."] if design.dropped else []),
            *request.remarks,
            *dict.fromkeys(design.warnings),
            *diagnostics.weight_warnings(design, request.roles, request.method, request.analysis.seed, effect.value),
            *diagnostics.overlap_warnings(design, request.method.spec, effect, records),
            *diagnostics.inference_warnings(design, request.method, effect),
            *inference.failure_warnings(),
        ]

    def result(self) -> Estimate:
        method, roles, analysis, name, pooled, *_ = self.request
        spec = method.spec
        design = self.design
        if pooled:
            roles = dataclasses.replace(roles, group_column=None)
            design = dataclasses.replace(design, groups=None)
        try:
            inference = self._infer(method, pooled=pooled)
        except EstimationError as error:
            raise EstimationError(_with_given_names(str(error), design)) from None
        effect, intervals, drawn = inference
        records = list(diagnostics.group_records(design, method, effect))
        used = int(design.sample.sums.totals[effect.partition.members, ROWS].sum())
        dropped = dict(design.dropped)
        if spec.overlap and (trimmed := len(design.order) - used):
            dropped[f"cluster's prevalence not strictly between {spec.overlap[0]:g} and {spec.overlap[1]:g}"] = trimmed
        risks = _risks(effect, intervals[DIFFERENCE].estimate) if method.family.is_binary else {}
        headline = intervals[method.estimand.scale]
        return Estimate(
            ate=effect.value,
            se=headline.se,
            lower=headline.lower,
            upper=headline.upper,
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
            dropped=dropped,
            columns=design.readings,
            methods=describe_methods(design, roles, method, groups=len(records), seed=analysis.seed),
            warnings=self._warnings(inference, records),
            draws=drawn.draws if drawn else np.empty(0),
            failed_draws=drawn.failures if drawn else {},
            risks=risks,
            contrasts={scale.name: interval._asdict() for scale, interval in intervals.items()} if risks else {},
            comparison=self._side_by_side() if analysis.compare else [],
            by_groups=diagnostics.by_group_count(design, spec, analysis.seed) if analysis.diagnostics else [],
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
