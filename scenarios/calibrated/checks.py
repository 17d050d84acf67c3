"""Set features of the real data beside those of data simulated from the fitted model, so that a poor fit shows."""

import math
from typing import Any

import numpy as np

from estimators.support.arrays import Floats
from scenarios.calibrated.generate import Generator
from scenarios.calibrated.model import Model, Parameters
from scenarios.calibrated.population import Population

DATA_SETS = 200
LEVELS = np.arange(1, 20) / 20  # of the quantiles
_BEYOND = 3.0  # SDs of the simulated values, for a real one that is also outside nearly all of them


def _correlation(first: Floats, second: Floats, weights: Floats) -> float:
    if not (weights.any() and np.ptp(first[weights > 0]) and np.ptp(second[weights > 0])):
        return math.nan
    covariance = np.cov(first, second, aweights=weights, ddof=0)
    return float(covariance[0, 1] / math.sqrt(covariance[0, 0] * covariance[1, 1]))


def _sd(values: Floats, weights: Floats) -> float:
    return math.sqrt(np.cov(values, aweights=weights, ddof=0)) if weights.any() else math.nan


class _Features:
    def __init__(self, population: Population) -> None:
        self.population = population
        self.cluster_of = population.all.cluster_of
        self.sizes = np.bincount(self.cluster_of).astype(np.float64)
        within = np.array([self._within(column) for column in population.covariates]).reshape(-1, len(self.cluster_of))
        spreads = population.covariates.std(axis=1)
        self._basis = self._orthonormal(within / np.where(spreads > 0, spreads, 1.0)[:, None])
        self._squares = {}  # what the model's columns leave of each numeric covariate's square
        roles = population.roles
        others = {roles.cluster, roles.psu, roles.strata, roles.weights, roles.cluster_weights, roles.group_column}
        for name, column in population.table.select_dtypes("number").items():
            if name not in others and column.nunique() > 2:
                square = (((column - column.mean()) / column.std()) ** 2).to_numpy()
                if (length := np.linalg.norm(left := self._adjusted(square))) > 0.1 * np.linalg.norm(square):
                    self._squares[str(name)] = left / length

    @staticmethod
    def _orthonormal(columns: Floats) -> Floats:
        sizes, axes = np.linalg.eigh(columns @ columns.T)
        kept = sizes > 1e-9 * columns.shape[1]
        return np.asarray((axes[:, kept] / np.sqrt(sizes[kept])).T @ columns)

    def _means(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.cluster_of, values) / self.sizes)

    def _within(self, values: Floats) -> Floats:
        return values - self._means(values)[self.cluster_of]

    def _adjusted(self, values: Floats) -> Floats:
        """What the clusters and the covariates leave."""
        within = self._within(values)
        return np.asarray(within - (self._basis @ within) @ self._basis)

    def of(self, treatment: Floats, outcome: Floats) -> tuple[dict[str, float], Floats]:
        """The features by name, and the quantiles of the clusters' prevalences and mean outcomes."""
        sizes = self.sizes
        prevalence = self._means(treatment)
        means = self._means(outcome)
        within = self._within(outcome)
        adjusted = self._adjusted(outcome)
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
        if self.population.has_psus:
            psu_of = self.population.psu_of
            for name, values in (("Treatment's", treatment), ("Outcome's", outcome)):
                features[f"{name} variance between PSUs"] = float(
                    np.var(np.bincount(psu_of, values) / np.bincount(psu_of))
                )
        for name, square in self._squares.items():
            features[f"Outcome's curvature in {name}"] = float(square @ adjusted / np.linalg.norm(adjusted))
        return features, np.quantile([prevalence, means], LEVELS, axis=1).T


def _rounded(values: Floats) -> list[float]:
    return [float(f"{value:.6g}") for value in values]


def check_fit(population: Population, model: Model, treatment: Floats, outcome: Floats) -> dict[str, Any]:
    """Each simulated value is given by its 2.5%, 50% and 97.5% points."""
    features = _Features(population)
    generate = Generator(population, model, Parameters())
    rng = np.random.default_rng(0)
    real, real_quantiles = features.of(treatment, outcome)
    drawn = (generate(rng) for _ in range(DATA_SETS))
    simulated = [
        features.of(each.treatment, each.outcome) for each in drawn if np.ptp(each.treatment) and np.ptp(each.outcome)
    ]
    compared = []
    for name, value in real.items():
        values = np.array([each[name] for each, _ in simulated])
        values = values[np.isfinite(values)]
        if math.isfinite(value) and len(values):
            is_outside = min(np.mean(values <= value), np.mean(values >= value)) < 0.01
            differs = is_outside and abs(value - np.median(values)) > _BEYOND * values.std()
            limits = _rounded(np.quantile(values, [0.025, 0.5, 0.975]))
            compared.append({"name": name, "real": value, "simulated": limits, "differs": bool(differs)})
    bands = np.quantile([quantiles for _, quantiles in simulated], [0.025, 0.5, 0.975], axis=0)
    quantiles = {
        name: {"real": _rounded(real_quantiles[place]), "simulated": list(map(_rounded, bands[:, place]))}
        for place, name in enumerate(("prevalence", "mean_outcome"))
    }
    return {"data_sets": len(simulated), "features": compared, "levels": LEVELS.tolist(), "quantiles": quantiles}
