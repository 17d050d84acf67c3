"""Fit the models of treatment and outcome to real data.

Both fits are unweighted, as they must give data like the sample at hand. The context u is not seen, so the outcome
is fitted to the posterior means of u and u² that the treatment gives. The clusters' random intercepts and effects then
also hold what the posterior leaves unknown, and that part is taken out of their variances.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

from estimators.data.rows import UNWEIGHTED
from estimators.data.sample import Sample
from estimators.models.families.base import Family, family_named
from estimators.models.families.binomial import Binomial
from estimators.models.glm.mixed import fit_random_intercept, hermite
from estimators.models.glm.plain import is_completely_separated
from estimators.models.glm.treatment import treatment_as_outcome
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError, counted
from estimators.support.notes import VARIANCE_NOT_IDENTIFIED
from scenarios.calibrated.dataset import Simulated
from scenarios.calibrated.generate import Generator, in_context
from scenarios.calibrated.mixed import Fit, Term, fit_mixed
from scenarios.calibrated.model import Model, Outcome, Parameters, Treatment
from scenarios.calibrated.population import Population

FEWEST_CLUSTERS = 10
FEWEST_WITH_BOTH = 5
FEWEST_OF_A_KIND = 10  # treated rows, untreated ones, events and non-events
_POINTS = 15
_LEAST_REVEALED = 0.05  # of the variance of u or u², for a term in it to be fitted
_ROWS_TO_MATCH = 400_000


class _Posterior(NamedTuple):
    """Of each cluster's u."""

    nodes: Floats
    probabilities: Floats

    def mean(self, values: Floats) -> Floats:
        return np.asarray(np.sum(values * self.probabilities, axis=1))

    def variance(self, values: Floats) -> Floats:
        return self.mean(values**2) - self.mean(values) ** 2


def _refuse_unfit(population: Population, family: Family, treatment: Floats, outcome: Floats) -> None:
    roles = population.roles
    starts = population.rows.starts
    prevalence = np.add.reduceat(treatment, starts[:-1]) / np.diff(starts)
    if len(prevalence) < FEWEST_CLUSTERS:
        raise EstimationError(
            f"there {'is' if len(prevalence) == 1 else 'are'} only {counted(len(prevalence), 'cluster')}, too few to "
            f"tell how clusters differ. Calibrating needs at least {FEWEST_CLUSTERS}."
        )
    if not (with_both := int(np.count_nonzero(prevalence % 1))):
        raise EstimationError(
            f"{roles.treatment} never varies within a cluster, so its effect cannot be told from the clusters' "
            "context, and there is nothing to choose: only lm and rem apply."
        )
    if with_both < FEWEST_WITH_BOTH:
        raise EstimationError(
            f"{roles.treatment} varies within only {counted(with_both, 'cluster')}, too few to tell how its effect "
            f"differs among them. Calibrating needs at least {FEWEST_WITH_BOTH}."
        )
    if not np.ptp(outcome):
        raise EstimationError(f"{roles.outcome} never varies, so there is no model to fit. Check the column.")
    if np.array_equal(outcome, np.repeat(outcome[starts[:-1]], np.diff(starts))):
        raise EstimationError(f"{roles.outcome} never varies within a cluster, so it is no outcome of the rows.")
    for name, values in ((roles.treatment, treatment), *[(roles.outcome, outcome)] * family.is_binary):
        if (fewer := int(min(values.sum(), len(values) - values.sum()))) < FEWEST_OF_A_KIND:
            raise EstimationError(
                f"the rarer value of {name} is in only {counted(fewer, 'row')}, and its model needs {FEWEST_OF_A_KIND}."
            )


def _is_given_to_whole_psus(population: Population, treatment: Floats) -> bool:
    starts = population.units.block_starts
    return population.has_psus and not np.any(np.add.reduceat(treatment, starts[:-1]) % np.diff(starts))


def _intercepts(population: Population) -> list[Term]:
    ones = np.ones(len(population.table))
    return [Term(population.all.cluster_of, ones), *[Term(population.psu_of, ones)] * population.has_psus]


