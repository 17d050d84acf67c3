"""Commands for real data."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from estimators.errors import InputError
from harness.cli.options import Commands, Decimal, Encoding, Sheet, assignments, column_option, split, terminal_size


def _columns(text: str) -> Any:
    return typer.Option(metavar="COL,...", help=text)


def _number_or_text(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text


def estimate(
    file: Annotated[Path, typer.Argument(help="CSV, TSV, SPSS, Stata, SAS, Excel or Parquet.")],
    outcome: Annotated[str, column_option("The outcome.")],
    treatment: Annotated[str, column_option("The treatment: 0/1, true/false or yes/no, or see --treated.")],
    cluster: Annotated[str, column_option("The clusters.")],
    adjust: Annotated[list[str] | None, _columns("Covariates.")] = None,
    interactions: Annotated[list[str] | None, _columns("Covariates that also modify the effect.")] = None,
    formula: Annotated[
        str | None, typer.Option(metavar="F", help="Covariates as a formula, such as 'a * sex + bs(age, df=4)'.")
    ] = None,
    estimator: Annotated[str, typer.Option(metavar="NAME", help="lm, rem, wg_lm, wg_rem, fe or context.")] = "wg_rem",
    groups: Annotated[
        str | None, typer.Option(metavar="N|auto", help="Groups of clusters, for wg_lm and wg_rem. Default: 5.")
    ] = None,
    group_column: Annotated[str | None, column_option("Each cluster's group, given by you.")] = None,
    grouping: Annotated[
        str | None, typer.Option(metavar="NAME", help="exact (default), hartigan, quantile, ward or gaussian-mixture.")
    ] = None,
    min_clusters: Annotated[int | None, typer.Option(help="Merge groups with fewer clusters than this.")] = None,
    overlap: Annotated[
        str | None, typer.Option(metavar="LOW,HIGH", help="Keep clusters whose prevalence is strictly between these.")
    ] = None,
    weights: Annotated[str | None, column_option("Survey weights of rows.")] = None,
    cluster_weights: Annotated[str | None, column_option("Survey weights of clusters.")] = None,
    weight_scaling: Annotated[
        Literal["none", "size", "effective"], typer.Option(help="How row weights are scaled within clusters.")
    ] = "none",
    average: Annotated[
        Literal["rows", "weighted"], typer.Option(help="Average predictions by row count, or with the survey weights.")
    ] = "rows",
    psu: Annotated[str | None, column_option("The bootstrap's units. Default: the clusters.")] = None,
    strata: Annotated[str | None, column_option("Draw the units within these.")] = None,
    family: Annotated[
        Literal["gaussian", "binomial"], typer.Option(help="binomial for a binary outcome.")
    ] = "gaussian",
    estimand: Annotated[
        Literal["ate", "att"], typer.Option(help="The effect among all, or among the treated.")
    ] = "ate",
    scale: Annotated[
        Literal["difference", "ratio", "odds-ratio"], typer.Option(help="The headline contrast of a binary outcome.")
    ] = "difference",
    prediction: Annotated[
        Literal["conditional", "marginal"],
        typer.Option(help="Risks at the clusters' own effects, or integrated over them."),
    ] = "conditional",
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help=(
                "Replace the estimator's outcome model: fixed-effects, or such as "
                "sklearn.ensemble:RandomForestRegressor."
            ),
        ),
    ] = None,
    model_options: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE,...", help="Options of a scikit-learn model.")
    ] = None,
    method: Annotated[
        Literal["reml", "ml"], typer.Option(help="For unweighted linear random-intercept fits.")
    ] = "reml",
    engine: Annotated[Literal["fast", "statsmodels"], typer.Option(help="What fits the model.")] = "fast",
    quadrature: Annotated[int, typer.Option(help="Quadrature points of logistic random-intercept fits.")] = 15,
    context: Annotated[
        Literal["quadratic", "spline"] | None, typer.Option(help="The basis of the latent context.")
    ] = None,
    se: Annotated[Literal["auto", "model", "robust"], typer.Option(help="The kind of analytic SE.")] = "auto",
    bootstrap: Annotated[int, typer.Option(help="Draws; 0 for an analytic interval.")] = 1000,
    interval: Annotated[
        Literal["percentile", "bca"], typer.Option(help="The kind of bootstrap interval.")
    ] = "percentile",
    level: Annotated[float, typer.Option(help="The confidence level.")] = 0.95,
    seed: Annotated[int, typer.Option(help="For the bootstrap and any random grouping.")] = 0,
    treated: Annotated[
        str | None, typer.Option(metavar="VALUE", help="The treatment's value that means treated.")
    ] = None,
    event: Annotated[
        str | None, typer.Option(metavar="VALUE", help="A binary outcome's value that means the event.")
    ] = None,
    categorical: Annotated[list[str] | None, _columns("Read these covariates as categories.")] = None,
    numeric: Annotated[list[str] | None, _columns("Read these labelled covariates as numbers.")] = None,
    missing: Annotated[
        list[str] | None, typer.Option(metavar="COL=VALUE,...", help="Values that mean missing. May be repeated.")
    ] = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Also show lm, rem, wg_lm and wg_rem side by side.")
    ] = False,
    form: Annotated[Literal["table", "json"], typer.Option("--format", help="How to print the result.")] = "table",
    save_draws: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the bootstrap draws as .csv or .parquet.")
    ] = None,
    figures: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the figures to this folder.")] = None,
    figure_format: Annotated[Literal["png", "svg", "pdf"], typer.Option(help="Their format.")] = "png",
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a self-contained HTML report.")] = None,
) -> None:
    """Estimate a treatment's effect from a file of clustered data."""
    given = dict(locals())
    from estimators.frames.roles import Roles
    from estimators.result import as_text
    from estimators.spec import Spec
    from harness.data.estimate import Outputs, estimate_file

    options = {name: given[name] for name in [*vars(Spec()), *vars(Roles())]}
    options |= {name: split(options[name]) or None for name in ("adjust", "interactions", "categorical", "numeric")}
    options["groups"] = groups and _number_or_text(groups)
    options["overlap"] = overlap and [
        float(b) if b.replace(".", "", 1).isdigit() else b for b in split(overlap.strip("[]"))
    ]
    options["missing"] = assignments(missing, "--missing")
    options["model_options"] = {
        name: _number_or_text(",".join(values))
        for name, values in assignments(model_options, "--model-options").items()
    }
    result = estimate_file(
        file,
        {"encoding": encoding, "decimal": decimal, "sheet": sheet},
        Outputs(save_draws, figures, figure_format, report),
        estimator,
        compare,
        options,
        {"seed": seed, "level": level},
    )
    print(
        json.dumps(result.to_dict(), indent=2)
        if form == "json"
        else as_text(result, terminal_size()[0], warnings=False)
    )


