"""Spare a command the import of Dask's arrays and of SciPy, which xarray makes just to know the type of its data."""

import sys

_is_command = False


def in_a_command() -> None:
    """Say that the process is a command's own, and runs no notebook or script."""
    global _is_command
    _is_command = True


def is_command() -> bool:
    return _is_command


def load_xarray() -> None:
    """It looks for Dask's arrays once, and remembers. Not finding them costs only their display, and masked ones."""
    import xarray as xr

    hides = _is_command and "dask.array" not in sys.modules
    if hides:
        sys.modules["dask.array"] = None  # type: ignore[assignment]
    try:
        xr.Variable((), 0)
    finally:
        if hides:
            del sys.modules["dask.array"]
