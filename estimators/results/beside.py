"""The estimates that answer a neighbouring question: under the other average, and for clusters as a sample."""

import dataclasses
import math

import numpy as np

from estimators.data.rows import UNWEIGHTED
from estimators.data.sample import Sample
from estimators.frames.design import Design
from estimators.inference.analytic import Interval
from estimators.inference.effect import estimate_effect
from estimators.inference.estimates import Inference, Inferred, Point
from estimators.inference.resampling import Resampler
from estimators.results.doubts import is_far_above
from estimators.results.numbers import with_interval
from estimators.support.errors import EstimationError

MOST_DRAWS = 200  # for an estimate that was not asked for
_NEGLIGIBLE = 0.25  # standard errors


def other_average(design: Design, inference: Inference, headline: Point, seed: int) -> Point | None:
    """The survey-weighted effect if the headline is averaged by rows, and the reverse."""
    sample = headline.resampler.sample
    if not sample.weighted:
        return None
    weights = UNWEIGHTED if sample.rows.average_weights.size else design.survey_weights
    other = Sample(sample.rows._replace(average_weights=weights), sample.given_groups)
    try:
        effect = estimate_effect(inference.method, other, seed)
    except EstimationError:
        return None
    if math.isclose(effect.value, headline.effect.value, rel_tol=1e-10):  # as with one coefficient of treatment
        return headline
    return Point(effect, Resampler(other, design.units), MOST_DRAWS)


def compare_averages(
    inference: Inference, headline: Inferred, other: Inferred
) -> tuple[dict[str, dict[str, float]], list[str]]:
    scale = inference.method.estimand.scale
    is_weighted = bool(headline.point.resampler.sample.rows.average_weights.size)
    by_rows, weighted = (other, headline) if is_weighted else (headline, other)
    rows, population = (each.intervals[scale] for each in (by_rows, weighted))
    record = {"rows": rows.as_record(), "weighted": population.as_record()}
    if other is headline or is_weighted:
        return record, []
    difference = inference.difference(weighted, by_rows)
    beyond_noise = difference.lower > scale.null or difference.upper < scale.null
    if not beyond_noise or abs(population.estimate - rows.estimate) < _NEGLIGIBLE * rows.se:
        return record, []
    return record, [
        f"The survey-weighted effect is {with_interval(population, inference.level)}, which differs from this average "
        "over rows by more than chance. For the effect in the population that the weights describe, set the option "
        "average to 'weighted'."
    ]


def clusters_as_sample(inference: Inference, headline: Inferred, seed: int) -> Interval | None:
    """Drawing PSUs keeps the clusters fixed. Draw clusters instead, if a trial shows that to vary much more."""
    if headline.drawn is None or headline.point.resampler.whole_clusters:
        return None
    scale = inference.method.estimand.scale
    point = Point(headline.point.effect, Resampler(headline.point.resampler.sample))
    clusters = point.resampler.clusters
    trial = dataclasses.replace(inference, scales=[scale])
    try:
        (tried,) = trial.infer([point._replace(most_draws=MOST_DRAWS)], np.random.default_rng(seed))
        df = 1 / (1 / (clusters - 1) + 1 / min(MOST_DRAWS, inference.method.spec.bootstrap))
        se = tried.intervals[scale].se * math.sqrt(clusters / (clusters - 1))
        if not is_far_above(se, headline.intervals[scale].se, df=df):
            return None
        return trial.infer([point], np.random.default_rng(seed))[0].intervals[scale]
    except EstimationError:
        return None
