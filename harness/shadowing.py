"""Keep working in a folder where the user has an `estimators.py` or `scenarios.py` of their own.

A script or notebook there finds the user's module first. But Python looks for `estimators.spec` in `sys.modules`
before it looks at `estimators`, and finds anything deeper through its parent. So it is enough to put there a stand-in
for each module directly under our two packages. This is why all imports across packages read
`from package.module import name`, and why no object of theirs is pickled.
"""

import pkgutil
import sys
import threading
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any

ROOT = Path(__file__).resolve().parents[1]


def _stand_in(spec: ModuleSpec) -> ModuleType:
    """Return a module whose code runs when it is first used.

    `importlib.util.LazyLoader` will not do, as it runs the code when an import merely sees the module.
    """
    module = module_from_spec(spec)
    lock = threading.RLock()
    loaders = [spec.loader]

    def contents() -> dict[str, Any]:
        with lock:
            loader = loaders.pop() if loaders else None
            if loader:
                loader.exec_module(module)
        return vars(module)

    def attribute(name: str) -> Any:
        if name.startswith("__") or name not in contents():
            raise AttributeError(f"module {spec.name!r} has no attribute {name!r}")
        return vars(module)[name]

    vars(module).update(__getattr__=attribute, __dir__=lambda: list(contents()))
    return module


def bypass_shadowing_modules() -> None:
    """Make our modules importable where a user's module hides the package that they are in."""
    for package in ("estimators", "scenarios"):
        folder = ROOT / package
        imported = sys.modules.get(package)
        first = getattr(imported, "__spec__", None) if imported else find_spec(package)
        if first and first.origin and Path(first.origin).resolve() == folder / "__init__.py":
            continue
        for module in pkgutil.iter_modules([str(folder)], f"{package}."):
            spec = PathFinder.find_spec(module.name, [str(folder)])
            if spec:
                sys.modules.setdefault(module.name, _stand_in(spec))
