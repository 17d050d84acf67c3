"""One data set of a calibrated process, and the truths about it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from estimators.data.sample import Sample
from estimators.data.units import Units
from estimators.frames.design import Design
from estimators.frames.sampling import make_units
from estimators.methods.scales import Estimand
from estimators.models.families.base import Family
from estimators.spec import Roles
from estimators.support.arrays import Bools, Floats, Ints
from scenarios.base import Dataset, Prepared, Truth
from scenarios.calibrated.population import Chosen, Population, unit_of_rows

_OF_THE_TABLE = ("outcome", "treatment", "cluster")
_OF_READING = {"treated", "event"}


@dataclass
class Simulated(Dataset):
    population: Population
    family: Family
    chosen: Chosen
    treatment: Floats
    outcome: Floats
    log_odds: Floats  # of treatment
    untreated: Floats  # each row's mean outcome without treatment, on the scale of the link
    effects: Floats  # on that scale too
    in_population: Callable[[Estimand], float | None]

    def copy(self) -> pd.DataFrame:
        roles = self.population.roles
        frame = self.population.table.iloc[self.chosen.rows].reset_index(drop=True)
        if self.chosen is not self.population.all:
            if roles.psu:
                frame[roles.psu] = self.chosen.renumbered(self.population.table[roles.psu].to_numpy()) + 1
            frame[roles.cluster] = self.chosen.cluster_of + 1
        frame[roles.treatment] = self.treatment.astype(np.int64)
        frame[roles.outcome] = self.outcome.astype(np.int64) if self.family.is_binary else self.outcome
        return frame

    @cached_property
    def _means(self) -> Floats:
        """Of each row, with treatment and without, and a row of ones."""
        with_and_without = self.family.mean(np.array([self.untreated + self.effects, self.untreated]))
        return np.vstack([with_and_without, np.ones(len(self.effects))])

    def totals(self, estimand: Estimand, weights: Floats | None = None) -> Floats:
        """The weighted sums of the mean outcomes with treatment and without, and of the weights."""
        weights = self.population.target[self.chosen.rows] if weights is None else weights
        return np.asarray(np.sum(self._means * (weights * self.treatment if estimand.treated_only else weights), 1))

    def _effect(self, estimand: Estimand, weights: Floats | None) -> float:
        treated, untreated, total = self.totals(estimand, weights)
        return float(estimand.scale.compare(treated / total, untreated / total)[0])

    def truth(self, estimand: Estimand, weights: Floats | None = None, treated: Bools | None = None) -> Truth:
        if estimand.scale.is_ratio and not self.family.is_binary:
            return Truth()
        population = self.in_population(estimand)
        return Truth(
            self._effect(estimand, None) if population is None else population, self._effect(estimand, weights)
        )

    def prepare_directly(self, roles: Roles) -> Prepared | None:
        """The columns are read once for each set of options. So knots are those of the data's own rows."""
        own = self.population.roles
        is_plain = all(getattr(roles, role) == getattr(own, role) for role in _OF_THE_TABLE)
        names_covariates = roles.adjust is not None or roles.formula is not None
        if not (is_plain and names_covariates) or roles.changed & _OF_READING:
            return None
        if {own.outcome, own.treatment} & {*roles.missing, *roles.keep}:
            return None
        design = self.population.design(roles)
        return None if design is None else _Direct(self, design)


class _Direct(Prepared):
    def __init__(self, data: Simulated, design: Design) -> None:
        self.data = data
        self.design = design
        chosen = data.chosen
        rows = design.sample.rows.take(chosen.rows, chosen.starts, chosen.clusters)
        rows.columns[0] = data.treatment
        rows.columns[rows.first_interaction : -1] = data.treatment * rows.modifiers
        rows.columns[-1] = data.outcome
        given = design.sample.given_groups
        self.sample = Sample(rows, None if given is None else given[chosen.clusters])
        self._truths: dict[tuple[Estimand, bytes], Truth] = {}

    @cached_property
    def _units(self) -> Units:
        chosen = self.data.chosen
        unit_of = unit_of_rows(self.design)
        strata = self.design.units.stratum
        stratum_of = None if strata is None else strata[unit_of[chosen.rows]]
        return make_units(self.sample.rows, chosen.cluster_of, chosen.renumbered(unit_of), stratum_of, [])

    def units(self) -> Units:
        return self._units

    def truth(self, estimand: Estimand, clusters: Ints) -> Truth:
        is_used = np.bincount(clusters, minlength=len(self.data.chosen.clusters)) > 0
        if (key := (estimand, is_used.tobytes())) not in self._truths:
            weights = self.sample.rows.target_weights(treated_only=False) * is_used[self.data.chosen.cluster_of]
            self._truths[key] = self.data.truth(estimand, weights)
        return self._truths[key]
