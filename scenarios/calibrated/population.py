"""The real rows that a calibrated process keeps: their covariates, clusters, primary sampling units and weights.

Every simulated data set is made of clusters of these rows, which then get a new treatment and outcome. This
module tidies the rows for their file, reads them back with their model, and chooses each data set's clusters.
"""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from pyarrow.parquet import ParquetFile

from estimators.data.rows import Rows, spans
from estimators.frames.columns import Categories
from estimators.frames.design import Design, build_design
from estimators.frames.role_columns import READ_AGAIN
from estimators.frames.text import is_missing_word
from estimators.models.families.gaussian import Gaussian
from estimators.spec import Roles
from estimators.support.arrays import Floats, Ints
from estimators.support.errors import InputError
from estimators.support.options import build
from scenarios.calibrated.model import CalibratedModel

if TYPE_CHECKING:
    from scenarios.calibrated.mixed import RandomTerm


def tidy_table(design: Design) -> pd.DataFrame:
    """Return a design's usable rows, sorted by cluster, in columns whose types leave nothing to guess.

    A category's level gets its number added if it could be read again as missing. If two levels could be read as one,
    all the column's levels do.
    """
    table = {}
    for name, variable in design.variables().items():
        column = name.partition(READ_AGAIN)[0]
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


class ChosenClusters(NamedTuple):
    """The clusters of the population that make up one data set. A cluster that is taken twice counts as two."""

    clusters: Ints  # their positions among the population's clusters, with repeats
    rows: Ints  # the positions of their rows among the population's rows
    starts: Ints  # the data set's cluster j has its rows from starts[j] up to starts[j + 1]
    cluster_of: Ints  # for each row, the number of its cluster in the data set
    copy_of: Ints  # for each row, how many times its cluster was taken before
    is_resized: bool = False  # whether the rows were drawn from their clusters, and are not just all of them

    def renumbered(self, codes: Ints) -> Ints:
        """Turn a code for each of the population's rows, such as its PSU, into one for each of the data set's rows.

        Each copy of a cluster gets codes of its own. If the data set is the whole population, the codes are unchanged.
        """
        if len(self.rows) == len(codes) and not (self.is_resized or self.copy_of.any()):
            return codes
        distinct_by_copy = self.copy_of * (codes.max() + 1) + codes[self.rows]
        return np.unique(distinct_by_copy, return_inverse=True)[1]


def unit_of_rows(design: Design) -> Ints:
    """Return the number of each row's sampling unit."""
    return np.repeat(design.units.block_unit, np.diff(design.units.block_starts))


