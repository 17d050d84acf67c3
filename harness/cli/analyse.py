"""Commands that read stores, or move replicates in and out of them."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from harness.cli.options import (
    Commands,
    Decimal,
    Encoding,
    Estimators,
    Level,
    Sheet,
    Store,
    TableFormat,
    Truth,
    Where,
    assignments,
    column_option,
    split,
    terminal_size,
)

if TYPE_CHECKING:
    from harness.summary.display import Table

CompleteCases = Annotated[
    bool, typer.Option("--complete-cases", help="Use only replicates on which all the estimators succeeded.")
]
Reference = Annotated[
    str | None, typer.Option(metavar="NAME", help="The estimator to compare with. Default: the first.")
]


def _print_table(table: "Table", form: str) -> None:
    from harness.summary.formats import markdown, terminal
    from harness.summary.latex import plain_table

    print(
        markdown(table)
        if form == "markdown"
        else plain_table(table)
        if form == "latex"
        else terminal(table, terminal_size()[0])
    )


def _measure(text: str) -> Any:
    if ":" not in text:
        return text
    from harness.scenario.functions import resolve

    return resolve(text, Path.cwd(), "measures").function


def summarize(
    store: Store,
    truth: Truth = "population",
    form: TableFormat = "table",
    measures: Annotated[
        list[str] | None,
        typer.Option(
            "--measures",
            "--measure",
            metavar="NAME,...",
            help="Measures by name, 'all', or your own as file.py:function. Default: all in CSV, a few otherwise.",
        ),
    ] = None,
    where: Where = None,
    estimators: Estimators = None,
    level: Level = None,
    reference: Reference = None,
    null: Annotated[
        float | None, typer.Option(help="The value that the rejection rate tests. Default: 0, or 1 for ratios.")
    ] = None,
    complete_cases: CompleteCases = False,
    target_mcse: Annotated[
        float | None, typer.Option(help="Also show the replicates needed for this Monte Carlo SE.")
    ] = None,
) -> None:
    """Print performance measures with their Monte Carlo errors."""
    from harness.summary import display, formats, frames, latex
    from harness.summary.summarize import summarize as summarize_store

    usual = {"csv": ["all"], "latex": ["bias", "sd"]}.get(form, display.HEADLINE_MEASURES)
    summary = summarize_store(
        store,
        [_measure(text) for text in split(measures) or usual],
        truth=truth,
        level=level,
        where=assignments(where, "--where"),
        estimators=split(estimators),
        reference=reference,
        null=null,
        complete_cases=complete_cases,
        target_mcse=target_mcse,
    )
    if form == "csv":
        sys.stdout.write(formats.csv(frames.to_frame(summary)))
    elif form == "latex":
        print(latex.summary_table(summary))
    else:
        _print_table(display.summary_table(summary), form)


def compare(
    store: Store,
    first: Annotated[str, typer.Argument(help="An estimator.")],
    second: Annotated[str, typer.Argument(help="The estimator to subtract from it.")],
    truth: Truth = "population",
    form: TableFormat = "table",
    where: Where = None,
    level: Level = None,
) -> None:
    """Compare two estimators on the same replicates, with intervals."""
    from harness.summary import display, formats, frames, paired

    comparison = paired.compare(store, first, second, truth=truth, level=level, where=assignments(where, "--where"))
    if form == "csv":
        sys.stdout.write(formats.csv(frames.to_frame(comparison)))
    else:
        _print_table(display.comparison_table(comparison), form)


def published(
    folder: Annotated[Path, typer.Argument(help="Where 'gcomp run paper' wrote its stores, or one of them.")] = Path(
        "results"
    ),
    form: TableFormat = "table",
) -> None:
    """Set the paper's published tables beside your run of them."""
    from harness.summary import display, formats
    from harness.summary.published import compare_with_paper, verdict

    rows = compare_with_paper(folder)
    if form == "csv":
        sys.stdout.write(formats.csv(rows))
    else:
        _print_table(display.published_table(rows), form)
    print(verdict(rows), file=sys.stdout if form == "table" else sys.stderr)
    raise typer.Exit(0 if rows["agrees"].all() else 1)


