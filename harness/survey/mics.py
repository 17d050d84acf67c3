"""The work of `gcomp mics`: make the analytic file of the paper's application from a survey's own files.

The survey is a Multiple Indicator Cluster Survey of round 6 (MICS6), with one file of children and one of women. The
application estimates the effect of adolescent pregnancy (`adp`) on a child's height-for-age (`haz`).
docs/reference/mics.md describes the steps. These are the survey's columns:

    HH1, HH2       the numbers of the sampling cluster (the PSU) and of the household; UF1 and UF2 repeat them
    UF4, WM3       the mother's line number in the household, in the children's file and in the women's
    CAGE, AN4      the child's age, in months and in years
    HAZ2           the child's height-for-age z-score
    HH6            urban or rural residence
    HH7A, HH7      the district and the region
    melevel        the mother's education
    windex5        the household's quintile of wealth
    chweight       the child's sampling weight
    WB4            the woman's age in years
    WDOB, WDOBFC   the dates of her own birth and of her first child's, as century-month codes
"""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.frames.columns import ColumnReader
from estimators.frames.numbers import code_numbers
from estimators.frames.text import TEXT
from estimators.support.errors import InputError
from harness.files.header import WantedColumns
from harness.files.read import read_columns
from harness.options import Exposure, Reading
from harness.survey.education import MISSING, education_classes, mapping_lines

_DISTRICT_COLUMNS = ("HH7A", "HH7")  # most surveys have only the second, their regions
_CHILD_COLUMNS = ["HH1", "HH2", "UF1", "UF2", "UF4", "CAGE", "HAZ2", "windex5", "chweight"]
_MOTHER_KEYS = ["HH1", "HH2", "WM3"]  # these identify a woman in her file
_WEALTH_CLASSES = {1: "poor", 2: "poor", 3: "middle", 4: "rich", 5: "rich"}  # by quintile
_OLDEST_ADOLESCENT = 19  # years
_FIRST_MISSING_MONTH = 9000  # century-month codes from here on mean missing


class AnalyticFile(NamedTuple):
    """The table that is ready for analysis, with an account of how it was made, for the user to check."""

    table: pd.DataFrame  # with one row for each mother's oldest child
    steps: list[tuple[str, int]]  # each step of the selection, and the number of children left after it
    mapping: list[str]  # lines that say how education and the districts were read


def _open(path: Path, columns: Sequence[str]) -> ColumnReader:
    """Read these columns of a file. If one is absent, the error suggests that the two files were swapped."""
    try:
        return ColumnReader(read_columns(path, WantedColumns(columns, required=columns), Reading()))
    except InputError as error:
        hint = " Give the MICS6 ch.sav first, then wm.sav." if "no column" in str(error) else ""
        raise InputError(f"{error}{hint}") from None


def _read_standard_columns(reader: ColumnReader, numbers: Sequence[str], labelled: Sequence[str] = ()) -> pd.DataFrame:
    """Return the columns under their standard names, with codes for `numbers` and labels for `labelled`."""
    table = pd.DataFrame({name: reader.values(reader.find(name, name)).numbers() for name in numbers})
    for name in labelled:
        categories = reader.categories(reader.find(name, name))
        table[name] = pd.array([*categories.levels, None], dtype=TEXT).take(categories.codes)  # -1 takes the None
    return table


def _open_children(path: Path, columns: list[str], district: str | None) -> tuple[ColumnReader, str]:
    """Read these columns of the children's file and that of the districts, whose name is returned too.

    That is `district` if the user named one, and otherwise the first of the usual columns that the file has.
    """
    *first, last = [district] if district else _DISTRICT_COLUMNS
    for name in first:
        with contextlib.suppress(InputError):
            return _open(path, [*columns, name]), name
    try:
        return _open(path, [*columns, last]), last
    except InputError as error:
        hint = " Name the column of districts with the option district." if repr(last) in str(error) else ""
        raise InputError(f"{error}{hint}") from None


def _recode(path: Path, values: "pd.Series[float]", meanings: dict[int, str], missing: int) -> "pd.Series[str]":
    """Replace codes by their meanings, and the code `missing` by NaN. Raise an `InputError` for any other code."""
    unknown = sorted(set(values.dropna()) - {*meanings, missing})
    if unknown:
        raise InputError(
            f"{path}: {values.name} has the code {unknown[0]:g}, where {min(meanings)} to {max(meanings)} are "
            "expected. This survey codes it differently: recode it first."
        )
    return values.map(meanings)


