"""Causal effects from one clustered data set, by g-computation.

Only the names in ``__all__`` are public. They load on first use, so that importing the package is instant.
"""

from importlib import import_module
from typing import Any

__all__ = ["Estimate", "InputError", "estimate"]

_HOMES = {"Estimate": "results.result", "InputError": "support.errors", "estimate": "api"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
