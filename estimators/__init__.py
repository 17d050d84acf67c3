"""Causal effects from one clustered data set, by g-computation.

Only the names in ``__all__`` are public. They load on first use, so that importing the package is instant.
"""

from importlib import import_module
from typing import Any

__all__ = ["Estimate", "InputError", "estimate"]

# The module that defines each public name.
_HOMES = {"Estimate": "results.result", "InputError": "support.errors", "estimate": "api"}


def __getattr__(name: str) -> Any:
    """Import a public name from its own module, when it is first asked for."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
