"""From the MICS6 files of children and women to the analytic file of the paper's application."""

from pathlib import Path

import numpy as np
import pandas as pd

from estimators.frames.columns import Reader
from estimators.support.errors import InputError
from harness.files.read import read_table
from harness.options import Exposure

_CHILD = ["HH1", "HH2", "UF1", "UF2", "UF4", "CAGE", "HAZ2", "melevel", "windex5", "HH6", "chweight"]
_KEYS = ["HH1", "HH2", "WM3"]
_EDUCATION = {0: "below_secondary", 1: "below_secondary", 2: "secondary_plus", 3: "secondary_plus"}
_WEALTH = {1: "poor", 2: "poor", 3: "middle", 4: "rich", 5: "rich"}
_OLDEST_ADOLESCENT = 19
_LAST_MONTH_CODE = 9000  # century-month codes from here on mean missing


def _read(path: Path, numbers: list[str], labelled: tuple[str, ...] = ()) -> pd.DataFrame:
    """The columns under their standard names: codes for `numbers`, and labels for `labelled`."""
    reader = Reader(read_table(path, [*numbers, *labelled]))
    try:
        columns = {name: reader.find(name, name) for name in [*numbers, *labelled]}
    except InputError as error:
        raise InputError(f"{path}: {error} Give the MICS6 ch.sav first, then wm.sav.") from None
    table = pd.DataFrame({name: reader.labelled(columns[name])[0] for name in numbers})
    for name in labelled:
        codes, levels = reader.categories(columns[name])
        table[name] = pd.array([*levels, None], dtype="str").take(codes)
    return table


def _recode(path: Path, values: "pd.Series[float]", meanings: dict[int, str], missing: int) -> "pd.Series[str]":
    if unknown := sorted(set(values.dropna()) - {*meanings, missing}):
        raise InputError(
            f"{path}: {values.name} has the code {unknown[0]:g}, where {min(meanings)} to {max(meanings)} are "
            "expected. This survey codes it differently: recode it first."
        )
    return values.map(meanings)


def analytic_file(
    children: Path, women: Path, exposure: Exposure, district: str
) -> tuple[pd.DataFrame, list[tuple[str, int]]]:
    """The analytic file, and the number of children left after each step."""
    authors = exposure == "authors"
    child = _read(children, [name for name in _CHILD if name != "HH6"] + ["AN4"] * authors, ("HH6", district))
    mother = _read(women, _KEYS + (["WB4"] if authors else ["WDOB", "WDOBFC"])).dropna(subset=_KEYS)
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
        "education": _recode(children, pairs["melevel"], _EDUCATION, missing=9),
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
    return table, steps