def plot(
    store: Store,
    kind: Annotated[
        Literal["line", "lollipop", "zip", "nested-loop", "heatmap", "distribution", "scatter", "convergence"] | None,
        typer.Option(help="Default: line, or lollipop where no number is swept."),
    ] = None,
    measure: Annotated[
        str | None, typer.Option(metavar="NAME", help="A measure, or file.py:function. Default: rmse.")
    ] = None,
    x: Annotated[str | None, typer.Option(metavar="NAME", help="The parameter along the x axis.")] = None,
    y: Annotated[str | None, typer.Option(metavar="NAME", help="The parameter along a heat map's y axis.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .png, .svg or .pdf. Default: a PNG beside the store.")
    ] = None,
    truth: Truth = "population",
    where: Where = None,
    estimators: Estimators = None,
    level: Level = None,
    reference: Reference = None,
    complete_cases: CompleteCases = False,
) -> None:
    """Draw a figure from a store."""
    from harness.figures.plot import plot as draw
    from harness.figures.style import save
    from harness.store.disk import locate

    figure = draw(
        store,
        kind,
        measure=_measure(measure) if measure else None,
        x=x,
        y=y,
        truth=truth,
        level=level,
        where=assignments(where, "--where"),
        estimators=split(estimators),
        reference=reference,
        complete_cases=complete_cases,
    )
    path = locate(store)[0]
    print(save(figure, out or path.with_name(f"{path.stem}-{figure.get_label()}.png")))


def report(
    store: Store,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: NAME.html beside the store.")] = None,
) -> None:
    """Write a store's report as one self-contained HTML page."""
    from harness.reports.study import report as write_report

    print(write_report(store, out))


def export(
    store: Store,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv or .parquet file.")],
    where: Where = None,
    estimators: Estimators = None,
) -> None:
    """Write the finished replicates as a long table."""
    from harness.data.replicates import export as export_store

    print(export_store(store, out, where=assignments(where, "--where"), estimators=split(estimators)))


def import_(
    table: Annotated[Path, typer.Argument(help="A file with one row for each estimate.")],
    out: Annotated[Path, typer.Option(metavar="STORE", help="The store to make.")],
    estimate: Annotated[str, column_option("The estimates. An empty one is a failed replicate.")],
    estimator: Annotated[str, column_option("The estimators' names.")],
    replicate: Annotated[str, column_option("The replicates' identifiers.")],
    truth: Annotated[str, typer.Option(metavar="VALUE|COL", help="The true value, or its column.")],
    se: Annotated[str | None, column_option("Standard errors.")] = None,
    lower: Annotated[str | None, column_option("Lower confidence limits.")] = None,
    upper: Annotated[str | None, column_option("Upper confidence limits.")] = None,
    by: Annotated[list[str] | None, typer.Option(metavar="COL,...", help="The parameters that were varied.")] = None,
    level: Annotated[float, typer.Option(help="The confidence level of the limits.")] = 0.95,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an existing store.")] = False,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Make a store from a table of replicates made elsewhere."""
    from harness.data.replicates import import_table

    columns: dict[str, Any] = {
        "estimate": estimate,
        "estimator": estimator,
        "replicate": replicate,
        "se": se,
        "lower": lower,
        "upper": upper,
    }
    print(
        import_table(
            table,
            out,
            **columns,
            truth=truth,
            by=split(by),
            level=level,
            overwrite=overwrite,
            encoding=encoding,
            decimal=decimal,
            sheet=sheet,
        )
    )


COMMANDS: Commands = {
    "summarize": summarize,
    "compare": compare,
    "published": published,
    "plot": plot,
    "report": report,
    "export": export,
    "import": import_,
}
