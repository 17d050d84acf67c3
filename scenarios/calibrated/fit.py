"""Fit the calibrated process's models of treatment and outcome to real data.

The package's docstring gives the equations. Both fits are unweighted, as they must give data like the sample at hand.

The treatment is fitted first, by a logistic model whose random intercept is a multiple of each cluster's context u.
That context is not seen, so the outcome is fitted to the posterior means of u and u² that the treatment gives. The
clusters' random intercepts and effects then also hold what the posterior leaves unknown, and that part is taken out of
their variances. Last, both intercepts are shifted so that simulated data have the real means.

A treatment that was given to whole clusters has a simpler fit, in `whole_clusters.py`.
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
from estimators.models.glm.maximum_likelihood import NO_CONVERGENCE
from estimators.models.logistic.fit import gauss_hermite
from estimators.models.logistic.treatment import TreatmentModel
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError, counted
from estimators.support.notes import VARIANCE_NOT_IDENTIFIED
from scenarios.calibrated.dataset import CalibratedDataset
from scenarios.calibrated.generate import CalibratedGenerator, context_term
from scenarios.calibrated.mixed import MixedModelFit, RandomTerm, fit_mixed
from scenarios.calibrated.model import CalibratedModel, CalibratedParameters, OutcomeEquation, TreatmentEquation
from scenarios.calibrated.population import Population
from scenarios.calibrated.whole_clusters import fit_whole_clusters, is_given_to_whole_clusters, refuse_small_arms

FEWEST_CLUSTERS = 10
FEWEST_WITH_BOTH_TREATMENTS = 5  # clusters
FEWEST_OF_A_KIND = 10  # treated rows, untreated ones, events and non-events
_QUADRATURE_POINTS = 15
_LEAST_REVEALED = 0.05  # the share of the variance of u or u² that the treatment must reveal, for a term in it
_ROWS_TO_MATCH = 400_000  # about so many rows are simulated to set an intercept


class _ContextPosterior(NamedTuple):
    """The posterior distribution of each cluster's context u, given its treatments, on quadrature nodes."""

    nodes: Floats  # values of u, with a row for each cluster
    probabilities: Floats  # of those values, with a row for each cluster or one for all

    def mean(self, values: Floats) -> Floats:
        """Return each cluster's posterior mean of a function of u, given its values at the nodes."""
        return np.asarray(np.sum(values * self.probabilities, axis=1))

    def variance(self, values: Floats) -> Floats:
        """Return each cluster's posterior variance of a function of u, given its values at the nodes."""
        return self.mean(values**2) - self.mean(values) ** 2


def _refuse_few_clusters(population: Population, treatment: Floats) -> None:
    """Raise an `EstimationError` if the treatment varies within clusters, but within too few to be fitted."""
    starts = population.rows.starts
    prevalence = np.add.reduceat(treatment, starts[:-1]) / np.diff(starts)
    if len(prevalence) < FEWEST_CLUSTERS:
        raise EstimationError(
            f"there {'is' if len(prevalence) == 1 else 'are'} only {counted(len(prevalence), 'cluster')}, too few to "
            f"tell how clusters differ. Calibrating needs at least {FEWEST_CLUSTERS}."
        )
    with_both = int(np.count_nonzero(prevalence % 1))  # the clusters whose prevalence is neither 0 nor 1
    if with_both < FEWEST_WITH_BOTH_TREATMENTS:
        raise EstimationError(
            f"{population.roles.treatment} varies within only {counted(with_both, 'cluster')}, too few to tell how its "
            f"effect differs among them. Calibrating needs at least {FEWEST_WITH_BOTH_TREATMENTS}. If whole clusters "
            "were assigned to arms, give the arm as the treatment."
        )


