"""Causal effects from one clustered data set, by g-computation.

Only the names in ``__all__`` are public. They load on first use, so that importing the package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from estimators.analysis import estimate
    from estimators.errors import InputError
    from estimators.result import Estimate

__all__ = ["Estimate", "InputError", "estimate"]

_HOMES = {"Estimate": "result", "InputError": "errors", "estimate": "analysis"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
