"""The tables of an analysis of real data, with all their digits, for saving as CSV."""

import pandas as pd

from estimators.results.display.sections import all_sections
from estimators.results.result import Estimate


def csv_tables(result: Estimate) -> dict[str, pd.DataFrame]:
    """Return each table that the report shows, by name. Its columns have the names that they have in the JSON."""
    return {
        section.name: pd.DataFrame(
            [
                {key: value for key, value in row.items() if not isinstance(value, dict | list)}
                for row in section.records
            ]
        )
        for section in all_sections(result)
        if section.records
    }
