"""Spare a command the imports that it can do without."""

import sys

_is_command = False
_has_standby = False


def in_a_command() -> None:
    """Say that the process is a command's own, and runs no notebook or script."""
    global _is_command
    _is_command = True


def is_command() -> bool:
    return _is_command


def note_standby() -> None:
    """Say that another process will make this one's summaries."""
    global _has_standby
    _has_standby = True


def has_standby() -> bool:
    return _has_standby


def load_xarray() -> None:
    """Without Dask's arrays and SciPy, which it imports just to know the type of its data.

    It looks for them once, and remembers. Not finding them costs only their display, and masked ones.
    """
    import xarray as xr

    hides = _is_command and "dask.array" not in sys.modules
    if hides:
        sys.modules["dask.array"] = None  # type: ignore[assignment]
    try:
        xr.Variable((), 0)
    finally:
        if hides:
            del sys.modules["dask.array"]
