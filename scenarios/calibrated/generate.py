"""Draw a data set from a calibrated model."""

import functools

import numpy as np

from estimators.methods.scales import Estimand
from estimators.models.families.base import family_named
from estimators.support.arrays import Floats
from scenarios.calibrated.dataset import Simulated
from scenarios.calibrated.model import Model, Parameters
from scenarios.calibrated.population import Population, load

_DRAWS_FOR_TRUTH = 400  # so that its error is a twentieth of the SD of the data sets' own effects


def in_context(coefficients: tuple[float, float], u: Floats) -> Floats:
    return coefficients[0] * u + coefficients[1] * (u**2 - 1)


def _times(coefficients: dict[str, float], columns: Floats) -> Floats:
    """Column by column, as a matrix product's last digits depend on the machine."""
    total = np.zeros(columns.shape[1])
    for coefficient, column in zip(coefficients.values(), columns, strict=True):
        total += coefficient * column
    return total


class Generator:
    """Settings with the same number of clusters share all their random numbers."""

    def __init__(self, population: Population, model: Model, parameters: Parameters) -> None:
        self.population = population
        self.model = model
        self.parameters = parameters
        self.family = family_named(model.family)
        self.effect = model.outcome.effect if parameters.effect is None else parameters.effect
        self._log_odds = model.treatment.intercept + _times(model.treatment.coefficients, population.covariates)
        self._untreated = model.outcome.intercept + _times(model.outcome.coefficients, population.covariates)
        self._modified = _times(model.outcome.modifiers, population.modifiers)
        self._truths: dict[Estimand, float] = {}

    def __call__(self, rng: np.random.Generator) -> Simulated:
        population = self.population
        parameters = self.parameters
        outcome = self.model.outcome
        chosen = population.choose(parameters.n_clusters, rng)
        index = chosen.rows
        u, b, e = rng.standard_normal((3, len(chosen.clusters)))
        log_odds = self._log_odds[index] + self.model.treatment.cluster_sd * u[chosen.cluster_of]
        levels = parameters.confounding * in_context(outcome.context, u) + outcome.cluster_sd * b
        untreated = self._untreated[index] + levels[chosen.cluster_of]
        if population.has_psus:
            psu_of = chosen.renumbered(population.psu_of)
            on_treatment, on_outcome = rng.standard_normal((2, psu_of.max() + 1))
            log_odds += self.model.treatment.psu_sd * on_treatment[psu_of]
            untreated += outcome.psu_sd * on_outcome[psu_of]
        by_chance = np.hypot(outcome.effect_sds[0], outcome.effect_sds[1] * u) * e
        departures = parameters.modification * (in_context(outcome.effect_context, u) + by_chance)
        effects = self._modified[index] + departures[chosen.cluster_of]
        if parameters.centring == "sample":
            effects -= np.average(effects, weights=population.target[index])
        effects += self.effect
        treatment = (rng.logistic(size=len(index)) < log_odds).astype(np.float64)
        observed = untreated + treatment * effects
        if self.family.is_binary:
            observed = (rng.logistic(size=len(index)) < observed).astype(np.float64)
        else:
            observed += np.where(treatment, *outcome.error_sds[::-1]) * rng.standard_normal(len(index))
        return Simulated(
            population, self.family, chosen, treatment, observed, log_odds, untreated, effects, self._truth
        )

    def _truth(self, estimand: Estimand) -> float | None:
        """In the population; or None where that is each data set's own effect."""
        if not (estimand.treated_only or self.family.is_binary):
            return self.effect
        if self.parameters.centring == "sample":
            return None
        if estimand not in self._truths:
            rng = np.random.default_rng(0)
            totals = np.sum([self(rng).totals(estimand) for _ in range(_DRAWS_FOR_TRUTH)], axis=0)
            self._truths[estimand] = estimand.scale.compare(*totals[:2] / totals[2])[0]
        return self._truths[estimand]


def generator_at(parameters: Parameters) -> Generator:
    population, model = load(parameters.rows, parameters.model)
    kept = _generators(population)
    if parameters not in kept:
        kept.clear()
        kept[parameters] = Generator(population, model, parameters)
    return kept[parameters]


@functools.lru_cache(1)
def _generators(population: Population) -> dict[Parameters, Generator]:
    """The latest, as a worker's next batch is often of the same setting."""
    return {}