def _fit_treatment(population: Population, treatment: Floats, outcome: Floats) -> tuple[Treatment, _Posterior]:
    columns = np.vstack([treatment, population.covariates, outcome])
    rows = population.rows._replace(
        columns=columns, modifiers=columns[:0], names=population.rows.names[: len(columns) - 1]
    )
    group = treatment_as_outcome(Sample(rows._replace(weights=UNWEIGHTED, cluster_weights=UNWEIGHTED)))
    if group.notes & VARIANCE_NOT_IDENTIFIED:
        raise EstimationError("there are too few clusters, or rows in them, for so many covariates")
    if population.has_psus:
        return _fit_treatment_with_psus(population, treatment)
    best = fit_random_intercept(Binomial(), group, points=_POINTS)
    if is_completely_separated(best, group):
        raise EstimationError("the model predicts every row exactly")
    intercept, *slopes, sd = group.unstandardised(best.parameters).tolist()
    coefficients = dict(zip(population.covariate_names, slopes, strict=True))
    return Treatment(intercept, coefficients, sd, 0.0), _Posterior(*best.point.detail[2:])


def _fit_treatment_with_psus(population: Population, treatment: Floats) -> tuple[Treatment, _Posterior]:
    """The posterior is taken to be normal. A PSU's own effect limits what its rows can say of their cluster's."""
    fit = fit_mixed(Binomial(), population.covariates, treatment, _intercepts(population))
    cluster_sd, psu_sd = fit.sds.tolist()
    units = population.units
    by_block = np.add.reduceat(Binomial().variance(Binomial().mean(fit.fitted)), units.block_starts[:-1])
    precisions = 1 + cluster_sd**2 * np.bincount(units.block_cluster, by_block / (1 + psu_sd**2 * by_block))
    z, probabilities = hermite(_POINTS)
    posterior = _Posterior(fit.modes[0][:, None] + np.outer(precisions**-0.5, z), probabilities)
    coefficients = dict(zip(population.covariate_names, fit.coefficients.tolist(), strict=True))
    return Treatment(fit.intercept, coefficients, cluster_sd, psu_sd), posterior


def _less_the_unknown(
    coefficients: Floats, sds: Floats, shapes: Floats, noise: Floats, posterior: _Posterior
) -> tuple[tuple[float, float], list[float]]:
    """The terms in u, and the SDs that are left. If the terms would explain more than there is, they are shrunk.

    A cluster's random effect was fitted with the variance Σ sd² × shape, and is seen with the variance `noise`.
    """
    linear, square = coefficients.tolist()
    fitted = sds**2 @ shapes
    left = fitted - posterior.variance(in_context((linear, square), posterior.nodes))
    precisions = 1 / (fitted + noise)
    if (mean_left := float(np.average(left, weights=precisions**2))) >= 0:
        return (linear, square), np.sqrt(optimize.nnls((shapes * precisions).T, left * precisions)[0]).tolist()
    factor = math.sqrt(max(1 + mean_left / (linear**2 + 2 * square**2), 0.0))
    return (factor * linear, factor * square), [0.0] * len(sds)


def _p_value(fit: Fit, places: slice) -> float | None:
    """Wald's, that these coefficients are all 0."""
    values = fit.coefficients[places]
    if not (count := np.count_nonzero(values)):
        return None
    return float(stats.chi2.sf(values @ np.linalg.pinv(fit.covariance[places, places]) @ values, count))


