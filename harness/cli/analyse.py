"""The commands that read stores, or move replicates in and out of them. A command's docstring is its help."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import harness
from estimators.support.names import split_names
from harness.cli.flags import Store, with_flags
from harness.options import (
    Drawing,
    Importing,
    Judging,
    Planning,
    Reading,
    Running,
    Selecting,
    TableFormat,
    Tabulating,
    pick,
)

Format = Annotated[TableFormat, typer.Option("--format", help="How to print it.")]


def _measure(text: str) -> Any:
    """Return a measure's name as it is, or load the user's function that `file.py:function` names."""
    if ":" not in text:
        return text
    from harness.usercode.interface import resolve

    return resolve(text, Path.cwd(), "measures").function


Measures = Annotated[
    list[str] | None,
    typer.Option(
        "--measures",
        "--measure",
        metavar="NAME,...",
        help="Measures by name, 'all', or your own as file.py:function. Default: those that the study leads with.",
    ),
]


@with_flags(*pick(Selecting), *pick(Judging), *pick(Planning), *pick(Tabulating))
def summarize(store: Store, form: Format = "table", measures: Measures = None, **options: Any) -> None:
    """Print performance measures with their Monte Carlo errors. CSV has all of them by default."""
    print(harness.summarize(store, [_measure(text) for text in split_names(measures)] or None, format=form, **options))


@with_flags(*pick(Selecting, "where"), *pick(Judging, "truth", "level", "null", "alpha", "given", "over"))
def compare(
    store: Store,
    first: Annotated[str, typer.Argument(help="An estimator.")],
    second: Annotated[str, typer.Argument(help="The estimator to subtract from it.")],
    form: Format = "table",
    measures: Measures = None,
    **options: Any,
) -> None:
    """Compare two estimators on the same replicates, with intervals."""
    from harness.summary.paired import compare_rows, select_pair
    from harness.tables.printing import comparison_text

    rows = select_pair(store, first, second, options.pop("where", None))
    comparison = compare_rows(rows, [_measure(text) for text in split_names(measures)], options)
    print(comparison_text(comparison, form))


def published(
    folder: Annotated[Path, typer.Argument(help="Where 'gcomp run paper' wrote, or one store.")] = Running.out,
    form: Format = "table",
) -> None:
    """Set the paper's published tables beside your run of them."""
    from harness.summary.published import agreement_text, compare_with_paper
    from harness.tables.printing import published_text

    rows = compare_with_paper(folder)
    print(published_text(rows, form))
    print(agreement_text(rows), file=sys.stdout if form == "table" else sys.stderr)
    raise typer.Exit(0 if rows["agrees"].all() else 1)


@with_flags(*pick(Drawing), *pick(Selecting), *pick(Judging))
def plot(
    store: Store,
    measure: Annotated[
        list[str] | None,
        typer.Option(
            "--measure",
            "--measures",
            metavar="NAME,...",
            help="Measures, each in its own panels; file.py:function; or a histogram's number. Default: what leads.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .png, .svg, .pdf or .tif. Default: a PNG beside the store.")
    ] = None,
    **options: Any,
) -> None:
    """Draw a figure from a store."""
    from harness.figures.style import save
    from harness.store.location import locate

    figure = harness.plot(store, measure=[_measure(text) for text in split_names(measure)] or None, **options)
    path, _ = locate(store)
    print(save(figure, out or path.with_name(f"{path.stem}-{figure.get_label()}.png")))


def report(
    store: Store,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: NAME.html beside the store.")] = None,
) -> None:
    """Write a store's report as one self-contained HTML page."""
    print(harness.report(store, out))


@with_flags(*pick(Selecting))
def export(
    store: Store, out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv or .parquet file.")], **options: Any
) -> None:
    """Write the finished replicates as a long table."""
    print(harness.export(store, out, **options))


@with_flags(*pick(Importing), *pick(Reading))
def import_(
    table: Annotated[Path, typer.Argument(help="A file with one row for each estimate, or for each replicate.")],
    out: Annotated[Path, typer.Option(metavar="STORE", help="The store to make.")],
    **options: Any,
) -> None:
    """Make a store from a table of replicates made elsewhere."""
    print(harness.import_table(table, out, **options))


COMMANDS = [summarize, compare, published, plot, report, export, import_]
