"""Check the fit of a calibrated model, by comparing the real data with data sets that are simulated from it.

A *feature* is a summary of a data set, such as the SD of the clusters' prevalences (their shares of treated rows). As
in a predictive check, the fit is poor where a real feature lies far outside the simulated ones. The comparison goes
into the model's file, and from there into the study's report.
"""

import math
from typing import Any

import numpy as np

from estimators.support.arrays import Floats
from scenarios.calibrated.generate import CalibratedGenerator
from scenarios.calibrated.model import CalibratedModel, CalibratedParameters
from scenarios.calibrated.population import Population

DATA_SETS = 200  # that are simulated
LEVELS = np.arange(1, 20) / 20  # the probabilities at which the clusters' quantiles are compared
# A real value differs if it is over so many SDs from the simulated median, and beyond 99% of the simulated values.
_MOST_SDS = 3.0


def _correlation(first: Floats, second: Floats, weights: Floats) -> float:
    """Return the weighted correlation, or NaN if either variable is constant where the weights are positive."""
    if not (weights.any() and np.ptp(first[weights > 0]) and np.ptp(second[weights > 0])):
        return math.nan
    covariance = np.cov(first, second, aweights=weights, ddof=0)
    return float(covariance[0, 1] / math.sqrt(covariance[0, 0] * covariance[1, 1]))


def _sd(values: Floats, weights: Floats) -> float:
    """Return the weighted SD, or NaN if all the weights are 0."""
    return math.sqrt(np.cov(values, aweights=weights, ddof=0)) if weights.any() else math.nan


class _FeatureCalculator:
    """A calculator of the features of any treatment and outcome on the population's rows."""

    def __init__(self, population: Population) -> None:
        self.population = population
        self.cluster_of = population.all_clusters.cluster_of
        self.sizes = np.bincount(self.cluster_of).astype(np.float64)
        within = np.array([self._within(column) for column in population.covariates]).reshape(-1, len(self.cluster_of))
        spreads = population.covariates.std(axis=1)
        # A basis of the covariates' variation within clusters.
        self._basis = self._orthonormal(within / np.where(spreads > 0, spreads, 1.0)[:, None])
        # What the model's columns leave of each numeric covariate's square, scaled to length 1. An outcome that is
        # correlated with it has a curvature that the model lacks.
        self._squares = {}
        roles = population.roles
        others = {roles.cluster, roles.psu, roles.strata, roles.weights, roles.cluster_weights, roles.group_column}
        for name, column in population.table.select_dtypes("number").items():
            if name not in others and column.nunique() > 2:
                square = (((column - column.mean()) / column.std()) ** 2).to_numpy()
                left = self._adjusted(square)
                length = np.linalg.norm(left)
                if length > 0.1 * np.linalg.norm(square):
                    self._squares[str(name)] = left / length

    @staticmethod
    def _orthonormal(columns: Floats) -> Floats:
        """Return an orthonormal basis of the span of these variables, with one vector in each entry."""
        gram = np.linalg.eigh(columns @ columns.T)
        kept = gram.eigenvalues > 1e-9 * columns.shape[1]
        return np.asarray((gram.eigenvectors[:, kept] / np.sqrt(gram.eigenvalues[kept])).T @ columns)

    def _cluster_means(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.cluster_of, values) / self.sizes)

    def _within(self, values: Floats) -> Floats:
        """Return each row's value less its cluster's mean."""
        return values - self._cluster_means(values)[self.cluster_of]

    def _adjusted(self, values: Floats) -> Floats:
        """Return the residuals of a regression on the clusters and the covariates."""
        within = self._within(values)
        return np.asarray(within - (self._basis @ within) @ self._basis)

    def compute(self, treatment: Floats, outcome: Floats) -> tuple[dict[str, float], Floats]:
        """Return the features by name, and the quantiles of the clusters' prevalences and of their mean outcomes."""
        sizes = self.sizes
        prevalence = self._cluster_means(treatment)
        means = self._cluster_means(outcome)
        within = self._within(outcome)
        adjusted = self._adjusted(outcome)
        # A cluster's contrast is the difference in the adjusted outcome between its treated and untreated rows. Its
        # precision is proportional to the information, which is 0 if the cluster has only one treatment.
        information = sizes * prevalence * (1 - prevalence)
        contrasts = np.bincount(self.cluster_of, self._within(treatment) * adjusted) / np.maximum(information, 1e-9)
        features = {
            "Share of rows treated": float(treatment.mean()),
            "SD of the clusters' prevalences": float(prevalence.std()),
            "Share of clusters with only one treatment": float(np.mean(information == 0)),
            "Outcome's mean": float(outcome.mean()),
            "Outcome's variance between clusters": float(means.var()),
            "Outcome's variance within clusters": float(np.mean(within**2)),
            "Outcome's variance among the untreated": float(np.mean(within[treatment == 0] ** 2)),
            "Outcome's variance among the treated": float(np.mean(within[treatment == 1] ** 2)),
            "SD of the clusters' own effects": _sd(contrasts, information),
            "Correlation of prevalence with the mean outcome": _correlation(prevalence, means, sizes),
            "Correlation of prevalence with the cluster's effect": _correlation(prevalence, contrasts, information),
            "Correlation of cluster size with prevalence": _correlation(sizes, prevalence, np.ones(len(sizes))),
            "Correlation of cluster size with the cluster's effect": _correlation(sizes, contrasts, information),
        }
        if not information.any():  # whole clusters were treated, and the simulation fixes their share
            features = {name: value for name, value in features.items() if name.startswith("Outcome's")}
        if self.population.has_psus:
            psu_of = self.population.psu_of
            for name, values in (("Treatment's", treatment), ("Outcome's", outcome)):
                features[f"{name} variance between PSUs"] = float(
                    np.var(np.bincount(psu_of, values) / np.bincount(psu_of))
                )
        for name, square in self._squares.items():
            features[f"Outcome's curvature in {name}"] = float(square @ adjusted / np.linalg.norm(adjusted))
        return features, np.quantile([prevalence, means], LEVELS, axis=1).T


