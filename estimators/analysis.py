"""Estimate an effect from a DataFrame."""

import dataclasses
import logging
import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from annotated_types import Ge, Gt, Lt

from estimators import diagnostics as evidence
from estimators import fits
from estimators.bootstrap import Bootstrap
from estimators.bootstrap import bootstrap as resample
from estimators.errors import EstimationError, InputError, OptionError
from estimators.frames.design import Design, build_design
from estimators.frames.roles import Roles, split_options
from estimators.gcomputation import Effect, g_compute, on_scale, wald_interval
from estimators.methods_text import SCALE_NAMES, describe_methods
from estimators.result import NO_DRAWS, Estimate
from estimators.sample import Sample
from estimators.spec import Spec, preset_options
from estimators.sums import ROWS
from estimators.validation import check

FOUR_ESTIMATORS = ("lm", "rem", "wg_lm", "wg_rem")

log = logging.getLogger("gcomp")


@dataclasses.dataclass(frozen=True)
class _Analysis:
    design: Design
    seed: int
    level: float
    progress: Callable[[int, int], None] | None

    def fit(self, spec: Spec, grouped: bool) -> tuple[Effect, dict[str, dict[str, float]], Bootstrap | None]:
        """The effect, its numbers on each scale that applies, and the bootstrap on the scale asked for."""
        sample = self.design.sample
        if not grouped and sample.given_groups is not None:
            sample = Sample(sample.rows)
        effect = g_compute(sample, spec, self.seed, evidence.coefficient_probes(sample.rows))
        found = {spec.scale: (effect.value, effect.se**2)}
        if spec.family == "binomial":
            found = {scale: found.get(scale) or on_scale(effect.table, scale) for scale in SCALE_NAMES}  # type: ignore[call-overload, misc]
        drawn: dict[str, Bootstrap] = {}
        if spec.bootstrap:
            values = {str(scale): value for scale, (value, _) in found.items()}
            drawn = resample(
                sample, self.design.units, spec, values, np.random.default_rng(self.seed), self.level, self.progress
            )
        numbers = {}
        for scale, (value, variance) in found.items():
            se, (lower, upper) = math.nan, (math.nan, math.nan)
            if scale in drawn:
                se, lower, upper = drawn[scale].se, drawn[scale].lower, drawn[scale].upper
            elif not spec.bootstrap:
                se, (lower, upper) = (math.sqrt(variance), wald_interval(value, math.sqrt(variance), scale, self.level))
            numbers[str(scale)] = {"estimate": value, "se": se, "lower": lower, "upper": upper}
        return effect, numbers, drawn.get(spec.scale)

    def side_by_side(self, spec: Spec, groups: Any) -> list[dict[str, Any]]:
        rows = []
        for name in FOUR_ESTIMATORS:
            options = preset_options(name)
            grouped = options["groups"] != 1
            options |= {"context": None, "model_options": {}} | ({"groups": groups} if grouped and groups else {})
            try:
                _, numbers, drawn = self.fit(dataclasses.replace(spec, **options), grouped)
                found, note = numbers[spec.scale], " ".join(_failure_warnings(drawn))
            except InputError as error:
                found, note = dict.fromkeys(("estimate", "se", "lower", "upper"), math.nan), str(error)
            rows.append({"estimator": name, "ate": found.pop("estimate"), **found, "note": note})
        return rows


def _failure_warnings(drawn: Bootstrap | None) -> list[str]:
    if drawn is None or not drawn.failures:
        return []
    reasons = " ".join(f"In {count:,}, {reason}" for reason, count in drawn.failures.items())
    return [
        f"{sum(drawn.failures.values()):,} of {len(drawn.draws):,} bootstrap draws failed, and the interval rests on "
        f"the rest. {reasons}"
    ]


def settle_options(estimator: str, options: dict[str, Any], compare: bool) -> tuple[Spec, Roles, list[str]]:
    """The checked options, in which None stands for the default. A pooled estimator stays pooled."""
    preset = preset_options(estimator)
    given = {
        name: list(value) if isinstance(value, pd.Index | np.ndarray) else value
        for name, value in options.items()
        if value is not None
    }
    if "groups" in given and "group_column" in given:
        raise OptionError("groups", "give either groups or a group column, not both.")
    split_options(preset | given)
    remarks = []
    if preset["groups"] == 1 and (given.pop("groups", 1) != 1 or "group_column" in given) and not compare:
        given.pop("group_column", None)
        remarks.append(f"{estimator} pools all clusters, so the groups were not used. For groups, use wg_lm or wg_rem.")
    return *split_options(preset | given), remarks


