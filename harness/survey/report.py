"""The report of an analysis of real data."""

from functools import partial

from markupsafe import Markup
from matplotlib.figure import Figure

from estimators.results.display import headline, sections_as_html
from estimators.results.result import Estimate
from harness.figures.rendering import pictures
from harness.reports.page import render
from harness.version import versions


def _as_made(figure: Figure) -> Figure:
    return figure


def application_page(result: Estimate, source: str, figures: list[tuple[Figure, str]]) -> str:
    title, line, sample = headline(result)
    return render(
        "application.html",
        title=title,
        result=line,
        sample=sample,
        source=source,
        sections=Markup(sections_as_html(result, "h2")),  # escaped there, as a notebook shows it too
        pictures=pictures([partial(_as_made, figure) for figure, _ in figures], [caption for _, caption in figures]),
        versions=versions(),
    )
