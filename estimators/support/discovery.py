"""Find the implementations of an interface, so that adding one is adding a file."""

import inspect
import pkgutil
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any


@cache
def implementations(interface: type) -> list[Any]:
    """Return the concrete subclasses of an interface that the modules in its folder define.

    All those modules are imported, even if only to check a scenario. So they import Numba, pandas and the like only
    inside the methods that compute.
    """
    package = interface.__module__.rpartition(".")[0]
    folder = Path(inspect.getfile(interface)).parent
    modules = [import_module(f"{package}.{module.name}") for module in pkgutil.iter_modules([str(folder)])]
    classes = [c for m in modules for _, c in inspect.getmembers(m, inspect.isclass) if c.__module__ == m.__name__]
    return [cls for cls in classes if issubclass(cls, interface) and not inspect.isabstract(cls)]
