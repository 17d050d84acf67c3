"""Part a file of stacked imputations into its completed data sets.

One column numbers the *copies*. Programs usually add the *incomplete copy*, which is the data before imputation, as
number 0. It is never analysed, but it tells how many values were imputed. In Stata's style mlong, the other copies
have only the people with an imputed value, and are completed from it.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimators.frames.columns import ColumnReader
from estimators.frames.text import name_key
from estimators.preparation.column_operands import read_operand
from estimators.preparation.stacking import ID_OF_PERSON
from estimators.support.arrays import Ints
from estimators.support.errors import OptionError, counted

MOST_IMPUTATIONS = 1000
_FEWEST_ROWS = 50  # of a copy, if they are fewer than the copies; such a column is more likely to number people
_CLEARLY_MORE = 5  # missing values, times those by which the completed copies differ, mark an incomplete one
_LEAST_SIZE = 0.8  # of the smallest copy, over that of the largest; they differ after a filter on an imputed column


class Copies(NamedTuple):
    """The positions of the rows of each completed data set, by its name, and of any incomplete copy."""

    completed: dict[str, Ints]
    incomplete: Ints | None
    warnings: list[str]


def part_copies(reader: ColumnReader, given: str, used: Iterable[str]) -> Copies:
    """Return the copies that the column `given` numbers. `used` has the names of the columns that the analysis uses.

    Raise an `InputError` if the column does not part the rows into copies of one data set.
    """
    name = reader.find(given, "imputation")
    numbers = reader.categories(name, every_code=True)
    if (numbers.codes < 0).any():
        raise reader.error(int(numbers.codes.argmin()), f"{name!r} is missing. Give every row its copy's number.")
    if len(numbers.levels) > MOST_IMPUTATIONS + 1:
        raise _no_copies(name, f"it has {len(numbers.levels):,} values, and the limit is {MOST_IMPUTATIONS:,}")
    order = numbers.codes.argsort(kind="stable")
    copies = dict(zip(numbers.levels, np.split(order, np.cumsum(np.bincount(numbers.codes))[:-1]), strict=True))
    keys = set(map(name_key, used)) - {name_key(name)}
    columns = [each for each in reader.frame.columns if name_key(each) in keys]
    original = _find_incomplete(reader, name, copies, columns)
    incomplete = None if original is None else copies.pop(original)
    warnings = []
    if original is not None and original != _numbered_zero(reader, name, {original: incomplete}):
        warnings.append(
            f"Where {name} is {original}, many more values are missing than elsewhere. That copy was taken for the "
            "data before imputation, and was not pooled. To say so, give it the number 0."
        )
    if len(copies) < 2:
        raise _no_copies(name, f"it gives {counted(len(copies), 'completed data set')}, and pooling needs two or more")
    if incomplete is not None and max(map(len, copies.values())) < len(incomplete):
        copies = _completed_from(reader.frame, name, incomplete, copies)
    sizes = list(map(len, copies.values()))
    if min(sizes) < max(_LEAST_SIZE * max(sizes), min(len(sizes), _FEWEST_ROWS)):
        raise _no_copies(name, f"its values have from {min(sizes):,} to {max(sizes):,} rows")
    if min(sizes) < max(sizes):
        warnings.append(
            f"The copies that {name} numbers have from {min(sizes):,} to {max(sizes):,} rows. Check that they are all "
            "of the same people, and that the file was saved in full."
        )
    return Copies(copies, incomplete, warnings)


def _no_copies(name: Any, cause: str) -> OptionError:
    return OptionError(
        "imputation", f"{name!r} cannot number imputations: {cause}. Name the column that does, such as .imp or _mi_m."
    )


def _numbered_zero(reader: ColumnReader, name: Any, copies: dict[str, Any]) -> str | None:
    """Return the name of the copy whose number is 0, which may be a label, or None if there is no such copy."""
    column = reader.values(name)
    places, _ = column.texts()
    return next((level for level, rows in copies.items() if column.codes[places[rows[0]]] == 0), None)


def _find_incomplete(reader: ColumnReader, name: Any, copies: dict[str, Ints], columns: list[Any]) -> str | None:
    """Return the name of the incomplete copy, or None if there is none.

    It is number 0, unless that is a completed copy like the others, as it is where they were counted from 0. Failing
    that, it is any copy with clearly more missing values than the rest.
    """
    if len(copies) < 2:
        return None
    operands = [read_operand(reader, column) for column in columns]
    missing = np.sum([each.missing for each in operands], axis=0) + np.zeros(len(reader.frame))
    counts = {level: missing[rows].sum() for level, rows in copies.items()}
    zero = _numbered_zero(reader, name, copies)
    if zero is not None:
        other = min((level for level in copies if level != zero), key=counts.__getitem__)
        values = [
            [pd.Series(each.values[copies[level]]).value_counts().to_dict() for each in operands]
            for level in (zero, other)
        ]
        if len(copies[zero]) != len(copies[other]) or counts[zero] > counts[other] or values[0] == values[1]:
            return zero
    *others, most = sorted(counts, key=counts.__getitem__)
    excess = counts[most] - counts[others[-1]]
    return most if excess > _CLEARLY_MORE * (1 + counts[others[-1]] - counts[others[0]]) else None


def _completed_from(frame: pd.DataFrame, name: Any, incomplete: Ints, copies: dict[str, Ints]) -> dict[str, Ints]:
    """Return the copies, each with the rows of the incomplete copy for the people whom it lacks.

    Copies that hold different people were filtered, and are not of the style mlong. They are returned as they are.
    """
    column = next((each for each in frame.columns if ID_OF_PERSON.fullmatch(str(each))), None)
    if column is None:
        raise OptionError(
            "imputation",
            f"the copies that {name!r} numbers have fewer rows than the incomplete one, as in Stata's style mlong, and "
            "no column _mi_id says whom they hold. Keep that column, or save the data after mi convert flong.",
        )
    person, _ = pd.factorize(frame[column])
    if len({np.sort(person[rows]).tobytes() for rows in copies.values()}) > 1:
        return copies
    return {
        level: np.concatenate([incomplete[~np.isin(person[incomplete], person[rows])], rows])
        for level, rows in copies.items()
    }
