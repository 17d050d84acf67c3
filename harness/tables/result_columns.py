"""Work out which columns of an imported table hold each method's results, and read them.

A *long* table has one column for each role, such as the estimate or its SE. A *wide* one, as Stata's `simulate` saves,
has one for each role and method, such as b_ols, se_ols, b_iv and se_iv. Its methods' numbers are set end to end, as if
the table were long.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from estimators.frames.columns import ColumnReader
from estimators.frames.spelling import shared_ends
from estimators.frames.text import MISSING, names_meant
from estimators.frames.values import ColumnValues
from estimators.support.arrays import Bools, Floats
from estimators.support.errors import OptionError, listing
from estimators.support.messages import inform

_LOGICALS = {"true": 1.0, "false": 0.0}
_MAY_BE_SHARED = ("estimate", "df", "truth")  # the roles for which one column may serve all of a wide table's methods
_WORD = r"[^\W\d_]+|\d+"


class MethodColumns(NamedTuple):
    """The columns of one method of a wide table, or those of a long table."""

    name: str  # empty in a long table
    roles: dict[str, Any]
    extras: dict[str, Any]  # by the extra's name in the store


class TableNumbers(NamedTuple):
    """The numbers of all the methods, end to end. They are NaN for a method that has no such column."""

    roles: dict[str, Floats]
    extras: dict[str, Floats]


def find_method_columns(reader: ColumnReader, given: Mapping[str, str], extras: Sequence[str]) -> list[MethodColumns]:
    """Return each method's columns. `given` has each role's column, or its several with commas between them.

    A role's columns go to the methods by their names, and failing that in their order. An extra that is named for a
    method, as converged_ols is, is that method's alone.
    """
    found = {
        role: [reader.find(name, role) for name in names_meant(text, reader.frame.columns)]
        for role, text in given.items()
    }
    # An extra called df or p_value gives way to a column that was named for that role.
    kept = {name: reader.find(name, "extras") for name in extras if name not in {"df", "p_value"} & set(given)}
    leading = next((columns for columns in found.values() if len(set(columns)) > 1), None)
    if leading is None:
        return [MethodColumns("", {role: columns[0] for role, columns in found.items()}, kept)]
    keys = _distinguishing_parts([str(column) for column in leading])
    methods = [
        MethodColumns(str(column) if key.isdigit() else key, {}, {}) for key, column in zip(keys, leading, strict=True)
    ]
    for role, columns in found.items():
        paired = _pair_by_letters(columns, leading) or _pair_with_methods(role, columns, keys)
        for place, column in paired.items():
            methods[place].roles[role] = column
    for name, column in kept.items():
        owner = _owner(name, keys)
        bare = (
            name if owner is None else re.sub(rf"(?i)[_. ]*{re.escape(keys[owner])}(?=[_. ]|$)", "", name).strip("_. ")
        )
        for method in methods if owner is None else [methods[owner]]:
            method.extras[bare or name] = column
    return methods


def _distinguishing_parts(names: list[str]) -> list[str]:
    """Return the names without the words with which they all begin or end, unless that leaves nothing of one."""
    words = [list(re.finditer(_WORD, name)) for name in names]
    start, end = shared_ends([[word[0] for word in each] for each in words])
    own = [each[start : len(each) - end] for each in words]
    return (
        [name[each[0].start() : each[-1].end()] for name, each in zip(names, own, strict=True)] if all(own) else names
    )


def _owner(column: str, keys: list[str]) -> int | None:
    """Return the place of the method whose key a column's name has as whole words, the longest if there are several."""

    def spaced(name: str) -> str:
        return f" {' '.join(re.findall(_WORD, name.casefold()))} "

    named = [place for place, key in enumerate(keys) if spaced(key) in spaced(column)]
    return max(named, key=lambda place: len(keys[place]), default=None)


