"""Run simulation studies, store their replicates, and analyse them.

Only the names in ``__all__`` are public. They load on first use, so that importing the package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from harness.shadowing import bypass_shadowing_modules
from harness.version import VERSION

if TYPE_CHECKING:
    from estimators.support.errors import InputError
    from harness.archiving.archive import archive
    from harness.archiving.verify import verify
    from harness.calibration.calibrate import calibrate
    from harness.errors import RunError
    from harness.figures.plot import plot
    from harness.files.read import read_table
    from harness.reports.description.ademp import describe
    from harness.reports.study import report
    from harness.running.replay import replay
    from harness.running.run import run
    from harness.solving.solve import solve
    from harness.store.dataset import open_store
    from harness.summary.paired import compare
    from harness.tables.export import export
    from harness.tables.importing import import_table
    from harness.tables.summarize import summarize

__version__ = VERSION
__all__ = ["InputError", "RunError", "calibrate", "read_table", "replay", "run", "solve"]
__all__ += ["compare", "export", "import_table", "open_store", "plot", "report", "summarize"]  # of stores
__all__ += ["archive", "describe", "verify"]  # for a journal

_HOMES = {
    "InputError": "estimators.support.errors",
    "RunError": "harness.errors",
    "archive": "harness.archiving.archive",
    "calibrate": "harness.calibration.calibrate",
    "compare": "harness.summary.paired",
    "describe": "harness.reports.description.ademp",
    "export": "harness.tables.export",
    "import_table": "harness.tables.importing",
    "open_store": "harness.store.dataset",
    "plot": "harness.figures.plot",
    "read_table": "harness.files.read",
    "replay": "harness.running.replay",
    "report": "harness.reports.study",
    "run": "harness.running.run",
    "solve": "harness.solving.solve",
    "summarize": "harness.tables.summarize",
    "verify": "harness.archiving.verify",
}

bypass_shadowing_modules()


def __getattr__(name: str) -> Any:
    """Import a public name from its module when it is first used."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