def _refuse_little_variation(population: Population, family: Family, treatment: Floats, outcome: Floats) -> None:
    """Raise an `EstimationError` if the treatment or the outcome varies too little to be fitted."""
    roles = population.roles
    starts = population.rows.starts
    if not np.ptp(outcome):
        raise EstimationError(f"{roles.outcome} never varies, so there is no model to fit. Check the column.")
    if np.array_equal(outcome, np.repeat(outcome[starts[:-1]], np.diff(starts))):
        raise EstimationError(f"{roles.outcome} never varies within a cluster, so it is no outcome of the rows.")
    binary_columns = [(roles.treatment, treatment)]
    if family.is_binary:
        binary_columns.append((roles.outcome, outcome))
    for name, values in binary_columns:
        fewer = int(min(values.sum(), len(values) - values.sum()))
        if fewer < FEWEST_OF_A_KIND:
            raise EstimationError(
                f"the rarer value of {name} is in only {counted(fewer, 'row')}, and its model needs {FEWEST_OF_A_KIND}."
            )


def _is_given_to_whole_psus(population: Population, treatment: Floats) -> bool:
    """Return whether there are PSUs, and the treatment never varies among the rows of a PSU in a cluster."""
    return population.has_psus and is_given_to_whole_clusters(population.units.block_starts, treatment)


def _fit_treatment(
    population: Population, treatment: Floats, outcome: Floats
) -> tuple[TreatmentEquation, _ContextPosterior]:
    """Fit the logistic model of the treatment, and return it with the posterior of each cluster's u.

    Without PSUs the fit is by quadrature. The outcome is not used, and only fills its place among the columns.
    """
    columns = np.vstack([treatment, population.covariates, outcome])
    rows = population.rows._replace(
        columns=columns, modifiers=columns[:0], names=population.rows.names[: len(columns) - 1]
    )
    model = TreatmentModel(Sample(rows._replace(weights=UNWEIGHTED, cluster_weights=UNWEIGHTED)))
    if model.notes[0] & VARIANCE_NOT_IDENTIFIED:
        raise EstimationError("there are too few clusters, or rows in them, for so many covariates")
    if population.has_psus:
        return _fit_treatment_with_psus(population, treatment)
    fitted = model.fit(np.ones(1, bool), points=_QUADRATURE_POINTS)
    failure = fitted.first_failure()
    if failure:
        raise EstimationError("the model predicts every row exactly" if failure[1] else NO_CONVERGENCE)
    intercept, *slopes, sd = fitted.on_original_scale()[0].tolist()
    coefficients = dict(zip(population.covariate_names, slopes, strict=True))
    posterior = _ContextPosterior(fitted.nodes[:, :_QUADRATURE_POINTS], fitted.posteriors[:, :_QUADRATURE_POINTS])
    return TreatmentEquation(intercept, coefficients, cluster_sd=sd, psu_sd=0.0), posterior


def _fit_treatment_with_psus(population: Population, treatment: Floats) -> tuple[TreatmentEquation, _ContextPosterior]:
    """Fit the treatment with random intercepts of clusters and PSUs, by Laplace's approximation.

    The posterior of u is taken to be normal. A PSU's own effect limits what its rows can say of their cluster's.
    """
    fit = fit_mixed(Binomial(), population.covariates, treatment, population.random_intercepts())
    cluster_sd, psu_sd = fit.sds.tolist()
    units = population.units
    # A block is the rows that share a cluster and a PSU. Their information on its log odds is Σ p (1 - p).
    by_block = np.add.reduceat(Binomial().variance(Binomial().mean(fit.fitted)), units.block_starts[:-1])
    precisions = 1 + cluster_sd**2 * np.bincount(units.block_cluster, by_block / (1 + psu_sd**2 * by_block))
    z, probabilities = gauss_hermite(_QUADRATURE_POINTS)
    posterior = _ContextPosterior(fit.modes[0][:, None] + np.outer(precisions**-0.5, z), probabilities)
    coefficients = dict(zip(population.covariate_names, fit.coefficients.tolist(), strict=True))
    return TreatmentEquation(fit.intercept, coefficients, cluster_sd, psu_sd), posterior


