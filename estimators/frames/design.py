"""Turn a DataFrame into a sample: read the columns, drop the rows that cannot be used, and sort the rest by cluster.

`build_design` serves both real data and the frames that a simulation's process returns. Its result holds the `Sample`
that the estimators take, with what is needed to report on it in the user's terms. *Roles* are the options that say
which column is the outcome, the treatment, the cluster and so on.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from estimators.data.rows import UNWEIGHTED, Rows, spans
from estimators.data.sample import Sample
from estimators.data.units import SamplingUnits
from estimators.frames.binary import Coding
from estimators.frames.cached_reader import ReadingCache
from estimators.frames.columns import Categories, Variable
from estimators.frames.products import Products, convert_products
from estimators.frames.readings import (
    describe_covariates,
    describe_outcome,
    describe_products,
    identifier_warnings,
    lone_row_warnings,
)
from estimators.frames.restarts import restart_warnings
from estimators.frames.role_columns import RoleColumns
from estimators.frames.sampling import DesignUnits, WholeSurvey, make_units, scaling_warnings, unit_codes, with_weights
from estimators.frames.terms import model_columns
from estimators.models.families.base import Family
from estimators.spec import Roles
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.errors import InputError
from estimators.support.names import join_names


@dataclass(frozen=True)
class Design:
    """A sample that is ready for estimation, with the record of how it was made from a frame.

    The sample's rows are the frame's usable rows, sorted by cluster. `order` leads back from them to the frame.
    """

    sample: Sample
    sample_under: Callable[[Roles], Sample]  # makes it anew, for roles that differ in terms, scaling or average alone
    make_units: Callable[[], SamplingUnits]  # read `units`, which calls this once
    order: Ints  # the frame's position of each row of the sample
    frame_rows: int  # how many rows the frame has, with those that were dropped
    treated_in_frame: Bools  # whether each of those is treated; a row whose treatment is missing is not
    clusters: list[str]  # the name of each of the sample's clusters
    cluster_columns: list[str]  # the names of the columns that identify them
    groups: list[str] | None  # the name of each group, if the user gave a column of groups
    readings: dict[str, str]  # how each column was read, in words
    dropped: dict[str, int]  # the number of rows dropped for each reason; a row is counted under its first
    warnings: list[str]
    survey_weights: Floats  # of the sample's rows: a row's own times its cluster's, unscaled
    subgroups: Categories | None  # the subgroup of each of the sample's rows, if subgroups were asked for
    variables: Callable[[], dict[str, Variable]]  # gives the sample's rows as they were read, with identifiers numbered
    covariates: list[str]  # the names of those variables that are covariates, and were not made from the treatment
    products: list[str]  # the columns that are products with the treatment, and so became interactions
    count_missing: Callable[[], dict[str, int]]  # gives the number of missing values in each of the frame's columns
    codings: dict[str, Coding]  # the names of the values of the treatment, and of a binary outcome, by role
    left_out: dict[str, int] = field(default_factory=dict)  # the survey's rows that the frame lacks, for each reason

    @cached_property
    def units(self) -> SamplingUnits:
        """The sampling units and strata that the bootstrap draws.

        They are made on first use, which may add to `warnings`.
        """
        return self.make_units()

    def rows_lost_in_words(self) -> list[str]:
        """Return a warning that says how many rows were dropped and why, or an empty list if none was."""
        lost = f"{sum(self.dropped.values()):,} of {self.frame_rows:,} rows"
        return [f"{lost} were dropped ({'; '.join(self.dropped)})."] if self.dropped else []

    def weights_in_frame(self, clusters: Ints, *, treated_only: bool) -> Floats:
        """Return the weight of each of the frame's rows in an average effect over these clusters.

        The weight is 0 for a row that was dropped or is in another cluster, and, with `treated_only`, for an untreated
        row.
        """
        rows = self.sample.rows
        used, _ = spans(rows.starts, clusters)
        weights = np.zeros(self.frame_rows)
        weights[self.order[used]] = rows.target_weights(treated_only=treated_only)[used]
        return weights


def _has_column_among(covariate: str, columns: list[str]) -> bool:
    """Return whether a covariate, or the indicator of one of its categories, is among the model's `columns`."""
    return any(name == covariate or name.startswith(f"{covariate}[") for name in columns)


def _one_per_cluster(columns: RoleColumns, role: str, values: Any, order: Ints, starts: Ints) -> Any:
    """Return one value for each cluster, from sorted rows. Raise an `InputError` if a cluster's rows disagree."""
    firsts = values[starts[:-1]]
    expected = np.repeat(firsts, np.diff(starts))
    tolerance = 1e-6 if values.dtype.kind == "f" else 0.0
    differs = ~np.isclose(values, expected, rtol=tolerance, atol=0)
    if differs.any():
        raise columns.reader.error(
            int(order[differs.argmax()]),
            f"{columns.names[role]!r} varies within this row's cluster. "
            f"As {role}, it must have one value for each cluster.",
        )
    return firsts


