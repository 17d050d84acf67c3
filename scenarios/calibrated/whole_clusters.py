"""Fit the calibrated process to data whose treatment was given to whole clusters, such as a pilot trial's.

Such data cannot tell the clusters' context from the treatment, nor show how the effect varies among clusters. So the
simulation treats clusters at random, and the outcome has only the covariates, the effect and random intercepts. The
variance of those intercepts decides how many clusters a trial needs. It is reported as an intraclass correlation (ICC),
with an interval, since a pilot tells it only roughly.
"""

import math
from typing import Any

import numpy as np
from scipy import stats

from estimators.models.families.base import Family
from estimators.support.arrays import Floats, Ints
from estimators.support.errors import EstimationError
from scenarios.calibrated.mixed import fit_mixed
from scenarios.calibrated.model import OutcomeEquation, TreatmentEquation
from scenarios.calibrated.population import Population

FEWEST_IN_EACH_ARM = 2  # clusters
FEWEST_DEGREES_OF_FREEDOM = 2  # among the clusters, after the treatment and any covariates of theirs


def is_given_to_whole_clusters(starts: Ints, treatment: Floats) -> bool:
    """Return whether the treatment never varies within a cluster. Cluster j's rows begin at `starts[j]`."""
    return not np.any(np.add.reduceat(treatment, starts[:-1]) % np.diff(starts))


def refuse_small_arms(population: Population, treatment: Floats) -> None:
    """Raise an `EstimationError` if an arm has too few clusters to show how they differ."""
    of_clusters = treatment[population.rows.starts[:-1]]
    if min(of_clusters.sum(), (1 - of_clusters).sum()) < FEWEST_IN_EACH_ARM:
        raise EstimationError(
            f"one arm of {population.roles.treatment} has only one cluster, which cannot show how clusters differ. "
            "To plan a trial without such data, use the bundled scenario cluster-trial."
        )


def _degrees_of_freedom(population: Population, treatment: Floats) -> int:
    """Return the degrees of freedom that are left among the clusters. Refuse data that leave too few."""
    name = population.roles.treatment
    firsts = population.rows.starts[:-1]
    at_first = population.covariates[:, firsts]
    is_of_clusters = (at_first[:, population.all_clusters.cluster_of] == population.covariates).all(axis=1)
    others = np.vstack([np.ones(len(firsts)), *(each / (each.std() or 1) for each in at_first[is_of_clusters])])
    rank = int(np.linalg.matrix_rank(np.vstack([others, treatment[firsts]])))
    if rank == np.linalg.matrix_rank(others):
        raise EstimationError(f"the covariates of the clusters determine {name}")
    if len(firsts) - rank < FEWEST_DEGREES_OF_FREEDOM:
        raise EstimationError("there are too few clusters for so many covariates of theirs")
    return len(firsts) - rank


def _icc_with_interval(between: float, within: float, sizes: Floats, df: int) -> list[float]:
    """Return the ICC and its 95% limits, from the F distribution of the ratio of mean squares (Searle 1971)."""
    size = (sizes.sum() - sizes @ sizes / sizes.sum()) / (len(sizes) - 1)
    divisors = [1.0, *stats.f.ppf([0.975, 0.025], df, sizes.sum() - len(sizes))]
    ratios = [max((1 + size * between / within) / divisor - 1, 0.0) / size for divisor in divisors]
    return [float(ratio / (1 + ratio)) for ratio in ratios]


def fit_whole_clusters(
    population: Population, family: Family, treatment: Floats, outcome: Floats
) -> tuple[TreatmentEquation, OutcomeEquation, dict[str, Any]]:
    """Return the two equations, and the evidence for the model's file."""
    df = _degrees_of_freedom(population, treatment)
    count = len(population.covariates)
    columns = np.vstack([population.covariates, treatment, treatment * population.modifiers])
    fit = fit_mixed(family, columns, outcome, population.random_intercepts())
    cluster_sd, psu_sd = (*fit.sds.tolist(), 0.0)[:2]
    within = psu_sd**2 + fit.row_variance(family)
    coefficients = fit.coefficients.tolist()
    of_outcome = OutcomeEquation(
        intercept=fit.intercept,
        coefficients=dict(zip(population.covariate_names, coefficients[:count], strict=True)),
        context=(0.0, 0.0),
        cluster_sd=cluster_sd,
        psu_sd=psu_sd,
        effect=coefficients[count],
        modifiers=dict(zip(population.modifier_names, coefficients[count + 1 :], strict=True)),
        effect_context=(0.0, 0.0),
        effect_sds=(0.0, 0.0),
        error_sds=fit.error_sds_by_arm(family, treatment, outcome),
        within_sd=math.sqrt(within),
    )
    share = float(treatment[population.rows.starts[:-1]].mean())
    of_treatment = TreatmentEquation(0.0, dict.fromkeys(population.covariate_names, 0.0), 0.0, 0.0, share)
    sizes = np.diff(population.rows.starts).astype(np.float64)
    icc, *limits = _icc_with_interval(cluster_sd**2, within, sizes, df)
    fitted = {"icc": icc, "share_treated": share, "cluster_size": round(sizes.mean())}
    return of_treatment, of_outcome, {"p_values": {}, "whole_clusters": fitted, "icc_limits": limits}
