"""The HTML report of an analysis of real data, and its tables as CSV files, for `gcomp estimate`.

The report opens with the answer, the checks and Table 1. What only a methodologist reads is in an appendix.
"""

import base64
from functools import partial
from typing import NamedTuple

import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from estimators.results.display.headline import headline
from estimators.results.display.markup import section_as_html
from estimators.results.display.sections import all_sections, for_a_paper
from estimators.results.result import Estimate
from estimators.support.messages import in_flag_words
from harness.figures.rendering import Picture, pictures
from harness.files.write import format_csv
from harness.reports.page import render
from harness.survey.figures import OF_GROUP_COUNTS, CaptionedFigure
from harness.survey.tables import csv_tables

#: The names of the report's sections and figures, in their order. One that a result lacks is passed over.
_BODY = (
    *("answer", "warnings", "suggested", "checks", "table-1", "estimates", "other-readings", "subgroups"),
    *("subgroup-differences", "figure:subgroups", "comparison", "flow", "missing", "figure:overlap", "balance"),
    *("figure:balance", "weights", "methods", "references", "command"),
)
_APPENDIX = (
    "groups",
    *(f"figure:{name}" for name in OF_GROUP_COUNTS),
    "figure:bootstrap",
    "imputations",
    "columns",
    "details",
)
_FEWEST_POINTS = 3  # in a figure about the number of groups, for it to be worth showing


class ReportPart(NamedTuple):
    """A section, with its table as a file to save if it has one, or else a figure."""

    html: Markup | None = None
    file: str = ""  # the name of the CSV file
    csv: str = ""  # its content, in base 64
    picture: Picture | None = None


def _already_drawn(figure: Figure) -> Figure:
    """Return the figure itself, since `pictures` takes functions that make figures."""
    return figure


def render_report(result: Estimate, source: str, figures: list[CaptionedFigure], command: str) -> str:
    """Return the report as a self-contained HTML page.

    `source` is the name of the data's file, and `command` is the one that applies the suggested remedies.
    """
    tables = csv_tables(result)
    parts = {}
    for section in [*all_sections(result, command), *for_a_paper(result)]:
        shown = (
            section._replace(lines=list(map(in_flag_words, section.lines))) if section.name == "warnings" else section
        )
        html = Markup(section_as_html(shown, "h3" if section.name in (*_APPENDIX, "references", "command") else "h2"))
        parts[section.name] = ReportPart(html, f"{section.name}.csv", _encoded(tables.get(section.name)))
    if len(result.by_groups) < _FEWEST_POINTS:
        figures = [each for each in figures if each.name not in OF_GROUP_COUNTS]
    drawn = pictures([partial(_already_drawn, each.figure) for each in figures], [each.caption for each in figures])
    parts |= {f"figure:{each.name}": ReportPart(picture=picture) for each, picture in zip(figures, drawn, strict=True)}
    opening = headline(result)
    return render(
        "application.html",
        title=opening.title,
        result=opening.estimate,
        sample=opening.sample,
        source=source,
        body=[(name, parts[name]) for name in _BODY if name in parts],
        appendix=[(name, parts[name]) for name in _APPENDIX if name in parts],
        versions=result.versions,
    )


def _encoded(table: pd.DataFrame | None) -> str:
    """Return a table as CSV in base 64, or empty text if there is none."""
    return "" if table is None else base64.b64encode(format_csv(table).encode()).decode()
