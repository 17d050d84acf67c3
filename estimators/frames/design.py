"""Turn a DataFrame into a sample: read the columns, drop the rows that cannot be used, and sort the rest."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from estimators.data.rows import UNWEIGHTED, Rows, spans
from estimators.data.sample import Sample
from estimators.data.units import Units
from estimators.frames.binary import read_binary
from estimators.frames.cached_reader import CachedReader, SettledReader
from estimators.frames.columns import Categories, Reader, Variable, is_missing
from estimators.frames.formula import Use, read_formula
from estimators.frames.sampling import make_units, scale_weights, scaling_warnings, unit_codes
from estimators.frames.text import name_key
from estimators.frames.width import check_width, width_of
from estimators.models.families.base import Family
from estimators.spec import SINGLE_COLUMNS, Roles
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.errors import InputError, OptionError, counted, listing

MOST_SUBGROUPS = 30
_LARGE_CLUSTER = 20


@dataclass(frozen=True)
class Design:
    """A sample, and the way back from it to the frame."""

    sample: Sample
    make_units: Callable[[], Units]
    order: Ints  # the frame's position of each row of the sample
    frame_rows: int
    clusters: list[str]
    groups: list[str] | None
    readings: dict[str, str]  # how each column was read
    dropped: dict[str, int]  # each row is counted under its first reason
    warnings: list[str]
    survey_weights: Floats  # of the sample's rows: a row's own times its cluster's, unscaled
    subgroups: Categories | None  # of the sample's rows
    variables: Callable[[], dict[str, Variable]]  # of the sample's rows, as they were read; identifiers are numbered

    @cached_property
    def units(self) -> Units:
        """Making them may add to the warnings."""
        return self.make_units()

    def rows_lost_in_words(self) -> list[str]:
        lost = f"{sum(self.dropped.values()):,} of {self.frame_rows:,} rows"
        return [f"{lost} were dropped ({'; '.join(self.dropped)})."] if self.dropped else []

    def treated_in_frame(self) -> Bools:
        treated = np.zeros(self.frame_rows, bool)
        treated[self.order] = self.sample.rows.treatment
        return treated

    def weights_in_frame(self, clusters: Ints, *, treated_only: bool) -> Floats:
        """The weight of each of the frame's rows in an average over these clusters."""
        rows = self.sample.rows
        used, _ = spans(rows.starts, clusters)
        weights = np.zeros(self.frame_rows)
        weights[self.order[used]] = rows.target_weights(treated_only=treated_only)[used]
        return weights


def columns_needed(roles: Roles) -> list[str]:
    named = [name for _, name in roles.named_columns()]
    uses = read_formula(roles.formula, roles.outcome, roles.treatment).uses if roles.formula else []
    return named + [use.name for use in uses]


