"""The rows that a calibrated process keeps: their covariates, clusters, PSUs and weights."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.data.rows import Rows, spans
from estimators.frames.columns import Categories
from estimators.frames.design import Design, build_design
from estimators.frames.text import is_missing_word
from estimators.models.families.gaussian import Gaussian
from estimators.spec import Roles
from estimators.support.arrays import Floats, Ints
from estimators.support.errors import InputError
from estimators.support.options import build
from scenarios.calibrated.model import Model

_READ_AGAIN = ", again"  # after the name of a column that a formula uses in two ways


def tidy_table(design: Design) -> pd.DataFrame:
    """The usable rows by cluster, in columns whose types leave nothing to guess."""
    table = {}
    for name, variable in design.variables().items():
        column = name.partition(_READ_AGAIN)[0]
        if not isinstance(variable, Categories):
            table[column] = pd.Series(variable)
        elif column == name:
            levels = variable.levels
            are_distinct = len({level.strip().casefold() for level in levels}) == len(levels)
            names = [
                level if are_distinct and level.strip() and not is_missing_word(level) else f"{level} ({number})"
                for number, level in enumerate(levels, 1)
            ]
            table[column] = pd.Series(pd.Categorical.from_codes(variable.codes, pd.Index(names)))
    return pd.DataFrame(table)


class Chosen(NamedTuple):
    """The clusters of one data set."""

    clusters: Ints
    rows: Ints  # their places among the population's
    starts: Ints
    cluster_of: Ints
    copy_of: Ints  # for each row, how many times its cluster was taken before

    def renumbered(self, codes: Ints) -> Ints:
        """From codes of the population's rows. Each copy has codes of its own."""
        if len(self.rows) == len(codes) and not self.copy_of.any():
            return codes
        return np.unique(self.copy_of * (codes.max() + 1) + codes[self.rows], return_inverse=True)[1]


def unit_of_rows(design: Design) -> Ints:
    return np.repeat(design.units.block_unit, np.diff(design.units.block_starts))


class Population:
    def __init__(self, table: pd.DataFrame, roles: Roles) -> None:
        """The table has no treatment and no outcome."""
        self.table = table
        self.roles = roles
        self._designs: dict[str, Design | None] = {}
        design = self.design(roles)
        if design is None:
            raise InputError("the rows have missing values, or are not in the order of their clusters")
        self.rows: Rows = design.sample.rows
        self.covariates = self.rows.columns[1 : self.rows.first_interaction]
        self.covariates = self.covariates - self.covariates.mean(axis=1, keepdims=True)
        self.covariate_names = self.rows.names[1 : self.rows.first_interaction]
        self.modifier_names = self.rows.names[self.rows.first_interaction :]
        self.target: Floats = self.rows.target_weights(treated_only=False)
        self.modifiers = self.rows.modifiers - (self.rows.modifiers @ self.target / self.target.sum())[:, None]
        self.units = design.units
        self.has_psus = design.units.number not in (len(design.clusters), len(table))
        self.psu_of = unit_of_rows(design)
        self.all = self._of(np.arange(len(design.clusters)), np.zeros(len(design.clusters), np.int64))

    def design(self, roles: Roles) -> Design | None:
        """With stand-ins for the treatment and the outcome. None if it would not hold all the rows in their order."""
        if (key := repr(roles)) not in self._designs:
            stand_in = np.arange(len(self.table)) % 2
            frame = self.table.assign(**{self.roles.treatment: stand_in, self.roles.outcome: stand_in})
            design = build_design(frame, roles, Gaussian())
            self._designs[key] = design if np.array_equal(design.order, np.arange(len(frame))) else None
        return self._designs[key]

    def _of(self, clusters: Ints, copies: Ints) -> Chosen:
        index, starts = spans(self.rows.starts, clusters)
        cluster_of = np.repeat(np.arange(len(clusters)), np.diff(starts))
        return Chosen(clusters, index, starts, cluster_of, copies[cluster_of])

    def choose(self, count: int | None, rng: np.random.Generator) -> Chosen:
        """Every cluster as many times as fits into `count`, and the rest at random."""
        own = len(self.all.clusters)
        if count in (None, own):
            return self.all
        assert count is not None
        times, rest = divmod(count, own)
        clusters = np.append(np.tile(self.all.clusters, times), np.sort(rng.choice(own, rest, replace=False)))
        return self._of(clusters, np.arange(count) // own)


def load(rows: str, model: str) -> tuple[Population, Model]:
    paths = [Path(name).resolve() for name in (rows, model)]
    return _load(*paths, tuple((path.stat().st_mtime_ns, path.stat().st_size) for path in paths))


@functools.lru_cache(2)
def _load(rows: Path, model_file: Path, stamps: object) -> tuple[Population, Model]:
    model = Model.read(str(model_file))
    try:
        population = Population(pd.read_parquet(rows), build(Roles, model.roles))
    except (ValueError, OSError) as error:
        raise InputError(f"{rows.name} cannot be used: {str(error).rstrip('.')}. Calibrate again.") from None
    names = (tuple(model.treatment.coefficients), tuple(model.outcome.coefficients), tuple(model.outcome.modifiers))
    if names != (population.covariate_names, population.covariate_names, population.modifier_names):
        raise InputError(f"{rows.name} and {model_file.name} have different covariates. Calibrate again.")
    return population, model
