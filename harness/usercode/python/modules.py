"""Load a user's code from the source text that travels with each task.

The modules are placed in a private package, and their imports of each other are sent there. So they need no
shared disk, and they may be called `estimators` or `scenarios`.
"""

import builtins
import hashlib
import linecache
import os
import pickle
import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from harness.shadowing import ROOT
from harness.usercode.base import Code
from harness.usercode.python.numba_cache import keep_apart

BUNDLE_PREFIX = "_gcomp_"


class Source(NamedTuple):
    name: str
    path: str
    text: str
    is_package: bool


@dataclass(frozen=True)
class PythonCode(Code):
    """A function: in `sources`, in an installed module if there are none, or pickled."""

    module: str = ""
    name: str = ""
    sources: tuple[Source, ...] = ()
    pickled: bytes = b""

    def load_module(self) -> ModuleType:
        if not self.sources:
            return import_module(self.module)
        package = BUNDLE_PREFIX + hashlib.sha256(repr(sorted(self.sources)).encode()).hexdigest()[:12]
        if package not in _Bundle.installed:
            install(package, self.sources)
        return import_module(f"{package}.{self.module}")

    def load(self) -> Any:
        return pickle.loads(self.pickled) if self.pickled else getattr(self.load_module(), self.name)


def install(package: str, sources: tuple[Source, ...]) -> None:
    _Bundle.installed[package] = _Bundle(package, sources)
    sys.meta_path.insert(0, _Bundle.installed[package])


def sent_modules(module: str) -> dict[str, ModuleType]:
    """Those that were sent with this one and have been imported, by the names that the user knows."""
    bundle = _Bundle.installed.get(module.partition(".")[0])
    names = sorted(bundle.sources.keys() & sys.modules.keys()) if bundle else []
    return {name.partition(".")[2]: sys.modules[name] for name in names}


def imports_so_far() -> int:
    """It grows when the user's code imports something late that may hold a generator."""
    return sum(len(sent_modules(package)) for package in _Bundle.installed) + ("numba" in sys.modules)


def share_with_subprocesses(folder: Path) -> None:
    """joblib and multiprocessing import functions by name, from the same search path. So put the packages on it."""
    for package, bundle in _Bundle.installed.items():
        sources = pickle.dumps(tuple(bundle.sources.values()))
        lines = ["import pickle", "from harness.usercode.python.modules import install", "__path__ = []"]
        (folder / f"{package}.py").write_text("\n".join([*lines, f"install(__name__, pickle.loads({sources!r}))"]))
    sys.path += [entry for entry in (str(folder), str(ROOT)) if entry not in sys.path]


def relocate(folder: str) -> None:
    """Make `__file__` point below this folder, where the study's data files have been put."""
    _Bundle.copies = folder


@contextmanager
def _seeded_import() -> Iterator[None]:
    """What a module draws from the global generators as it is imported is the same in every process."""
    if _Bundle.is_importing:
        yield
        return
    numpy_state = np.random.get_state()
    python_state = random.getstate()
    np.random.seed(0)
    random.seed(0)
    _Bundle.is_importing = True
    try:
        yield
    finally:
        _Bundle.is_importing = False
        np.random.set_state(numpy_state)
        random.setstate(python_state)


class _Bundle(MetaPathFinder, Loader):
    installed: ClassVar[dict[str, "_Bundle"]] = {}
    copies = ""
    is_importing = False

    def __init__(self, package: str, sources: tuple[Source, ...]) -> None:
        self.package = package
        self.sources = {f"{package}.{source.name}": source for source in sources}
        self.folders = {name.rsplit(".", n)[0] for name in self.sources for n in range(1, name.count(".") + 1)}

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        source = self.sources.get(fullname)
        if source is None and fullname not in self.folders:
            return None
        return ModuleSpec(fullname, self, is_package=source is None or source.is_package)

    def exec_module(self, module: ModuleType) -> None:
        if source := self.sources.get(module.__name__):
            linecache.cache[source.path] = (len(source.text), None, source.text.splitlines(keepends=True), source.path)
            file = os.path.join(self.copies, source.path.lstrip(os.sep)) if self.copies else source.path
            vars(module).update(__file__=file, __builtins__=vars(builtins) | {"__import__": self._import})
            with _seeded_import():
                exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))

    def _import(self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
        private = f"{self.package}.{name}"
        top = f"{self.package}.{name.partition('.')[0]}"
        # A module that imports its own name means the installed package, as `estimators.py` would ours.
        itself = top == (globals or {}).get("__name__") and top not in self.folders
        if level or itself or (top not in self.sources and top not in self.folders):
            imported = builtins.__import__(name, globals, locals, fromlist, level)
            if "numba.core.caching" in sys.modules:
                keep_apart(BUNDLE_PREFIX)
            return imported
        module = builtins.__import__(private, globals, locals, fromlist, 0)
        return module if fromlist else sys.modules[top]
