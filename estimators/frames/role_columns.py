"""Read the columns that an analysis names, and find the rows that it can use.

A *role* is the part that a column plays: outcome, treatment, cluster, weights, PSU, stratum or group. This is the first
step of `design.build_design`, so the variables here still have all the frame's rows, in the frame's order.
"""

import functools
from typing import Any

import numpy as np
import pandas as pd

from estimators.frames.binary import Coding, read_binary
from estimators.frames.cached_reader import CachedColumnReader, ReadingCache
from estimators.frames.columns import Categories, ColumnReader, Variable, is_missing
from estimators.frames.formula import ColumnUse, read_formula
from estimators.frames.text import names_meant
from estimators.models.families.base import Family
from estimators.spec import IDENTIFIERS, SINGLE_COLUMNS, Roles
from estimators.support.arrays import Floats, Ints
from estimators.support.errors import InputError, OptionError, counted, listing
from estimators.support.names import join_names

MOST_SUBGROUPS = 30
READ_AGAIN = ", again"  # follows the name of a covariate that a formula uses in a second way


class RoleColumns:
    """The variables that the roles name, read from every row of a frame.

    Making one reads the outcome, treatment, identifiers, weights and covariates, and raises an `InputError` for the
    first that cannot be used. Warnings are collected in `reader.warnings`. With a `cache`, they and the `readings` are
    incomplete.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        roles: Roles,
        family: Family,
        cache: ReadingCache | None,
        whole: ColumnReader | None = None,
    ) -> None:
        """Read the frame. If it has only some of the data's rows, `whole` is a reader of them all."""
        options = (frame, roles.missing, roles.keep)
        reader = self.reader = ColumnReader(*options, whole) if cache is None else CachedColumnReader(*options, cache)
        named = [role for role in SINGLE_COLUMNS if getattr(roles, role)]
        # The frame's name for the column of each role. An identifier may have several, which its name then lists.
        self.parts = {role: self._find_parts(roles.name_of(role), role) for role in named}
        names = self.names = {role: join_names(each) if each[1:] else each[0] for role, each in self.parts.items()}
        for role in ("outcome", "treatment", "cluster"):
            if role not in names:
                raise OptionError(role, f"{role} is empty. Name its column.")
            if list(names.values()).count(names[role]) > 1 and role != "cluster":
                raise OptionError(
                    role, f"{names[role]!r} is the {role}, so it cannot play another part. Choose another column."
                )
        self.readings: dict[str, str] = {}  # how each column was read, in words
        self.codings: dict[str, Coding] = {}  # of the roles that are binary
        self.roles: dict[str, Variable] = {}  # the variable that plays each role
        if family.is_binary:
            self._read_binary("outcome", roles.event, "event")
        elif roles.event is not None:
            raise OptionError("event", "event is for a binary outcome. Set family to 'binomial'.")
        else:
            remedy = "; for a yes or no outcome, set family to 'binomial'"
            self.roles["outcome"] = reader.numbers(names["outcome"], remedy)
        self._read_binary("treatment", roles.treated, "treated")
        for role in ("cluster", "psu", "strata", "group_column"):
            if role in names:
                read = [
                    reader.read_by_values(role, name, functools.partial(reader.identifiers, name))
                    for name in self.parts[role]
                ]
                self.roles[role] = functools.reduce(Categories.crossed_with, read)
        for role in ("weights", "cluster_weights"):
            if role in names:
                weights = self.roles[role] = reader.numbers(names[role])
                negative = weights < 0
                if negative.any():
                    row = int(negative.argmax())
                    raise reader.error(
                        row,
                        f"the weight {names[role]!r} is negative ({weights[row]:g}). "
                        "Correct it, or declare it with the option missing.",
                    )

        self.formula = read_formula(roles.formula, roles.outcome, roles.treatment) if roles.formula else None
        self.covariates: dict[str, Variable] = {}
        self._read_covariates(roles)

    def _find_parts(self, given: str, role: str) -> list[Any]:
        """Return the frame's names for the columns of a role. Only an identifier may have more than one."""
        names = names_meant(given, self.reader.frame.columns) if role in IDENTIFIERS else [given]
        return [self.reader.find(name, role) for name in names]

    def _read_covariates(self, roles: Roles) -> None:
        """Read into `covariates` the columns of the formula or of `adjust`, and then any others of added terms."""
        reader = self.reader
        option = "formula" if self.formula else "adjust"
        listed = dict.fromkeys([*(roles.adjust or ()), *roles.in_added_terms])
        categorical = {reader.find(name, "categorical") for name in roles.categorical}
        numeric = {reader.find(name, "numeric") for name in roles.numeric}
        uses = list(self.formula.uses) if self.formula else []
        in_formula = {use.name for use in uses}
        uses += [ColumnUse(name) for name in listed if name not in in_formula]
        for use in uses:
            name = use.name
            column = reader.find(name, option)
            for role in ("outcome", "treatment"):
                if column == self.names[role]:
                    message = f"{name!r} is the {role}, so it cannot be a covariate. Take it out of {option}."
                    raise OptionError(option, message)
            if use.kind == "any":
                variable = reader.covariate(column, categorical=column in categorical, numeric=column in numeric)
            else:
                variable = reader.covariate(column, categorical=use.kind == "categories", numeric=use.kind == "numbers")
            while name in self.covariates:  # a formula can use one column in two ways
                name += READ_AGAIN
            self.covariates[name] = variable

    def _read_binary(self, role: str, chosen: Any, option: str) -> None:
        """Read a role's column as 0 and 1, where 1 is the value that was `chosen` with `option`, if any."""

        def read() -> Floats:
            values, coding = read_binary(self.reader, self.names[role], chosen, option)
            self.readings[str(self.names[role])] = f"{role}: {coding.yes} against {coding.no}"
            self.codings[role] = coding
            return values

        self.roles[role] = self.reader.read_by_values(role, self.names[role], read)

    def _named_variables(self) -> list[tuple[Any, Variable]]:
        """Return the name and the variable of each role, and then of each covariate."""
        return [(self.names[role], variable) for role, variable in self.roles.items()] + list(self.covariates.items())

    def count_missing(self) -> dict[str, int]:
        """Return the number of missing values in each column, whatever the other columns hold in those rows."""
        named = self._named_variables()
        return {str(name): int(is_missing(each).sum()) for name, each in named if not str(name).endswith(READ_AGAIN)}

    def usable_rows(self) -> tuple[Ints, dict[str, int]]:
        """Return the positions of the usable rows, and the number of rows dropped for each reason.

        A row is dropped if it lacks a value or has a weight of zero, and is counted under its first reason. Raise an
        `InputError` if no row is left.
        """
        reasons = [(f"missing {name}", is_missing(variable)) for name, variable in self._named_variables()]
        weights = [role for role in ("weights", "cluster_weights") if role in self.roles]
        reasons += [(f"{self.names[role]} is zero", self.numbers(role) == 0) for role in weights]
        keep = np.ones(len(self.reader.frame), bool)
        dropped = {}
        for reason, applies in reasons:
            count = int((keep & applies).sum()) if applies.any() else 0
            if count:
                dropped[reason] = count
                keep &= ~np.asarray(applies)
        if not keep.any():
            raise InputError(
                f"no row is usable ({listing(f'{why}: {n:,}' for why, n in dropped.items())}). Check those columns."
            )
        return np.flatnonzero(keep), dropped

    def subgroups(self, name: str, rows: Ints) -> Categories:
        """Read the column that defines subgroups, on these rows.

        A row with no value has the code -1. It is in no subgroup, but stays in the analysis as a whole.
        """
        column = self.reader.find(name, "by")
        for role in ("outcome", "treatment"):
            if column == self.names[role]:
                raise OptionError("by", f"{name!r} is the {role}, so it cannot define subgroups. Choose a covariate.")
        read = self.reader.categories(column)
        known = read.codes[rows] >= 0
        codes = np.full(len(rows), -1)
        occurring = read.among(rows[known])
        codes[known] = occurring.codes
        levels = occurring.levels
        if not 2 <= len(levels) <= MOST_SUBGROUPS:
            remedy = "Choose another column" if len(levels) < 2 else "Make broader classes with the option define"
            raise OptionError(
                "by",
                f"{name!r} has {counted(len(levels), 'value')}, and subgroups need 2 to {MOST_SUBGROUPS}. {remedy}.",
            )
        lacking = int((~known).sum())
        if lacking:
            self.reader.warn(f"{name} is missing in {counted(lacking, 'row')}: they count overall, but in no subgroup.")
        self.readings.setdefault(name, f"subgroups: {listing(levels, most=MOST_SUBGROUPS)}")
        return Categories(codes, levels)

    def numbers(self, role: str) -> Floats:
        """Return the variable of a role that is numbers: the outcome, the treatment or a weight."""
        variable = self.roles[role]
        assert not isinstance(variable, Categories)
        return variable

    def codes(self, role: str, rows: Ints) -> Categories | None:
        """Return the identifiers of a role on these rows, or None if no column plays that role."""
        variable = self.roles.get(role)
        return variable.among(rows) if isinstance(variable, Categories) else None
