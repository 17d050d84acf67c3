"""Spare a command the imports that it can do without, since imports are most of the time of a short command.

Keeping Dask's arrays and SciPy out of xarray's start saves 29% of the whole time of `gcomp summarize` on a store of
the paper's study (the benchmark `waiting`).
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass


@dataclass
class ThisProcess:
    """What the library may assume about the process that it runs in. Only the command sets these."""

    is_command: bool = False  # whether the process is a command's own, and so runs no notebook or script
    #: Ends the other process that is to make this one's summaries, or None if none was started.
    end_standby: Callable[[], None] | None = None


this_process = ThisProcess()


def load_xarray() -> None:
    """Import xarray. In a command, do so without Dask's arrays and SciPy.

    xarray imports those just to recognise their types. It looks for them once, when it makes its first variable, and
    remembers the answer. Not finding them costs only the display of Dask arrays, and masked ones.
    """
    import xarray as xr

    hides = this_process.is_command and "dask.array" not in sys.modules
    if hides:
        sys.modules["dask.array"] = None  # type: ignore[assignment]
    try:
        xr.Variable((), 0)
    finally:
        if hides:
            del sys.modules["dask.array"]