def estimate(
    frame: pd.DataFrame,
    *,
    outcome: str,
    treatment: str,
    cluster: str,
    adjust: Sequence[str] | None = None,
    formula: str | None = None,
    estimator: str = "wg_rem",
    groups: int | Literal["auto"] | None = None,
    group_column: str | None = None,
    weights: str | None = None,
    cluster_weights: str | None = None,
    weight_scaling: Literal["none", "size", "effective"] = "none",
    psu: str | None = None,
    strata: str | None = None,
    family: Literal["gaussian", "binomial"] = "gaussian",
    bootstrap: int = 1000,
    seed: int | None = 0,
    level: float = 0.95,
    compare: bool = False,
    diagnostics: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Estimate:
    """Estimate the effect of a binary treatment from clustered data, by g-computation.

    Parameters
    ----------
    frame
        One row for each person. It is not changed.
    outcome, treatment, cluster
        Their columns.
    adjust, formula
        The covariates, as a list of columns or as a formula such as ``"a * sex + bs(age, df=4)"``.
    estimator
        ``lm``, ``rem``, ``wg_lm``, ``wg_rem``, ``fe`` or ``context``.
    groups, group_column
        For ``wg_lm`` and ``wg_rem``: how many groups to form (5 by default), or the column that gives them.
    weights, cluster_weights, weight_scaling
        Survey weights of rows and of clusters, and how row weights are scaled within clusters.
    psu, strata
        The bootstrap's units (by default the clusters), and the strata that they are drawn within.
    family
        ``binomial`` for a binary outcome and logistic models.
    bootstrap, seed, level
        The number of draws (0 for an analytic interval), their seed, and the confidence level.
    compare, diagnostics
        Also give the four estimators side by side; also repeat the analysis for 1 to 10 groups.
    progress
        Called with the draws done and their total.
    **options
        Any other option of the built-in estimators, named as in ``gcomp estimate --help``: ``overlap``,
        ``interactions``, ``average``, ``interval``, ``treated``, ``estimand``, ``scale``, ``model`` and so on.

    Returns
    -------
    Estimate

    Raises
    ------
    InputError
        The options or the data cannot give the estimate. The message names the cause.
    """
    options |= {"outcome": outcome, "treatment": treatment, "cluster": cluster, "adjust": adjust, "formula": formula}
    options |= {"groups": groups, "group_column": group_column, "weights": weights, "cluster_weights": cluster_weights}
    options |= {
        "weight_scaling": weight_scaling,
        "psu": psu,
        "strata": strata,
        "family": family,
        "bootstrap": bootstrap,
    }
    spec, roles, remarks = settle_options(estimator, options, compare)
    seed = check("seed", seed or 0, Annotated[int, Ge(0), Lt(2**63)])
    level = check("level", level, Annotated[float, Gt(0), Lt(1)])
    design = build_design(frame, roles, spec.family)
    analysis, grouped = _Analysis(design, seed, level, progress), preset_options(estimator)["groups"] != 1
    try:
        effect, numbers, drawn = analysis.fit(spec, grouped)
    except EstimationError as error:
        raise EstimationError(_with_given_names(str(error), design, grouped)) from None
    if not grouped:
        roles = dataclasses.replace(roles, group_column=None)

    records = evidence.group_records(design if grouped else dataclasses.replace(design, groups=None), spec, effect)
    used = int(design.sample.sums.totals[effect.partition.members, ROWS].sum())
    dropped = dict(design.dropped)
    if spec.overlap and (trimmed := len(design.order) - used):
        dropped[f"cluster's prevalence not strictly between {spec.overlap[0]:g} and {spec.overlap[1]:g}"] = trimmed
    warnings = [
        *remarks,
        *dict.fromkeys(design.warnings),
        *evidence.weight_warnings(design, roles, spec, seed, effect.value),
        *evidence.overlap_warnings(design, spec, effect, records),
        *evidence.inference_warnings(design, spec, effect),
        *_failure_warnings(drawn),
    ]
    if lost := sum(design.dropped.values()):
        warnings.insert(0, f"{lost:,} of {design.frame_rows:,} rows were dropped ({'; '.join(design.dropped)}).")
    for warning in warnings:
        log.warning(warning)
    risks = {}
    if spec.family == "binomial":
        table = effect.table[effect.table[:, fits.SHARE] > 0]
        untreated = float(np.average(table[:, fits.BASELINE], weights=table[:, fits.SHARE]))
        risks = {"treated": untreated + numbers["difference"]["estimate"], "untreated": untreated}
    main = numbers[spec.scale]
    return Estimate(
        ate=effect.value,
        se=main["se"],
        lower=main["lower"],
        upper=main["upper"],
        n=used,
        n_clusters=len(effect.partition.members),
        level=level,
        se_analytic=effect.se,
        estimator=estimator if options.get("model") is None else "within groups" if grouped else "pooled",
        estimand=spec.estimand,
        scale=spec.scale,
        outcome=outcome,
        treatment=treatment,
        groups=records,
        dropped=dropped,
        columns=design.readings,
        methods=describe_methods(design, roles, spec, len(records), seed),
        warnings=warnings,
        draws=drawn.draws if drawn else NO_DRAWS,
        failed_draws=drawn.failures if drawn else {},
        risks=risks,
        contrasts=numbers if risks else {},
        comparison=analysis.side_by_side(spec, groups) if compare else [],
        by_groups=evidence.by_group_count(design, spec, seed) if diagnostics else [],
    )


def _with_given_names(message: str, design: Design, grouped: bool) -> str:
    """Errors count groups from 1. If the user named them, say which names those numbers stand for."""
    if grouped and design.groups and " group " in message:
        return f"{message} (In order, the groups are: {', '.join(design.groups)}.)"
    return message