def _fit_outcome(
    population: Population, family: Family, posterior: _Posterior, treatment: Floats, outcome: Floats
) -> tuple[Outcome, dict[str, float | None]]:
    cluster_of = population.all.cluster_of
    context = np.array([posterior.mean(posterior.nodes), posterior.mean(posterior.nodes**2) - 1])
    is_revealed = context.var(axis=1) / [1, 2] > _LEAST_REVEALED
    ones = np.ones((1, context.shape[1]))
    shapes = np.vstack([ones, context[1] + 1]) if is_revealed[1] else ones  # of the effects' variance
    context = (context * is_revealed[:, None])[:, cluster_of]
    modifying = np.vstack([np.ones(len(outcome)), population.modifiers, context])
    columns = np.vstack([population.covariates, context, treatment * modifying])
    slopes = [Term(cluster_of, treatment * np.sqrt(shape)[cluster_of]) for shape in shapes]
    fit = fit_mixed(family, columns, outcome, [*slopes, *_intercepts(population)])
    slope_sds, level_sds = np.split(fit.sds, [len(slopes)])
    count = len(population.covariates)
    levels = slice(count, count + 2)
    by_chance = slope_sds @ (np.sqrt(shapes) * fit.modes[: len(slopes)])
    effects = fit.coefficients[count + 2 :] @ modifying + by_chance[cluster_of]

    noise = fit.error_sd**2 / np.mean(family.variance(family.mean(fit.fitted)))
    sizes = np.bincount(cluster_of)
    treated = np.bincount(cluster_of, treatment)
    with np.errstate(divide="ignore"):
        slope_noise = noise / (treated * (1 - treated / sizes))
    in_level, (cluster_sd,) = _less_the_unknown(fit.coefficients[levels], level_sds[:1], ones, noise / sizes, posterior)
    in_effect, effect_sds = _less_the_unknown(fit.coefficients[-2:], slope_sds, shapes, slope_noise, posterior)
    squares = (outcome - fit.fitted) ** 2
    untreated_sd, treated_sd = (
        fit.error_sd * math.sqrt(squares[treatment == a].mean() / squares.mean()) for a in (0, 1)
    )
    fitted = Outcome(
        intercept=fit.intercept,
        coefficients=dict(zip(population.covariate_names, fit.coefficients[:count].tolist(), strict=True)),
        context=in_level,
        cluster_sd=cluster_sd,
        psu_sd=float(fit.sds[-1]) if population.has_psus else 0.0,
        effect=float(np.average(effects, weights=population.target)),
        modifiers=dict(zip(population.modifier_names, fit.coefficients[count + 3 : -2].tolist(), strict=True)),
        effect_context=in_effect,
        effect_sds=(effect_sds[0], effect_sds[-1] if is_revealed[1] else 0.0),
        error_sds=(untreated_sd, treated_sd) if family.is_linear else (0.0, 0.0),
    )
    return fitted, {"confounding": _p_value(fit, levels), "modification": _p_value(fit, slice(-2, None))}


def _shift_to_match(
    population: Population, model: Model, family: Family, mean: float, predictor: Callable[[Simulated], Floats]
) -> float:
    """What an intercept lacks for simulated data to have the real mean, as Laplace's approximation misses it."""
    generate = Generator(population, model, Parameters())
    rng = np.random.default_rng(0)
    count = min(max(_ROWS_TO_MATCH // model.n, 5_000 // model.n_clusters, 2), 400)
    step = max(count * model.n // (4 * _ROWS_TO_MATCH), 1)
    eta = np.concatenate([predictor(generate(rng))[first % step :: step] for first in range(count)])
    if family.is_linear:
        return mean - float(eta.mean())
    return float(optimize.brentq(lambda shift: family.mean(eta + shift).mean() - mean, -50, 50))


def fit_model(
    population: Population, roles: dict[str, Any], family_name: Any, treatment: Floats, outcome: Floats
) -> Model:
    """Its evidence has only the p-values of the terms in u."""
    family = family_named(family_name)
    _refuse_unfit(population, family, treatment, outcome)
    fitting = population.roles.treatment
    try:
        of_treatment, posterior = _fit_treatment(population, treatment, outcome)
        fitting = population.roles.outcome
        of_outcome, p_values = _fit_outcome(population, family, posterior, treatment, outcome)
    except EstimationError as error:
        cause = str(error).partition(". ")[0].rstrip(".")
        remedy = "Use fewer covariates."
        if fitting == population.roles.treatment and _is_given_to_whole_psus(population, treatment):
            remedy = "It never varies within a PSU, which its model cannot describe. Leave out the option psu."
        raise EstimationError(f"the fit of {fitting} failed: {cause}. {remedy}") from None
    clusters = len(population.all.clusters)
    model = Model(roles, family_name, len(outcome), clusters, of_treatment, of_outcome, {"p_values": p_values})
    shift = _shift_to_match(population, model, Binomial(), float(treatment.mean()), lambda data: data.log_odds)
    model = dataclasses.replace(
        model, treatment=dataclasses.replace(of_treatment, intercept=of_treatment.intercept + shift)
    )
    shift = _shift_to_match(
        population, model, family, float(outcome.mean()), lambda data: data.untreated + data.treatment * data.effects
    )
    return dataclasses.replace(model, outcome=dataclasses.replace(of_outcome, intercept=of_outcome.intercept + shift))
