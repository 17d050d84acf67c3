"""Warn of data that look like stacked imputations, in which every person would count once for each copy.

There are two signs: a column with the name that imputing programs give to the copy's number, and rows that are
repeated the same number of times.
"""

import re

import numpy as np
import pandas as pd

from estimators.data.rows import Rows
from estimators.frames.values import as_codes

#: The names of mice (.imp), Stata (_mi_m, _mj), SPSS (Imputation_), SAS (_Imputation_) and NHANES (_MULT_), and others.
#: R puts an X before a name that begins with an underscore.
_NUMBER_OF_COPY = re.compile(
    r"(?i)(x?[._]+)?(imp|imputation|imputed|implicate|mi[._]?m|mj|mult)[._ ]*(n|no|nr|num|number|id|set)?"
)
#: The names of the column that says which person a row is, in mice and Stata.
ID_OF_PERSON = re.compile(r"(?i)\.id|x?_mi(_id)?")
_PLAUSIBLE_VALUE = re.compile(r"PV\d\d?[A-Z]{3,4}|PV[A-Z]{3}\d\d?", re.IGNORECASE)  # as in PISA and PIAAC
_LEAST_SIZE = 0.98  # of the smallest copy, over that of the largest; a subset may make them differ a little
_MOST_ROWS = 200_000  # that are searched for repeats, from the first cluster on
_FEWEST_REPEATED = 20  # distinct rows
_LEAST_SHARE = 0.1  # of all the rows, that are such repeats
_HEAPING = 4  # how much commoner than its neighbours the number of repeats must be


def may_index_imputations(name: str) -> bool:
    """Return whether a column's name is one that imputing programs give to the number of a copy or of a person."""
    return bool(_NUMBER_OF_COPY.fullmatch(name) or ID_OF_PERSON.fullmatch(name))


def stacking_warnings(frame: pd.DataFrame, rows: Rows) -> list[str]:
    """Return a warning if the data look stacked, and otherwise an empty list. `rows` are the frame's usable ones."""
    effect = "Each copy was counted as further people, so the sample is overstated and the interval is too narrow."
    for place, name in enumerate(frame.columns):
        copies = _count_copies(frame.iloc[:, place]) if _NUMBER_OF_COPY.fullmatch(str(name)) else 0
        if copies:
            return [
                f"The data look like {copies:,} stacked imputations, which {name} numbers. {effect} To pool them, use "
                f"the option imputation {name} in gcomp estimate. To choose one of them, use the option subset."
            ]
    repeats = _usual_repeats(rows)
    if not repeats:
        return []
    return [
        f"Many rows occur exactly {repeats:,} times, as in stacked imputations or after a faulty merge. {effect} Name "
        "the column that numbers the copies with the option imputation, or remove the repeats."
    ]


def lone_value_warnings(outcome: str) -> list[str]:
    """Return a warning if the outcome is named as one of several plausible values are, and otherwise an empty list."""
    if not _PLAUSIBLE_VALUE.fullmatch(outcome):
        return []
    return [
        f"{outcome} looks like one of several plausible values, and alone it gives too narrow an interval. In gcomp "
        "estimate, name them all with the option plausible_values."
    ]


def _count_copies(column: "pd.Series[float]") -> int:
    """Return the number of a column's values besides 0, if they are several with as many rows each, and otherwise 0."""
    counts = column.value_counts()
    sizes = [size for code, size in zip(as_codes(counts.index), counts, strict=True) if size and code != 0]
    return len(sizes) if len(sizes) > 1 and 1 < _LEAST_SIZE * max(sizes) <= min(sizes) else 0


def _usual_repeats(rows: Rows) -> int:
    """Return the number of times that many rows are repeated within their clusters, or 0 if there is none.

    Rows of categories are often equal by chance, but then about as often one time more or less. In a balanced design
    with a rare outcome the counts are heaped too, but the heaped rows all have the same outcome.
    """
    cluster = np.repeat(np.arange(len(rows.starts) - 1), np.diff(rows.starts))[:_MOST_ROWS]
    table = pd.DataFrame(rows.columns[:, :_MOST_ROWS].T).assign(cluster=cluster)
    _, firsts, counts = np.unique(pd.util.hash_pandas_object(table, index=False), return_index=True, return_counts=True)
    distinct = np.bincount(counts, minlength=counts.max() + 3)  # the number of distinct rows with each count
    usual = 2 + int((distinct * np.arange(len(distinct)))[2:].argmax())
    is_heaped = distinct[usual] >= max(_FEWEST_REPEATED, _HEAPING * distinct[[usual - 1, usual + 1]].max())
    if not is_heaped or usual * distinct[usual] < _LEAST_SHARE * len(cluster):
        return 0
    outcome = rows.outcome[:_MOST_ROWS]
    return usual if outcome[firsts[counts == usual]].var() > outcome.var() / 2 else 0
