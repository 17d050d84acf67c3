"""The commands that make and run simulation studies. A command's docstring is its help."""

import json
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import harness
from estimators.support.errors import InputError
from estimators.support.messages import inform
from harness.cli.flags import Store, with_flags
from harness.cli.standby import Standby
from harness.errors import Interrupted
from harness.options import Changes, Placing, Running, Selecting, Solving, pick
from harness.terminal import terminal_size

Scenario = Annotated[str, typer.Argument(metavar="SCENARIO", help="A YAML file, or a name from 'gcomp list'.")]


@with_flags(*pick(Running), *pick(Placing), *pick(Changes))
def run(
    scenario: Scenario,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the plan, and any job script; run nothing.")] = False,
    **options: Any,
) -> None:
    """Run a simulation study, or the part of it not yet stored."""
    if dry_run:
        from harness.running.preview import preview

        print(preview(scenario, options))
        return
    with Standby(with_reports=options.pop("report")) as standby:
        try:
            stores = harness.run(scenario, report=False, **options)
        except Interrupted as stop:
            inform(str(stop))
            raise typer.Exit(128 + stop.signal) from None
        print(standby.closing_text(stores if isinstance(stores, list) else [stores]))


@with_flags(
    *pick(Solving),
    *pick(Selecting, "estimators"),
    *pick(Running, "out", "seed", "report"),
    *pick(Placing),
    *pick(Changes, "redo", "accept_code_change", "overwrite"),
)
def solve(
    scenario: Scenario,
    form: Annotated[Literal["table", "json"], typer.Option("--format", help="How to print the result.")] = "table",
    **options: Any,
) -> None:
    """Find the sample size, or other value, at which a measure reaches a goal."""
    from harness.solving.output import as_text

    try:
        answers = harness.solve(scenario, **options)
    except Interrupted as stop:
        inform(str(stop))
        raise typer.Exit(128 + stop.signal) from None
    print(json.dumps(answers, indent=2) if form == "json" else as_text(answers, terminal_size().columns))


def list_() -> None:
    """List the bundled scenarios, processes and estimators."""
    from harness.scenario.catalogue import describe_bundled

    print(describe_bundled())


def new(
    name: Annotated[Path, typer.Argument(help="The study's folder, which also gives it its name.")] = Path("my-study"),
    source: Annotated[
        str, typer.Option("--from", metavar="NAME", help="The bundled scenario to start from.")
    ] = "t-test",
    language: Annotated[
        Literal["python", "r"], typer.Option(case_sensitive=False, help="That of its functions.")
    ] = "python",
) -> None:
    """Write a small working study to edit."""
    from harness.scenario.catalogue import copy_bundled

    written = copy_bundled(name, source, language.lower())
    print(f"Wrote {', '.join(map(str, written))}. Run it with:\n  gcomp run {shlex.quote(str(written[0]))}")


def status(store: Store) -> None:
    """Show a store's progress and failures, also during a run."""
    from harness.reports.terminal import status_text

    print(status_text(store, terminal_size().columns))


@with_flags(*pick(Selecting), *pick(Running, "seed", "out"))
def replay(
    scenario: Scenario,
    replicate: Annotated[int, typer.Option(help="The replicate's index, from 0.")],
    save_data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the data as .csv, .parquet or .pkl, or R's as .rds.")
    ] = None,
    debug: Annotated[bool, typer.Option("--debug", "--pdb", help="Open the debugger where it fails.")] = False,
    **options: Any,
) -> None:
    """Run one replicate here, with its traceback or a debugger."""
    from harness.files.paths import write_atomically
    from harness.files.write import save_data as save
    from harness.usercode.base import ForeignError, InterpreterDied
    from harness.usercode.interface import debugging
    from harness.usercode.tracebacks import format_traceback

    chosen = {name: ",".join(values) for name, values in options.pop("where", {}).items()}
    replayed = harness.replay(scenario, replicate, where=chosen, **options)
    if save_data and replayed.rds and save_data.suffix.lower() == ".rds":
        with write_atomically(save_data) as draft:
            draft.write_bytes(replayed.rds)
        inform(f"Wrote {save_data}")
    elif save_data and replayed.rds and replayed.data is None:
        raise InputError("these data can be saved only for R. Give the file the suffix .rds.")
    elif save_data and "process" not in replayed.errors:
        inform(f"Wrote {save(replayed.data, save_data)}")
    for name, numbers in replayed.results.items():
        _print_numbers(name, numbers)
    for name, error in replayed.errors.items():
        print(f"{name} failed.\n{format_traceback(error)}", file=sys.stderr)
        if debug and isinstance(error, ForeignError):  # its own debugger needs the call to be under way
            options["estimators"] = None if name == "process" else [name]
            with debugging():
                harness.replay(scenario, replicate, where=chosen, **options)
        elif debug and not isinstance(error, InterpreterDied):
            import pdb

            pdb.post_mortem(error.__traceback__)
    raise typer.Exit(1 if replayed.errors else 0)


def _print_numbers(name: str, numbers: dict[str, Any]) -> None:
    """Print an estimator's results on one line, or on one line for each target."""
    lines: dict[str, list[str]] = {}
    for key, values in numbers.items():
        for target, value in values.items() if isinstance(values, dict) else [(None, values)]:
            lines.setdefault(name if target is None else f"{name}, {target}", []).append(f"{key} = {value!r}")
    for heading, texts in lines.items():
        print(f"{heading}: {', '.join(texts)}")


COMMANDS = [run, solve, list_, new, status, replay]
