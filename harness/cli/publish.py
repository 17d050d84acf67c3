"""The commands that take a finished study to a journal. A command's docstring is its help."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import harness
from harness.cli.flags import Store, with_flags
from harness.cli.simulate import Scenario
from harness.options import Archiving, Placing, Verifying, pick


def describe(
    store: Store,
    form: Annotated[Literal["markdown", "latex"], typer.Option("--format", help="How to print it.")] = "markdown",
) -> None:
    """Describe a study under the ADEMP headings, to edit into a paper."""
    print(harness.describe(store, form))


@with_flags(*pick(Archiving), *pick(Placing, "workers", "tls"))
def archive(
    scenario: Scenario, out: Annotated[Path, typer.Option(metavar="FILE.zip", help="The zip to write.")], **options: Any
) -> None:
    """Pack a study's code, data and results into one zip."""
    print(harness.archive(scenario, out, **options))


@with_flags(*pick(Verifying), *pick(Placing, "workers", "tls"))
def verify(
    archive: Annotated[Path, typer.Argument(metavar="FILE.zip", help="A zip from 'gcomp archive', or its folder.")],
    **options: Any,
) -> None:
    """Run an archive's code, and compare its results with the stored ones.

    This runs the code in the archive, with all your rights on this machine. Verify only an archive that you trust, or
    do it in a container. The exit status is 0 if all agree, and 1 if not.
    """
    verification = harness.verify(archive, **options)
    print(verification)
    raise typer.Exit(0 if verification.agrees else 1)


COMMANDS = [describe, archive, verify]