class _Columns:
    """The columns that the roles name, read in full."""

    def __init__(self, frame: pd.DataFrame, roles: Roles, family: Family, memory: CachedReader | None) -> None:
        options = (frame, roles.missing, roles.keep)
        reader = self.reader = Reader(*options) if memory is None else SettledReader(*options, memory)
        named = [role for role in SINGLE_COLUMNS if getattr(roles, role)]
        names = self.names = {role: reader.find(getattr(roles, role), role) for role in named}
        for role in ("outcome", "treatment", "cluster"):
            if role not in names:
                raise OptionError(role, f"{role} is empty. Name its column.")
            if list(names.values()).count(names[role]) > 1 and role != "cluster":
                raise OptionError(
                    role, f"{names[role]!r} is the {role}, so it cannot play another part. Choose another column."
                )
        self.readings: dict[str, str] = {}
        self.roles: dict[str, Variable] = {}
        if family.is_binary:
            self._binary("outcome", roles.event, "event")
        elif roles.event is not None:
            raise OptionError("event", "event is for a binary outcome. Set family to 'binomial'.")
        else:
            remedy = "; for a yes or no outcome, set family to 'binomial'"
            self.roles["outcome"] = reader.numbers(names["outcome"], remedy)
        self._binary("treatment", roles.treated, "treated")
        for role in ("cluster", "psu", "strata", "group_column"):
            if role in names:
                self.roles[role] = reader.by_values(role, names[role], partial(reader.identifiers, names[role]))
        for role in ("weights", "cluster_weights"):
            if role in names:
                weights = self.roles[role] = reader.numbers(names[role])
                if (negative := weights < 0).any():
                    row = int(negative.argmax())
                    raise reader.error(
                        row,
                        f"the weight {names[role]!r} is negative ({weights[row]:g}). "
                        "Correct it, or declare it with the option missing.",
                    )

        self.formula = read_formula(roles.formula, roles.outcome, roles.treatment) if roles.formula else None
        self.covariates: dict[str, Variable] = {}
        self._read_covariates(roles)

    def _read_covariates(self, roles: Roles) -> None:
        reader = self.reader
        option = "formula" if self.formula else "adjust"
        listed = dict.fromkeys([*(roles.adjust or ()), *roles.interactions])
        categorical = {reader.find(name, "categorical") for name in roles.categorical}
        numeric = {reader.find(name, "numeric") for name in roles.numeric}
        for name, kind in self.formula.uses if self.formula else map(Use, listed):
            column = reader.find(name, option)
            for role in ("outcome", "treatment"):
                if column == self.names[role]:
                    message = f"{name!r} is the {role}, so it cannot be a covariate. Take it out of {option}."
                    raise OptionError(option, message)
            if kind == "any":
                variable = reader.covariate(column, categorical=column in categorical, numeric=column in numeric)
            else:
                variable = reader.covariate(column, categorical=kind == "categories", numeric=kind == "numbers")
            while name in self.covariates:
                name += ", again"
            self.covariates[name] = variable

    def _binary(self, role: str, chosen: Any, option: str) -> None:
        def read() -> Floats:
            values, coding = read_binary(self.reader, self.names[role], chosen, option)
            self.readings[str(self.names[role])] = f"{role}: {coding}"
            return values

        self.roles[role] = self.reader.by_values(role, self.names[role], read)

    def usable_rows(self) -> tuple[Ints, dict[str, int]]:
        named = [(self.names[role], variable) for role, variable in self.roles.items()] + list(self.covariates.items())
        reasons = [(f"missing {name}", is_missing(variable)) for name, variable in named]
        weights = [role for role in ("weights", "cluster_weights") if role in self.roles]
        reasons += [(f"{self.names[role]} is zero", self.numbers(role) == 0) for role in weights]
        keep = np.ones(len(self.reader.frame), bool)
        dropped = {}
        for reason, applies in reasons:
            if applies.any() and (count := int((keep & applies).sum())):
                dropped[reason] = count
                keep &= ~np.asarray(applies)
        if not keep.any():
            raise InputError(
                f"no row is usable ({listing(f'{why}: {n:,}' for why, n in dropped.items())}). Check those columns."
            )
        return np.flatnonzero(keep), dropped

    def subgroups(self, name: str, rows: Ints) -> Categories:
        """A row with no value stays in the analysis as a whole."""
        column = self.reader.find(name, "by")
        for role in ("outcome", "treatment"):
            if column == self.names[role]:
                raise OptionError("by", f"{name!r} is the {role}, so it cannot define subgroups. Choose a covariate.")
        read = self.reader.categories(column)
        known = read.codes[rows] >= 0
        codes = np.full(len(rows), -1)
        codes[known], levels = read.among(rows[known])
        if not 2 <= len(levels) <= MOST_SUBGROUPS:
            remedy = "Choose another column" if len(levels) < 2 else "Make a column of broader classes"
            raise OptionError(
                "by",
                f"{name!r} has {counted(len(levels), 'value')}, and subgroups need 2 to {MOST_SUBGROUPS}. {remedy}.",
            )
        if lacking := int((~known).sum()):
            self.reader.warn(f"{name} is missing in {counted(lacking, 'row')}: they count overall, but in no subgroup.")
        self.readings.setdefault(name, f"subgroups: {listing(levels, most=MOST_SUBGROUPS)}")
        return Categories(codes, levels)

    def numbers(self, role: str) -> Floats:
        variable = self.roles[role]
        assert not isinstance(variable, Categories)
        return variable

    def codes(self, role: str, rows: Ints) -> Categories | None:
        variable = self.roles.get(role)
        return variable.among(rows) if isinstance(variable, Categories) else None