def make_analytic_file(
    children: Path, women: Path, exposure: Exposure, district: str | None, secondary: Sequence[str]
) -> AnalyticFile:
    """Join each mother's oldest child in the children's file to her, and keep the pairs that have every variable.

    `adp` is 1 if the mother was at most 19 at the birth. With the exposure "authors", that age is hers less this
    child's. With "first-birth", it comes from the dates of her own birth and her first child's. `district` names the
    column of districts, and `secondary` lists the levels of education that are secondary or higher; without them, both
    are found from the file.
    """
    is_authors = exposure == "authors"
    numbers = _CHILD_COLUMNS + (["AN4"] if is_authors else [])
    reader, district = _open_children(children, [*numbers, "HH6", "melevel"], district)
    child = _read_standard_columns(reader, numbers, ("HH6", district))
    education = reader.values(reader.find("melevel", "melevel"))
    text_of_row, texts = education.texts()
    levels = code_numbers(texts)[text_of_row]
    classes = education_classes(children, education, np.unique(levels[~np.isnan(levels)]).tolist(), secondary)
    child["education"] = pd.Series(levels).map({code: name for code, name in classes.items() if name != MISSING})
    mapping = [
        *mapping_lines(education, levels, classes),
        f"{child[district].nunique():>9,}  districts, from {district}",
    ]

    of_mothers = _MOTHER_KEYS + (["WB4"] if is_authors else ["WDOB", "WDOBFC"])
    mother = _read_standard_columns(_open(women, of_mothers), of_mothers).dropna(subset=_MOTHER_KEYS)
    twice = mother.duplicated(_MOTHER_KEYS)
    if twice.any():
        raise InputError(
            f"{women}, row {mother.index[twice][0] + 1}: HH1, HH2 and WM3 repeat an earlier woman's. "
            "Remove the duplicate."
        )

    steps = [("children in the file", len(child))]

    def count_step(table: pd.DataFrame, step: str) -> pd.DataFrame:
        """Record how many children are left after a step, and return the table unchanged."""
        steps.append((step, len(table)))
        return table

    child["CAGE"] = child["CAGE"].where(child["CAGE"] < 97)  # higher codes mean missing, as they do in the ages below
    child = count_step(child.dropna(subset=["UF1", "UF2", "UF4", "CAGE"]), "with a mother's line number and an age")
    by_age = child.sort_values("CAGE", ascending=False, kind="stable")  # of twins, the one listed first
    child = count_step(by_age.drop_duplicates(["UF1", "UF2", "UF4"]).sort_index(), "the oldest of each mother")
    pairs = child.merge(mother, left_on=["HH1", "HH2", "UF4"], right_on=_MOTHER_KEYS)
    count_step(pairs, "whose mother is in the women's file")
    pairs = count_step(pairs[pairs["HAZ2"].abs() < 6], "with -6 < HAZ2 < 6")

    if is_authors:
        age = pairs["WB4"].where(pairs["WB4"] < 97) - pairs["AN4"].where(pairs["AN4"] < 7)
    else:
        months = pairs[["WDOBFC", "WDOB"]].where(lambda codes: codes < _FIRST_MISSING_MONTH)
        age = np.floor((months["WDOBFC"] - months["WDOB"]) / 12)
    columns = {
        "haz": pairs["HAZ2"],
        "adp": (age <= _OLDEST_ADOLESCENT).astype("Int64").where(age >= 0),
        "residence": pairs["HH6"],
        "wealth": _recode(children, pairs["windex5"], _WEALTH_CLASSES, missing=0),
        "education": pairs["education"],
        "weight": pairs["chweight"],
        "district": pairs[district],
        "psu": pairs["HH1"].astype("int64"),
    }
    table = pd.DataFrame(columns)
    table = count_step(table.dropna(subset="adp"), "with the exposure")
    table = count_step(table.dropna(), "with every covariate, weight and district")
    if table.empty:
        raise InputError(
            f"no child is left: none is {next(step for step, n in steps if not n)}. "
            "Check that both files are of one survey."
        )
    return AnalyticFile(table, steps, mapping)
