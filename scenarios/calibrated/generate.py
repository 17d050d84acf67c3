"""Draw data sets from a model that was fitted to real data, by the equations in the package's docstring.

The rows and their covariates are the real ones. Each cluster draws three standard normals: its unmeasured context u,
which acts on both treatment and outcome, b for the outcome's intercept, and e for the effect.
"""

import functools

import numpy as np

from estimators.methods.scales import Estimand
from estimators.models.families.base import family_named
from estimators.support.arrays import Floats
from scenarios.calibrated.dataset import CalibratedDataset
from scenarios.calibrated.model import CalibratedModel, CalibratedParameters, TreatmentEquation
from scenarios.calibrated.population import Population, load_population_and_model
from scenarios.cluster_trial import randomise

# So many data sets give a simulated truth an error that is a twentieth of the SD of the data sets' own effects.
_DATA_SETS_FOR_TRUTH = 400
_QUANTILES = 300  # of the rows' log odds and of the random effects, over which a share treated is averaged


def context_term(coefficients: tuple[float, float], u: Floats) -> Floats:
    """Return c1 u + c2 (u² - 1) for these two coefficients. Its mean is 0 if u is standard normal."""
    linear, square = coefficients
    return linear * u + square * (u**2 - 1)


def _linear_predictor(coefficients: dict[str, float], columns: Floats) -> Floats:
    """Return the sum of each column times its coefficient.

    It is added up column by column, as the last digits of a matrix product depend on the machine.
    """
    total = np.zeros(columns.shape[1])
    for coefficient, column in zip(coefficients.values(), columns, strict=True):
        total += coefficient * column
    return total


def _shift_for_share(log_odds: Floats, equation: TreatmentEquation, share: float) -> float:
    """Return what to add to the rows' log odds for this share of them to be treated, on average over random effects.

    It is rounded, so that it is the same on every machine.
    """
    from scipy import optimize, special

    points = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    random_effects = np.hypot(equation.cluster_sd, equation.psu_sd) * special.ndtri(points)
    grid = np.quantile(log_odds, points)[:, None] + random_effects
    reach = np.abs(grid).max() + abs(special.logit(share)) + 1
    return round(float(optimize.brentq(lambda shift: special.expit(grid + shift).mean() - share, -reach, reach)), 6)


class CalibratedGenerator:
    """The calibrated process at one setting. Call it with a random generator to draw a data set.

    Settings with the same number and size of clusters share all their random numbers.
    """

    def __init__(self, population: Population, model: CalibratedModel, parameters: CalibratedParameters) -> None:
        self.population = population
        self.model = model
        self.parameters = parameters
        self.family = family_named(model.family)
        self.effect = model.outcome.effect if parameters.effect is None else parameters.effect
        # The parts of each row's equations that depend only on its covariates.
        self._log_odds = model.treatment.intercept + _linear_predictor(
            model.treatment.coefficients, population.covariates
        )
        self._share_of_clusters = model.treatment.share_of_clusters and (
            parameters.share_treated or model.treatment.share_of_clusters
        )
        if parameters.share_treated and not self._share_of_clusters:
            self._log_odds += _shift_for_share(self._log_odds, model.treatment, parameters.share_treated)
        icc = parameters.icc
        self._cluster_sd = (
            model.outcome.cluster_sd if icc is None else model.outcome.within_sd * (icc / (1 - icc)) ** 0.5
        )
        self._untreated = model.outcome.intercept + _linear_predictor(model.outcome.coefficients, population.covariates)
        self._modifier_effects = _linear_predictor(model.outcome.modifiers, population.modifiers)
        self._truths: dict[Estimand, float] = {}

    def __call__(self, rng: np.random.Generator) -> CalibratedDataset:
        """Choose the clusters, draw their random effects, and then draw each row's treatment and outcome."""
        population = self.population
        parameters = self.parameters
        outcome = self.model.outcome
        chosen = population.choose(parameters.n_clusters, rng)
        if parameters.cluster_size:
            chosen = population.resize(chosen, parameters.cluster_size, rng)
        index = chosen.rows
        u, b, e = rng.standard_normal((3, len(chosen.clusters)))
        log_odds = self._log_odds[index] + self.model.treatment.cluster_sd * u[chosen.cluster_of]
        intercepts = parameters.confounding * context_term(outcome.context, u) + self._cluster_sd * b
        untreated = self._untreated[index] + intercepts[chosen.cluster_of]
        if population.has_psus:
            psu_of = chosen.renumbered(population.psu_of)
            on_treatment, on_outcome = rng.standard_normal((2, psu_of.max() + 1))
            log_odds += self.model.treatment.psu_sd * on_treatment[psu_of]
            untreated += outcome.psu_sd * on_outcome[psu_of]
        constant_sd, sd_per_u = outcome.effect_sds
        by_chance = np.hypot(constant_sd, sd_per_u * u) * e
        departures = parameters.modification * (context_term(outcome.effect_context, u) + by_chance)
        effects = self._modifier_effects[index] + departures[chosen.cluster_of]
        if parameters.centring == "sample":
            effects -= np.average(effects, weights=population.target_weights[index])
        effects += self.effect
        if self._share_of_clusters:
            treatment = randomise(len(chosen.clusters), self._share_of_clusters, rng)[chosen.cluster_of]
        else:
            treatment = (rng.logistic(size=len(index)) < log_odds).astype(np.float64)
        observed = untreated + treatment * effects
        if self.family.is_binary:
            observed = (rng.logistic(size=len(index)) < observed).astype(np.float64)
        else:
            untreated_sd, treated_sd = outcome.error_sds
            observed += np.where(treatment, treated_sd, untreated_sd) * rng.standard_normal(len(index))
        return CalibratedDataset(
            population=population,
            family=self.family,
            chosen=chosen,
            treatment=treatment,
            outcome=observed,
            log_odds=log_odds,
            untreated=untreated,
            effects=effects,
            population_truth=self._population_truth,
        )

    def _population_truth(self, estimand: Estimand) -> float | None:
        """Return the true effect in the population, or None where the truth is each data set's own effect.

        The average effect on a continuous outcome is a parameter. Any other is each data set's own if the centring is
        "sample", and is otherwise found once by simulation, with a fixed seed.
        """
        if not (estimand.treated_only or self.family.is_binary):
            return self.effect
        if self.parameters.centring == "sample":
            return None
        if estimand not in self._truths:
            rng = np.random.default_rng(0)
            treated, untreated, total = np.sum(
                [self(rng).totals(estimand) for _ in range(_DATA_SETS_FOR_TRUTH)], axis=0
            )
            self._truths[estimand] = estimand.scale.compare(treated / total, untreated / total)[0]
        return self._truths[estimand]


def generator_at(parameters: CalibratedParameters) -> CalibratedGenerator:
    """Return the generator for this setting. The latest is kept, as a worker's next batch often has the same one."""
    population, model = load_population_and_model(parameters.rows, parameters.model)
    kept = _latest_generator(population)
    if parameters not in kept:
        kept.clear()
        kept[parameters] = CalibratedGenerator(population, model, parameters)
    return kept[parameters]


@functools.lru_cache(1)
def _latest_generator(population: Population) -> dict[CalibratedParameters, CalibratedGenerator]:
    """Return the dictionary in which `generator_at` keeps its generator. Another population gets an empty one."""
    return {}