def _indicators(variables: Mapping[str, Variable]) -> dict[str, Any]:
    """Numbers as they are, and an indicator for each category but the first."""
    columns: dict[str, Any] = {}
    for name, variable in variables.items():
        if isinstance(variable, Categories):
            columns |= {f"{name}[{level}]": variable.codes == i for i, level in enumerate(variable.levels) if i}
        else:
            columns[name] = variable
    return columns


def _describe(
    variables: Mapping[str, Variable], treated: Floats, readings: dict[str, str], warnings: list[str]
) -> None:
    for name, variable in variables.items():
        if isinstance(variable, Categories):
            readings[name] = f"categories: {listing(variable.levels, most=12)}"
            constant = len(variable.levels) == 1
            prevalence = np.bincount(variable.codes, treated) / np.bincount(variable.codes)
            if lopsided := [level for level, p in zip(variable.levels, prevalence, strict=True) if p in (0, 1)]:
                warnings.append(
                    f"Overlap: where {name} is {listing(lopsided)}, all rows have the same treatment. "
                    "The model extrapolates there."
                )
        else:
            low = variable.min()
            high = variable.max()
            readings[name] = f"number, {low:.6g} to {high:.6g}"
            constant = low == high
        if constant:
            warnings.append(f"{name} is constant, so it adjusts for nothing.")


def _describe_outcome(columns: _Columns, outcome: Floats) -> None:
    name = str(columns.names["outcome"])
    low = outcome.min()
    high = outcome.max()
    columns.readings = {name: f"outcome: number, {low:.6g} to {high:.6g}"} | columns.readings
    if low < high and (low, high) != (0, 1) and np.all((outcome == low) | (outcome == high)):
        columns.reader.warn(
            f"{name} has only the values {low:g} and {high:g}, which were used as numbers. "
            "If they are codes, set family to 'binomial'."
        )


def _lone_rows(clusters: list[str], sizes: Ints) -> list[str]:
    if np.median(sizes) >= _LARGE_CLUSTER and (lone := [clusters[j] for j in np.flatnonzero(sizes == 1)]):
        return [f"Unlike the others, these clusters have one row each, so check their spelling: {listing(lone)}."]
    return []


def _identifiers_as_numbers(columns: _Columns, variables: Mapping[str, Variable]) -> list[str]:
    roles = {name_key(columns.names[role]): role for role in ("strata", "psu", "cluster") if role in columns.names}
    return [
        f"{name} is the {roles[name_key(name)]}, and its codes were also used as a number. Take it out of the "
        "covariates, or list it with the option categorical."
        for name, variable in variables.items()
        if name_key(name) in roles and not isinstance(variable, Categories) and len(np.unique(variable)) > 2
    ]


def _of_clusters(columns: _Columns, role: str, values: Any, order: Ints, starts: Ints) -> Any:
    """One value for each cluster, from sorted rows that must agree on it."""
    firsts = values[starts[:-1]]
    expected = np.repeat(firsts, np.diff(starts))
    if (differs := ~np.isclose(values, expected, rtol=1e-6 * (values.dtype.kind == "f"), atol=0)).any():
        raise columns.reader.error(
            int(order[differs.argmax()]),
            f"{columns.names[role]!r} varies within this row's cluster. "
            f"As {role}, it must have one value for each cluster.",
        )
    return firsts


