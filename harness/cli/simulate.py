"""Commands that make and run studies."""

import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from harness.cli.options import Commands, Estimators, Scenario, Store, Where, assignments, split, terminal_size
from harness.errors import Interrupted

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for stores and reports.")]
Seed = Annotated[int | None, typer.Option(help="Replace the scenario's seed.")]


def run(
    scenario: Scenario,
    out: Out = Path("results"),
    replicates: Annotated[int | None, typer.Option(help="Replace the scenario's number of replicates.")] = None,
    seed: Seed = None,
    workers: Annotated[int | None, typer.Option(help="Local processes. Default: one for each usable core.")] = None,
    report: Annotated[bool, typer.Option(help="Write the HTML report.")] = True,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the plan, and any job script; run nothing.")] = False,
    cluster: Annotated[Path | None, typer.Option(metavar="FILE", help="Run as batch jobs, as this file says.")] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Run on an existing Dask cluster: its address or scheduler file."),
    ] = None,
    tls: Annotated[
        bool, typer.Option("--tls", help="Protect the local cluster with TLS, on a shared machine.")
    ] = False,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Run failed replicates again, on the same data.")
    ] = False,
    redo: Annotated[
        list[str] | None, typer.Option(metavar="NAME,...", help="Discard and recompute these estimators.")
    ] = None,
    accept_code_change: Annotated[
        bool, typer.Option("--accept-code-change", help="Keep stored results although your code was edited.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Discard the stored results and start afresh.")
    ] = False,
    batch_size: Annotated[int | None, typer.Option(help="Replicates in a task. Default: by measured cost.")] = None,
) -> None:
    """Run a simulation study, or the part of it not yet stored."""
    from harness.running.run import run as run_scenario

    changes: dict[str, Any] = {
        "overwrite": overwrite,
        "redo": split(redo),
        "accept_code_change": accept_code_change,
        "retry_failed": retry_failed,
    }
    where: dict[str, Any] = {"workers": workers, "tls": tls, "client": None, "scheduler": scheduler, "cluster": cluster}
    if dry_run:
        from harness.cluster.placement import Placement
        from harness.running.preview import preview
        from harness.scenario.study import load_studies

        print(preview(load_studies(scenario, replicates, seed), out, Placement(**where), **changes))
        return
    try:
        stores = run_scenario(
            scenario, out, replicates=replicates, seed=seed, report=report, batch_size=batch_size, **where, **changes
        )
    except Interrupted as stop:
        print(stop, file=sys.stderr)
        raise typer.Exit(128 + stop.signal) from None
    from harness.summary.wrap_up import wrap_up

    print(wrap_up(stores if isinstance(stores, list) else [stores], report, *terminal_size()))


def list_bundled() -> None:
    """List the bundled scenarios, the process and the estimators."""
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
    print(f"Wrote {' and '.join(map(str, written))}. Run it with:\n  gcomp run {shlex.quote(str(written[0]))}")


def status(store: Store) -> None:
    """Show a store's progress and failures, also during a run."""
    from harness.summary.wrap_up import status_text

    print(status_text(store, terminal_size()[0]))


def replay(
    scenario: Scenario,
    replicate: Annotated[int, typer.Option(help="The replicate's index, from 0.")],
    where: Where = None,
    estimators: Estimators = None,
    seed: Seed = None,
    out: Out = Path("results"),
    save_data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the data as .csv, .parquet or .pkl.")
    ] = None,
    debug: Annotated[bool, typer.Option("--debug", "--pdb", help="Open the debugger where it fails.")] = False,
) -> None:
    """Run one replicate here, with its traceback or a debugger."""
    from harness.data.write import save_data as save
    from harness.running.replay import replay as replay_one
    from harness.worker.modules import format_traceback

    chosen = {name: ",".join(values) for name, values in assignments(where, "--where").items()}
    found = replay_one(scenario, replicate, where=chosen, estimators=split(estimators), seed=seed, out=out)
    if save_data and "process" not in found.errors:
        print(f"Wrote {save(found.data, save_data)}", file=sys.stderr)
    for name, numbers in found.results.items():
        print(f"{name}: " + ", ".join(f"{key} = {value!r}" for key, value in numbers.items()))
    for name, error in found.errors.items():
        print(f"{name} failed.\n{format_traceback(error)}", file=sys.stderr)
        if debug:
            import pdb

            pdb.post_mortem(error.__traceback__)
    raise typer.Exit(1 if found.errors else 0)


COMMANDS: Commands = {"run": run, "list": list_bundled, "new": new, "status": status, "replay": replay}
