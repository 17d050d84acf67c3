"""Count the rows on their way from the data to the analysis, and the missing values in each column.

The flow is sequential: a row leaves at the first step that applies to it. The counts of missing values are not, and are
among all the rows of the subpopulation. With imputations, every count is the mean over the completed data sets.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from estimators.preparation.designs import IncompleteCopy
from estimators.results.descriptive.analysed_rows import AnalysedRows
from estimators.spec import Spec

FIRST_STEP = "in the data"
LAST_STEP = "analysed"


def mean_counts(counts: Sequence[Mapping[str, int]]) -> dict[str, int]:
    """Return the mean of each count over the data sets, rounded. A data set that lacks a count has 0 for it."""
    names = dict.fromkeys(name for each in counts for name in each)
    return {name: round(sum(each.get(name, 0) for each in counts) / len(counts)) for name in names}


def count_dropped(data_sets: Sequence[AnalysedRows], spec: Spec) -> dict[str, int]:
    """Return the number of rows that were dropped for each reason, those of trimmed clusters included."""
    counts = [dict(rows.design.dropped) for rows in data_sets]
    for dropped, rows in zip(counts, data_sets, strict=True):
        trimmed = len(rows.design.order) - len(rows.places)
        if spec.overlap and trimmed:
            lower, upper = spec.overlap
            dropped[f"cluster's prevalence not strictly between {lower:g} and {upper:g}"] = trimmed
    return mean_counts(counts)


def flow_of_rows(data_sets: Sequence[AnalysedRows], dropped: Mapping[str, int]) -> list[dict[str, Any]]:
    """Return a mapping for each step, with the rows that it `removed` and the `rows` that were then left."""
    design = data_sets[0].design
    left = design.frame_rows + sum(design.left_out.values())
    flow = [{"step": FIRST_STEP, "removed": 0, "rows": left}]
    for reason, count in (mean_counts([rows.design.left_out for rows in data_sets]) | dict(dropped)).items():
        left -= count
        flow.append({"step": reason, "removed": count, "rows": left})
    return [*flow, {"step": LAST_STEP, "removed": 0, "rows": left}]


def missing_values(data_sets: Sequence[AnalysedRows], incomplete: IncompleteCopy | None) -> list[dict[str, Any]]:
    """Return a mapping for each column, with its number and its share of missing values.

    It has the same for the `incomplete` copy of imputed data, if there was one.
    """
    rows = sum(each.design.frame_rows for each in data_sets) / len(data_sets)
    counts = [each.design.count_missing() for each in data_sets]
    records = []
    for name in dict.fromkeys(name for each in counts for name in each):
        own = [each[name] for each in counts if name in each]  # a plausible value is in one data set
        record = {"column": name, "missing": round(sum(own) / len(own)), "share": sum(own) / len(own) / rows}
        if incomplete and name in incomplete.missing:
            before = incomplete.missing[name]
            record |= {"before_imputation": before, "share_before_imputation": before / incomplete.rows}
        records.append(record)
    return records
