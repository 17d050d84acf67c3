"""The entry point of `gcomp`: the list of its commands, and how errors reach the user."""

import gc
import os
import sys
from typing import Annotated, Any

import typer

from estimators.support.errors import InputError
from estimators.support.messages import in_flag_words
from harness.cli import analyse, publish, simulate, survey
from harness.cli.console import set_up_console
from harness.errors import RunError
from harness.quick_imports import this_process
from harness.version import VERSION

app = typer.Typer(
    help="Simulation studies, and causal effects from clustered data by g-computation.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

commands: list[Any] = [*simulate.COMMANDS, *analyse.COMMANDS, *publish.COMMANDS, *survey.COMMANDS]
for command in commands:
    app.command(command.__name__.rstrip("_"), no_args_is_help=False)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gcomp-harness {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Take the flags that come before a command's name."""


def main() -> None:
    """Run the command that was typed. It exits with status 2 on bad input, and 1 if a run cannot go on."""
    # Set before NumPy loads: the matrices are small, and idle threads would spin on the workers' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)  # imports make many objects and no garbage
    this_process.is_command = True
    sys.setswitchinterval(0.0005)  # Dask's threads pass tasks on while others import or write
    set_up_console()
    try:
        app()
    except (InputError, RunError, OSError) as error:
        print(f"Error: {in_flag_words(str(error))}", file=sys.stderr)
        sys.exit(1 if isinstance(error, RunError) else 2)
    finally:
        gc.freeze()  # which spares the interpreter half a second of tidying on its way out
