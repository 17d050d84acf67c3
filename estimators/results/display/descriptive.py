"""The sections of a displayed result that describe the data: Table 1, the flow of rows, and the missing values."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from estimators.inference.formatting import rounded
from estimators.results.descriptive.table_one import ARMS
from estimators.results.display.section import Section
from estimators.results.fields import EstimateFields

INDENT = "\u00a0\u00a0"  # before a level's name; a page and a word processor would drop plain spaces


def _cell(row: Mapping[str, Any], arm: str) -> str:
    """Return one arm's mean with its SD, or its count with its percentage."""
    if row["level"] is None:
        return f"{rounded(row[arm], row['overall_sd'])} ({rounded(row[f'{arm}_sd'], row['overall_sd'])})"
    return f"{row[f'{arm}_n']:,.0f} ({100 * row[arm]:.1f})"


def table_one(result: EstimateFields) -> Section:
    """Return Table 1, with a heading row above the levels of each categorical covariate."""
    titles = [f"{result.treatment} = {arm['name']}" for arm in result.arms.values()]
    sizes = [*(arm["n"] for arm in result.arms.values()), result.n]
    rows = [["n", *(f"{size:,}" for size in sizes), ""]]
    names = [row["variable"] for row in result.table_one]
    for place, row in enumerate(result.table_one):
        name = row["variable"]
        if row["level"] is None:
            label = f"{name}, mean (SD)"
        elif names.count(name) == 1:
            label = f"{name}{'' if row['level'] == '1' else ': ' + row['level']}, n (%)"
        else:
            rows += [[f"{name}, n (%)", "", "", "", ""]] if names.index(name) == place else []
            label = INDENT + row["level"]
        rows.append([label, *(_cell(row, arm) for arm in ARMS), rounded(row["standardised_difference"], 1)])
    lines = ["SMD is the standardised mean difference, the first column less the second. The last row is the outcome."]
    if result.methods["weights"] != "none":
        lines.append("Means, SDs and percentages use the survey weights, and counts do not.")
    if result.imputations:
        lines.append(f"Each figure is the mean over {result.imputations['count']} completed data sets.")
    table = pd.DataFrame(rows, columns=["variable", *titles, "all", "SMD"])
    return Section("table-1", "Table 1. The analysed rows, by arm", table, lines, result.table_one, ("variable",))


def flow(result: EstimateFields) -> Section:
    """Return the section that follows the rows from the data to the analysis."""
    rows = [
        [each["step"], f"{each['removed']:,}" if each["removed"] else "", f"{each['rows']:,}"] for each in result.flow
    ]
    lines = ["A row is counted at the first step that removes it."] if len(rows) > 3 else []
    table = pd.DataFrame(rows, columns=["step", "removed", "rows left"])
    return Section("flow", "Flow of rows", table, lines, result.flow, ("step",))


def missing_values(result: EstimateFields) -> Section:
    """Return the section with each column's missing values, and with those before imputation if they are known."""
    if not any(each["missing"] or each.get("before_imputation") for each in result.missing):
        unknown = " The data have no incomplete copy to say how many were imputed."
        is_unknown = result.imputations and not any("before_imputation" in each for each in result.missing)
        is_imputed = is_unknown and result.imputations["each"][0]["data_set"].startswith("imputation")
        return Section("missing", "Missing values", lines=[f"No column has any.{unknown if is_imputed else ''}"])
    table = pd.DataFrame(
        [[each["column"], f"{each['missing']:,}", f"{100 * each['share']:.1f}"] for each in result.missing],
        columns=["column", "missing", "%"],
    )
    lines = ["Each column is counted by itself, in all the rows of the subpopulation. A row may lack several values."]
    if any("before_imputation" in each for each in result.missing):
        before = [
            f"{each['before_imputation']:,} ({each['share_before_imputation']:.1%})"
            if "before_imputation" in each
            else ""
            for each in result.missing
        ]
        table.insert(1, "before imputation", before)
        lines.append("Before imputation, those include any rows that a missing value leaves in doubt.")
    return Section("missing", "Missing values", table, lines, result.missing, ("column",))
