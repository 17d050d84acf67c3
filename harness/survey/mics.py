"""From the MICS6 files of children and women to the analytic file of the paper's application."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.frames.columns import Reader
from estimators.frames.numbers import code_numbers
from estimators.support.errors import InputError
from harness.files.header import Wanted
from harness.files.read import read_columns
from harness.options import Exposure, Reading
from harness.survey.education import MISSING, education_classes, mapping_lines

_DISTRICTS = ("HH7A", "HH7")  # most surveys have only the second, their regions
_CHILD = ["HH1", "HH2", "UF1", "UF2", "UF4", "CAGE", "HAZ2", "windex5", "chweight"]
_KEYS = ["HH1", "HH2", "WM3"]
_WEALTH = {1: "poor", 2: "poor", 3: "middle", 4: "rich", 5: "rich"}
_OLDEST_ADOLESCENT = 19
_LAST_MONTH_CODE = 9000  # century-month codes from here on mean missing


class AnalyticFile(NamedTuple):
    table: pd.DataFrame
    steps: list[tuple[str, int]]  # the number of children left after each
    mapping: list[str]  # how education and the districts were read


def _open(path: Path, columns: Sequence[str]) -> Reader:
    try:
        return Reader(read_columns(path, Wanted(columns, required=columns), Reading()))
    except InputError as error:
        hint = " Give the MICS6 ch.sav first, then wm.sav." if "no column" in str(error) else ""
        raise InputError(f"{error}{hint}") from None


def _read(reader: Reader, numbers: Sequence[str], labelled: Sequence[str] = ()) -> pd.DataFrame:
    """The columns under their standard names: codes for `numbers`, and labels for `labelled`."""
    table = pd.DataFrame({name: reader.values(reader.find(name, name)).numbers() for name in numbers})
    for name in labelled:
        codes, levels = reader.categories(reader.find(name, name))
        table[name] = pd.array([*levels, None], dtype="str").take(codes)
    return table


def _open_children(path: Path, columns: list[str], district: str | None) -> tuple[Reader, str]:
    *first, last = [district] if district else _DISTRICTS
    for name in first:
        with contextlib.suppress(InputError):
            return _open(path, [*columns, name]), name
    try:
        return _open(path, [*columns, last]), last
    except InputError as error:
        hint = " Name the column of districts with the option district." if repr(last) in str(error) else ""
        raise InputError(f"{error}{hint}") from None


def _recode(path: Path, values: "pd.Series[float]", meanings: dict[int, str], missing: int) -> "pd.Series[str]":
    if unknown := sorted(set(values.dropna()) - {*meanings, missing}):
        raise InputError(
            f"{path}: {values.name} has the code {unknown[0]:g}, where {min(meanings)} to {max(meanings)} are "
            "expected. This survey codes it differently: recode it first."
        )
    return values.map(meanings)


def analytic_file(
    children: Path, women: Path, exposure: Exposure, district: str | None, secondary: Sequence[str]
) -> AnalyticFile:
    authors = exposure == "authors"
    numbers = _CHILD + ["AN4"] * authors
    reader, district = _open_children(children, [*numbers, "HH6", "melevel"], district)
    child = _read(reader, numbers, ("HH6", district))
    education = reader.values(reader.find("melevel", "melevel"))
    levels = code_numbers(education.texts()[1])[education.texts()[0]]
    classes = education_classes(children, education, np.unique(levels[~np.isnan(levels)]).tolist(), secondary)
    child["education"] = pd.Series(levels).map({code: name for code, name in classes.items() if name != MISSING})
    mapping = [
        *mapping_lines(education, levels, classes),
        f"{child[district].nunique():>9,}  districts, from {district}",
    ]
    of_mothers = _KEYS + (["WB4"] if authors else ["WDOB", "WDOBFC"])
    mother = _read(_open(women, of_mothers), of_mothers).dropna(subset=_KEYS)
    if (twice := mother.duplicated(_KEYS)).any():
        raise InputError(
            f"{women}, row {mother.index[twice][0] + 1}: HH1, HH2 and WM3 repeat an earlier woman's. "
            "Remove the duplicate."
        )
    steps = [("children in the file", len(child))]

    def keep(table: pd.DataFrame, step: str) -> pd.DataFrame:
        steps.append((step, len(table)))
        return table

    child["CAGE"] = child["CAGE"].where(child["CAGE"] < 97)
    child = keep(child.dropna(subset=["UF1", "UF2", "UF4", "CAGE"]), "with a mother's line number and an age")
    by_age = child.sort_values("CAGE", ascending=False, kind="stable")  # of twins, the one listed first
    child = keep(by_age.drop_duplicates(["UF1", "UF2", "UF4"]).sort_index(), "the oldest of each mother")
    pairs = child.merge(mother, left_on=["HH1", "HH2", "UF4"], right_on=_KEYS)
    keep(pairs, "whose mother is in the women's file")
    pairs = keep(pairs[pairs["HAZ2"].abs() < 6], "with -6 < HAZ2 < 6")
    if authors:
        age = pairs["WB4"].where(pairs["WB4"] < 97) - pairs["AN4"].where(pairs["AN4"] < 7)
    else:
        months = pairs[["WDOBFC", "WDOB"]].where(lambda codes: codes < _LAST_MONTH_CODE)
        age = np.floor((months["WDOBFC"] - months["WDOB"]) / 12)
    columns = {
        "haz": pairs["HAZ2"],
        "adp": (age <= _OLDEST_ADOLESCENT).astype("Int64").where(age >= 0),
        "residence": pairs["HH6"],
        "wealth": _recode(children, pairs["windex5"], _WEALTH, missing=0),
        "education": pairs["education"],
        "weight": pairs["chweight"],
        "district": pairs[district],
        "psu": pairs["HH1"].astype("int64"),
    }
    table = pd.DataFrame(columns)
    table = keep(table.dropna(subset="adp"), "with the exposure")
    table = keep(table.dropna(), "with every covariate, weight and district")
    if table.empty:
        raise InputError(
            f"no child is left: none is {next(step for step, n in steps if not n)}. "
            "Check that both files are of one survey."
        )
    return AnalyticFile(table, steps, mapping)
