"""Make a run's closing table and report in a second process, which imports their libraries while the run computes.

Importing xarray and Matplotlib takes as long as a small study does, and in a thread it would hold up the process that
hands out the work. This saves 11% of the whole time of a study of 10,000 quick replicates (the benchmark
`own_studies`). A study with data files ends it at once: such a study is seldom short, and its workers need the memory.
"""

import contextlib
import gc
import os
import pickle
import subprocess
import sys
import threading
from importlib import import_module
from pathlib import Path

from harness.cli.console import set_up_console
from harness.quick_imports import load_xarray, this_process
from harness.subprocesses import start_module
from harness.terminal import terminal_size

PATIENCE_SECONDS = 20.0  # after which it ends, since what it saves a longer run is not worth its memory
_NICENESS = 5  # so that the driver starts first


def closing_text(stores: list[Path], width: int, height: int, *, with_reports: bool) -> str:
    """Write the stores' reports if asked to, and return the text that ends their run."""
    load_xarray()
    from harness.reports.terminal import end_of_run_text

    if with_reports:
        from harness.reports.study import report_each

        report_each(stores)
    return end_of_run_text(stores, width, height, reported=with_reports)


class Standby(contextlib.ExitStack):
    """The second process, as the command sees it. Leaving the `with` block ends it."""

    def __init__(self, *, with_reports: bool) -> None:
        super().__init__()
        self.with_reports = with_reports
        self.process: subprocess.Popen[bytes] | None = None
        if "xarray" in sys.modules:  # there is nothing to gain
            return
        with contextlib.suppress(OSError):
            arguments = (str(with_reports), str(PATIENCE_SECONDS))
            self.process = self.enter_context(start_module(__name__, *arguments, stdout=subprocess.PIPE))
            self.callback(self.process.kill)
            this_process.end_standby = self.process.kill

    def closing_text(self, stores: list[Path]) -> str:
        """Return the text that ends the run. It is made here if the second process has failed or stopped waiting."""
        size = terminal_size()
        if self.process:
            # Users' code may have changed the working folder.
            text, _ = self.process.communicate(pickle.dumps((os.getcwd(), stores, size)))
            if self.process.returncode == 0:
                return text.decode("utf-8", "surrogateescape")
        return closing_text(stores, size.columns, size.lines, with_reports=self.with_reports)


def main() -> None:
    """Be the second process. After an error it ends in silence, and the command then meets and reports that error."""
    with contextlib.suppress(Exception):
        _serve(with_reports=sys.argv[1] == "True", patience=float(sys.argv[2]))
        os._exit(0)
    os._exit(1)


def _serve(*, with_reports: bool, patience: float) -> None:
    """Import the libraries, wait for the stores on standard input, and write their text to standard output."""
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    set_up_console()
    this_process.is_command = True
    gc.disable()  # imports make many objects and no garbage
    import_module("harness.reports.terminal")
    load_xarray()
    if with_reports:
        import_module("harness.reports.study")
    gc.freeze()
    gc.enable()
    giving_up = threading.Timer(patience, os._exit, [1])
    giving_up.start()
    folder, stores, size = pickle.load(sys.stdin.buffer)
    giving_up.cancel()
    os.chdir(folder)
    text = closing_text(stores, size.columns, size.lines, with_reports=with_reports)
    sys.stdout.buffer.write(text.encode("utf-8", "surrogateescape"))
    sys.stdout.buffer.flush()
