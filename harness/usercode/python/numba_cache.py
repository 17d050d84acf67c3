"""A cache of its own for users' `@njit(cache=True)`.

Numba keeps compiled code beside its source, with the name of its module inside. Here that module has a private
name, which neither plain Python nor the next edit's run could import.
"""

import atexit
import os
import shutil
import sys
import tempfile
from functools import cache
from typing import Any


@cache
def _folder(package: str) -> str:
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = os.path.join(home, "gcomp-harness", package)
    try:
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = tempfile.mkdtemp()
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@cache
def keep_apart(prefix: str) -> None:
    """For the modules whose names begin so. The rest of their package's name is a digest of all its source."""
    caching = sys.modules["numba.core.caching"]
    locators = getattr(getattr(caching, "CacheImpl", None), "_locator_classes", None)
    if not (isinstance(locators, list) and hasattr(caching, "UserWideCacheLocator")):
        return  # these names are private, and without them Numba keeps its own cache

    class Locator(caching.UserWideCacheLocator):  # type: ignore[misc, name-defined]
        def __init__(self, function: Any) -> None:
            self.package, _, self.module = function.__module__.partition(".")
            self._lineno = function.__code__.co_firstlineno
            self._py_file = function.__code__.co_filename

        def get_cache_path(self) -> str:
            return os.path.join(_folder(self.package), self.module)

        def get_source_stamp(self) -> str:
            return str(self.package)

        @classmethod
        def from_function(cls, function: Any, file: str) -> "Locator | None":
            return cls(function) if (function.__module__ or "").startswith(prefix) else None

    locators.insert(0, Locator)