def build_design(
    frame: pd.DataFrame,
    roles: Roles,
    family: Family,
    *,
    by: str | None = None,
    cache: ReadingCache | None = None,
    seek_products: bool = True,
    whole: WholeSurvey | None = None,
) -> Design:
    """Read a frame as the roles say, and return its usable rows as a sample that is sorted by cluster.

    `family` says whether the outcome is binary, and `by` names a column that defines subgroups. A simulation passes the
    same `cache` for each of its frames, which makes them quicker to read, but leaves the readings and the warnings
    incomplete. Turn `seek_products` off if the treatment is a mere stand-in. With the `whole` survey, its units that
    hold no usable row stay in the design. Data or options that cannot be used raise an `InputError`.
    """
    if not len(frame):
        raise InputError("the data have no rows. Check the file, or the filter that made them.")
    columns = RoleColumns(frame, roles, family, cache, whole.reader if whole else None)
    keep, dropped = columns.usable_rows()
    warnings = columns.reader.warnings

    # Sort the usable rows by cluster, and then by unit. `sorting` indexes the usable rows, and `order` the frame.
    cluster, psu, strata, groups = (columns.codes(role, keep) for role in ("cluster", "psu", "strata", "group_column"))
    assert cluster is not None
    of_whole = whole.read_units(columns, keep, warnings) if whole else None
    design_units = of_whole or DesignUnits(unit_codes(cluster, psu, strata, columns.names, warnings))
    unit = design_units.codes
    sorting = cluster.codes.argsort(kind="stable") if unit is cluster.codes else np.lexsort((unit, cluster.codes))
    order = keep[sorting]
    starts = np.concatenate(([0], np.cumsum(np.bincount(cluster.codes))))

    # Take the variables of those rows.
    rows_kept = keep if dropped else slice(None)  # a view, where that will do
    variables = {n: v.among(keep) if isinstance(v, Categories) else v[rows_kept] for n, v in columns.covariates.items()}
    treated = columns.numbers("treatment")[rows_kept]
    outcome = columns.numbers("outcome")[rows_kept]
    if cache is None:
        warnings += lone_row_warnings(cluster.levels, np.diff(starts))
        factors = ({columns.names["strata"]: strata} if strata else {}) | {
            join_names([name]): variable for name, variable in variables.items()
        }
        warnings += restart_warnings(columns.names["cluster"], cluster, factors, outcome, treated)
        describe_covariates(variables, treated, columns.readings, warnings)
        warnings += identifier_warnings(columns, variables)
        if not family.is_binary:
            describe_outcome(columns, outcome)

    # Read the survey weights, and the groups that the user gave.
    weights = columns.numbers("weights")[order] if roles.weights else UNWEIGHTED
    if roles.weight_scaling in ("size", "effective") and not roles.cluster_weights:
        warnings += scaling_warnings(weights, starts)
    survey_weights = weights
    cluster_weights = UNWEIGHTED
    if roles.cluster_weights:
        by_row = columns.numbers("cluster_weights")[order]
        cluster_weights = _one_per_cluster(columns, "cluster_weights", by_row, order, starts)
        survey_weights = by_row * weights if roles.weights else by_row
    given_groups = _one_per_cluster(columns, "group_column", groups.codes[sorting], order, starts) if groups else None
    categories = tuple((name, each.levels) for name, each in variables.items() if isinstance(each, Categories))

    def make_sample(wanted: Roles) -> tuple[Sample, list[str], dict[str, str]]:
        """Return the sample under these roles, the products that became interactions, and those that could not."""
        unsorted_weights = columns.numbers("weights")[rows_kept] if roles.weights else UNWEIGHTED
        made = model_columns(variables, wanted, cluster.codes, unsorted_weights, cache)
        found = convert_products(made, treated) if seek_products else Products(made, [], {})
        treatment = (str(columns.names["treatment"]), treated)
        rows = Rows.assemble(outcome, treatment, *found.columns, starts=starts, order=sorting)
        rows = with_weights(rows._replace(categories=categories), wanted, weights, cluster_weights, survey_weights)
        return Sample(rows, given_groups if wanted.group_column else None), found.converted, found.unexplained

    sample, products, one_armed = make_sample(roles)
    describe_products(products, one_armed, variables, columns.readings, warnings)

    def units() -> SamplingUnits:
        stratum = strata.codes[sorting] if strata else None
        return make_units(sample.rows, cluster.codes[sorting], unit[sorting], stratum, warnings, design_units.empty)

    def as_read() -> dict[str, Variable]:
        """Return the variables of the sample's rows by name, with identifiers numbered from 1."""
        codes = {"cluster": cluster.codes, "psu": unit, "strata": strata and strata.codes}
        codes["group_column"] = groups and groups.codes
        named: dict[str, Variable] = {}
        for role in columns.names:
            if role in codes:
                named[roles.name_of(role)] = np.asarray(codes[role])[sorting] + 1
            else:
                named[roles.name_of(role)] = columns.numbers(role)[order]
        for name, each in variables.items():
            named[name] = each.among(sorting) if isinstance(each, Categories) else each[sorting]
        return named

    return Design(
        sample=sample,
        sample_under=lambda wanted: make_sample(wanted)[0],
        make_units=units,
        order=order,
        frame_rows=len(frame),
        treated_in_frame=columns.numbers("treatment") == 1,
        clusters=cluster.levels,
        cluster_columns=list(map(str, columns.parts["cluster"])),
        groups=groups.levels if groups else None,
        readings=columns.readings,
        dropped=dropped,
        warnings=warnings,
        survey_weights=survey_weights,
        subgroups=None if by is None else columns.subgroups(by, order),
        variables=as_read,
        covariates=[
            name for name in variables if not _has_column_among(name, [*products, *(set(one_armed) & set(variables))])
        ],
        products=products,
        count_missing=columns.count_missing,
        codings=columns.codings,
    )
