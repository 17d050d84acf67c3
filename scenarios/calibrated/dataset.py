"""One data set of a calibrated process, and the true effects in it.

It consists of some of the real clusters, with a simulated treatment and outcome. It also keeps each row's mean outcome
with and without treatment, which the estimators never see, and from which its truths are computed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from estimators.data.sample import Sample
from estimators.data.units import SamplingUnits
from estimators.frames.design import Design
from estimators.frames.sampling import make_units
from estimators.methods.scales import Estimand
from estimators.models.families.base import Family
from estimators.spec import Roles
from estimators.support.arrays import Bools, Floats, Ints
from scenarios.base import Dataset, SampleWithTruth, Truth
from scenarios.calibrated.population import ChosenClusters, Population, unit_of_rows

_CORE_ROLES = ("outcome", "treatment", "cluster")
_CODING_OPTIONS = {"treated", "event"}  # these say which value of a column counts as 1


@dataclass
class CalibratedDataset(Dataset):
    """One replicate's clusters, treatment and outcome, with the hidden effects behind them."""

    population: Population
    family: Family
    chosen: ChosenClusters
    treatment: Floats
    outcome: Floats
    log_odds: Floats  # each row's log odds of treatment
    untreated: Floats  # each row's mean outcome without treatment, on the scale of the link
    effects: Floats  # each row's effect, on that scale too
    population_truth: Callable[[Estimand], float | None]  # gives None where the truth is the data set's own effect

    def copy(self) -> pd.DataFrame:
        """Return a DataFrame with the user's own columns, and the simulated treatment and outcome.

        Unless it has just the real clusters, its clusters and PSUs are numbered afresh, so that copies are distinct.
        """
        roles = self.population.roles
        frame = self.population.table.iloc[self.chosen.rows].reset_index(drop=True)
        if self.chosen is not self.population.all_clusters:
            psu = roles.name_of("psu")
            if psu:
                frame[psu] = self.chosen.renumbered(self.population.table[psu].to_numpy()) + 1
            frame[roles.name_of("cluster")] = self.chosen.cluster_of + 1
        frame[roles.treatment] = self.treatment.astype(np.int64)
        frame[roles.outcome] = self.outcome.astype(np.int64) if self.family.is_binary else self.outcome
        return frame

    @cached_property
    def _means(self) -> Floats:
        """An array of three entries: the rows' mean outcomes with treatment, those without, and ones."""
        with_and_without = self.family.mean(np.array([self.untreated + self.effects, self.untreated]))
        return np.vstack([with_and_without, np.ones(len(self.effects))])

    def totals(self, estimand: Estimand, weights: Floats | None = None) -> Floats:
        """Return the weighted sums of the mean outcomes with treatment and without, and the sum of the weights.

        The weights are by default the population's. For an effect among the treated, only treated rows count.
        """
        weights = self.population.target_weights[self.chosen.rows] if weights is None else weights
        if estimand.treated_only:
            weights = weights * self.treatment
        return np.asarray(np.sum(self._means * weights, 1))

    def _average_effect(self, estimand: Estimand, weights: Floats | None) -> float:
        """Return the true effect, on the estimand's scale, over the rows with these weights."""
        treated, untreated, total = self.totals(estimand, weights)
        return float(estimand.scale.compare(treated / total, untreated / total)[0])

    def truth(self, estimand: Estimand, weights: Floats | None = None, treated: Bools | None = None) -> Truth:
        """Return the truth for an estimator that gave the rows these weights.

        A continuous outcome has no truth on a ratio scale.
        """
        if estimand.scale.is_ratio and not self.family.is_binary:
            return Truth()
        population = self.population_truth(estimand)
        if population is None:
            population = self._average_effect(estimand, None)
        return Truth(population, self._average_effect(estimand, weights))

    def make_sample(self, roles: Roles) -> SampleWithTruth | None:
        """Build the sample from the population's columns, without a DataFrame.

        Those columns are read once for each set of roles, so a spline's knots are those of the real rows. Return None
        if the roles name no covariates, if they read the outcome, the treatment or the cluster in another way than the
        population does, if they would drop or reorder rows, or if they depend on which rows a resized cluster has.
        """
        own = self.population.roles
        has_same_core_roles = all(getattr(roles, role) == getattr(own, role) for role in _CORE_ROLES)
        names_covariates = roles.adjust is not None or roles.formula is not None
        if not (has_same_core_roles and names_covariates) or roles.changed & _CODING_OPTIONS:
            return None
        if {own.outcome, own.treatment} & {*roles.missing, *roles.keep}:
            return None
        if self.chosen.is_resized and (roles.weighted or roles.cluster_means or roles.size_interaction):
            return None
        design = self.population.design(roles)
        return None if design is None else _CalibratedSample(self, design)


class _CalibratedSample(SampleWithTruth):
    """The sample of such a data set, for the built-in estimators. It keeps the truths that it has computed."""

    def __init__(self, data: CalibratedDataset, design: Design) -> None:
        self.data = data
        self.design = design
        chosen = data.chosen
        rows = design.sample.rows.take(chosen.rows, chosen.starts, chosen.clusters)
        # Replace the design's stand-ins for the treatment, its interactions and the outcome.
        rows.columns[0] = data.treatment
        rows.columns[rows.first_interaction : -1] = data.treatment * rows.modifiers
        rows.columns[-1] = data.outcome
        given = design.sample.given_groups
        self.sample = Sample(rows, None if given is None else given[chosen.clusters])
        self._truths: dict[tuple[Estimand, bytes], Truth] = {}

    @cached_property
    def _units(self) -> SamplingUnits:
        """The sampling units and strata of the chosen clusters. Each copy of a cluster has units of its own."""
        chosen = self.data.chosen
        unit_of = unit_of_rows(self.design)
        strata = self.design.units.stratum
        stratum_of = None if strata is None else strata[unit_of[chosen.rows]]
        return make_units(self.sample.rows, chosen.cluster_of, chosen.renumbered(unit_of), stratum_of, [])

    def units(self) -> SamplingUnits:
        """Return the sampling units that the bootstrap draws."""
        return self._units

    def truth(self, estimand: Estimand, clusters: Ints) -> Truth:
        """Return the truth for an estimator that used these clusters, with the sample's weights for the average."""
        is_used = np.bincount(clusters, minlength=len(self.data.chosen.clusters)) > 0
        key = (estimand, is_used.tobytes())
        if key not in self._truths:
            weights = self.sample.rows.target_weights(treated_only=False) * is_used[self.data.chosen.cluster_of]
            self._truths[key] = self.data.truth(estimand, weights)
        return self._truths[key]
