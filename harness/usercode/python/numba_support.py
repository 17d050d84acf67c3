"""Make users' code that is compiled by Numba work in a study: keep its cache apart, and seed its random generators.

With `@njit(cache=True)`, Numba keeps compiled code beside its source, with the name of its module inside. Here a user's
module has a private name, which neither plain Python nor the run after the next edit could import. So such code gets a
cache of its own. Numba also compiles the values of globals into a function, and these may come from a data file. So
each set of values gets its own files in that cache.

Compiled code also has a generator of its own behind `numpy.random`, and another behind `random`. These are of the
*kinds* "np" and "py". Like any generator that outlives a call, they must be seeded for each.

Nothing here imports Numba unless it has been imported already.
"""

import atexit
import contextlib
import linecache
import os
import random
import re
import shutil
import sys
import tempfile
import warnings
from functools import cache
from typing import Any

import numpy as np

from harness.usercode.python.local import is_local_file
from harness.usercode.python.value_digests import ValueDigests


@cache
def _cache_folder(package: str) -> str:
    """Return the folder for a private package's compiled code: in the user's cache, or else a temporary one."""
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = os.path.join(home, "gcomp-harness", package)
    try:
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = tempfile.mkdtemp()
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def adapt_cache(prefix: str) -> None:
    """Adapt Numba's cache to the user's modules, whose names begin with `prefix`, if Numba has been imported."""
    caching = sys.modules.get("numba.core.caching")
    if hasattr(caching, "FunctionCache"):  # which it lacks while it is being imported
        _use_separate_folder(caching, prefix)
        _guard_loading_and_saving(caching, prefix)


def _has_overloads(module: str) -> bool:
    """Return whether a module's package may give Numba code through `@overload`, to which no name would lead."""
    package = module.partition(".")[0]
    names = [name for name in list(sys.modules) if name.partition(".")[0] == package]
    files = (getattr(sys.modules[name], "__file__", None) or "" for name in names)
    return any(re.search(r"@[\w.]*overload", "".join(linecache.getlines(file))) for file in files)


@cache
def _guard_loading_and_saving(caching: Any, prefix: str) -> None:
    """Make Numba pass over a cache that it cannot read or write, and keep code apart by the values compiled into it."""

    def guarded(method: Any) -> Any:
        def use_cache(self: Any, *arguments: Any) -> Any:
            with contextlib.suppress(OSError, AttributeError):  # the second, if Numba's private names have changed
                module = self._py_func.__module__ or ""
                if module.startswith(prefix) or is_local_file(self._py_func.__code__.co_filename):
                    digests = ValueDigests()
                    name = f"{self._impl.filename_base}-{digests.of(self._py_func)}"
                    if not digests.is_whole or _has_overloads(module):
                        return None
                    stamp = self._impl.locator.get_source_stamp()
                    self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, stamp)
                return method(self, *arguments)
            return None

        return use_cache

    for name in ("load_overload", "save_overload"):
        setattr(caching.Cache, name, guarded(getattr(caching.Cache, name)))


@cache
def _use_separate_folder(caching: Any, prefix: str) -> None:
    """Make Numba cache the functions of the user's modules in a folder for their package.

    The rest of the package's name is a digest of all its source, so any edit leads to a new folder.
    """
    locators = getattr(getattr(caching, "CacheImpl", None), "_locator_classes", None)
    if not (isinstance(locators, list) and hasattr(caching, "UserWideCacheLocator")):
        return  # these names are private, and without them Numba keeps its own cache

    class Locator(caching.UserWideCacheLocator):  # type: ignore[misc]
        def __init__(self, function: Any) -> None:
            self.package, _, self.module = function.__module__.partition(".")
            self._lineno = function.__code__.co_firstlineno
            self._py_file = function.__code__.co_filename

        def get_cache_path(self) -> str:
            return os.path.join(_cache_folder(self.package), self.module)

        def get_source_stamp(self) -> str:
            return str(self.package)

        @classmethod
        def from_function(cls, function: Any, file: str) -> "Locator | None":
            return cls(function) if (function.__module__ or "").startswith(prefix) else None

    locators.insert(0, Locator)


#: The functions of Numba's private C library that `_DirectSeeder` needs.
_PRIVATE_NAMES = ("rnd_get_np_state_ptr", "rnd_get_py_state_ptr", "rnd_seed", "rnd_get_state")


class _DirectSeeder:
    """One of Numba's generators, seeded through Numba's private library. Its pickle is the generator's state."""

    def __init__(self, library: Any, kind: str) -> None:
        self.library = library
        self.state = getattr(library, f"rnd_get_{kind}_state_ptr")()

    def seed(self, words: Any) -> None:
        """Seed the generator from an array of 32-bit words."""
        self.library.rnd_seed(self.state, words.tobytes())

    def __reduce__(self) -> Any:
        return tuple, (self.library.rnd_get_state(self.state),)


@cache
def _compiled_seeding(kind: str) -> Any:
    """Return a compiled function that seeds Numba's generator of this kind, and warn that its streams will differ."""
    from numba import __version__, njit

    warnings.warn(f"Numba {__version__} is seeded in another way, so its own random numbers differ", stacklevel=1)
    return njit((lambda seed: np.random.seed(seed)) if kind == "np" else (lambda seed: random.seed(seed)))


class _CompiledSeeder:
    """One of Numba's generators, seeded by the public means, for a version of Numba without the private functions.

    That takes only 32 bits, so it gives other streams. It cannot show the state, so its pickle differs every time.
    """

    def __init__(self, kind: str) -> None:
        self.kind = kind

    def seed(self, words: Any) -> None:
        """Seed the generator from the first of an array of 32-bit words."""
        _compiled_seeding(self.kind)(int(words[0]) % 2**32)

    def __reduce__(self) -> Any:
        return bytes, (os.urandom(8),)


def numba_generator(kind: str) -> Any:
    """Return an object whose method `seed` seeds Numba's generator of this kind, "np" or "py".

    Its pickle changes whenever the generator may have been drawn from.
    """
    library = sys.modules.get("numba._helperlib")
    return (
        _DirectSeeder(library, kind)
        if all(hasattr(library, name) for name in _PRIVATE_NAMES)
        else _CompiledSeeder(kind)
    )
