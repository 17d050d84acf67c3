"""Commands that make and run studies."""

import shlex
import sys
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

import harness
from estimators.support.messages import inform
from harness.cli.flags import Store, terminal_size, with_flags
from harness.cli.standby import Standby
from harness.errors import Interrupted
from harness.options import Changes, Placing, Running, Selecting, pick
from harness.quick_imports import load_xarray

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
    reported = options.pop("report")
    with Standby(partial(_load_for_the_end, reported=reported), partial(_end_of_a_run, reported=reported)) as end:
        try:
            stores = harness.run(scenario, report=False, **options)
        except Interrupted as stop:
            inform(str(stop))
            raise typer.Exit(128 + stop.signal) from None
        print(end(stores if isinstance(stores, list) else [stores]))


def _load_for_the_end(*, reported: bool) -> None:
    import_module("harness.reports.terminal")
    load_xarray()
    if reported:
        import_module("harness.reports.study")


def _end_of_a_run(stores: list[Path], *, reported: bool) -> str:
    from harness.reports.terminal import wrap_up

    if reported:
        from harness.reports.study import report_each

        report_each(stores)
    return wrap_up(stores, *terminal_size(), reported=reported)


def list_() -> None:
    """List the bundled scenarios, processes and estimators."""
    from harness.scenario.catalogue import catalogue

    print(catalogue())


def new(
    name: Annotated[Path, typer.Argument(help="The study's folder, which also gives it its name.")] = Path("my-study"),
    source: Annotated[
        str, typer.Option("--from", metavar="NAME", help="The bundled scenario to start from.")
    ] = "t-test",
) -> None:
    """Write a small working study to edit."""
    from harness.scenario.catalogue import new_study

    written = new_study(name, source)
    print(f"Wrote {', '.join(map(str, written))}. Run it with:\n  gcomp run {shlex.quote(str(written[0]))}")


def status(store: Store) -> None:
    """Show a store's progress and failures, also during a run."""
    from harness.reports.terminal import status_text

    print(status_text(store, terminal_size()[0]))


@with_flags(*pick(Selecting), *pick(Running, "seed", "out"))
def replay(
    scenario: Scenario,
    replicate: Annotated[int, typer.Option(help="The replicate's index, from 0.")],
    save_data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the data as .csv, .parquet or .pkl.")
    ] = None,
    debug: Annotated[bool, typer.Option("--debug", "--pdb", help="Open the debugger where it fails.")] = False,
    **options: Any,
) -> None:
    """Run one replicate here, with its traceback or a debugger."""
    from harness.files.write import save_data as save
    from harness.usercode.tracebacks import format_traceback

    chosen = {name: ",".join(values) for name, values in options.pop("where", {}).items()}
    replayed = harness.replay(scenario, replicate, where=chosen, **options)
    if save_data and "process" not in replayed.errors:
        inform(f"Wrote {save(replayed.data, save_data)}")
    for name, numbers in replayed.results.items():
        lines: dict[str, list[str]] = {}
        for key, values in numbers.items():
            for target, value in values.items() if isinstance(values, dict) else [(None, values)]:
                lines.setdefault(name if target is None else f"{name}, {target}", []).append(f"{key} = {value!r}")
        for heading, texts in lines.items():
            print(f"{heading}: {', '.join(texts)}")
    for name, error in replayed.errors.items():
        print(f"{name} failed.\n{format_traceback(error)}", file=sys.stderr)
        if debug:
            import pdb

            pdb.post_mortem(error.__traceback__)
    raise typer.Exit(1 if replayed.errors else 0)


COMMANDS = [run, list_, new, status, replay]