def _remove_unknown_context(
    coefficients: Floats, sds: Floats, shapes: Floats, noise: Floats, posterior: _ContextPosterior
) -> tuple[tuple[float, float], list[float]]:
    """Take out of a random effect's variance the part that is due to u not being known.

    `coefficients` are those of u and u² - 1. A cluster's random effect was fitted with the variance Σ sd² × shape, and
    is seen with the sampling variance `noise`. The posterior variance of the terms in u is subtracted, and the SDs are
    fitted to what is left by weighted non-negative least squares.

    Return the two coefficients and those SDs. If the terms in u would explain more variance than there is, they are
    shrunk, and the SDs are 0.
    """
    linear, square = coefficients.tolist()
    fitted = sds**2 @ shapes
    left = fitted - posterior.variance(context_term((linear, square), posterior.nodes))
    precisions = 1 / (fitted + noise)
    mean_left = float(np.average(left, weights=precisions**2))
    if mean_left >= 0:
        variances, _ = optimize.nnls((shapes * precisions).T, left * precisions)
        return (linear, square), np.sqrt(variances).tolist()
    # For a standard normal u, the term's whole variance is linear² + 2 square².
    factor = math.sqrt(max(1 + mean_left / (linear**2 + 2 * square**2), 0.0))
    return (factor * linear, factor * square), [0.0] * len(sds)


def _wald_p_value(fit: MixedModelFit, positions: slice) -> float | None:
    """Return the p-value of Wald's test that these coefficients are all 0, or None if none of them was fitted."""
    values = fit.coefficients[positions]
    count = np.count_nonzero(values)
    if not count:
        return None
    return float(stats.chi2.sf(values @ np.linalg.pinv(fit.covariance[positions, positions]) @ values, count))


def _fit_outcome(
    population: Population, family: Family, posterior: _ContextPosterior, treatment: Floats, outcome: Floats
) -> tuple[OutcomeEquation, dict[str, float | None]]:
    """Fit the mixed model of the outcome, with the posterior means of u and u² - 1 in place of the context.

    Return its equation, and the p-values of the terms in u that confound the effect and that modify it.
    """
    cluster_of = population.all_clusters.cluster_of
    context = np.array([posterior.mean(posterior.nodes), posterior.mean(posterior.nodes**2) - 1])
    # The variances of u and u² are 1 and 2. A term that the treatment hardly reveals becomes 0, and so is not fitted.
    is_revealed = context.var(axis=1) / [1, 2] > _LEAST_REVEALED
    ones = np.ones((1, context.shape[1]))
    # The variance of a cluster's effect is ω0² × 1 + ω1² × u², and each part is fitted as a random slope.
    shapes = np.vstack([ones, context[1] + 1]) if is_revealed[1] else ones
    context = (context * is_revealed[:, None])[:, cluster_of]
    modifying = np.vstack([np.ones(len(outcome)), population.modifiers, context])
    columns = np.vstack([population.covariates, context, treatment * modifying])
    slopes = [RandomTerm(cluster_of, treatment * np.sqrt(shape)[cluster_of]) for shape in shapes]
    fit = fit_mixed(family, columns, outcome, [*slopes, *population.random_intercepts()])
    slope_sds, level_sds = np.split(fit.sds, [len(slopes)])

    # The positions of the coefficients, in the order of the columns.
    count = len(population.covariates)
    of_level_context = slice(count, count + 2)  # λ1 and λ2
    of_effect = slice(count + 2, None)  # the treatment's own, and then the two below
    of_modifiers = slice(count + 3, -2)  # δ
    of_effect_context = slice(-2, None)  # θ1 and θ2
    by_chance = slope_sds @ (np.sqrt(shapes) * fit.modes[: len(slopes)])
    effects = fit.coefficients[of_effect] @ modifying + by_chance[cluster_of]

    # One row's sampling variance on the scale of the link, which gives that of a cluster's intercept and effect.
    noise = fit.row_variance(family)
    sizes = np.bincount(cluster_of)
    treated = np.bincount(cluster_of, treatment)
    with np.errstate(divide="ignore"):
        slope_noise = noise / (treated * (1 - treated / sizes))
    level_context, (cluster_sd,) = _remove_unknown_context(
        fit.coefficients[of_level_context], level_sds[:1], ones, noise / sizes, posterior
    )
    effect_context, effect_sds = _remove_unknown_context(
        fit.coefficients[of_effect_context], slope_sds, shapes, slope_noise, posterior
    )
    fitted = OutcomeEquation(
        intercept=fit.intercept,
        coefficients=dict(zip(population.covariate_names, fit.coefficients[:count].tolist(), strict=True)),
        context=level_context,
        cluster_sd=cluster_sd,
        psu_sd=float(fit.sds[-1]) if population.has_psus else 0.0,
        effect=float(np.average(effects, weights=population.target_weights)),
        modifiers=dict(zip(population.modifier_names, fit.coefficients[of_modifiers].tolist(), strict=True)),
        effect_context=effect_context,
        effect_sds=(effect_sds[0], effect_sds[-1] if is_revealed[1] else 0.0),
        error_sds=fit.error_sds_by_arm(family, treatment, outcome),
    )
    p_values = {
        "confounding": _wald_p_value(fit, of_level_context),
        "modification": _wald_p_value(fit, of_effect_context),
    }
    return fitted, p_values


