"""Estimate the effect in each data set of an analysis, overall and in any subgroups, with one bootstrap for each.

There is one data set, or one for each imputation or plausible value. Several share out the bootstrap's draws.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from estimators.data.sample import Sample
from estimators.frames.design import Design
from estimators.inference.effect import estimate_effect
from estimators.inference.estimates import Inference, PointEstimate
from estimators.inference.resampling import Resampler
from estimators.inference.rubin import share_of_draws
from estimators.methods.base import Method
from estimators.methods.scales import SCALES
from estimators.preparation.designs import PreparedData
from estimators.results.groups import coefficient_contrasts
from estimators.results.reported_estimate import DataSetEstimate, with_other_average
from estimators.spec import Analysis
from estimators.support.errors import EstimationError
from estimators.support.parallel import cores_to_share

ReportProgress: TypeAlias = Callable[[int, int], None]  # it is called with the bootstrap draws done and their total


class SubgroupEstimate(NamedTuple):
    """One subgroup in one data set."""

    resampler: Resampler  # whose sample has the subgroup's rows
    estimate: DataSetEstimate | None
    error: str = ""  # why there is no estimate


class AnalysedDataSet(NamedTuple):
    """One data set with its estimates, which have their intervals."""

    design: Design
    overall: DataSetEstimate
    subgroups: dict[str, SubgroupEstimate]  # by level


def analyse_data_sets(
    data: PreparedData,
    method: Method,
    analysis: Analysis,
    progress: ReportProgress | None,
    *,
    pooled: bool,
    effect_alone: bool = False,
) -> list[AnalysedDataSet]:
    """Analyse every data set, or raise an `EstimationError` for the first that gives no overall estimate.

    If the clusters are `pooled`, any groups that the user gave are ignored. With `effect_alone`, there are no subgroups
    and no other average.
    """
    count = len(data.designs)
    draws = share_of_draws(method.spec.bootstrap, count)
    workers = analysis.workers or (cores_to_share() if draws else 1)
    inference = Inference(method, [SCALES[name] for name in method.family.scales], analysis.level, workers)
    analysed: list[AnalysedDataSet] = []

    def report(done: int, total: int) -> None:
        if progress:
            progress(len(analysed) * total + done, count * total)

    for number, design in enumerate(data.designs):
        sample = design.sample
        if pooled and sample.given_groups is not None:
            design = dataclasses.replace(design, sample=Sample(sample.rows), groups=None)
        seed = (analysis.seed + number) % 2**63
        try:
            analysed.append(_analyse(design, inference, seed, draws if count > 1 else math.inf, report, effect_alone))
        except EstimationError as error:
            where = f"in {data.names[number]}, " if count > 1 else ""
            raise EstimationError(where + _with_given_names(str(error), design)) from None
    return analysed


def _analyse(
    design: Design, inference: Inference, seed: int, most_draws: float, progress: ReportProgress, effect_alone: bool
) -> AnalysedDataSet:
    """Give one data set its estimates, and then give them all their intervals from the same draws."""
    sample = design.sample
    method = inference.method
    effect = estimate_effect(method, sample, seed, coefficient_contrasts(sample.rows))
    other_average = None if effect_alone else with_other_average(design, sample)
    point = PointEstimate(effect, Resampler(sample, design.units), seed, most_draws)
    overall = DataSetEstimate(inference, point, design, other_average)
    subgroups = {}
    for code, level in enumerate(design.subgroups.levels if design.subgroups and not effect_alone else ()):
        assert design.subgroups is not None
        among = design.subgroups.codes == code
        resampler = Resampler(sample, design.units, among=among)
        try:
            point = PointEstimate(estimate_effect(method, resampler.sample, seed), resampler, seed, most_draws)
            subgroups[level] = SubgroupEstimate(
                resampler, DataSetEstimate(inference, point, design, other_average, among)
            )
        except EstimationError as error:
            subgroups[level] = SubgroupEstimate(resampler, None, str(error))

    estimates = [overall, *(each.estimate for each in subgroups.values() if each.estimate)]
    points = [point for estimate in estimates for point in estimate.points]
    results = iter(inference.infer(points, np.random.default_rng(seed), progress))
    for estimate in estimates:
        estimate.attach_intervals(results)
    return AnalysedDataSet(design, overall, subgroups)


def _with_given_names(message: str, design: Design) -> str:
    """Add the user's names for the groups, if there are any, to an error that counts the groups from 1."""
    if design.groups and " group " in message:
        return f"{message} (In order, the groups are: {', '.join(design.groups)}.)"
    return message