def _pair_by_letters(columns: list[Any], leading: list[Any]) -> dict[int, Any]:
    """Return a role's column for each method, if its names differ by the very letters by which the leading role's do.

    So semi and secc go with bmi and bcc, although no mark divides their words. Otherwise the result is empty.
    """

    def own_letters(given: list[Any]) -> list[str]:
        names = [str(column).casefold() for column in given]
        start, end = shared_ends(names)
        return [name[start : len(name) - end] for name in names]

    ours, theirs = own_letters(columns), own_letters(leading)
    is_match = sorted(ours) == sorted(set(theirs))
    return {theirs.index(letters): column for letters, column in zip(ours, columns, strict=True)} if is_match else {}


def _pair_with_methods(role: str, columns: list[Any], keys: list[str]) -> dict[int, Any]:
    """Return a role's column for each method that has one, by its place. Raise an `OptionError` if that is unclear."""
    owners = [_owner(str(column), keys) for column in columns]
    by_name = {owner: column for owner, column in zip(owners, columns, strict=True) if owner is not None}
    if len(by_name) == len(columns):
        return by_name
    if len(columns) == len(keys) and all(owner in (None, place) for place, owner in enumerate(owners)):
        pairs = listing(f"{column} for {key}" for key, column in zip(keys, columns, strict=True))
        inform(f"The columns of the option {role} were taken in their order: {pairs}.")
        return dict(enumerate(columns))
    if len(set(columns)) == 1 and role in _MAY_BE_SHARED:
        return dict.fromkeys(range(len(keys)), columns[0])
    raise OptionError(
        role,
        f"the option {role} has {listing(columns)}, and it is not clear whose those are. Give one column for each of "
        f"the methods {listing(keys)}, in that order.",
    )


def read_numbers(reader: ColumnReader, methods: list[MethodColumns]) -> TableNumbers:
    """Read the numbers of every method, and raise an `InputError` at a row whose value is impossible."""
    roles = [_read_roles(reader, method.roles) for method in methods]
    extras = [
        {name: _numbers_or_logicals(reader.values(column)) for name, column in method.extras.items()}
        for method in methods
    ]
    lacking = np.full(len(reader.frame), np.nan)

    def end_to_end(each: list[dict[str, Floats]]) -> dict[str, Floats]:
        names = dict.fromkeys(name for own in each for name in own)
        return (
            each[0]
            if len(each) == 1
            else {name: np.concatenate([own.get(name, lacking) for own in each]) for name in names}
        )

    return TableNumbers(end_to_end(roles), end_to_end(extras))


def _read_roles(reader: ColumnReader, columns: dict[str, Any]) -> dict[str, Floats]:
    """Return the numbers in each role's column, or raise at a row whose value is impossible.

    An infinite estimate, standard error or truth becomes NaN. Infinite limits are kept.
    """
    read = {role: reader.values(column).numbers() for role, column in columns.items()}
    faults: dict[str, tuple[Callable[[Floats], Bools], str]] = {
        "se": (lambda se: se < 0, "the standard error {!r} is negative"),
        "df": (lambda df: df <= 0, "the degrees of freedom {!r} are not above 0"),
        "p_value": (lambda p: (p < 0) | (p > 1), "the p-value {!r} is not between 0 and 1"),
    }
    for role, (is_wrong, fault) in faults.items():
        if role not in read:
            continue
        wrong = is_wrong(read[role])
        if wrong.any():
            raise reader.error(int(wrong.argmax()), f"{fault.format(columns[role])}. Correct it, or leave it empty.")
    if "lower" in read and "upper" in read:
        crossed = read["lower"] > read["upper"]
        if crossed.any():
            row = int(crossed.argmax())
            raise reader.error(row, "the lower limit is above the upper. Check which column is which.")
    for role in {"estimate", "se", "truth"} & set(read):
        read[role] = np.where(np.isinf(read[role]), np.nan, read[role])
    return read


def _numbers_or_logicals(column: ColumnValues) -> Floats:
    """Return a column as numbers. TRUE and FALSE, as R writes a column such as `converged`, count as 1 and 0."""
    if not column.is_numeric:
        places, texts = column.texts()
        words = texts.str.lower()
        if words.isin([*_LOGICALS, *MISSING]).all():
            return np.asarray(words.map(_LOGICALS), np.float64)[places]
    return column.numbers()
