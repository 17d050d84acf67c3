"""The options that commands share with the public functions.

Each is defined once, with its type, default and help. The commands' flags and the functions' docstrings are both made
from these definitions. The options of `estimate` are in `estimators.spec`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from annotated_types import Ge, Le

from estimators.spec import ESTIMATE_OPTIONS, Columns
from estimators.support.options import Level, Option, option, options_of

Truth: TypeAlias = Literal["population", "analysed"]
Over: TypeAlias = Literal["target"]
DecimalMark: TypeAlias = Literal["point", "comma"]
Kind: TypeAlias = Literal[
    "line",
    "lollipop",
    "zip",
    "nested-loop",
    "heatmap",
    "distribution",
    "scatter",
    "se-scatter",
    "convergence",
    "p-values",
    "histogram",
]
TableFormat: TypeAlias = Literal["table", "csv", "markdown", "latex", "html"]
Exposure: TypeAlias = Literal["authors", "first-birth"]


def pick(cls: type, *names: str) -> list[Option]:
    """Return the named options of one of these classes, or all of its options if none is named."""
    return [options_of(cls)[name] for name in names or options_of(cls)]


@dataclass(frozen=True)
class Running:
    """The options that say where a run writes, and how much it computes."""

    out: Path = option(Path("results"), "The folder for NAME.zarr and NAME.html.", "DIR")
    replicates: int | None = option(None, "Replace the scenario's number of replicates.")
    seed: int | None = option(None, "Replace the scenario's seed.")
    report: bool = option(True, "Write the HTML report.")
    batch_size: int | None = option(None, "Replicates in a task, which changes no result. Default: by measured cost.")


@dataclass(frozen=True)
class Placing:
    """The options that say where a run's workers come from."""

    workers: int | None = option(None, "Local processes. Default: one for each usable core.")
    cluster: Any = option(None, "Run as batch jobs, as this cluster file says.", "FILE")
    scheduler: str | None = option(None, "Run on an existing Dask cluster: its address or scheduler file.", "ADDRESS")
    tls: bool | None = option(None, "Keep other users of this machine out of the local cluster. Default: on.")


@dataclass(frozen=True)
class Changes:
    """The options that say what a run may do to the results that are already stored."""

    retry_failed: bool = option(False, "Run failed replicates again, on the same data.")
    redo: tuple[str, ...] = option((), "Discard and recompute these estimators.", "NAME,...")
    accept_code_change: bool = option(False, "Keep stored results although your code was edited.")
    overwrite: bool = option(False, "Discard the stored results and start afresh.")


@dataclass(frozen=True, kw_only=True)
class Solving:
    """The options that say what a search is to find, and how much it may compute."""

    for_: str = option(..., "The parameter to solve for.", "NAME")
    between: tuple[float, float] = option(..., "The limits of the search.", "LOW,HIGH")
    measure: Any = option(..., "The measure, such as power, width, rmse or mean_NAME.", "NAME")
    equals: float = option(..., "The goal for the measure.", "VALUE")
    max_replicates: Annotated[int, Ge(400), Le(100_000_000)] = option(
        12_000, "The replicates of the search at each setting. Four times as many halve its interval.", "N"
    )


@dataclass(frozen=True)
class Selecting:
    """The options that choose some of a store's settings and estimators."""

    where: Mapping[str, Any] | None = option(
        None, "For each parameter named, or case or target, the values to keep.", "NAME=VALUE,..."
    )
    estimators: Sequence[str] | None = option(None, "Keep these estimators.", "NAME,...")


@dataclass(frozen=True)
class Judging:
    """The options that say how replicates are judged: against which truth, at which level, and so on."""

    truth: Truth = option("population", "The effect in the population, or among the rows that each estimator used.")
    level: Level | None = option(None, "The confidence level, such as 0.9. Default: the scenario's.")
    null: float | None = option(None, "The value that the rejection rate tests. Default: the scenario's, or 0.")
    alpha: Level | None = option(None, "The level of tests by p-values. Default: the scenario's, or 1 - level.")
    reference: str | None = option(
        None, "The estimator to compare with. Default: the scenario's, or the first.", "NAME"
    )
    complete_cases: bool = option(False, "Use only replicates on which all the chosen estimators succeeded.")
    given: str | None = option(None, "Use only replicates that meet a condition, such as 'converged & se < 9'.", "EXPR")
    over: Over | None = option(None, "Pool the measures over the targets, and offer those across them, such as fdr.")


@dataclass(frozen=True)
class Planning:
    """The option for planning a study's number of replicates."""

    target_mcse: float | None = option(None, "Also give the replicates needed for this Monte Carlo SE.")