def build_design(
    frame: pd.DataFrame, roles: Roles, family: Family, *, by: str | None = None, memory: CachedReader | None = None
) -> Design:
    """With a `memory`, as in a simulation, the readings and the warnings are not complete."""
    if isinstance(frame, pd.DataFrame) and not len(frame):
        raise InputError("the data have no rows. Check the file, or the filter that made them.")
    columns = _Columns(frame, roles, family, memory)
    keep, dropped = columns.usable_rows()
    warnings = columns.reader.warnings
    cluster, psu, strata, groups = (columns.codes(role, keep) for role in ("cluster", "psu", "strata", "group_column"))
    assert cluster is not None
    unit = unit_codes(cluster, psu, strata, warnings)
    sorting = cluster.codes.argsort(kind="stable") if unit is cluster.codes else np.lexsort((unit, cluster.codes))
    order = keep[sorting]
    starts = np.concatenate(([0], np.cumsum(np.bincount(cluster.codes))))

    rows_kept = keep if dropped else slice(None)  # a view, where that will do
    variables = {n: v.among(keep) if isinstance(v, Categories) else v[rows_kept] for n, v in columns.covariates.items()}
    treated = columns.numbers("treatment")[rows_kept]
    outcome = columns.numbers("outcome")[rows_kept]
    if memory is None:
        warnings += _lone_rows(cluster.levels, np.diff(starts))
        _describe(variables, treated, columns.readings, warnings)
        warnings += _identifiers_as_numbers(columns, variables)
        if not family.is_binary:
            _describe_outcome(columns, outcome)
    if columns.formula:
        covariates, modifiers = columns.formula.expand(list(variables.values()), len(keep), memory)
    else:
        modifying = {name: variables[name] for name in roles.interactions}
        check_width(sum(map(width_of, [*variables.values(), *modifying.values()])))
        covariates = _indicators(variables)
        modifiers = _indicators(modifying)
    check_width(len(covariates) + len(modifiers))
    rows = Rows.assemble(
        outcome, (str(columns.names["treatment"]), treated), covariates, modifiers, starts=starts, order=sorting
    )

    categories = tuple((name, each.levels) for name, each in variables.items() if isinstance(each, Categories))
    rows = rows._replace(categories=categories)

    weights = columns.numbers("weights")[order] if roles.weights else UNWEIGHTED
    rows = rows._replace(weights=scale_weights(weights, starts, roles.weight_scaling))
    if roles.weight_scaling != "none" and not roles.cluster_weights:
        warnings += scaling_warnings(weights, starts)
    survey_weights = weights
    if roles.cluster_weights:
        by_row = columns.numbers("cluster_weights")[order]
        rows = rows._replace(cluster_weights=_of_clusters(columns, "cluster_weights", by_row, order, starts))
        survey_weights = by_row * weights if roles.weights else by_row
    if roles.average == "weighted":
        rows = rows._replace(average_weights=survey_weights)
    given = _of_clusters(columns, "group_column", groups.codes[sorting], order, starts) if groups else None

    def units() -> Units:
        stratum = strata.codes[sorting] if strata else None
        return make_units(rows, cluster.codes[sorting], unit[sorting], stratum, warnings)

    def as_read() -> dict[str, Variable]:
        codes = {"cluster": cluster.codes, "psu": unit, "strata": strata and strata.codes}
        codes["group_column"] = groups and groups.codes
        named: dict[str, Variable] = {
            getattr(roles, role): np.asarray(codes[role])[sorting] + 1
            if role in codes
            else columns.numbers(role)[order]
            for role in columns.names
        }
        for name, each in variables.items():
            named[name] = each.among(sorting) if isinstance(each, Categories) else each[sorting]
        return named

    return Design(
        sample=Sample(rows, given),
        make_units=units,
        order=order,
        frame_rows=len(frame),
        clusters=cluster.levels,
        groups=groups.levels if groups else None,
        readings=columns.readings,
        dropped=dropped,
        warnings=warnings,
        survey_weights=survey_weights,
        subgroups=None if by is None else columns.subgroups(by, order),
        variables=as_read,
    )