def _refuse_existing(out: Path, overwrite: bool) -> None:
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists, and is left alone. Choose another name, or pass --overwrite.")


Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")]


def example(
    out: Annotated[Path, typer.Argument(help="A .csv or .parquet file.")] = Path("example.csv"),
    overwrite: Overwrite = False,
) -> None:
    """Write a made-up survey to try 'estimate' on."""
    from harness.data.write import write_table
    from scenarios.example import TRUE_EFFECT, example_survey

    _refuse_existing(out, overwrite)
    print(f"Wrote {write_table([example_survey()], out)}. The true effect of early_birth on haz is {TRUE_EFFECT}.")


def mics(
    children: Annotated[Path, typer.Argument(help="The MICS6 ch.sav.")],
    women: Annotated[Path, typer.Argument(help="The MICS6 wm.sav.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv or .parquet file.")] = Path("mics.csv"),
    exposure: Annotated[
        Literal["authors", "first-birth"],
        typer.Option(
            help=(
                "authors: mother's age less her oldest under-five's, at most 19. first-birth: "
                "her age at first birth, from dates."
            )
        ),
    ] = "authors",
    district: Annotated[str, column_option("The children's column of districts.")] = "HH7A",
    overwrite: Overwrite = False,
) -> None:
    """Make the paper's analytic file from MICS6 survey files."""
    from harness.data.mics import analytic_file
    from harness.data.write import write_table

    _refuse_existing(out, overwrite)
    table, steps = analytic_file(children, women, exposure, district)
    print("\n".join(f"{count:>9,}  {step}" for step, count in steps))
    print(f"Wrote {write_table([table], out)}, with the exposure '{exposure}'.")


COMMANDS: Commands = {"estimate": estimate, "example": example, "mics": mics}
