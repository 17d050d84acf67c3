"""The commands for real data: estimating an effect, calibrating a study, and making example files.

A command's docstring is its help.
"""

import json
import shlex
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import harness
from estimators.spec import ESTIMATE_OPTIONS
from estimators.support.errors import InputError
from estimators.support.names import split_names
from harness.cli.flags import json_or_text, with_flags
from harness.options import CALIBRATE_OPTIONS, Exposure, Reading, pick
from harness.terminal import terminal_size

DataFile = Annotated[Path, typer.Argument(help="CSV, TSV, SPSS, Stata, SAS, Excel or Parquet.")]
_FOR_THE_REST = "For Table 1, all checks and methods, add --details or --report FILE.html."


def _with_model_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options, with the values that were typed for a scikit-learn model read as JSON."""
    typed = options.get("model_options", {})
    read = {name: json_or_text(",".join(values)) for name, values in typed.items()}
    return options | ({"model_options": read} if read else {})


@with_flags(*(option for name, option in ESTIMATE_OPTIONS.items() if name != "diagnostics"), *pick(Reading))
def estimate(
    file: DataFile,
    form: Annotated[Literal["table", "json"], typer.Option("--format", help="How to print the result.")] = "table",
    details: Annotated[bool, typer.Option("--details", help="Print every table, and the methods.")] = False,
    tables: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the tables to this folder as CSV.")] = None,
    save_draws: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the bootstrap draws as .csv or .parquet.")
    ] = None,
    figures: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the figures to this folder.")] = None,
    figure_format: Annotated[Literal["png", "svg", "pdf"], typer.Option(help="Their format.")] = "png",
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a self-contained HTML report.")] = None,
    **options: Any,
) -> None:
    """Estimate a treatment's effect from a file of clustered data."""
    from estimators.results.commands import estimate_command
    from estimators.results.display.sections import all_sections, brief_sections, for_a_paper
    from estimators.results.display.text import as_text
    from harness.survey.estimate import OutputFiles, estimate_file

    outputs = OutputFiles(draws=save_draws, tables=tables, figures=figures, figure_format=figure_format, report=report)
    result = estimate_file(file, outputs, **_with_model_options(options))
    command = estimate_command(str(file), options | result.suggested)
    if form == "json":
        text = json.dumps(result.to_dict(), indent=2)
    elif details:
        sections = [each for each in all_sections(result, command) if each.name != "warnings"]  # those were logged
        in_order = sorted([*sections, *for_a_paper(result)], key=lambda each: each.name == "suggested")
        text = as_text(result, in_order, terminal_size().columns)
    else:
        text = as_text(result, brief_sections(result, command, _FOR_THE_REST), terminal_size().columns)
    try:
        print(text, flush=True)
    finally:  # a closed pipe must not cost the files
        outputs.write(result, file, command)


@with_flags(*CALIBRATE_OPTIONS)
def calibrate(
    file: DataFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the study.")],
    **options: Any,
) -> None:
    """Write a simulation of data like yours, to see which estimator suits them."""
    scenario = harness.calibrate(file, out, **_with_model_options(options))
    print(f"Wrote {scenario}. Run it with:\n  gcomp run {shlex.quote(str(scenario))}")


def _refuse_existing(out: Path, *, overwrite: bool) -> None:
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists, and is left alone. Choose another name, or pass --overwrite.")


_EXPOSURES = (
    "authors: mother's age less her oldest under-five's, at most 19. first-birth: her age at first birth, from dates."
)
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")]


def example(
    out: Annotated[Path, typer.Argument(help="A .csv or .parquet file, or .sav for a raw survey.")] = Path(
        "example.csv"
    ),
    overwrite: Overwrite = False,
) -> None:
    """Write a made-up survey to try 'estimate' on."""
    from harness.files.write import check_suffix, write_table
    from harness.survey.example import TRUE_EFFECT, example_survey, write_raw_survey

    check_suffix(out, ".csv", ".parquet", ".sav")
    _refuse_existing(out, overwrite=overwrite)
    if out.suffix.lower() == ".sav":
        print(f"Wrote {out}. The true effect of a mother under 20 on height-for-age is {write_raw_survey(out):.2f}.")
        return
    print(f"Wrote {write_table([example_survey()], out)}. The true effect of early_birth on haz is {TRUE_EFFECT}.")


def mics(
    children: Annotated[Path, typer.Argument(help="The MICS6 ch.sav.")],
    women: Annotated[Path, typer.Argument(help="The MICS6 wm.sav.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv or .parquet file.")] = Path("mics.csv"),
    exposure: Annotated[Exposure, typer.Option(help=_EXPOSURES)] = "authors",
    district: Annotated[
        str | None, typer.Option(metavar="COL", help="The children's column of districts. Default: HH7A, or else HH7.")
    ] = None,
    secondary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CODE,...", help="The codes of melevel for secondary or higher. Default: by their labels."
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Make the paper's analytic file from MICS6 survey files."""
    from harness.files.write import write_table
    from harness.survey.mics import make_analytic_file

    _refuse_existing(out, overwrite=overwrite)
    made = make_analytic_file(children, women, exposure, district, split_names(secondary))
    print("\n".join(made.mapping), end="\n\n")
    print("\n".join(f"{count:>9,}  {step}" for step, count in made.steps))
    print(f"Wrote {write_table([made.table], out)}, with the exposure '{exposure}'.")


COMMANDS = [estimate, calibrate, example, mics]