def _shift_to_match(
    population: Population,
    model: CalibratedModel,
    family: Family,
    mean: float,
    predictor: Callable[[CalibratedDataset], Floats],
) -> float:
    """Return what to add to an intercept for simulated data to have the real `mean`.

    Laplace's approximation misses that mean. `predictor` takes the equation's linear predictor from a data set.
    """
    generate = CalibratedGenerator(population, model, CalibratedParameters())
    rng = np.random.default_rng(0)
    # Draw enough data sets for _ROWS_TO_MATCH rows and 5,000 clusters, and thin their rows if that makes far more.
    count = min(max(_ROWS_TO_MATCH // model.n, 5_000 // model.n_clusters, 2), 400)
    step = max(count * model.n // (4 * _ROWS_TO_MATCH), 1)
    eta = np.concatenate([predictor(generate(rng))[first % step :: step] for first in range(count)])
    if family.is_linear:
        return mean - float(eta.mean())
    return float(optimize.brentq(lambda shift: family.mean(eta + shift).mean() - mean, -50, 50))


def fit_model(
    population: Population, roles: dict[str, Any], family_name: Any, treatment: Floats, outcome: Floats
) -> CalibratedModel:
    """Fit the whole model to the real treatment and outcome, or raise an `EstimationError` that says why not.

    `roles` is only recorded in the model. The model's `evidence` has only what the fit itself gives.
    """
    family = family_named(family_name)
    is_whole = is_given_to_whole_clusters(population.rows.starts, treatment)
    if is_whole:
        refuse_small_arms(population, treatment)
    else:
        _refuse_few_clusters(population, treatment)
    _refuse_little_variation(population, family, treatment, outcome)
    column_being_fitted = population.roles.outcome if is_whole else population.roles.treatment
    try:
        if is_whole:
            treatment_equation, outcome_equation, evidence = fit_whole_clusters(population, family, treatment, outcome)
        else:
            treatment_equation, posterior = _fit_treatment(population, treatment, outcome)
            column_being_fitted = population.roles.outcome
            outcome_equation, p_values = _fit_outcome(population, family, posterior, treatment, outcome)
            evidence = {"p_values": p_values}
    except EstimationError as error:
        cause = str(error).partition(". ")[0].rstrip(".")
        remedy = "Use fewer covariates."
        if column_being_fitted == population.roles.treatment and _is_given_to_whole_psus(population, treatment):
            remedy = "It never varies within a PSU, which its model cannot describe. Leave out the option psu."
        raise EstimationError(f"the fit of {column_being_fitted} failed: {cause}. {remedy}") from None
    model = CalibratedModel(
        roles=roles,
        family=family_name,
        n=len(outcome),
        n_clusters=len(population.all_clusters.clusters),
        treatment=treatment_equation,
        outcome=outcome_equation,
        evidence=evidence,
    )
    if not is_whole:
        shift = _shift_to_match(population, model, Binomial(), float(treatment.mean()), lambda data: data.log_odds)
        model = dataclasses.replace(
            model, treatment=dataclasses.replace(treatment_equation, intercept=treatment_equation.intercept + shift)
        )
    shift = _shift_to_match(
        population, model, family, float(outcome.mean()), lambda data: data.untreated + data.treatment * data.effects
    )
    return dataclasses.replace(
        model, outcome=dataclasses.replace(outcome_equation, intercept=outcome_equation.intercept + shift)
    )