class Population:
    """The real rows from which a calibrated process makes its data sets, with the model's columns for them.

    It is made from a table that is sorted by cluster, and has no treatment and no outcome.
    """

    def __init__(self, table: pd.DataFrame, roles: Roles) -> None:
        self.table = table
        self.roles = roles
        self._designs: dict[str, Design | None] = {}
        design = self.design(roles)
        if design is None:
            raise InputError("the rows have missing values, or are not in the order of their clusters")
        self.rows: Rows = design.sample.rows
        # The model's covariates and modifiers are centred, and have one variable in each entry.
        self.covariates = self.rows.columns[1 : self.rows.first_interaction]
        self.covariates = self.covariates - self.covariates.mean(axis=1, keepdims=True)
        self.covariate_names = self.rows.names[1 : self.rows.first_interaction]
        self.modifier_names = self.rows.names[self.rows.first_interaction :]
        # Each row's weight in the average effect.
        self.target_weights: Floats = self.rows.target_weights(treated_only=False)
        modifier_means = self.rows.modifiers @ self.target_weights / self.target_weights.sum()
        self.modifiers = self.rows.modifiers - modifier_means[:, None]
        self.units = design.units
        # Sampling units that are as many as the clusters, or as the rows, need no effects of their own.
        self.has_psus = design.units.number not in (len(design.clusters), len(table))
        self.psu_of = unit_of_rows(design)
        self.all_clusters = self._take_clusters(
            np.arange(len(design.clusters)), np.zeros(len(design.clusters), np.int64)
        )

    def design(self, roles: Roles) -> Design | None:
        """Return the rows as they are read under these roles, with stand-ins for the treatment and the outcome.

        Return None if the design would not hold all the rows in their order. It is built once for each set of roles.
        """
        key = repr(roles)
        if key not in self._designs:
            stand_in = np.arange(len(self.table)) % 2
            frame = self.table.assign(**{self.roles.treatment: stand_in, self.roles.outcome: stand_in})
            design = build_design(frame, roles, Gaussian(), seek_products=False)
            self._designs[key] = design if np.array_equal(design.order, np.arange(len(frame))) else None
        return self._designs[key]

    def random_intercepts(self) -> "list[RandomTerm]":
        """Return a mixed model's random intercepts: the clusters', and then the PSUs' if there are any."""
        from scenarios.calibrated.mixed import RandomTerm

        levels = [self.all_clusters.cluster_of, *[self.psu_of] * self.has_psus]
        return [RandomTerm(each, np.ones(len(self.table))) for each in levels]

    def _take_clusters(self, clusters: Ints, copies: Ints) -> ChosenClusters:
        """Gather the rows of these clusters. `copies` says how many times each was taken before."""
        index, starts = spans(self.rows.starts, clusters)
        cluster_of = np.repeat(np.arange(len(clusters)), np.diff(starts))
        return ChosenClusters(
            clusters=clusters, rows=index, starts=starts, cluster_of=cluster_of, copy_of=copies[cluster_of]
        )

    def choose(self, count: int | None, rng: np.random.Generator) -> ChosenClusters:
        """Choose `count` clusters for a data set, or each cluster once if it is None.

        Every cluster is taken as many times as fits into `count`, and the rest are drawn without replacement.
        """
        own = len(self.all_clusters.clusters)
        if count in (None, own):
            return self.all_clusters
        assert count is not None
        times, rest = divmod(count, own)
        clusters = np.append(np.tile(self.all_clusters.clusters, times), np.sort(rng.choice(own, rest, replace=False)))
        return self._take_clusters(clusters, np.arange(count) // own)

    def resize(self, chosen: ChosenClusters, mean_size: int, rng: np.random.Generator) -> ChosenClusters:
        """Return the chosen clusters with rows that are drawn from their own, with replacement.

        Their sizes keep their proportions, and are rounded at random so as to keep their mean. Each has at least a row.
        """
        own = np.diff(chosen.starts)
        exact = own * mean_size * len(self.all_clusters.clusters) / len(self.table)
        sizes = np.maximum((exact + rng.random(len(own))).astype(np.int64), 1)
        cluster_of = np.repeat(np.arange(len(own)), sizes)
        places = np.sort(chosen.starts[cluster_of] + rng.integers(own[cluster_of]))
        starts = np.concatenate(([0], np.cumsum(sizes)))
        return ChosenClusters(
            chosen.clusters, chosen.rows[places], starts, cluster_of, chosen.copy_of[places], is_resized=True
        )


def load_population_and_model(rows: str, model: str) -> tuple[Population, CalibratedModel]:
    """Return the population and the model in the files of these names, which are read again only if they change."""
    paths = [Path(name).resolve() for name in (rows, model)]
    stamps = tuple((path.stat().st_mtime_ns, path.stat().st_size) for path in paths)
    return _read_files(*paths, stamps)


@functools.lru_cache(2)
def _read_files(rows: Path, model_file: Path, stamps: object) -> tuple[Population, CalibratedModel]:
    """Read both files, and check that they have the same covariates. `stamps` serves only as the cache's key."""
    model = CalibratedModel.read(str(model_file))
    try:
        with ParquetFile(rows) as file:  # on one thread, which takes less memory in each worker than pandas does
            table = file.read(use_threads=False).to_pandas(use_threads=False)
        population = Population(table, build(Roles, model.roles))
    except (ValueError, OSError) as error:
        raise InputError(f"{rows.name} cannot be used: {str(error).rstrip('.')}. Calibrate again.") from None
    names = (tuple(model.treatment.coefficients), tuple(model.outcome.coefficients), tuple(model.outcome.modifiers))
    if names != (population.covariate_names, population.covariate_names, population.modifier_names):
        raise InputError(f"{rows.name} and {model_file.name} have different covariates. Calibrate again.")
    return population, model