@dataclass(frozen=True)
class Tabulating:
    """The options that lay out the table of a summary."""

    rows: Columns | None = option(
        None, "What goes down the table, outermost first: parameters, target, measure or estimator.", "NAME,..."
    )
    columns: Columns | None = option(None, "What goes across the table, likewise.", "NAME,...")
    digits: Annotated[int, Ge(0), Le(8)] | None = option(
        None, "Decimal places. Default: those that the Monte Carlo error supports.", "N"
    )


@dataclass(frozen=True)
class Drawing:
    """The options that choose a figure, its axes and its size."""

    kind: Kind | None = option(None, "The kind of figure. Default: line, or lollipop where no number is swept.")
    x: str | None = option(
        None, "The parameter or measure along the x axis. Default: the most varied parameter.", "NAME"
    )
    y: str | None = option(None, "The parameter along a heat map's y axis.", "NAME")
    colour: str | None = option(None, "The parameter that the colours stand for. Default: the estimator.", "NAME")
    size: Any = option(None, "The width and height in inches, such as 6.5x4. Default: what the panels need.", "WxH")
    title: bool = option(True, "Draw the title and its small print. Without them, you are given them for a caption.")


@dataclass(frozen=True)
class Archiving:
    """The options that say what goes into an archive."""

    store: Path | None = option(
        None, "The study's store, or the folder that has it. Default: in results, here or beside the scenario.", "STORE"
    )
    include_rows: bool = option(False, "Include a calibrated study's real rows, which are personal data.")


@dataclass(frozen=True)
class Verifying:
    """The option that says how much of an archive is computed again."""

    all: bool = option(False, "Recompute every replicate. Default: up to 1,000, spread over the settings.")


@dataclass(frozen=True)
class Reading:
    """The options for reading a data file. They are needed only where the file does not show them."""

    encoding: str | None = option(None, "The encoding of the file's text, such as cp1251. Default: detected.")
    decimal: DecimalMark | None = option(None, "The decimal mark of numbers written as text. Default: detected.")
    sheet: str | None = option(None, "The sheet of an Excel file.")


@dataclass(frozen=True)
class Importing:
    """The options that say what the columns of an imported table of replicates hold."""

    estimate: str | Columns | None = option(
        None, "The column of estimates, or one for each method. A row without a finite one has failed.", "COL,..."
    )
    estimator: Sequence[str] | None = option(
        None, "The columns that name the method. Default: there is one.", "COL,..."
    )
    replicate: str | None = option(None, "The column of the replicates' identifiers. Default: the rows' order.", "COL")
    truth: float | str | Mapping[Any, float | None] | None = option(
        None, "The true value, its column, or each target's value, as in slope=0.5,variance=1.", "VALUE|COL"
    )
    se: str | Columns | None = option(None, "The column or columns of standard errors.", "COL,...")
    lower: str | Columns | None = option(None, "The column or columns of lower confidence limits.", "COL,...")
    upper: str | Columns | None = option(None, "The column or columns of upper confidence limits.", "COL,...")
    df: str | Columns | None = option(None, "The column or columns of degrees of freedom, for t intervals.", "COL,...")
    p_value: str | Columns | None = option(None, "The column or columns of p-values.", "COL,...")
    extras: Sequence[str] = option((), "Columns of extras to keep: numbers besides those above.", "COL,...")
    target: str | None = option(None, "The column that says which quantity a row estimates.", "COL")
    by: Sequence[str] = option((), "The columns of the parameters that were varied.", "COL,...")
    null_value: float | None = option(None, "The value that the rejection rate tests. Default: 0.")
    level: Level = option(0.95, "The confidence level of the limits, and the default of summaries.")
    overwrite: bool = option(False, "Replace an existing store.")


@dataclass(frozen=True)
class Calibrating:
    """The options that `calibrate` has besides those of `estimate`."""

    replicates: Annotated[int, Ge(1)] = option(200, "Simulated data sets for each setting.")
    bootstrap: int | None = option(
        None, "Draws for every simulated interval. Default: 100 for linear fits, and analytic intervals for the rest."
    )
    overwrite: bool = option(False, "Replace an earlier calibration's files in the folder.")


_ONLY_OF_ESTIMATES = ("by", "workers", "compare", "diagnostics", "bootstrap", "imputation", "plausible_values")

#: The options of `calibrate`.
CALIBRATE_OPTIONS = [
    each._replace(default=...) if name == "outcome" else each
    for name, each in ESTIMATE_OPTIONS.items()
    if name not in _ONLY_OF_ESTIMATES
]
CALIBRATE_OPTIONS += [*pick(Calibrating), *pick(Reading)]
