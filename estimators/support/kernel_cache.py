"""A cache of compiled kernels that can be stale, shared, corrupt or read-only without harm.

Numba dates a cached function by its own file alone, although the code of the kernels that it calls is
compiled into it. So the cache folder is named after the source of every kernel, and after the processor,
which differs among the nodes that share a home folder. This needs Numba's private names, and `compiled` does
without it if they are gone.
"""

import contextlib
import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, UserWideCacheLocator
from numba.core.runtime import rtsys

from estimators.support.compile_lock import CompileLock
from estimators.support.messages import COMPILER_LOGGER


@cache
def cache_folder() -> str:
    """Return the folder that keeps the compiled kernels of this source, for this processor."""
    machine = (sys.version, numba.__version__, llvmlite.binding.get_host_cpu_features().flatten())
    digest = hashlib.sha256(repr(machine).encode())
    root = Path(__file__).parents[2]
    for package in ("estimators", "scenarios"):
        for source in sorted((root / package).rglob("*.py")):
            digest.update(source.read_bytes())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(os.environ.get("NUMBA_CACHE_DIR") or home, "gcomp-harness", digest.hexdigest()[:16])


class _Locator(UserWideCacheLocator):  # type: ignore[misc]
    """A locator that always gives our folder. Numba's would pass over a read-only one, for others that may be stale."""

    def get_cache_path(self) -> str:
        return cache_folder()

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        return cls(function, file)


class _Files(CompileResultCacheImpl):  # type: ignore[misc]
    """Numba's handling of a cache's files, with our locator alone."""

    _locator_classes = (_Locator,)


class ForgivingCache(FunctionCache):  # type: ignore[misc]
    """The cache of one kernel. It treats any trouble with its files as a miss."""

    _impl_class = _Files

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._lock_name = f"{function.__module__}.{function.__name__}"
        self._compile_lock = CompileLock()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled kernel, or None if this process must compile it.

        On a miss, one process takes the lock and compiles, while the others wait for its result.
        """
        found = self._load(signature, context)
        if found is not None:
            return found
        COMPILER_LOGGER.info(
            "Compiling the numerical kernels. This takes up to half a minute, and is kept for next time."
        )
        self._compile_lock.acquire(cache_folder(), self._lock_name)
        found = self._load(signature, context)
        if found is not None:
            self._compile_lock.close()
        return found

    def _load(self, signature: Any, context: Any) -> Any:
        """Return the kernel from the disk, or None if it is absent or cannot be trusted."""
        with contextlib.suppress(Exception):
            # Numba's own method first loads all that compiling needs, SciPy included. Running needs only this.
            rtsys.initialize(context)
            found = self._load_overload(signature, context)
            # Racing writers can leave the index pointing at the code for another signature.
            if found is not None and tuple(found.signature.args) == tuple(signature):
                return found
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a kernel that has just been compiled, if that can be done, and release the lock."""
        try:
            super().save_overload(signature, compiled)
        except OSError:
            pass
        except Exception:  # an unreadable index: start a new one
            with contextlib.suppress(Exception):
                self.flush()
                super().save_overload(signature, compiled)
        finally:
            self._compile_lock.close()
