"""The work of `gcomp estimate`: estimate an effect from a file, and write the draws, tables, figures and report.

The statistics are those of `estimators.estimate`. This module adds the reading of the file, the progress bar and the
output files. The command prints the result before it writes those, so that a fault in writing does not lose it.
"""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimators.api import estimate
from estimators.request import check_request
from estimators.results.commands import command_to_repeat
from estimators.results.result import Estimate
from estimators.support.errors import InputError, OptionError, listing
from estimators.support.messages import inform
from estimators.support.options import options_of
from harness.files.analysis_columns import read_analysis_columns
from harness.files.paths import refuse_to_replace, refuse_url, write_text
from harness.files.write import check_suffix, write_table
from harness.options import Reading
from harness.progress import Progress
from harness.survey.tables import csv_tables


class OutputFiles(NamedTuple):
    """The files that the user asked for besides the printed result. A path is None if that output is not wanted."""

    draws: Path | None  # a table of the bootstrap draws
    tables: Path | None  # a folder
    figures: Path | None  # a folder
    figure_format: str  # the figures' suffix, such as "png"
    report: Path | None  # an HTML page

    def check(self, source: Path, bootstrap: int) -> None:
        """Raise an `InputError` for an output that cannot be made. Call this first, so that no work is lost to it."""
        for path, suffixes in ((self.draws, (".csv", ".parquet")), (self.report, (".html", ".htm"))):
            if path:
                check_suffix(path, *suffixes)
                refuse_to_replace(source, path)
        for folder, content in ((self.tables, "tables"), (self.figures, "figures")):
            refuse_url(folder or Path())
            if folder and folder.is_file():
                raise InputError(f"{folder} is a file. Name a folder for the {content}.")
        if self.draws and not bootstrap:
            raise InputError("there are no draws to save with --bootstrap 0. Remove one of the two.")

    def write(self, result: Estimate, source: Path, command: str) -> None:
        """Write every output, and tell the user of each. The report shows the `command` that applies any remedies.

        A file that cannot be written does not stop the others. An `InputError` reports such faults at the end.
        """
        faults = []
        for path, write in self._writers(result, source, command):
            try:
                inform(f"Wrote {write(path)}")
            except (OSError, InputError) as error:
                faults.append(str(error) if str(path) in str(error) else f"{path}: {error}")
        if faults:
            raise InputError(f"the result is printed, but not every file was written. {listing(faults, most=2)}")

    def _writers(self, result: Estimate, source: Path, command: str) -> Iterator[tuple[Path, Callable[[Path], Path]]]:
        """Yield the path of each file, with the function that writes it. Matplotlib is imported only if needed."""
        if self.draws:
            columns = {"draw": np.arange(len(result.draws)) + 1, "estimate": result.draws}
            columns |= {f"estimate[{result.by}={level}]": draws for level, draws in result.subgroup_draws.items()}
            yield self.draws, partial(write_table, [pd.DataFrame(columns)])
        if self.tables:
            for name, table in csv_tables(result).items():
                yield self.tables / f"{name}.csv", partial(_write_unless_source, table, source)
        if not (self.figures or self.report):
            return
        from harness.figures.style import save
        from harness.survey.figures import draw_figures
        from harness.survey.report import render_report

        figures = draw_figures(result)
        if self.figures:
            for each in figures:
                yield self.figures / f"{each.name}.{self.figure_format}", partial(save, each.figure)
        if self.report:
            yield self.report, lambda path: write_text(path, render_report(result, source.name, figures, command))


def _write_unless_source(table: pd.DataFrame, source: Path, path: Path) -> Path:
    """Write a table whose name the user did not choose, unless that would replace the data."""
    refuse_to_replace(source, path)
    return write_table([table], path)


def estimate_file(path: Path, outputs: OutputFiles, **options: Any) -> Estimate:
    """Read the columns that the analysis needs from a file, and return the estimate.

    The options are those of `estimate` and of `read_table`. The outputs are checked, but the caller writes them.
    """
    if "outcome" not in options and "plausible_values" not in options:
        raise InputError("the outcome is not named. Give the option outcome, or the option plausible_values.")
    command = command_to_repeat(str(path), options)
    reading = {name: options.pop(name) for name in options_of(Reading) if name in options}
    options["diagnostics"] = bool(outputs.figures or outputs.report)
    request = check_request(options)
    outputs.check(path, request.method.spec.bootstrap)
    frame = read_analysis_columns(path, request, Reading(**reading))
    with Progress("bootstrap draws", shown=True) as bar:
        try:
            result = estimate(frame, progress=lambda done, total: bar.update(done, total - done), **options)
        except OptionError as error:
            raise InputError(f"{path}: {error}") from None
    return dataclasses.replace(result, command=command)