def _to_six_digits(values: Floats) -> list[float]:
    return [float(f"{value:.6g}") for value in values]


def check_fit(population: Population, model: CalibratedModel, treatment: Floats, outcome: Floats) -> dict[str, Any]:
    """Compare the real treatment and outcome with those that the model simulates, and return the result for JSON.

    `features` has each feature's real value, its simulated one, and whether they differ. `quantiles` has the real and
    simulated quantiles of the clusters' prevalences and mean outcomes, at the probabilities in `levels`. Each simulated
    value is given by its 2.5%, 50% and 97.5% points. `data_sets` counts the data sets that were used, which are those
    in which both treatment and outcome vary.
    """
    features = _FeatureCalculator(population)
    generate = CalibratedGenerator(population, model, CalibratedParameters())
    rng = np.random.default_rng(0)
    real, real_quantiles = features.compute(treatment, outcome)
    drawn = (generate(rng) for _ in range(DATA_SETS))
    simulated = [
        features.compute(each.treatment, each.outcome)
        for each in drawn
        if np.ptp(each.treatment) and np.ptp(each.outcome)
    ]
    compared = []
    for name, value in real.items():
        values = np.array([each[name] for each, _ in simulated])
        values = values[np.isfinite(values)]
        if math.isfinite(value) and len(values):
            is_outside = min(np.mean(values <= value), np.mean(values >= value)) < 0.01
            differs = is_outside and abs(value - np.median(values)) > _MOST_SDS * values.std()
            limits = _to_six_digits(np.quantile(values, [0.025, 0.5, 0.975]))
            compared.append({"name": name, "real": value, "simulated": limits, "differs": bool(differs)})
    bands = np.quantile([quantiles for _, quantiles in simulated], [0.025, 0.5, 0.975], axis=0)
    quantiles = {
        name: {
            "real": _to_six_digits(real_quantiles[position]),
            "simulated": list(map(_to_six_digits, bands[:, position])),
        }
        for position, name in enumerate(("prevalence", "mean_outcome"))
    }
    return {"data_sets": len(simulated), "features": compared, "levels": LEVELS.tolist(), "quantiles": quantiles}
