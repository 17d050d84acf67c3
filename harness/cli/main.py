"""The entry point: the list of commands, and how errors reach the user."""

import gc
import logging
import os
import sys
from typing import Annotated, Any

import typer

from estimators.support.errors import InputError
from estimators.support.messages import LOGGER
from harness.cli import analyse, simulate, survey
from harness.cli.flags import in_flag_words
from harness.errors import RunError
from harness.quick_imports import in_a_command
from harness.version import VERSION

app = typer.Typer(
    help="Simulation studies, and causal effects from clustered data by g-computation.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

commands: list[Any] = [*simulate.COMMANDS, *analyse.COMMANDS, *survey.COMMANDS]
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
    pass


class _ToStandardError(logging.Handler):
    """Says each thing once. It looks the stream up each time, so that lines pass above a progress bar."""

    def __init__(self) -> None:
        super().__init__()
        self.said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self.said:
            self.said.add(message)
            text = f"Warning: {in_flag_words(message)}" if record.levelno >= logging.WARNING else message
            print(text, file=sys.stderr)


def main() -> None:
    # Set before NumPy loads: the matrices are small, and idle threads would spin on the workers' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)  # imports make many objects and no garbage
    in_a_command()
    sys.setswitchinterval(0.0005)  # Dask's threads pass tasks on while others import or write
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a table sent to a file is UTF-8, whatever the locale
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    LOGGER.setLevel(logging.INFO)
    LOGGER.handlers = [_ToStandardError()]
    LOGGER.propagate = False
    try:
        app()
    except (InputError, RunError, OSError) as error:
        print(f"Error: {in_flag_words(str(error))}", file=sys.stderr)
        sys.exit(1 if isinstance(error, RunError) else 2)
    finally:
        gc.freeze()  # which spares the interpreter half a second of tidying on its way out
