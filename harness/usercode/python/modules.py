"""Load a user's Python code from the source text that travels with each task.

A *bundle* is the file that a scenario names, together with the user's modules that it imports. Its modules are placed
in a private package, and their imports of each other are redirected there. So they need no shared disk, and they may be
called `estimators` or `scenarios` without hiding this project's packages.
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
from harness.usercode.python.local import BUNDLE_PREFIX
from harness.usercode.python.numba_support import adapt_cache


class Source(NamedTuple):
    """The source text of one of the user's modules. Its `repr` goes into the name of its bundle's package."""

    name: str  # the dotted name by which the user's code imports it
    path: str  # of its file on the driver
    text: str
    is_package: bool  # whether the file is an __init__.py


@dataclass(frozen=True)
class PythonCode(Code):
    """A Python function or other object, in a form that can be sent to a worker.

    It is `pickled`, or else it is the attribute `name` of `module`. That module is among `sources`, or is installed if
    there are none.
    """

    module: str = ""
    name: str = ""
    sources: tuple[Source, ...] = ()
    pickled: bytes = b""
    digest: str = ""  # by which a store's design names it
    values: str = ""  # for a pickled object, the digest of its contents that its trace holds

    def load_module(self) -> ModuleType:
        """Import and return the module that holds the object, first installing its bundle if that is new here."""
        if not self.sources:
            return import_module(self.module)
        package = BUNDLE_PREFIX + hashlib.sha256(repr(sorted(self.sources)).encode()).hexdigest()[:12]
        if package not in _Bundle.installed:
            install(package, self.sources)
        return import_module(f"{package}.{self.module}")

    def load(self) -> Any:
        """Return the object, by unpickling it or by importing its module."""
        loaded = pickle.loads(self.pickled) if self.pickled else getattr(self.load_module(), self.name)
        adapt_cache(BUNDLE_PREFIX)
        return loaded


def install(package: str, sources: tuple[Source, ...]) -> None:
    """Make the modules in `sources` importable in this process, inside the private package of this name."""
    _Bundle.installed[package] = _Bundle(package, sources)
    sys.meta_path.insert(0, _Bundle.installed[package])


def forget_imported() -> None:
    """Have the users' modules run afresh when they are next loaded, since the files that they read may have changed."""
    for name in [name for name in sys.modules if name.startswith(BUNDLE_PREFIX)]:
        del sys.modules[name]


def sent_modules(module: str) -> dict[str, ModuleType]:
    """Return the modules of this module's bundle that have been imported so far, by the names that the user knows.

    The result is empty if the module is in no bundle.
    """
    bundle = _Bundle.installed.get(module.partition(".")[0])
    names = sorted(bundle.sources.keys() & sys.modules.keys()) if bundle else []
    return {name.partition(".")[2]: sys.modules[name] for name in names}


def count_imports() -> int:
    """Return a count of the users' modules that have been imported, plus one if Numba has been.

    It grows when the user's code imports something late that may hold a random generator.
    """
    return sum(len(sent_modules(package)) for package in _Bundle.installed) + ("numba" in sys.modules)


def share_with_subprocesses(folder: Path) -> None:
    """Let the subprocesses that the user's code starts import the bundles too.

    joblib and multiprocessing import functions by name, from the same search path. So a module that installs each
    bundle is written into `folder`, and that is put on the path.
    """
    for package, bundle in _Bundle.installed.items():
        sources = pickle.dumps(tuple(bundle.sources.values()))
        lines = ["import pickle", "from harness.usercode.python.modules import install", "__path__ = []"]
        (folder / f"{package}.py").write_text("\n".join([*lines, f"install(__name__, pickle.loads({sources!r}))"]))
    sys.path += [entry for entry in (str(folder), str(ROOT)) if entry not in sys.path]


def relocate(folder: str) -> None:
    """Make the `__file__` of users' modules that are imported from here on point below this folder.

    The study's data files have been copied there, so paths that are built from `__file__` find them.
    """
    _Bundle.copies_folder = folder


@contextmanager
def _seeded_import() -> Iterator[None]:
    """Seed the global generators while a user's module is imported, and then put back their states.

    What the module draws from them as it is imported is then the same in every process. A nested import goes on with
    the streams of the outer one.
    """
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
    """The finder and loader, for Python's import system, of one bundle's private package."""

    installed: ClassVar[dict[str, "_Bundle"]] = {}  # all the bundles of this process, by their packages' names
    copies_folder = ""  # where the study's data files have been copied to, if they have been
    is_importing = False  # whether one of the user's modules is being imported

    def __init__(self, package: str, sources: tuple[Source, ...]) -> None:
        self.package = package
        self.sources = {f"{package}.{source.name}": source for source in sources}
        # The packages above the modules, some of which have no source of their own.
        self.folders = {name.rsplit(".", n)[0] for name in self.sources for n in range(1, name.count(".") + 1)}

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Return the spec of a module or package of this bundle, or None for any other name."""
        source = self.sources.get(fullname)
        if source is None and fullname not in self.folders:
            return None
        return ModuleSpec(fullname, self, is_package=source is None or source.is_package)

    def exec_module(self, module: ModuleType) -> None:
        """Run a module's source, with its imports going through `_import`. A package without source is left empty."""
        source = self.sources.get(module.__name__)
        if source:
            # Tracebacks can then show the source, even on a machine that lacks the file.
            linecache.cache[source.path] = (len(source.text), None, source.text.splitlines(keepends=True), source.path)
            file = os.path.join(self.copies_folder, source.path.lstrip(os.sep)) if self.copies_folder else source.path
            vars(module).update(__file__=file, __builtins__=vars(builtins) | {"__import__": self._import})
            with _seeded_import():
                exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))

    def _import(self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
        """Stand in for `__import__` in the user's modules, and send their imports of each other to the package."""
        private = f"{self.package}.{name}"
        top = f"{self.package}.{name.partition('.')[0]}"
        # A module that imports its own name means the installed package, as `estimators.py` would ours.
        itself = top == (globals or {}).get("__name__") and top not in self.folders
        if level or itself or (top not in self.sources and top not in self.folders):
            imported = builtins.__import__(name, globals, locals, fromlist, level)
            adapt_cache(BUNDLE_PREFIX)
            return imported
        module = builtins.__import__(private, globals, locals, fromlist, 0)
        return module if fromlist else sys.modules[top]
